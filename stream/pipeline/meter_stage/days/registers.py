"""Turns cumulative registers into energy per interval, without booking false energy.

Every rule looks only at nearby readings. So a long series can be converted in chunks: give each chunk
the readings from `LOOK_BACK` before it to `LOOK_AHEAD` after it, and its bounds as `start` and `end`.
"""

from collections.abc import Iterable
from math import ceil, floor, log10
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

LOOK_BACK = 24 * 3600
LOOK_AHEAD = 6 * 3600
LONGEST_SPREAD = 2 * 3600  # energy shared out over a longer time than this is an estimate

_NEIGHBOURS = 8  # steps on each side that say what is plausible
_ALWAYS_PLAUSIBLE = 30 / 3600  # kWh a second: any home can draw 30 kW
_JUMP_RATIO = 20
_ROLLOVER_RATIO = 5
_LARGEST_LEVEL = 1e15
_ROUND_RATIO = 100  # round numbers this far apart, in plausible steps, are not met by chance
_BITS = (16, 20, 23, 24, 31, 32, 40, 48)
_BINARY_MODULI = sorted(2**bits / 10**shift for bits in _BITS for shift in range(5))

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]


class Register(NamedTuple):
    """One register's readings, with distinct times in rising order. NaN is no reading."""

    times: ArrayLike  # seconds since the epoch
    levels: ArrayLike  # kWh
    estimated: ArrayLike = False  # for all readings, or for each


def to_intervals(
    registers: Iterable[Register], start: int, end: int, minutes: int, signed: bool = False
) -> tuple[Floats, Flags]:
    """The energy of each interval from `start` to `end`, summed over tariffs, and which are estimates.

    An interval is NaN where any register's share is unknown, as at a meter swap. A `signed` register
    counts net energy and may run backwards.

    >>> to_intervals([Register([0, 1800, 3600, 5400], [9998.5, 9999.5, 0.5, 2.0])], 0, 5400, 30)[0].tolist()
    [1.0, 1.0, 1.5]
    """
    edges = start + 60.0 * minutes * np.arange(ceil((end - start) / (60 * minutes)) + 1)
    energy, estimated = np.zeros(len(edges) - 1), np.zeros(len(edges) - 1, np.bool_)
    read = False
    for register in registers:
        times, levels = np.asarray(register.times, np.float64), np.asarray(register.levels, np.float64)
        usable = np.abs(levels) < _LARGEST_LEVEL
        if usable.any():
            guessed = np.broadcast_to(np.asarray(register.estimated, np.bool_), times.shape)
            share, doubtful = _share(times[usable], levels[usable], guessed[usable], edges, signed)
            energy, estimated, read = energy + share, estimated | doubtful, True
    # Subtracting large levels leaves noise far below any meter's resolution.
    return (energy.round(7) + 0.0 if read else energy * np.nan), estimated & ~np.isnan(energy)


def _share(
    times: Floats, levels: Floats, guessed: Flags, edges: Floats, signed: bool
) -> tuple[Floats, Flags]:
    """One register's energy between `edges`, and where that is an estimate."""
    for faulty in (_dropouts,) if signed else (_dropouts, _excursions, _stalls):
        keep = ~faulty(times, levels)
        times, levels, guessed = times[keep], levels[keep], guessed[keep]
    steps, spans = _steps(times, levels, signed), np.diff(times)

    def within_intervals(amounts: NDArray[np.generic]) -> Floats:
        return np.diff(np.interp(edges, times, np.concatenate(([0.0], np.cumsum(amounts)))))

    energy = within_intervals(np.nan_to_num(steps))
    energy[(within_intervals(np.isnan(steps)) > 0) | (edges[:-1] < times[0]) | (edges[1:] > times[-1])] = (
        np.nan
    )
    longest = max(LONGEST_SPREAD, 1.5 * np.diff(edges).max(initial=0))  # a daily register's step is none
    doubtful = guessed[:-1] | guessed[1:] | ((spans > longest) & (steps != 0))
    return energy, within_intervals(doubtful) > 0


