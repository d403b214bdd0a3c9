"""Places a reading whose time had no offset, on days when the clocks change as on any other."""

from collections.abc import Callable
from math import isnan

from stream.local_time import DAY, EPOCH_DAY, day_start, instants
from stream.messages.internal import Reading

Block = tuple[int, list[float]]  # consecutive values, from an instant


def place(
    reading: Reading, zone: str, matches: Callable[[int], bool | None]
) -> tuple[list[Block], list[float]]:
    """The reading's values in real time, and those that stand in an hour which the clocks skipped.

    `matches` says if the value held for an instant equals the reading's first; None if none is held.
    """
    found = instants(reading.start, zone)
    if len(found) == 2:
        # A repeated stamp is the hour's second pass once the first is held. If it was only a duplicate,
        # the true second pass replaces it.
        first, second = map(matches, found)
        return [(found[0 if first is None or (first and second is not None) else 1], reading.values)], []
    if not found:
        return _by_wall_slot(reading, zone)
    if not _ignores_clock_change(reading, zone):
        return [(found[0], reading.values)], []
    blocks, skipped = _by_wall_slot(reading, zone)
    count = len(reading.values) - len(skipped)
    if any(map(has_energy, skipped)) and not any(map(has_energy, reading.values[count:])):
        return [(found[0], reading.values[:count])], reading.values[count:]  # the padding is at the end
    return blocks, skipped


def _ignores_clock_change(reading: Reading, zone: str) -> bool:
    """Whole days of 24 hours across a clock change, such as 48 half hours for a day that has 46."""
    days, rest = divmod(len(reading.values) * reading.minutes * 60, DAY)
    if rest or reading.start % DAY:
        return False
    day = reading.start // DAY + EPOCH_DAY
    return day_start(day + days, zone) - day_start(day, zone) != days * DAY


def has_energy(value: float) -> bool:
    return value != 0 and not isnan(value)


def _by_wall_slot(reading: Reading, zone: str) -> tuple[list[Block], list[float]]:
    step = reading.minutes * 60
    blocks: list[Block] = []
    skipped = []
    for number, value in enumerate(reading.values):
        found = instants(reading.start + number * step, zone)
        if not found:
            skipped.append(value)
        elif blocks and blocks[-1][0] + len(blocks[-1][1]) * step == found[0]:
            blocks[-1][1].append(value)
        else:
            blocks.append((found[0], [value]))
    return blocks, skipped
