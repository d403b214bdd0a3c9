"""Finds the columns of values, and decides whether they are meters or the quantities of one."""

import re
from collections import Counter
from dataclasses import dataclass, replace

from stream.errors import InputError
from stream.local_time import DAY
from stream.readers.options import ReadOptions
from stream.readers.report import OUT_OF_SCOPE, NotMeterData, Report, listed
from stream.readers.table.columns import Column, Columns
from stream.readers.table.numbers import unit_suffix
from stream.readers.table.roles.evidence import Evidence
from stream.readers.table.words.labels import MEASURES, Label, label, without_unit

_SURE = (
    "value",
    "cumulative",
    "energy",
    "power",
    "consumption",
    "import",
)  # words that no meter has in its name
_PHASE = re.compile(r"(?i)(?<![a-z])(?<!phase )\(?([abc])\)?(?![a-z+-])")
_DIRECTED = ("import", "export", "generation", "net")
_MOST_QUANTITIES = 8  # more columns than this, with names that say nothing, are meters


@dataclass(frozen=True)
class Value:
    """A column of values."""

    column: Column
    label: Label
    meter: str | None = None
    suffix: str = ""


def find_values(
    columns: Columns, has_meter: bool, evidence: Evidence, options: ReadOptions, report: Report
) -> tuple[list[Value], bool]:
    """The value columns, and whether each is a meter."""
    chosen = columns.chosen.get("value")
    if directed := [
        value for role in _DIRECTED for value in _with_direction(columns.chosen.get(role, []), role)
    ]:
        return directed + [_value(column) for column in chosen or ()], False
    if options.stated and options.layout != "wide":
        return [_value(column) for column in chosen or ()], False
    found = chosen or [
        column
        for column in columns.free
        if (column.numeric or (not column.cells and column.name))
        and not (column.label.has("ignore", "fuel") and not re.search(r"\d$", without_unit(column.name)))
        and not (column.label.has("ignore") and column.label.measures)
        and not _is_calendar_or_id(column)
    ]
    if not chosen and any(column.name for column in columns.all):
        found = [column for column in found if column.name] or found
    if not any(column.cells for column in found):
        found = [c for c in columns.free if c.label.measures and not c.label.has("ignore", "fuel")] or found
    if not found:
        is_fuel = any(column.numeric and column.label.has("fuel", "volume") for column in columns.free)
        remedy = OUT_OF_SCOPE if is_fuel else "name it with --columns value=NAME"
        if not any(column.numeric for column in columns.all):
            remedy = "none holds numbers; if the lines are split wrongly, give --separator"
        raise NotMeterData(f"no column of electricity values among {columns.names()}; {remedy}")
    values = [_value(column) for column in found]
    if options.layout != "wide":
        values = _with_lettered_phases(values)
    wide = options.layout == "wide" or (options.layout is None and not has_meter and _are_meters(values))
    if wide and not (options.layout or chosen) and 1 < len(values) <= _MOST_QUANTITIES:
        values, wide = _against_the_numbers(values, evidence, report)
    if wide:
        values = [value for value in values if value.label.rest or not value.label.has("total")] or values
        if len(values) > 1 and not chosen:
            taken = {value.column for value in values}
            values += [Value(c, c.label) for c in columns.free if c not in taken and _only_sounds_foreign(c)]
            values.sort(key=lambda value: value.column.place)
        return _as_meters(values), True
    if not chosen:
        values = [value for value in values if value.label.measures and value.column.cells] or values
    return _one_for_each_channel(values, evidence, report), False


def _value(column: Column) -> Value:
    return Value(column, column.label, suffix=unit_suffix(column.cells[:12]))


def _with_direction(columns: list[Column], direction: str) -> list[Value]:
    """The columns that the user says are a channel. Several are its tariffs."""
    values = [
        replace(_value(column), label=Label(column.name, frozenset([direction]), column.label.unit, "", ()))
        for column in columns
    ]
    return _as_tariffs(values) if len(values) > 1 else values


def _as_tariffs(values: list[Value]) -> list[Value]:
    return [
        replace(value, label=replace(value.label, tariff=f"t{number}", rest=()))
        for number, value in enumerate(values, 1)
    ]


def _are_tariffs(values: list[Value], evidence: Evidence) -> bool:
    """By their names and numbers together."""
    columns, labels = [value.column for value in values], [value.label for value in values]
    if len({found.tariff for found in labels} - {""}) == len(labels):
        return all(found.has("tariff column") for found in labels) or evidence.exclude_each_other(columns)
    is_energy = all(found.tags & MEASURES for found in labels)
    return is_energy and evidence.take_turns(columns) and not any(map(evidence.is_solar, columns))


