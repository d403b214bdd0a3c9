"""The series of a value, from its column, its row's labels, the banner and the options."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from msgspec import structs

from stream.errors import InputError
from stream.messages.limits import NotWanted, Unusable, check_name
from stream.messages.readings import known_timezone
from stream.messages.units import CHANNEL_UNITS
from stream.readers.job import Job
from stream.readers.profile.model import Measure
from stream.readers.report import Report, shown
from stream.readers.series.samples import VOLUME, Series
from stream.readers.table.banner import Banner
from stream.readers.table.roles.plan import Plan
from stream.readers.table.roles.values import Value
from stream.readers.table.words.codes import commodity_of, direction_of
from stream.readers.table.words.labels import Label, cell_label

_TIMES_TEN = re.compile(r"(?i)(?<![a-z])[x\N{MULTIPLICATION SIGN}*/] ?(10+|0[.,]0*1)(?![\d.,])")


class RowLabels(NamedTuple):
    """A row's cells, other than its meter, that say what it holds. Empty where there is no such column."""

    group: str
    unit: str
    zone: str
    channel: str
    kinds: tuple[str, ...]


@dataclass(frozen=True)
class Meaning:
    plan: Plan
    banner: Banner
    section: int
    job: Job
    in_json: bool

    def series(self, value: Value, row: RowLabels) -> tuple[Series, float]:
        """The series without its meter, and the factor that brings values to its unit."""
        job, plan = self.job, self.plan
        for found in (cell_label(row.unit), value.label):
            if found.has("volume") and not found.unit:
                return Series("", found.text, VOLUME), 1
        column = "" if plan.wide or plan.slots else plan.called(value.column)
        label = " / ".join(filter(None, (row.channel, *row.kinds)))
        is_fuel = value.label.has("fuel") and not (value.meter or job.options.stated)
        if (fuel := self.banner.fuel or (is_fuel and value.label.text)) and not job.options.channel:
            job.detected.found(column, label, None)
            raise NotWanted(f"{shown(fuel)} is not a measure of electricity")
        if job.options.stated:
            series, scale = job.series(self._stated(value, row, column, label))
        else:
            try:
                series, scale, measure = self._detected(value, row)
            except NotWanted:
                job.detected.found(column, label, None)
                raise
            job.detected.found(column, label, (measure, series))
        group = series.group or row.group
        return series._replace(
            group=check_name("group", group) if group else None,
            timezone=known_timezone(row.zone) if row.zone else None,
            stamps="start" if plan.slots else plan.timing.stamps,
            section=self.section,
        ), scale

    def _stated(self, value: Value, row: RowLabels, column: str, label: str) -> Measure:
        options, banner = self.job.options, self.banner
        in_source = Measure(
            channel=(None if column else value.label.channel) or banner.channel,
            unit=value.suffix or value.label.unit or banner.unit,
        )
        unit = row.unit if row.unit in options.profile.units else cell_label(row.unit).unit or row.unit
        measure = options.profile.measure(column, label, unit, in_source)
        if not (measure.unit or options.unit):
            raise InputError(f"neither the profile nor the table gives the `unit` of {value.column}")
        return measure

    def _detected(self, value: Value, row: RowLabels) -> tuple[Series, float, Measure]:
        """The series, its factor, and what a profile must say of it."""
        options = self.job.options
        row = self._spelt_out(row)
        labels = [*map(cell_label, filter(None, (row.channel, *row.kinds))), value.label]
        for text in filter(None, (row.unit, row.channel, *row.kinds)):
            found = cell_label(text)
            if found.has("fuel") or (found.has("ignore") and not (found.unit or options.unit)):
                raise NotWanted(f"{shown(text)} is not a measure of electricity")
        if _TIMES_TEN.search(value.label.text) and value.label.unit and not options.multiplier:
            raise InputError(
                f"{value.column} states a factor, but are the values to be multiplied by it, or divided? "
                "Give --multiplier, such as 1000 or 0.001"
            )
        unknown = [
            text
            for text, column in zip(row.kinds, self.plan.kinds, strict=True)
            if text and not column.label.has("tariff column") and _is_unknown(cell_label(text))
        ]
        channel = unknown[0] if unknown and not row.channel else _channel(row.channel, labels)
        unit, is_own = (options.unit, True) if options.unit else self._unit(value, row, labels)
        measure = Measure(
            channel=channel or self.banner.channel,
            unit=unit,
            tariff=None if value.meter else next((found.tariff for found in labels if found.tariff), None),
            multiplier=value.label.scale if value.label.scale != 1 and not options.unit else None,
        )
        series, scale = self.job.series(measure)
        if series.counting == "unstated" and any(found.has("cumulative") for found in labels):
            series = series._replace(counting="named cumulative")
        # What the next file may state otherwise, above its table or in its rows, is left to that file.
        varies = value.meter or (self.banner.channel and not channel and not self.in_json)
        return (
            series,
            scale,
            structs.replace(
                measure, channel=None if varies else series.channel, unit=unit if is_own else None
            ),
        )

    def _spelt_out(self, row: RowLabels) -> RowLabels:
        kinds = []
        for text, column in zip(row.kinds, self.plan.kinds, strict=True):
            commodity, found = commodity_of(column, text), cell_label(text)
            if commodity == "fuel":
                raise NotWanted(f"{shown(text)} is not a measure of electricity")
            kinds.append("electricity" if commodity == "electricity" and not found.measures else text)
        channel = direction_of(self.plan.channel, row.channel) if self.plan.channel else row.channel
        return row._replace(channel=channel, kinds=tuple(kinds))

    def _unit(self, value: Value, row: RowLabels, labels: list[Label]) -> tuple[str, bool]:
        """The unit, and whether it belongs to the column or the label, and not to the row or the file."""
        in_labels = next((found.unit for found in labels if found.unit), None)
        implied = next((found.implied_unit for found in labels if found.implied_unit), None)
        if own := value.suffix or (len(self.plan.values) > 1 and value.label.unit):
            return own, not value.meter
        if row.unit:
            return cell_label(row.unit).unit or row.unit, False
        if unit := in_labels or (not implied and self.banner.unit):
            return unit, bool(in_labels) and not value.meter
        if any(found.has("power") and not found.has("consumption", "energy") for found in labels):
            if not implied:
                raise InputError(f"{value.column} holds power, but in what unit? Give --unit W or --unit kW")
            raise Unusable("bad-unit", f"{value.column} holds power in a unit that is not stated")
        channel = self.job.options.channel
        if not implied and not channel:
            self.job.report.note("no unit is stated: read as kWh in each interval (--unit changes that)")
        self.job.report.unit_assumed |= not implied
        return implied or CHANNEL_UNITS.get(channel or "", "kWh"), True


def _is_unknown(found: Label) -> bool:
    return not (found.tags or found.tariff or found.unit)


def _channel(named: str, labels: list[Label]) -> str | None:
    """A label that is not understood names a channel of its own, so that it cannot mix with another."""
    if re.fullmatch(r"[a-z]+(-[a-z\d]+)+", named) and named.startswith(("import", "export", "reactive")):
        return named
    *in_row, column = labels
    if named and not (labels[0].measures or labels[0].tariff or labels[0].channel):
        number = named.lstrip("0")
        return column.channel if number == "1" else f"channel-{number}" if named.isdigit() else named
    known = [found.channel for found in (*in_row, column) if found.channel]
    if column.has("import", "export", "generation") and column.channel:
        return column.channel
    return next((channel for channel in known if channel != "import"), known[0] if known else None)


def meter_id(text: str, report: Report) -> str:
    if re.fullmatch(r"\d[.,]\d+E\+\d\d", text):
        report.note(f"warning: a spreadsheet has cut ids such as {shown(text)} short; meters may be mixed up")
    if re.fullmatch(r"\d{1,3}([.,\s']\d{3}){4,}", text):  # a spreadsheet has grouped the digits
        text = re.sub(r"\D", "", text)
    return check_name("meter", text)