def _dropouts(times: Floats, levels: Floats) -> Flags:
    """Zeros from a register that has counted, except the one from which it starts to count afresh."""
    zero = levels == 0
    last_counted = np.maximum.accumulate(np.where(zero, -1, np.arange(len(levels))))
    following = np.append(np.abs(levels[1:]), 0)
    afresh = (following > 0) & (following < np.abs(levels[last_counted]) / 2)
    return zero & (last_counted >= 0) & ~afresh


def _excursions(times: Floats, levels: Floats) -> Flags:
    """Readings that leave the register's course, up or down, and abruptly come back to it."""
    faulty = np.zeros(len(levels), np.bool_)
    for top in np.flatnonzero(np.diff(levels) < 0):
        if faulty[top] or faulty[top + 1]:
            continue
        abrupt = (levels[top] - levels[top + 1]) / 2
        first, last = np.searchsorted(times, (times[top] - LOOK_BACK, times[top] + LOOK_BACK))
        explanations = []
        if (back := np.flatnonzero(levels[top + 1 : last] >= levels[top])).size:
            after = top + 1 + back[0]
            if levels[after] - levels[after - 1] >= abrupt:
                explanations.append((top + 1, after))
        if (below := np.flatnonzero((levels[first:top] <= levels[top + 1]) & ~faulty[first:top])).size:
            before = first + below[-1]
            if levels[before + 1] - levels[before] >= abrupt:
                explanations.append((before + 1, top + 1))
        if explanations:
            faulty[slice(*min(explanations, key=lambda span: span[1] - span[0]))] = True
    return faulty


def _stalls(times: Floats, levels: Floats) -> Flags:
    """Repeated levels of a busy register, where the next step makes up for them."""
    faulty = np.zeros(len(levels), np.bool_)
    rates = np.diff(levels) / np.diff(times)
    for first, last in np.flatnonzero(np.diff(rates == 0, prepend=False, append=False)).reshape(-1, 2):
        sides = [side for side in (rates[max(first - 4, 0) : first], rates[last + 1 : last + 5]) if side.size]
        if last < len(rates) and sides and all(side.min() > 0 for side in sides):
            usual = sum(sorted(side)[len(side) // 2] for side in sides) / len(sides)
            stalled = (times[last + 1] - times[first]) / (times[last + 1] - times[last])
            faulty[first + 1 : last + 1] = rates[last] >= usual * max(1.5, 0.4 * stalled)
    return faulty


def _steps(times: Floats, levels: Floats, signed: bool) -> Floats:
    """The energy between readings: NaN across a meter swap, and the true step across a rollover."""
    steps, spans = np.diff(levels), np.diff(times)
    rates = (np.abs(steps) if signed else steps) / spans
    odd = np.flatnonzero((rates < 0) | (rates > _ALWAYS_PLAUSIBLE))
    if not odd.size:
        return steps
    padded = np.pad(rates, _NEIGHBOURS, constant_values=-1)
    reach = np.delete(np.arange(2 * _NEIGHBOURS + 1), _NEIGHBOURS)
    busiest = padded[odd[:, None] + reach].max(axis=1)  # negative where there is no neighbour to go by
    for place in odd[(busiest >= 0) & (rates[odd] > _JUMP_RATIO * busiest)]:
        steps[place] = np.nan
        if not levels[: place + 1].any():  # back from a dropout that began before these readings
            steps[:place] = np.nan
    for place, rate in zip(odd[rates[odd] < 0], busiest[rates[odd] < 0], strict=True):
        plausible = spans[place] * (_ROLLOVER_RATIO * rate if rate >= 0 else _ALWAYS_PLAUSIBLE)
        steps[place] = _rollover(levels[place], levels[place + 1], plausible)
    return steps


def _rollover(before: float, after: float, plausible: float) -> float:
    """The step across the roundest modulus that makes it plausible, or NaN."""
    if after < 0 or after > before / 2:
        return np.nan
    decade = 10.0 ** floor(log10(max(before, 1)))
    binary = next((modulus for modulus in _BINARY_MODULI if modulus > before), np.inf)
    units = [unit for unit in (decade, decade / 10) if unit >= _ROUND_RATIO * plausible]
    round_numbers = [(before // unit + 1) * unit for unit in units]
    for modulus in (10 * decade, binary, *round_numbers):
        if modulus - before + after <= plausible:
            return modulus - before + after
    return np.nan
