"""Decides what each column that is not a time is for."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stream.messages.readings import EVENTS
from stream.readers.options import ReadOptions
from stream.readers.report import Report
from stream.readers.table.columns import Column, Columns
from stream.readers.table.numbers import number
from stream.readers.table.roles.doubts import check_ignored
from stream.readers.table.roles.evidence import Evidence
from stream.readers.table.roles.values import Value, find_values
from stream.readers.table.times.slots import Slots
from stream.readers.table.times.stamps import minutes_in
from stream.readers.table.times.timing import Timing
from stream.readers.table.words.codes import factor_kind, holds_commodities, is_connection_id
from stream.readers.table.words.labels import PLACE_RANK, cell_label, id_rank, label, quality_of

_EVENT = re.compile(r"(?i)(meter[ _]?)?event([ _]?(type|name|code))?")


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
    event: Column | None
    replaces: Column | None
    carried: list[Column]  # an empty cell means the one above it
    called: Callable[[Column], str]  # in a profile


def make_plan(
    columns: Columns, timing: Timing, slots: Slots | None, options: ReadOptions, report: Report
) -> Plan:
    def named(*tags: str, numeric: bool | None = None) -> list[Column]:
        found = (column for column in columns.free if column.label.has(*tags) and not column.label.unit)
        return [column for column in found if numeric is None or column.numeric == numeric]

    if slots:
        columns.take(*slots.columns)
    event = columns.claim(
        "event", [c for c in columns.free if _EVENT.fullmatch(c.name) and _holds_events(c, columns)]
    )
    replaces = columns.claim("replaces", [c for c in columns.free if event and c.name.lower() == "replaces"])
    repeated = bool(event) or _repeats(columns, timing, slots is not None)
    meter = columns.claim("meter", [] if options.layout == "wide" else _meter_columns(columns, repeated))
    group = columns.claim(
        "group", [c for c in named("group") if _is_name(c, meter) and not c.label.has("ignore")]
    )
    unit = columns.claim("unit", [c for c in named("unit", numeric=False) if not c.label.has("ignore", "id")])
    zone = columns.claim("zone", named("zone", numeric=False))
    minutes = columns.claim("minutes", [c for c in named("length", "period", "minute") if _is_length(c)])
    multiplier = columns.claim(
        "multiplier", named("multiplier", numeric=True) or [c for c in columns.free if _is_factor(c)]
    )
    flags = columns.claim_all("quality", [c for c in columns.free if _is_flag(c)])
    numeric = sum(column.numeric for column in columns.free)
    channel = columns.claim(
        "channel",
        [c for c in named("channel") if _is_name(c, meter) and c.cells and (slots or numeric > c.numeric)],
    )
    kinds = columns.chosen.get("channel", [])[1:] + columns.claim_all(
        "kind", list(filter(_is_kind, columns.free))
    )
    flags = flags + [column for column in kinds if not options.stated and _is_flag(column, among_kinds=True)]
    if meter is None and options.layout != "wide":
        labelled = channel or any(len(column.cells) > 1 for column in kinds)
        meter = columns.claim("meter", _unnamed_ids(columns, repeated and not labelled))
    evidence = Evidence(columns.sample, timing, [c for c in (meter, channel, unit, *kinds) if c], options)
    values: list[Value] = []
    wide = False
    if slots:
        values = [Value(column, label(slots.shared_name)) for column in slots.columns]
    elif not event or "value" in columns.chosen or any(map(_holds_amounts, columns.free)):
        values, wide = find_values(columns, meter is not None, evidence, options, report)
        columns.take(*(value.column for value in values))
    ignored = [column for column in columns.free if column.cells]
    qualities = (
        _as_stated(flags, values, columns, options) if options.stated else _pair(flags, values, columns)
    )
    if values and not options.stated:
        check_ignored(ignored, evidence, options, report)
        if not (wide or slots):
            values += [Value(c, c.label) for c in ignored if c.numeric and c.label.has("volume")]
    carried = [column for column in (meter, group, unit, multiplier) if column and _is_written_once(column)]
    return Plan(
        *(timing, slots, values, wide, meter, group, unit, None if zone is timing.offset else zone, minutes),
        *(multiplier, channel, kinds, qualities, ignored, len(columns.all), event, replaces),
        carried=carried if meter is None or meter in carried else [],
        called=columns.called,
    )


def _holds_events(column: Column, columns: Columns) -> bool:
    """Beside readings, a column of that name more often holds notes on them."""
    return not any(map(_holds_amounts, columns.free)) or any(cell.lower() in EVENTS for cell in column.cells)


def _holds_amounts(column: Column) -> bool:
    is_code = id_rank(column.label) or column.name.lower() == "replaces" or _EVENT.fullmatch(column.name)
    return (
        column.numeric
        and not is_code
        and (column.label.measures or not column.whole or len(column.cells) > 12)
    )


def _is_factor(column: Column) -> bool:
    kind = factor_kind(column.name) if column.numeric and not column.label.unit else None
    if kind not in ("factor", "exponent") or len(column.cells) > 30:
        return False
    found = (number(cell, "," if "," in cell else ".") for cell in column.cells)
    factors = [factor for factor in found if factor is not None] or [0.0]
    is_exponent = kind == "exponent" or (max(factors) <= 0 and "scale" in column.name.lower())
    return is_exponent or all(0 < factor <= 0.5 or factor >= 1 for factor in factors)  # or a power factor


def _is_written_once(column: Column) -> bool:
    """As in a report, where a meter's id stands only in its first row."""
    texts, places = column.sample.distinct(column.place)
    empty = np.array([not text for text in texts])[places]
    return bool(len(empty) > 3 and not empty[0] and empty.mean() > 0.6)


