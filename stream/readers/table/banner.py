"""What the lines above a table's header say about its values."""

import re
from dataclasses import dataclass
from itertools import pairwise

from stream.readers.table.numbers import is_number, number
from stream.readers.table.times.stamps import minutes_in
from stream.readers.table.words.codes import factor_kind, is_connection_id, names_a_fuel
from stream.readers.table.words.labels import PLACE_RANK, cell_label, id_rank, label

_CELLS_SEEN = 40


@dataclass(frozen=True)
class Banner:
    meter: str | None = None
    meter_key: str | None = None  # what stands before the meter's id
    unit: str | None = None
    channel: str | None = None
    minutes: int | None = None
    factor: float | None = None
    fuel: str | None = None  # the words that say that this is not electricity


def facts_in(rows: list[list[str]]) -> list[tuple[str, str]]:
    """From `key, value` rows, `key: value` lines, and rows of keys over rows of values."""
    pairs: list[tuple[str, str]] = []
    for row, following in pairwise([*rows, []]):
        cells = [cell for cell in row[:_CELLS_SEEN] if cell]
        if len(cells) > 2 and following:
            pairs += zip(row[:_CELLS_SEEN], following, strict=False)
        elif len(cells) in (1, 2):
            pairs.append((cells[0] * (len(cells) - 1), cells[-1]))
        pairs += [(key, value.strip()) for key, _, value in (cell.partition(":") for cell in cells)]
    return [(key.strip(" :"), value) for key, value in pairs if value]


def read_banner(rows: list[list[str]], earlier: Banner, meter_key: str | None = None) -> Banner:
    """`meter_key` is the user's choice of the fact that names the meter."""
    facts = facts_in(rows)
    said = [(label(key), value) for key, value in facts]
    ranked = [(_rank(key, value, meter_key), key, value) for key, value in facts]
    rank, key, meter = max(ranked, key=lambda found: found[0], default=(0, "", ""))
    units = [
        found.unit
        for name, value in said
        if (found := cell_label(value)).unit
        and (name.has("unit") or not (name.text or found.tags or found.rest))
    ]
    mentioned = {  # as in "All values in Wh", but not "Contracted power: 6 kW"
        found.unit.lower(): found.unit
        for name, text in said
        if not name.text
        and (found := label(text)).unit
        and re.search(r"(?i)\b(in|en) \D|[(\[]\D+[)\]]$", text)
    }
    kinds = [value for name, value in said if name.has("kind", "channel")]
    lengths = [
        minutes_in(value) for name, value in said if name.has("length", "period") and not name.has("date")
    ]
    factors = [
        number(value, "." if "," not in value else ",")
        for name, value in facts
        if factor_kind(name) == "factor" and is_number(value)
    ]
    return Banner(
        meter if rank else earlier.meter,
        (key or None) if rank else earlier.meter_key,
        units[0] if units else next(iter(mentioned.values())) if len(mentioned) == 1 else earlier.unit,
        next(filter(None, (label(kind).channel for kind in kinds)), earlier.channel),
        next((round(length) for length in lengths if length and 1 <= length <= 60), earlier.minutes),
        next(filter(None, factors), earlier.factor),
        next((value for name, value in facts if names_a_fuel(name, value)), None if said else earlier.fuel),
    )


def _rank(key: str, value: str, chosen: str | None) -> float:
    if chosen is not None:
        return key.casefold() == chosen.casefold()
    name = label(key)
    by_name = id_rank(name) if re.search(r"\d|_", value) else 0
    is_place = is_connection_id(value) or (name.has("place") and re.fullmatch(r"[\w-]*\d{4}[\w-]*", value))
    return max(by_name, PLACE_RANK if is_place and not name.has("ignore") else 0)