def _against_the_numbers(values: list[Value], evidence: Evidence, report: Report) -> tuple[list[Value], bool]:
    """Columns whose names suggest meters: those to read, and whether they are meters after all."""
    values = [
        v for v in values if not any(evidence.counts(v.column, o.column) for o in values if o is not v)
    ] or values
    channels: dict[str, list[Value]] = {}
    for value in values:
        channels.setdefault(value.label.channel or "import", []).append(value)
    drawn, shared = channels.get("import", []), [group for group in channels.values() if len(group) > 1]
    if len(values) == 1 or any(_are_tariffs(group, evidence) for group in shared):
        return [
            value for group in channels.values() for value in (_as_tariffs(group) if group[1:] else group)
        ], False
    columns = [value.column for value in drawn if value.label.rest or not value.label.has("total")]
    solar = [column for column in columns if evidence.is_solar(column)]
    sign = ""
    if len(columns) > 1 and evidence.take_turns(columns):
        sign = "they are in use by turns"
    elif 0 < len(solar) < len(columns) <= 4 and not all(re.search(r"\d", column.name) for column in columns):
        sign = f"{solar[0]} is nil at night and peaks at noon"
    if sign:
        raise InputError(
            f"{listed([column.name for column in columns])} could be meters, or one meter's channels or "
            f"tariffs, since {sign}. Give --layout wide for meters; or say which is which, as in "
            "--columns import=NAME,export=NAME, where several of one channel are summed"
        )
    if related := evidence.sum_among(columns):
        relation = "the sum of" if related[2:] else "in proportion to"
        sign = f"{related[0]} is {relation} {listed([column.name for column in related[1:]])}"
    elif 1 < len(columns) <= 4 and not all(_sounds_like_an_id(column.label) for column in columns):
        sign = f"{listed([column.name for column in columns])} do not look like ids"
    if sign:
        report.doubt(
            f"each column is read as a meter, but {sign}. If they are one meter's, say which to read with "
            "--columns import=NAME, once for each tariff; if not, give --layout wide"
        )
    return values, True


def _sounds_like_an_id(name: Label) -> bool:
    numbered = any(word.isdigit() or len(word) == 1 for word in name.rest)
    return numbered or name.has("meter", "connection", "customer", "group")


def _with_lettered_phases(values: list[Value]) -> list[Value]:
    """`Energy (A)` and `Energy (B)` are phases. `House A` is a meter, and so is each of `Energy A` to `D`."""
    lettered = [v.label for v in values if v.label.tags & MEASURES and len("".join(v.label.rest)) == 1]
    letters = {found.rest[0] for found in lettered}
    marked = any(found.has("active", "export") or re.search(r"\([ABC]\)", found.text) for found in lettered)
    if not (marked and len(letters) > 1 and letters <= set("abc")):
        return values
    return [replace(value, label=label(_PHASE.sub(r" phase \1 ", value.column.name, 1))) for value in values]


def _only_sounds_foreign(column: Column) -> bool:
    """Such as `Water Tower` among other buildings."""
    name = column.label
    weak = name.has("aside") or (name.has("fuel") and not name.has("ignore"))
    return weak and column.numeric and not all(label(word).tags for word in name.rest)


def _is_calendar_or_id(column: Column) -> bool:
    name = column.label
    if re.search(r"\d", column.name) or name.unit:
        return False
    if name.text.lower() == "index":  # a row number, unless it stands as high as a register
        return column.cells[:2] in (["0", "1"], ["1", "2"])
    return not name.measures and column.whole and name.has("id", "year", "month", "date", "hour", "minute")


def _are_meters(values: list[Value]) -> bool:
    labels = [value.label for value in values]
    if len(values) == 1:
        return bool(labels[0].text) and not labels[0].measures
    if any(
        v.measures and not v.rest and v.channel in (None, "import") and not v.has("total") for v in labels
    ):
        return False
    alike = Counter(
        (found.channel, found.unit, found.measures) for found in labels if found.rest or not found.tags
    )
    parts = (found for found in labels if found.rest or not found.has("total"))
    plain_names = all(not v.measures or (v.rest and not v.has(*_SURE) and not v.unit) for v in parts)
    return max(alike.values(), default=0) > 1 or (plain_names and bool(alike))


