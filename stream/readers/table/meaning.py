"""The series of a value, from its column, its row's labels, the banner and the options."""

import re
from dataclasses import dataclass
from typing import Literal, NamedTuple

from stream.errors import InputError
from stream.messages.limits import Unusable, check_name
from stream.messages.readings import known_timezone
from stream.readers.options import ReadOptions
from stream.readers.report import Report, shown
from stream.readers.series.samples import Series, quantity
from stream.readers.table.header import Banner
from stream.readers.table.plan import Plan, Value
from stream.readers.table.words.codes import commodity_of, direction_of
from stream.readers.table.words.labels import Label, cell_label

NOT_WANTED = "not-wanted"  # the cause for sound values of another kind, such as gas or costs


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
    options: ReadOptions
    report: Report

    def series(self, value: Value, row: RowLabels) -> tuple[Series, float]:
        """The series without its meter, and the factor that brings values to its unit."""
        options = self.options
        row = self._spelt_out(row)
        labels = [*map(cell_label, filter(None, (row.channel, *row.kinds))), value.label]
        for text in filter(None, (row.unit, row.channel, *row.kinds)):
            if (found := cell_label(text)).has("ignore", "fuel") and not (found.unit or options.unit):
                raise Unusable(NOT_WANTED, f"{shown(text)} is not a measure of electricity")
        unknown = [
            text
            for text, column in zip(row.kinds, self.plan.kinds, strict=True)
            if text and not column.label.has("tariff column") and _is_unknown(cell_label(text))
        ]
        channel = options.channel or _channel(row.channel, labels) or self.banner.channel
        if unknown and not (options.channel or row.channel):
            channel = unknown[0]
        measured = quantity(channel, options.unit or self._unit(value, row, labels))
        counting: Literal["intervals", "cumulative", "named cumulative", "unstated"] = "unstated"
        if options.values == "cumulative" and (measured.power or not measured.unit.endswith("h")):
            counting = "intervals"
        elif options.values:
            counting = options.values
        elif any(found.has("cumulative") for found in labels):
            counting = "named cumulative"
        group = options.group or row.group
        series = Series(
            "",
            measured.channel,
            measured.unit,
            measured.power,
            "" if value.meter else next((found.tariff for found in labels if found.tariff), ""),
            check_name("group", group) if group else None,
            known_timezone(row.zone) if row.zone else None,
            "start" if self.plan.slots else self.plan.timing.stamps,
            counting,
            self.section,
        )
        return series, measured.scale

    def _spelt_out(self, row: RowLabels) -> RowLabels:
        kinds = []
        for text, column in zip(row.kinds, self.plan.kinds, strict=True):
            commodity, found = commodity_of(column, text), cell_label(text)
            if commodity == "fuel" and not found.unit:
                raise Unusable(NOT_WANTED, f"{shown(text)} is not a measure of electricity")
            kinds.append("electricity" if commodity == "electricity" and not found.measures else text)
        channel = direction_of(self.plan.channel, row.channel) if self.plan.channel else row.channel
        return row._replace(channel=channel, kinds=tuple(kinds))

    def _unit(self, value: Value, row: RowLabels, labels: list[Label]) -> str | None:
        in_row = row.unit and (cell_label(row.unit).unit or row.unit)
        in_labels = next((found.unit for found in labels if found.unit), None)
        implied = next((found.implied_unit for found in labels if found.implied_unit), None)
        own = value.label.unit if len(self.plan.values) > 1 else None
        if unit := value.suffix or own or in_row or in_labels or (not implied and self.banner.unit):
            return unit
        if any(found.has("power") and not found.has("consumption", "energy") for found in labels):
            if not implied:
                raise InputError(f"{value.column} holds power, but in what unit? Give --unit W or --unit kW")
            raise Unusable("bad-unit", f"{value.column} holds power in a unit that is not stated")
        if not implied and not self.options.channel:
            self.report.note("no unit is stated: read as kWh in each interval (--unit changes that)")
        return implied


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
    if "gas" in known:
        return "gas"
    if column.has("import", "export", "generation") and column.channel:
        return column.channel
    return next((channel for channel in known if channel != "import"), known[0] if known else None)


def meter_id(text: str, report: Report) -> str:
    if re.fullmatch(r"\d[.,]\d+E\+\d\d", text):
        report.note(f"warning: a spreadsheet has cut ids such as {shown(text)} short; meters may be mixed up")
    return check_name("meter", text)
