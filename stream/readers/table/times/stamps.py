"""One cell as a date, a time of day, both, or a period from one to another."""

import re
from datetime import date, datetime
from functools import lru_cache
from itertools import pairwise
from math import nan
from typing import NamedTuple

from stream.errors import InputError
from stream.local_time import DAY, EPOCH_DAY
from stream.readers.report import shown
from stream.readers.table.words.labels import Label, plain
from stream.readers.table.words.vocabulary import MONTHS, ZONE_NAMES

_MONTHS = {name: number for number, names in enumerate(MONTHS, 1) for name in names.split()}
_DATE = r"""(?:[a-z]{2,10}\.?,?\ )??(?:
    (?P<a>\d{1,4})(?P<mark>[-/.])\ ?(?P<b>\d{1,2})(?P=mark)\ ?(?P<c>\d{4}|\d{1,2})\.?
  | (?P<compact>(?:19|20)\d{6})
  | (?P<day>\d{4}|\d{1,2})(?:st|nd|rd|th|\.)?[-/\ ]?(?P<month>[a-z]{3,10})\.?[-/\ ,]{0,2}(?P<year>\d{4}|\d\d)
  | (?P<month2>[a-z]{3,10})\.?\ (?P<day2>\d{1,2})(?:st|nd|rd|th)?,?\ (?P<year2>\d{4}))"""
_ZONE = r"""(?:\ ?\(?(?P<zone>z|[a-z]{3,4})?\)?\ ?
    (?:(?P<sign>[+-])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?)?
    (?:\ [a-z]{3,4}|\[[\w/+-]+\])?)"""
_CLOCK = r"""(?P<h>\d{1,2})(?:[:.h](?P<m>[0-5]\d)(?:[:.](?P<s>[0-5]\d(?:[.,]\d{1,12})?))?|(?=\ ?[ap]\.?m)|h)
    (?:\ ?(?P<half>[ap])\.?\ ?m\.?)?(?:\ uhr)?"""
_SHORT_CLOCK = r"(?P<h>\d\d)(?:(?P<m>[0-5]\d)(?P<s>[0-5]\d)?)?(?P<half>)"
_FLAGS = re.VERBOSE | re.ASCII
_FORMS = (
    re.compile(rf"{_DATE}(?:(?:[t_:]|,?\ (?:-\ |at\ |klo\ |kl\.?\ )?){_CLOCK}{_ZONE})?", _FLAGS),
    re.compile(rf"(?=\d\d?(?::|h|\ ?[ap])){_CLOCK}{_ZONE}", _FLAGS),
    re.compile(rf"(?=\d{{8}}|.{{10}}[t\ ]\d{{4}}){_DATE}[t_\ ]?{_SHORT_CLOCK}{_ZONE}", _FLAGS),
)
_ISO = re.compile(r"(\d{4}-\d\d-\d\d)[T ]([01]\d|2[0-3]):([0-5]\d):00(Z?)", re.ASCII)
_THROUGH = re.compile(r" (?:to|bis|tot|a|au|al|-|/) |(?<=:\d\d)-(?=\d\d?:\d\d$)|(?<=[\dz])/(?=\d{4}-)")
_EXCEL_EPOCH = date(1899, 12, 30).toordinal() - EPOCH_DAY


class Stamp(NamedTuple):
    """NaN is a part that the cell lacks."""

    day: float = nan  # since the epoch
    second: float = nan  # of the day
    offset: float = nan  # seconds ahead of UTC
    end_day: float = nan
    end_second: float = nan
    end_offset: float = nan


NOTHING = Stamp()


@lru_cache(maxsize=1 << 17)
def parse(text: str, order: str = "dmy", periods: bool = False) -> Stamp:
    """`order` settles dates whose year does not come first; `periods`, that `00:00-01:00` has no offset.

    >>> parse("2/1/1970 1:30 PM")[:2], parse("1970-01-02T00:00+01:00")[:3], parse("00:15-00:30").end_second
    ((1, 48600.0), (1, 0.0, 3600.0), 1800.0)
    """
    if (iso := _ISO.fullmatch(text)) and (day := _iso_day(iso[1])) is not None:
        return Stamp(day, int(iso[2]) * 3600 + int(iso[3]) * 60, 0 if iso[4] else nan)
    if len(text) > 100:
        return NOTHING
    text = " ".join(plain(text).replace("\N{EN DASH}", "-").split())
    single = _single(text, order)
    for cut in _THROUGH.finditer(text):
        start, end = _single(text[: cut.start()], order), _single(text[cut.end() :], order)
        could_be_offset = cut[0] == "-" and start.day >= 0 and single is not NOTHING
        if start.second >= 0 and end is not NOTHING and (periods or not could_be_offset):
            return Stamp(*start[:3], *end[:3])
    return single


def parse_number(text: str) -> Stamp:
    """A time written as a number: seconds or smaller units since 1970, or a spreadsheet's day count.

    >>> parse_number("25570.5")[:2], parse_number("1000000000000")[:3]
    ((1, 43200), (11574, 6400, 0))
    """
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return NOTHING
    if 25_569 <= value < 80_000:
        day, second = divmod(round(value * DAY), DAY)
        return Stamp(day + _EXCEL_EPOCH, second)
    for scale in (1, 1e3, 1e6, 1e9):
        if 3e8 <= value / scale < 4.2e9:
            return Stamp(*divmod(round(value / scale), DAY), 0)
    return NOTHING


