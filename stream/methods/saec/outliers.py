"""SAEC: a pattern for each weekday once the season is taken out, and the intervals that leave it.

Serrano-Guerrero, Escrivá-Escrivá, Luna-Romero and Clairand (2020). Their pattern test (SAICC) is in
another paper; robust z-scores per weekday and slot stand in for it here.
"""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stream.errors import InputError
from stream.methods.saec.seasonal import Days, Floats, Mask, Treatment, fit_season
from stream.methods.shared.order_statistics import median
from stream.methods.shared.samples import as_sample, median_of_known
from stream.methods.shared.scored_outliers import check_positive

LIMIT = 3.5
MINUTES = 120

_SD_PER_MAD = 1.4826
_DAYS_FOR_CENTRE = 5  # a weekday with fewer shares the centre of all working days, or of all days off
_DAYS_FOR_SPREAD = 20  # likewise its spread
_LEAST_DAYS = 3  # of working days, or of days off, to judge that kind at all
_IDLE = 0.01  # of the highest value
_RARE_REPEATS = -np.log(1e-3)  # chance explains a run that is likelier than this
_DAY_OFF = 7  # patterns 0 to 6 are for working Mondays to Sundays, 7 to 13 for the same days off


class Interval(NamedTuple):
    start: str  # "HH:MM"
    end: str
    verdict: str  # "too high", "too low" or "repeated"


@dataclass(frozen=True)
class PatternOutliers:
    """`scores` and `outliers` are by day. The other arrays are days x slots, in the unit of the curves."""

    scores: Floats
    outliers: Mask
    threshold: float
    treated: Floats  # without the season
    expected: Floats  # the pattern, with the day's season put back; NaN where there is none
    lower: Floats
    upper: Floats
    too_high: Mask
    too_low: Mask
    repeated: Mask

    def intervals(self, day: int) -> list[Interval]:
        """What was wrong with that row of the curves, in time order."""
        return intervals(self.too_high[day], self.too_low[day], self.repeated[day])


def saec_outliers(
    curves: ArrayLike,
    first_day: date,
    working: ArrayLike | None = None,
    *,
    treatment: Treatment = "saec",
    limit: float = LIMIT,
    minutes: int = MINUTES,
) -> PatternOutliers:
    """Flag the days that stay outside their weekday's pattern, or that repeat one value for an hour.

    `curves` are consecutive days from `first_day`; NaN is unknown. `working` is true for working days, by
    default Monday to Friday. On those, SAEC takes off the base load (the first percentile), divides by the
    week's index (a centred four-week average over its mean) and adds the base back. Its rivals are the
    treatments "none", "detrend" and "seasonal-filter".

    A day's score is the largest robust z-score that it keeps up, on one side, for `minutes`. With
    repeated values it is at least `limit` * (1 + their share of the day).

    >>> curves = np.random.default_rng(0).normal(10, 0.5, size=(140, 24))
    >>> curves[100, 2:5] += 8
    >>> found = saec_outliers(curves, date(2024, 1, 1))
    >>> np.flatnonzero(found.outliers), found.intervals(100)
    (array([100]), [Interval(start='02:00', end='05:00', verdict='too high')])
    """
    sample = as_sample(curves, "curves", days=7, slots=2).astype(np.float64)
    if not isinstance(first_day, date):
        raise InputError(f"first_day must be a datetime.date; got {first_day!r}")
    if treatment not in get_args(Treatment):
        raise InputError(f"treatment must be one of {', '.join(get_args(Treatment))}; got {treatment!r}")
    check_positive(limit, "limit")
    check_positive(minutes, "minutes", 1440)
    days = first_day.toordinal() + np.arange(len(sample))
    is_working = (days - 1) % 7 < 5 if working is None else np.asarray(working)
    if is_working.shape != days.shape or not np.isin(is_working, (0, 1)).all():
        raise InputError(f"working must hold true or false for each of the {len(days)} days")
    is_working = is_working.astype(bool)
    read = ~np.isnan(sample).all(axis=1)
    if not read.any():
        raise InputError("curves holds nothing but NaN")

    season = fit_season(sample[read], days[read], is_working[read], treatment)
    index = season.index_on(days, is_working)
    treated = season.remove(sample, days, index)
    largest = float(np.nanmax(np.abs(sample)))
    centre, spread = pattern(treated[read], days[read], is_working[read], days, is_working, largest)
    scores, too_high, too_low = leave_pattern((treated - centre) / spread, limit, minutes)
    repeated = repeated_values(sample, is_working)
    expected, lower, upper = (season.restore(centre + z * spread, days, index) for z in (0, -limit, limit))
    scores = day_scores(scores, repeated, limit)
    return PatternOutliers(
        scores, scores > limit, float(limit), treated, expected, lower, upper, too_high, too_low, repeated
    )


