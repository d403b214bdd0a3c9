"""Maps a local day's raw intervals to the detectors' grid of wall-clock slots, keeping its energy."""

import sys
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream.detectors.shared.data_faults import DataFault
from stream.detectors.window import SUMMED_UNITS
from stream.local_time import DAY, EPOCH_DAY, day_end, day_start, wall_time
from stream.messages.internal import WHOLE_DAY
from stream.pipeline.meter_stage.days.failed_reads import failed_reads, may_hold_marks, stored_marks
from stream.pipeline.meter_stage.days.interval_runs import WIDTH, Run

LONGEST_FILL = 120  # minutes
STUCK_MINUTES = 720
MAX_POWER = 900_000  # kW: more than a meter carries, and less than the 999999 that marks a failed read
MAX_LEVELS = {"V": 1.3e6, "A": 5e5, "Hz": 500.0}

_MINUTES = 1440
_TOP_BYTE = WIDTH - 1 if sys.byteorder == "little" else 0
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]


class DayCurve(NamedTuple):
    curve: bytes
    minutes: int
    filled: int
    estimated: int
    faults: int


def day_curve(runs: list[Run], day: int, zone: str, unit: str, slots: int, multiplier: float) -> DayCurve:
    """The day on the grid: energy is summed and multiplied, and a level such as volts is averaged."""
    start, end = day_start(day, zone) // 60, day_end(day, zone) // 60
    multiplier = multiplier if unit in SUMMED_UNITS else 1.0
    if runs and runs[0].minutes == end - start:
        return _spread_evenly(runs[0], unit, slots, multiplier)
    faults = int(DataFault.STUCK) if any(map(_is_stuck, runs)) else 0
    if len(runs) == 1 and runs[0].end - runs[0].start == end - start == _MINUTES:
        curve = _regular_day(runs[0], unit, slots, multiplier)
        if curve is not None:
            return DayCurve(curve, runs[0].minutes, 0, 0, faults)

    # By minute: the energy or level, NaN unless it was measured.
    known, estimated = np.full(end - start, np.nan), np.zeros(end - start, np.bool_)
    missing, lengths = ~estimated, Counter[int]()
    measured, taken = np.frombuffer(b"".join(run.values for run in runs if not run.estimated), np.float32), 0
    failed_by_length = {m: failed_reads(measured, unit, m) for m in {run.minutes for run in runs}}
    for run in runs:
        span = slice(run.start - start, run.end - start)
        lengths[run.minutes] += run.end - run.start
        missing[span], estimated[span] = False, run.estimated
        if not run.estimated:
            values = np.frombuffer(run.values, np.float32).astype(np.float64) * multiplier
            lowest, highest = _possible(unit, run.minutes)
            failed = failed_by_length[run.minutes][taken : taken + len(values)]
            taken += len(values)
            if (impossible := (values < lowest) | (values > highest) | failed).any():
                values[impossible] = np.nan
                faults |= int(DataFault.IMPOSSIBLE)
            known[span] = np.repeat(values / run.minutes if unit in SUMMED_UNITS else values, run.minutes)
    filled = _fill_short_gaps(known, missing)
    if end - start != _MINUTES:
        known, filled, estimated = _on_wall_clock(known, filled, estimated, day, zone, unit in SUMMED_UNITS)
    by_slot = known.reshape(slots, -1)
    values = by_slot.sum(axis=1) if unit in SUMMED_UNITS else by_slot.mean(axis=1)
    unknown = np.isnan(values)
    return DayCurve(
        np.where(unknown, np.nan, values).astype(np.float32).tobytes(),
        max(lengths, key=lambda minutes: (lengths[minutes], minutes), default=0),
        int((filled.reshape(slots, -1).any(axis=1) & ~unknown).sum()),
        int((estimated.reshape(slots, -1).any(axis=1) & unknown).sum()),
        faults,
    )


def _spread_evenly(run: Run, unit: str, slots: int, multiplier: float) -> DayCurve:
    """A day of which only the total, or the mean, is known."""
    sent = np.frombuffer(run.values, np.float32)
    value, (lowest, highest) = float(sent[0]) * multiplier, _possible(unit, run.minutes)
    unknown = np.full(slots, np.nan, np.float32).tobytes()
    if run.estimated:
        return DayCurve(unknown, WHOLE_DAY, 0, slots, 0)
    if not lowest <= value <= highest or failed_reads(sent, unit, WHOLE_DAY)[0]:
        return DayCurve(unknown, WHOLE_DAY, 0, 0, int(DataFault.IMPOSSIBLE))
    curve = np.full(slots, value / slots if unit in SUMMED_UNITS else value, np.float32)
    return DayCurve(curve.tobytes(), WHOLE_DAY, 0, 0, 0)


def _possible(unit: str, minutes: int) -> tuple[float, float]:
    if unit in SUMMED_UNITS:
        return -MAX_POWER * minutes / 60, MAX_POWER * minutes / 60
    highest = MAX_LEVELS.get(unit, 1e30)
    return (0.0 if unit in ("V", "Hz") else -highest), highest


