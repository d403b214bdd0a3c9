"""Reads JSON and Avro records by a profile's paths. Files and Kafka messages take the same way."""

from collections import defaultdict
from datetime import date, datetime
from decimal import Decimal
from math import isinf, nan
from typing import Any

from stream.errors import InputError
from stream.local_time import DAY
from stream.messages.limits import check_name
from stream.messages.readings import first_instant, known_timezone
from stream.readers.job import Job
from stream.readers.options import ReadOptions
from stream.readers.profile.model import Measure
from stream.readers.profile.paths import Path, Place
from stream.readers.report import shown
from stream.readers.series.samples import NO_VALUE, Clock, Series, scaled_one
from stream.readers.table.numbers import number
from stream.readers.table.times import stamps
from stream.readers.table.words.codes import factor_kind
from stream.readers.table.words.labels import label


class Records:
    """A profile's paths, compiled once."""

    def __init__(self, options: ReadOptions) -> None:
        self._values = [_Fields(name, options) for role, name in options.columns if role == "value"]
        self._events = [_Fields(name, options) for role, name in options.columns if role == "event"]
        if not (self._values or self._events):
            raise InputError("for JSON and Avro, the profile must give the path of a `value` or an `event`")
        self._tariffs: defaultdict[str, set[str]] = defaultdict(set)
        for said in (*options.profile.series.values(), *options.profile.channels.values()):
            if isinstance(said, Measure) and said.tariff:
                self._tariffs[said.channel or ""].add(said.tariff)

    def add(self, document: Any, line: int, job: Job, meter: str = "", key: str | None = None) -> None:
        """`meter` stands in where the profile names none."""
        job.report.has_columns = True
        samples = []
        for fields in self._values:
            for place in fields.lead.places(document, key):
                with job.record("unusable value", line):
                    samples += fields.sample(place, job, meter)
        if job.options.one_message:
            self._check_tariffs([series for series, *_ in samples])
        for series, time, value, span, quality, clock in samples:
            job.samples.add_one(job.samples.number(series), time, value, line, span, quality, clock)
        for fields in self._events:
            for place in fields.lead.places(document, key):
                with job.record("unusable event", line):
                    fields.add_event(place, job, meter)

    def _check_tariffs(self, found: list[Series]) -> None:
        """In messages of their own, one tariff's zero would replace another's energy."""
        present = defaultdict(set)
        for series in found:
            if series.counting == "intervals":
                present[series.meter, series.channel].add(series.tariff)
        for (_, channel), tariffs in present.items():
            if "" not in tariffs and (lacking := self._tariffs[channel] - tariffs):
                raise InputError(
                    f"the message lacks the tariff {shown(min(lacking))} of {channel}, so the sum is "
                    "unknown. If only the tariff in force is sent, leave `tariff` out of the profile"
                )