def _as_meters(values: list[Value]) -> list[Value]:
    channels = {value.label.channel for value in values}
    undirected = {v.label.rest: v.column.name for v in values if v.label.rest and not v.label.channel}
    meters = []
    for value in values:
        name, found = without_unit(value.column.name) or f"column {value.column.place + 1}", value.label
        if found.has("export", "generation") and found.rest in undirected:  # `Flat 1`, `Flat 1 returned`
            name = without_unit(undirected[found.rest])
        elif None in channels and found.has("export") and found.has("energy", "active", "power"):
            pass
        elif None in channels or found.has("fuel"):
            # A word that only some names have is part of the name: `Solar Street 5`.
            found = Label(found.text, found.tags & {"cumulative"}, found.unit, "", found.rest)
        elif len(channels) > 1:
            parts = re.split(r"([\s_/:-]+)", name)
            name = (
                "".join(part for part in parts if not (label(part).channel or part.lower() == "grid")).strip(
                    " _/:-"
                )
                or name
            )
        meters.append(Value(value.column, found, name, value.suffix))
    seen = Counter((value.meter, value.label.channel, value.label.unit) for value in meters)
    if twice := [name or "" for (name, _, _), count in seen.items() if count > 1]:
        raise InputError(f"two columns are named {listed(twice)}: leave one out with --ignore-columns NUMBER")
    return meters


def _one_for_each_channel(values: list[Value], evidence: Evidence, report: Report) -> list[Value]:
    """Where columns measure the same thing, keep the one that says it best, or all of its tariffs."""

    def merit(value: Value) -> tuple[bool, ...]:
        found = value.label
        is_power = (
            not found.unit.lower().rstrip("s").endswith(("h", "hour")) if found.unit else found.has("power")
        )
        directed = (found.has(*_DIRECTED), found.channel is not None)
        return (
            not is_power,
            not (found.has("cumulative") and evidence.is_register(value.column)),
            not found.has("share"),
            *directed,
            bool(found.unit),
            not found.tariff and (len(value.column.cells) > 1 or not tariffs_in_use),
            not found.rest,
        )

    tariffs_in_use = any(value.label.tariff and len(value.column.cells) > 1 for value in values)
    rivals: dict[tuple[str, str], list[Value]] = {}
    for value in values:
        found = value.label
        unit = (found.unit or found.implied_unit or "w").lower()
        kind = next((k for k in ("var", "watt", "w", "va", "v", "hz") if k in unit), "a").replace("watt", "w")
        rivals.setdefault((found.channel or "import", kind), []).append(value)
    kept = []
    for group in rivals.values():
        if len(group) == 1:
            kept += group
            continue
        merits = {value.column: merit(value) for value in group}
        ranks = sorted(set(merits.values()), reverse=True)
        best, *others = ([value for value in group if merits[value.column] == rank] for rank in ranks)
        kept += _without_ties(_fullest(best, others, evidence, report), evidence)
    return sorted(kept, key=lambda value: value.column.place)


def _fullest(best: list[Value], others: list[list[Value]], evidence: Evidence, report: Report) -> list[Value]:
    """The best named, unless they are empty for a day in which others have values."""
    filled = evidence.filled([value.column for value in best])
    for rivals in others:
        lacking = evidence.filled([value.column for value in rivals]) & ~filled
        if lacking.sum() > 0.1 * len(lacking):
            emptier, fuller = best[0].column, rivals[0].column
            switch = evidence.longest_stretch(lacking) >= 0.8 * DAY or not filled.any()
            report.doubt(
                f"{emptier} is empty in {lacking.sum():,} rows in which {fuller} has a value. "
                f"{fuller if switch else emptier} is read; choose with --columns value=NAME"
            )
            return rivals if switch else best
    return best


def _without_ties(values: list[Value], evidence: Evidence) -> list[Value]:
    by_tariff: dict[str, list[Value]] = {}
    for value in values:
        by_tariff.setdefault(value.label.tariff, []).append(value)
    kept = []
    for tied in by_tariff.values():
        if len(tied) > 1:
            tied = [value for value in tied if not evidence.is_register(value.column)] or tied
        first = min(tied, key=lambda value: not value.label.has("consumption"))
        if all(
            value is first or (value.label.measures and evidence.are_alike(first.column, value.column))
            for value in tied
        ):
            kept.append(first)
        elif len(by_tariff) == 1 and _are_tariffs(tied, evidence):
            kept += _as_tariffs(tied)
        else:
            raise InputError(
                f"{tied[0].column} and {tied[1].column} could both be the value: choose with "
                "--columns value=NAME, or give --layout wide if each column is a meter"
            )
    return kept