def _regular_day(run: Run, unit: str, slots: int, multiplier: float) -> bytes | None:
    """The usual day, quickly: whole, measured, possible, and in step with the slots. Else None."""
    if run.estimated or not (_is_small(run, unit, multiplier) or _is_possible(run, unit, multiplier)):
        return None
    if len(run.values) == slots * WIDTH and multiplier == 1:
        return run.values
    values = np.frombuffer(run.values, np.float32)
    if len(values) % slots == 0:
        curve = values.reshape(slots, -1).sum(axis=1, dtype=np.float64)
    elif slots % len(values) == 0:
        curve = values.astype(np.float64).repeat(slots // len(values))
    else:
        return None
    scale = multiplier * min(1, len(values) / slots) if unit in SUMMED_UNITS else min(1, slots / len(values))
    return (curve * scale).astype(np.float32).tobytes()


def _is_small(run: Run, unit: str, multiplier: float) -> bool:
    """A quick test that clears nearly every home's day, by the bytes that hold the signs and exponents."""
    others = run.values[_TOP_BYTE::WIDTH].translate(None, _small_top_bytes(run.minutes))
    return not others and unit == "kWh" and abs(multiplier) <= 1000


@lru_cache(maxsize=64)
def _small_top_bytes(minutes: int) -> bytes:
    return bytes(top for top in range(128) if not may_hold_marks(0, 4.0**top * 2.0**-125, minutes))


def _is_possible(run: Run, unit: str, multiplier: float) -> bool:
    values = np.frombuffer(run.values, np.float32)
    (lowest, highest), least, most = _possible(unit, run.minutes), min(listed := values.tolist()), max(listed)
    if least * multiplier < lowest or most * multiplier > highest:
        return False
    if not may_hold_marks(least, most, run.minutes) or stored_marks(run.minutes).isdisjoint(listed):
        return True
    return not failed_reads(values, unit, run.minutes).any()


def _is_stuck(run: Run) -> bool:
    """One value for half a day. Not zero, nor a step or two of a meter too coarse to show a change."""
    count = -(-STUCK_MINUTES // run.minutes)
    if run.estimated:
        return False
    # Any `count` values in a row include one of these.
    data = run.values
    for place in range((count - 1) * WIDTH, len(data), count * WIDTH):
        if count > 1 and data[place - WIDTH] != data[place] != data[(place + WIDTH) % len(data)]:
            continue  # one byte shows that neither neighbour is the same
        if any(value := data[place : place + WIDTH]) and value * count in data:
            values = np.frombuffer(run.values, np.float32)
            distinct, level = np.unique(values[np.isfinite(values)]), abs(float(values[place // WIDTH]))
            step = np.diff(distinct.astype(np.float64)).min(initial=np.inf)
            if 0 < level < np.inf and (len(distinct) == 1 or level > 2.5 * step):
                return True
    return False


def _fill_short_gaps(known: Floats, missing: Flags) -> Flags:
    """Bridge missing minutes with a straight line, or a level one at the day's edge. Returns which."""
    unknown, filled = np.isnan(known), np.zeros_like(missing)
    if missing.any():
        for first, last in np.flatnonzero(np.diff(unknown, prepend=False, append=False)).reshape(-1, 2):
            filled[first:last] = missing[first:last] & (last - first <= LONGEST_FILL)
    if filled.any():
        known[filled] = np.interp(np.flatnonzero(filled), np.flatnonzero(~unknown), known[~unknown])
    return filled


def _on_wall_clock(
    known: Floats, filled: Flags, estimated: Flags, day: int, zone: str, summed: bool
) -> tuple[Floats, Flags, Flags]:
    """Average a repeated hour, or bridge a skipped one. The whole day makes up the difference in energy."""
    wall, measured = _wall_minutes(day, zone), ~np.isnan(known)

    def count(flags: Flags) -> NDArray[np.intp]:
        return np.bincount(wall[flags], minlength=_MINUTES)

    with np.errstate(invalid="ignore"):
        on_wall = np.bincount(wall[measured], known[measured], _MINUTES) / count(measured)
    skipped = np.bincount(wall, minlength=_MINUTES) == 0
    bridged = _fill_short_gaps(on_wall, skipped)
    if summed and (size := np.nansum(np.abs(on_wall))) > 0:
        on_wall += (np.nansum(known) - np.nansum(on_wall)) * np.abs(on_wall) / size
    return on_wall, bridged | (count(filled) > 0), count(estimated) > 0


@lru_cache(maxsize=256)
def _wall_minutes(day: int, zone: str) -> NDArray[np.intp]:
    """What the wall clock shows in each minute of a day."""
    start, end = day_start(day, zone) // 60, day_end(day, zone) // 60
    shown = [wall_time(instant, zone) for instant in range(start * 60, end * 60, 60)]
    return np.clip((np.array(shown, np.intp) - (day - EPOCH_DAY) * DAY) // 60, 0, _MINUTES - 1)