class _Fields:
    """The paths of one series of values, or of events."""

    def __init__(self, name: str, options: ReadOptions) -> None:
        self.lead, self._options = Path(name), options
        own = options.profile.series.get(name)
        flags = [("quality", own.quality)] if own and own.quality else []
        self._paths: defaultdict[str, list[Path]] = defaultdict(list)
        for role, text in (*options.columns, *flags):
            if role not in ("value", "event"):
                self._paths[role].append(Path(text, self.lead))
        telling = (path for role in ("time", "end", "channel", "meter") for path in self._paths[role])
        self._in_a_run = self.lead.depth > 0 and all(path.depth < self.lead.depth for path in telling)
        self._known: dict[tuple[str, str], tuple[Series, float]] = {}

    def sample(self, place: Place, job: Job, meter: str) -> list[tuple[Series, int, float, int, int, Clock]]:
        given = self.lead.find(place)
        if given is None and not self.lead.depth:
            return []  # this message is about something else
        options, meter = self._options, self._meter(place, meter)
        template, scale = self._series(self._text("channel", place, " / "), self._text("unit", place), job)
        flags = [options.profile.flag(_text(path.find(place))) for path in self._paths["quality"]]
        quality, zone = max(flags, default=0), self._zone(place)
        if (factor := self._text("multiplier", place)) and not options.multiplier:
            scale *= self._factor(factor)
        time, clock, span, stamped = self._interval(place, options.zone(meter, zone))
        group = template.group or self._text("group", place)
        series = template._replace(
            meter=meter, group=check_name("group", group) if group else None, timezone=zone, stamps=stamped
        )
        value = nan if quality == NO_VALUE else scaled_one(self._number(given), scale)
        return [(series, time, value, span, quality % NO_VALUE, clock)]

    def add_event(self, place: Place, job: Job, meter: str) -> None:
        if code := _text(self.lead.find(place)):
            name, meter = self._options.profile.event(code), self._meter(place, meter)
            time, clock = self._time("time", place)
            if clock != Clock.UTC:
                time = first_instant(time, self._options.zone(meter, self._zone(place)))
            job.add_event(meter, time, Clock.UTC, name, self._text("replaces", place))

    def _text(self, role: str, place: Place, between: str = " ") -> str:
        paths = self._paths[role]
        return between.join(filter(None, (_text(path.find(place)) for path in paths))) if paths else ""

    def _meter(self, place: Place, unnamed: str) -> str:
        paths = self._paths["meter"]
        if not (meter := self._options.meter or (self._text("meter", place) if paths else unnamed)):
            raise InputError(
                f"there is no meter at {shown(paths[0].text)}" if paths else "the profile names no `meter`"
            )
        return check_name("meter", meter)

    def _series(self, channel: str, unit: str, job: Job) -> tuple[Series, float]:
        if (known := self._known.get((channel, unit))) is None:
            measure = self._options.profile.measure(self.lead.text, channel, unit, Measure())
            if not (measure.unit or self._options.unit):
                raise InputError(
                    f"neither the profile nor the record gives the `unit` of {shown(self.lead.text)}"
                )
            known = job.series(measure)
            if len(self._known) < 1000:
                self._known[channel, unit] = known
        return known

    def _zone(self, place: Place) -> str | None:
        zone = self._text("zone", place)
        is_offset = zone and abs(stamps.parse_offset(zone)) >= 0
        return known_timezone(zone) if zone and not is_offset else None

    def _factor(self, text: str) -> float:
        factor = self._number(text)
        if (
            factor_kind(self._paths["multiplier"][0].text.rpartition(".")[2]) == "exponent"
            and abs(factor) <= 12
        ):
            return float(10.0**factor)
        if not factor > 0:
            raise InputError(f"{shown(text)} is not a multiplier")
        return factor

    def _number(self, given: Any) -> float:
        if given is None:
            return nan
        if (
            isinstance(given, int | float | Decimal)
            and not isinstance(given, bool)
            and -1e300 < given < 1e300
        ):
            return float(given)
        text, mark = _text(given), self._options.decimal
        value = None if "," in text and not mark else number(text, mark or ".")
        if value is None or isinf(value):
            hint = '; for a decimal comma, write `decimal = "comma"`' * ("," in text and not mark)
            raise InputError(f"{shown(text)} at {shown(self.lead.text)} is not a number{hint}")
        return value

    def _time(self, role: str, place: Place) -> tuple[int, Clock]:
        text, options = self._text(role, place), self._options
        if not text:
            raise InputError(f"there is no time at {shown(self._paths[role][0].text)}")
        found = stamps.parse_any(stamps.in_iso(text, options.time_format), options.dates)
        offset = (
            found.offset if found.offset == found.offset else stamps.parse_offset(self._text("zone", place))
        )
        wall = int(found.day * DAY + (found.second if found.second >= 0 else 0))
        return (
            (wall - int(offset), Clock.UTC)
            if offset == offset and not options.local_times
            else (wall, Clock.WALL)
        )

    def _interval(self, place: Place, zone: str) -> tuple[int, Clock, int, Any]:
        """Its time, what that counts, its length or 0, and which end the time marks."""
        options, has_start = self._options, bool(self._paths["time"])
        time, clock = self._time("time" if has_start else "end", place)
        stamped: str = (options.stamps or "start") if has_start else "end"
        span, count = 60 * (options.minutes or 0), place.size if self._in_a_run else 1
        if length := self._text("minutes", place) * (not span):
            span = stamps.seconds_in(length, label(self._paths["minutes"][0].text.rpartition(".")[2]))
            if not span:
                raise InputError(f"{shown(length)} is not an interval length")
        if has_start and self._paths["end"]:
            stamped, whole = "period", (self._time("end", place)[0] - time + 30) // 60 * 60
            whole += 60 * (whole % 300 == 240)  # 00:00 to 00:14 is a quarter of an hour
            slack = 3600 * (clock != Clock.UTC or span >= DAY)  # the clocks may change meanwhile
            if span and abs(whole - span * count) not in (0, slack) and not self._paths["position"]:
                raise InputError(
                    f"{count} values of {span / 60:g} minutes do not fill the time up to their end"
                )
            span = span or (
                whole // count if 0 < whole < 2**30 and not (slack and 3600 < whole <= 7200) else 0
            )
        if not span and (self._in_a_run or options.one_message):
            raise InputError("the interval's length is unknown: the profile needs `minutes`, or an `end`")
        if not self._in_a_run:
            return time, clock, span, stamped
        position = self._text("position", place)
        index = int(position) - 1 if position.isdecimal() and len(position) < 7 else place.indices[-1]
        if stamped == "end" and span < DAY:
            time, stamped = time - span * (1 if has_start else count), "start"
        if clock == Clock.WALL and span < DAY:
            if (
                time % DAY == 0 and abs(span * count - DAY) <= 3600
            ):  # one local day, which may have 23 or 25 hours
                return (
                    time + span * index,
                    Clock.NUMBERED if span * index < DAY else Clock.OVERFLOW,
                    span,
                    stamped,
                )
            time, clock = first_instant(time, zone), Clock.UTC
        return time + span * index, clock, span, stamped


def _text(value: Any) -> str:
    if isinstance(value, date | datetime):
        return value.isoformat()
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value).strip()