def parse_any(text: str, order: str | None) -> Stamp:
    """One time, with no others to learn from: a date with its time of day, or a number."""
    if order is None and date_mark(text) in ("/", "-"):
        raise InputError(
            f"the date {shown(text)} could have the day or the month first: give --dates dmy or --dates mdy"
        )
    found = parse(text, order or "dmy")
    if not (found := found if found.day >= 0 else parse_number(text)).day >= 0:
        raise InputError(f"{shown(text)} is not a time; --time-format says how it is written")
    return found


def in_iso(text: str, form: str | None) -> str:
    """A time that is written in `form`, as for strptime, in ISO 8601. Other text stays as it is."""
    try:
        return datetime.strptime(text, form).isoformat() if form else text
    except (ValueError, re.error):
        return text


def seconds_in(text: str, name: Label) -> int:
    """An interval's length, or 0. A bare number is minutes, unless its name or its size says seconds.

    >>> from stream.readers.table.words.labels import label
    >>> [seconds_in(text, label("interval")) for text in ("15", "900", "PT1H", "P1D")]
    [900, 900, 3600, 86400]
    """
    stated, bare = minutes_in(text) or 0, text.replace(".", "").isdigit()
    in_seconds = bare and (name.has("seconds") or stated in (300, 600, 900, 1800, 3600, DAY))
    return min(round(stated if in_seconds else 60 * stated), 2**30)


def has_date(cell: str) -> bool:
    return any(parse(cell, order).day >= 0 for order in ("dmy", "mdy")) if cell[-1:] else False


def are_epochs(cells: list[str]) -> bool:
    """Whether numbers are times by their own evidence: recent, and whole minutes apart.

    >>> are_epochs(["1715637600", "1715641200", "1715644800"]), are_epochs(["1715637600", "1715637900.5"])
    (True, False)
    """
    found = [stamp for stamp in map(parse_number, cells) if stamp.offset == 0]
    seconds = sorted({stamp.day * DAY + stamp.second for stamp in found})
    gaps = [later - earlier for earlier, later in pairwise(seconds)]
    steady = sum((gap + 2) % 60 <= 4 and 58 <= gap <= DAY + 3600 for gap in gaps)
    return len(found) >= 0.6 * len(cells) and steady >= max(2, 0.8 * len(gaps))


def minutes_in(text: str) -> float | None:
    """
    >>> [minutes_in(text) for text in ("30", "PT15M", "PT1H", "15 min", "00:30:00", "soon")]
    [30.0, 15.0, 60.0, 15.0, 30.0, None]
    """
    if clock := re.fullmatch(r"(\d\d?):(\d\d)(?::00)?", text, re.ASCII):
        return int(clock[1]) * 60.0 + int(clock[2])
    match = re.fullmatch(r"(?i)(?:pt?)?(\d{1,6}(?:\.\d+)?)[ -]?(?:([mhsd])[a-z]{0,7}\.?)?", text, re.ASCII)
    return match and float(match[1]) * {"m": 1, "h": 60, "s": 1 / 60, "d": 1440}[(match[2] or "m").lower()]


def parse_offset(text: str) -> float:
    """A zone's abbreviation or offset, in seconds, or NaN."""
    return _single(f"00:00 {text.lower()}", "dmy").offset if len(text) < 20 else nan


def date_mark(text: str) -> str:
    """The mark in a date whose day and month could be either way round."""
    match = re.search(r"(?<![\d:./-])\d\d?([-/.]) ?\d\d?\1 ?\d\d", text)
    return match[1] if match else ""


@lru_cache(maxsize=1 << 14)
def _iso_day(text: str) -> int | None:
    try:
        return date.fromisoformat(text).toordinal() - EPOCH_DAY
    except ValueError:
        return None


def _single(text: str, order: str) -> Stamp:
    match = next((match for form in _FORMS if (match := form.fullmatch(text))), None)
    if match is None:
        return NOTHING
    parts = {name: part for name, part in match.groupdict().items() if part}
    try:
        return Stamp(_day(parts, order), _second(parts), _offset(parts))
    except (ValueError, KeyError):
        return NOTHING


def _day(parts: dict[str, str], order: str) -> float:
    month: str | int
    if compact := parts.get("compact"):
        year, month, day = compact[:4], compact[4:6], compact[6:]
    elif "a" in parts:
        written = dict(
            zip("ymd" if len(parts["a"]) > 2 else order, map(parts.__getitem__, "abc"), strict=True)
        )
        year, month, day = written["y"], written["m"], written["d"]
    elif name := parts.get("month") or parts.get("month2"):
        month = _MONTHS.get(name[:4]) or _MONTHS[name[:3]]
        year, day = parts.get("year") or parts["year2"], parts.get("day") or parts["day2"]
        if len(day) == 4:
            year, day = day, year
    else:
        return nan
    if len(year) not in (2, 4):
        raise ValueError(year)
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
    return date(int(year) + century, int(month), int(day)).toordinal() - EPOCH_DAY


def _second(parts: dict[str, str]) -> float:
    if "h" not in parts:
        return nan
    hour = int(parts["h"])
    if hour > (12 if "half" in parts else 25):
        raise ValueError(hour)
    if "half" in parts:
        hour = hour % 12 + 12 * (parts["half"] == "p")
    return float(
        hour * 3600 + int(parts.get("m", 0)) * 60 + round(float(parts.get("s", "0").replace(",", ".")))
    )


def _offset(parts: dict[str, str]) -> float:
    if "sign" in parts:
        seconds = int(parts["hours"]) * 3600.0 + int(parts.get("minutes", 0)) * 60
        if seconds > 14 * 3600:
            raise ValueError(seconds)
        return seconds if parts["sign"] == "+" else -seconds
    return ZONE_NAMES[parts["zone"]] * 3600.0 if "zone" in parts else nan
