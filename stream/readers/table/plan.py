"""Decides what each column that is not a time is for."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from stream.errors import InputError
from stream.readers.options import ReadOptions
from stream.readers.report import NotMeterData, counted, listed
from stream.readers.table.columns import Column, Columns
from stream.readers.table.header import id_rank, minutes_in
from stream.readers.table.numbers import unit_suffix
from stream.readers.table.times.slots import Slots
from stream.readers.table.times.timing import Timing
from stream.readers.table.words.codes import holds_commodities
from stream.readers.table.words.labels import MEASURES, Label, cell_label, label, quality_of, without_unit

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


@dataclass(frozen=True)
class Value:
    """A column of values."""

    column: Column
    label: Label
    meter: str | None = None
    suffix: str = ""


@dataclass
class Plan:
    timing: Timing
    slots: Slots | None
    values: list[Value]
    wide: bool
    meter: Column | None
    group: Column | None
    unit: Column | None
    zone: Column | None
    minutes: Column | None
    multiplier: Column | None
    channel: Column | None  # any label in it names a channel
    kinds: list[Column]  # only labels that are understood count
    qualities: list[tuple[Column, list[int]]]  # with the places in `values` that each is about
    ignored: list[Column]
    width: int

    def describe(self) -> Iterator[str]:
        timing, columns = self.timing, [value.column for value in self.values]
        if self.slots:
            yield f"a row per day, {self.slots.span // 60} minutes a column, {columns[0]} to {columns[-1]}"
        elif self.wide:
            yield f"a column per meter, {counted(len(columns), 'column')} from {columns[0]} to {columns[-1]}"
        else:
            yield "a row per reading, values in " + ", ".join(map(str, columns[:8]))
        order = {"dmy": " (day first)", "mdy": " (month first)"}.get(timing.order, "")
        written = any(re.match(r"\d\d?[-/.]\d", cell) for cell in timing.date[0].cells[:3])
        yield "time in " + " + ".join(map(str, timing.columns)) + order * written
        for role in ("meter", "group", "channel", "unit", "zone", "minutes", "multiplier"):
            if column := getattr(self, role):
                yield f"{role} in {column}"
        yield from (f"kind of value in {column}" for column in self.kinds)
        yield from [f"quality in {column}" for column, _ in self.qualities if not column.label.has("note")][
            :2
        ]
        if self.ignored:
            yield "ignored " + listed(
                [column.name or f"column {column.place + 1}" for column in self.ignored]
            )


def make_plan(columns: Columns, timing: Timing, slots: Slots | None, options: ReadOptions) -> Plan:
    def named(*tags: str, numeric: bool | None = None) -> list[Column]:
        found = (column for column in columns.free if column.label.has(*tags) and not column.label.unit)
        return [column for column in found if numeric is None or column.numeric == numeric]

    if slots:
        columns.take(*slots.columns)
    repeated = _repeats(columns, timing, slots is not None)
    meter = columns.claim("meter", [] if options.layout == "wide" else _meter_columns(columns, repeated))
    group = columns.claim(
        "group", [c for c in named("group") if _is_name(c, meter) and not c.label.has("ignore")]
    )
    unit = columns.claim("unit", [c for c in named("unit", numeric=False) if not c.label.has("ignore", "id")])
    zone = columns.claim("zone", named("zone", numeric=False))
    minutes = columns.claim("minutes", [c for c in named("length", "period", "minute") if _is_length(c)])
    multiplier = columns.claim("multiplier", named("multiplier", numeric=True))
    flags = columns.chosen.get("quality") or [c for c in columns.free if _is_flag(c)]
    columns.take(*flags)
    numeric = sum(column.numeric for column in columns.free)
    channel = columns.claim(
        "channel",
        [c for c in named("channel") if _is_name(c, meter) and c.cells and (slots or numeric > c.numeric)],
    )
    kinds = [column for column in columns.free if _is_kind(column)]
    flags += [column for column in kinds if _is_flag(column, among_kinds=True)]
    columns.take(*kinds)
    if meter is None and options.layout != "wide":
        labelled = channel or any(len(column.cells) > 1 for column in kinds)
        meter = columns.claim("meter", _unnamed_ids(columns, repeated and not labelled))
    wide = False
    if slots:
        values = [Value(column, label(slots.shared_name)) for column in slots.columns]
    else:
        values, wide = _values(columns, meter is not None, options)
        columns.take(*(value.column for value in values))
    ignored = [column for column in columns.free if column.cells]
    roles = (meter, group, unit, zone, minutes, multiplier, channel)
    qualities = _pair(flags, values, columns)
    return Plan(timing, slots, values, wide, *roles, kinds, qualities, ignored, len(columns.all))


def _repeats(columns: Columns, timing: Timing, whole_days: bool) -> bool:
    """Whether most times come more than once, as they do where a column names the meter."""
    times = timing.times(columns.sample, whole_days).time
    times = times[~np.isnan(times)]
    return len(np.unique(times)) <= 0.6 * len(times)


def _is_whole(column: Column) -> bool:
    return not column.numeric or all(
        re.fullmatch(r"\d+(\.0)?|.*[^\d.,e+-].*|.*E\+\d\d", c) for c in column.cells
    )


def _is_name(column: Column, meter: Column | None) -> bool:
    """Whether it holds names, unlike `Feeder 7` in a table with a column per feeder."""
    if not column.numeric:
        return True
    if column.label.has("cumulative") and len(column.cells) > 8:
        return False
    return (
        _is_whole(column)
        and not re.search(r"\d", column.name)
        and (meter is not None or len(column.cells) < 9)
    )


def _meter_columns(columns: Columns, repeated: bool) -> list[Column]:
    found = []
    for column in columns.free:
        rank = id_rank(column.label)
        if not rank or not column.cells or (column.numeric and rank < 6 and not _is_whole(column)):
            continue
        if column.numeric and not all(label(word).tags for word in column.label.rest):
            continue  # one meter's own column, such as `Meter 7`
        if column.numeric or rank == 2:
            different = len(column.sample.column(column.place).unique())
            if different == len(column.sample) > 2 and (rank == 2 or not repeated):
                continue  # it numbers the rows, or holds values
            if column.numeric and rank < 5 and not column.label.has("id") and not repeated and different > 1:
                continue
        found.append(column)
    return sorted(found, key=lambda column: -id_rank(column.label))


def _unnamed_ids(columns: Columns, repeated: bool) -> list[Column]:
    """A column with an unknown name that tells apart the rows of one time, or holds the only ids."""
    unknown = [
        c for c in columns.free if c.cells and not c.label.measures and not c.label.has("ignore", "note")
    ]
    texts = [column for column in unknown if not column.numeric]
    if repeated:
        others = sum(column.numeric for column in columns.free) > 1
        varied = [c for c in unknown if len(c.cells) > 1 and _is_whole(c) and (others or not c.numeric)]
        varied.sort(key=lambda column: column.numeric)
        return (
            varied[:1] if varied and (len(varied) == 1 or not varied[0].numeric or not varied[0].name) else []
        )
    ids = [column for column in texts if all(re.fullmatch(r"[\w.:/-]*\d[\w.:/-]*", c) for c in column.cells)]
    rows = len(columns.sample)
    return [c for c in ids if len(ids) == 1 and len(c.sample.column(c.place).unique()) <= max(1, rows // 2)]


def _is_length(column: Column) -> bool:
    name = column.label
    if name.measures or re.search(r"\d", column.name) or not 0 < len(column.cells) <= 6:
        return False
    lengths = [minutes_in(cell) for cell in column.cells]
    return 2 * sum(map(bool, lengths)) > len(lengths) and (
        name.has("length") or min(filter(None, lengths)) >= 5
    )


def _is_flag(column: Column, among_kinds: bool = False) -> bool:
    name = column.label
    if (
        name.unit
        or name.has("ignore")
        or (column.numeric and (len(column.cells) > 8 or not _is_whole(column)))
    ):
        return False
    if not among_kinds and (name.has("quality", "note") or (name.has("estimated", "substituted"))):
        return not (column.numeric and name.has("note"))
    if column.numeric or (not among_kinds and _is_kind(column)):
        return False
    return name.has("kind") or any(quality_of(cell, name) for cell in column.cells)


def _is_kind(column: Column) -> bool:
    name = column.label
    if not column.numeric and len(column.cells) < 30 and not name.has("note") and holds_commodities(column):
        return True
    if name.has("ignore", "customer", "meter") and not name.has("kind"):
        return False
    if column.numeric or not 0 < len(column.cells) < 30:
        return False
    labels = [cell_label(cell) for cell in column.cells]
    if name.has("tariff column"):
        return any(found.tariff for found in labels)
    understood = sum(bool(found.channel or found.unit or found.implied_unit) for found in labels)
    return understood > 0 if name.has("kind") else 2 * understood > len(labels)


def _pair(flags: list[Column], values: list[Value], columns: Columns) -> list[tuple[Column, list[int]]]:
    """One quality column is about every value; of several, each is about the column before it."""
    proper = [flag for flag in flags if flag.label.has("quality", "estimated", "substituted")]
    places = {value.column.place: place for place, value in enumerate(values)}
    between = len(proper) > 1 and any(
        columns.all[p].numeric for p in range(proper[0].place, proper[-1].place)
    )
    pairs = []
    for flag in flags:
        if not between or flag not in proper:
            pairs.append((flag, list(range(len(values)))))
        elif len(proper) == len(values):
            pairs.append((flag, [proper.index(flag)]))
        elif flag.place - 1 in places:
            pairs.append((flag, [places[flag.place - 1]]))
    return pairs


def _values(columns: Columns, has_meter: bool, options: ReadOptions) -> tuple[list[Value], bool]:
    """The value columns, and whether each is a meter."""
    chosen = columns.chosen.get("value")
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
        raise NotMeterData(
            f"no column of electricity values among {columns.names()}; name it with --columns value=NAME"
        )
    values = [Value(column, column.label, suffix=unit_suffix(column.cells[:12])) for column in found]
    if options.layout != "wide":
        values = _with_lettered_phases(values)
    if options.layout == "wide" or (options.layout is None and not has_meter and _are_meters(values)):
        values = [value for value in values if value.label.rest or not value.label.has("total")] or values
        if len(values) > 1 and not chosen:
            taken = {value.column for value in values}
            values += [Value(c, c.label) for c in columns.free if c not in taken and _only_sounds_foreign(c)]
            values.sort(key=lambda value: value.column.place)
        return _as_meters(values), True
    if not chosen:
        values = [value for value in values if value.label.measures and value.column.cells] or values
    return _one_for_each_channel(values), False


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
    return (
        not name.measures and _is_whole(column) and name.has("id", "year", "month", "date", "hour", "minute")
    )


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


def _one_for_each_channel(values: list[Value]) -> list[Value]:
    """Where columns measure the same thing, keep the one that says it best, or all of its tariffs."""

    def merit(value: Value) -> tuple[bool, ...]:
        found = value.label
        is_power = (
            not found.unit.lower().rstrip("s").endswith(("h", "hour")) if found.unit else found.has("power")
        )
        directed = (found.has(*_DIRECTED), found.channel is not None)
        return (
            not is_power,
            not found.has("cumulative"),
            *directed,
            bool(found.unit),
            not found.tariff,
            not found.rest,
        )

    rivals: dict[tuple[str, str], list[Value]] = {}
    for value in values:
        found = value.label
        unit = (found.unit or found.implied_unit or "w").lower()
        kind = next((k for k in ("var", "watt", "w", "va", "v", "hz") if k in unit), "a").replace("watt", "w")
        rivals.setdefault((found.channel or "import", kind), []).append(value)
    kept = []
    for group in rivals.values():
        best = [value for value in group if merit(value) == max(map(merit, group))]
        if len({value.label.tariff for value in best}) < len(best):
            raise InputError(
                f"{best[0].column} and {best[1].column} could both be the value: choose with "
                "--columns value=NAME, or give --layout wide if each column is a meter"
            )
        kept += best
    return sorted(kept, key=lambda value: value.column.place)