def pattern(
    treated: Floats, days: Days, working: Mask, for_days: Days, for_working: Mask, largest: float
) -> tuple[Floats, Floats]:
    """The median and robust standard deviation, by slot, for each of `for_days`; NaN if days are few.

    `largest` is the size of the largest reading, beside which a spread may be mere rounding.
    """
    gaps = bool(np.isnan(treated).any())
    middle = _median_of_known if gaps else median
    kinds = _kinds(days, working)
    centres, spreads = np.full((2, 2 * _DAY_OFF, treated.shape[1]), np.nan)
    for side, chosen in ((slice(0, _DAY_OFF), working), (slice(_DAY_OFF, None), ~working)):
        curves, their_kinds = treated[chosen], kinds[chosen]
        if len(curves) < _LEAST_DAYS:
            continue
        counts = np.bincount(their_kinds)
        own = np.flatnonzero(counts >= _DAYS_FOR_CENTRE)
        centres[side] = middle(curves)
        for kind in own:
            centres[kind] = middle(curves[their_kinds == kind])
        if gaps:
            centres[side] = np.where(np.isnan(centres[side]), middle(curves), centres[side])
        deviations = np.abs(curves - centres[their_kinds])
        # Days lie closer to their own median than a new day will, the more so the fewer they are.
        spreads[side] = middle(deviations) * len(curves) / (len(curves) - 0.8 * max(len(own), 1))
        for kind in np.flatnonzero(counts >= _DAYS_FOR_SPREAD):
            spreads[kind] = middle(deviations[their_kinds == kind]) * counts[kind] / (counts[kind] - 0.8)
    wanted = _kinds(for_days, for_working)
    spread = _SD_PER_MAD * spreads[wanted]
    # Rounded readings, and solar nights, have slots with no spread at all.
    floor = np.fmax(spread, 0).mean(axis=1, keepdims=True) / 4
    return centres[wanted], np.maximum(spread, np.maximum(floor, 1e-5 * largest or 1e-9))


def leave_pattern(z: Floats, limit: float, minutes: int) -> tuple[Floats, Mask, Mask]:
    """Each day's score, and the slots that lie in a run of `minutes` above `limit`, or below -`limit`."""
    slots = z.shape[1]
    run = int(-(-minutes * slots // 1440))
    sides = np.fmax(np.array([z, -z]), 0)  # an unknown slot accuses nobody
    kept_up = sides[..., : slots - run + 1]
    for step in range(1, run):
        kept_up = np.minimum(kept_up, sides[..., step : slots - run + 1 + step])
    starts, outside = kept_up > limit, np.zeros(sides.shape, bool)
    for step in range(run):
        outside[..., step : slots - run + 1 + step] |= starts
    return kept_up.max(axis=(0, 2)), outside[0], outside[1]


def repeated_values(curves: Floats, working: Mask, usual: tuple[Floats, Mask] | None = None) -> Mask:
    """The slots in runs of one value that last an hour or more, and that chance does not explain.

    Coarse readings and solar nights repeat all the time, so each repeat is weighed by how often days of the
    same kind show one in that slot: the `usual` curves and their working days, or else the other `curves`.
    """
    slots = curves.shape[1]
    marked = np.zeros(curves.shape, bool)
    same = curves[:, 1:] == curves[:, :-1]
    if not same.any():
        return marked
    others, others_working = usual or (curves, working)
    kinds = np.array([~others_working, others_working], np.float64)
    steps = np.diff(others)
    counts, days = ((kinds @ seen)[working.astype(np.intp)] for seen in (steps == 0, steps == steps))
    if usual is None:
        counts, days = counts - same, days - same
    varies = 2 * counts < days  # a slot without repeats so far is as likely to have one as any such slot
    pooled = ((counts * varies).sum(axis=1) + 0.5) / ((days * varies).sum(axis=1) + 1)
    chance = np.where(days > 0, np.maximum(counts / np.maximum(days, 1), pooled[:, None]), 1)
    surprise = same * -np.log(chance)
    idle = np.abs(curves) <= _IDLE * np.fmax.reduce(np.abs(others), axis=None, initial=0)
    for day in np.flatnonzero(surprise.sum(axis=1) > _RARE_REPEATS):
        for start, stop in _runs(same[day]):
            if idle[day, start] and stop - start < slots - 1 and (chance[day, start:stop] > 0.5).any():
                continue  # the usual night, grown longer or moved by a clock change
            if (stop + 1 - start) * 24 >= slots and surprise[day, start:stop].sum() > _RARE_REPEATS:
                marked[day, start : stop + 1] = True
    return marked


def day_scores(kept_up: Floats, repeated: Mask, limit: float) -> Floats:
    """A day with repeated values scores above the limit: up to twice, if the whole day repeats."""
    share = repeated.sum(axis=1) / repeated.shape[1]
    return np.maximum(kept_up, limit * (1 + share) * (share > 0))


def intervals(too_high: Mask, too_low: Mask, repeated: Mask) -> list[Interval]:
    """One day's marked slots as clock times."""

    def clock(slot: int) -> str:
        return "{:02}:{:02}".format(*divmod(slot * 1440 // len(too_high), 60))

    marks = {"too high": too_high, "too low": too_low, "repeated": repeated}
    return sorted(
        Interval(clock(start), clock(stop), verdict)
        for verdict, marked in marks.items()
        for start, stop in _runs(marked)
    )


def _runs(marked: Mask) -> list[list[int]]:
    padded = np.concatenate(([False], marked, [False]))
    return (padded[1:] != padded[:-1]).nonzero()[0].reshape(-1, 2).tolist()


def _kinds(days: Days, working: Mask) -> NDArray[np.int64]:
    return (days - 1) % 7 + _DAY_OFF * ~working


def _median_of_known(values: Floats) -> Floats:
    return np.asarray(median_of_known(values.T), np.float64)