def _as_stated(
    flags: list[Column], values: list[Value], columns: Columns, options: ReadOptions
) -> list[tuple[Column, list[int]]]:
    measures = [options.profile.series.get(columns.called(value.column)) for value in values]
    own = [
        (columns.named(said.quality), [place]) for place, said in enumerate(measures) if said and said.quality
    ]
    return own + [(flag, list(range(len(values)))) for flag in flags]


def _repeats(columns: Columns, timing: Timing, whole_days: bool) -> bool:
    """Whether most times come more than once, as they do where a column names the meter."""
    times = timing.times(columns.sample, whole_days).time
    times = times[~np.isnan(times)]
    return len(np.unique(times)) <= 0.6 * len(times)


def _is_name(column: Column, meter: Column | None) -> bool:
    """Whether it holds names, unlike `Feeder 7` in a table with a column per feeder."""
    if not column.numeric:
        return True
    if column.label.has("cumulative") and len(column.cells) > 8:
        return False
    return column.whole and not re.search(r"\d", column.name) and (meter is not None or len(column.cells) < 9)


def _meter_columns(columns: Columns, repeated: bool) -> list[Column]:
    found = []
    for column in columns.free:
        rank = _rank(column)
        if not rank or not column.cells or (column.numeric and rank < 6 and not column.whole):
            continue
        if column.numeric and rank != PLACE_RANK and not all(label(word).tags for word in column.label.rest):
            continue  # one meter's own column, such as `Meter 7`
        if column.numeric or rank == 2:
            different = len(column.sample.column(column.place).unique())
            if different == len(column.sample) > 2 and (rank == 2 or not repeated):
                continue  # it numbers the rows, or holds values
            if column.numeric and rank < 5 and not column.label.has("id") and not repeated and different > 1:
                continue
        found.append(column)
    return sorted(found, key=lambda column: -_rank(column))


def _rank(column: Column) -> float:
    by_shape = (
        bool(column.cells)
        and all(map(is_connection_id, column.cells))
        and not column.label.has("ignore", "group")
    )
    return max(id_rank(column.label), PLACE_RANK * by_shape)


def _unnamed_ids(columns: Columns, repeated: bool) -> list[Column]:
    """A column with an unknown name that tells apart the rows of one time, or holds the only ids."""
    unknown = [
        c for c in columns.free if c.cells and not c.label.measures and not c.label.has("ignore", "note")
    ]
    texts = [column for column in unknown if not column.numeric]
    if repeated:
        others = sum(column.numeric for column in columns.free) > 1
        varied = [c for c in unknown if len(c.cells) > 1 and c.whole and (others or not c.numeric)]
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
    if name.unit or name.has("ignore") or (column.numeric and (len(column.cells) > 8 or not column.whole)):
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
