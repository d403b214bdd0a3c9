"""What the detectors share that compare one day's curves across a group."""

from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal, NamedTuple

import numpy as np
from msgspec import Meta, Struct
from numba import njit
from numpy.typing import NDArray

from stream.detectors.base import Abstention, Finding, StackDetector
from stream.detectors.shared.episodes import SMALL_GROUP, Days, Factor
from stream.detectors.stack import Grid, Stack
from stream.detectors.window import Arrival, Rows, Window
from stream.methods.evolution.boxplots import FEWEST_CURVES
from stream.methods.evolution.splines import daily_slopes
from stream.methods.shared.order_statistics import median
from stream.methods.shared.samples import Floats, mean_of_known, median_of_known

KNOWN_SHARE = 0.75  # of a day's slots, for it to be compared
USUAL_DAYS = 7  # the fewest that give a member's usual level
ALIKE = 0.2  # members whose levels spread by less than this share are compared as they are
REPLAYED_DAYS = 35
LARGEST_SCORE = 1000.0  # scores are stored as float16
MAD_TO_SIGMA = 1.4826
LAG_DAYS = 7  # the latest days are not yet usual
BLOCKS = 8  # a home's half-hours are too erratic to compare with its usual day; three hours are not

# Differences under this share of the level are no evidence, however tight the group. Else a few watt-hours
# in a solar night, or a tenth of a volt, would be any number of widths outside it.
NARROWEST_FOR_ENERGY, NARROWEST_FOR_VOLTAGE = 0.1, 0.003
NARROWEST_DEPARTURE = 1.0  # standard deviations


class Comparison(NamedTuple):
    places: Rows  # among the rows that were offered
    grid: Grid  # of those
    curves: Floats  # the grid's lines x places x slots
    narrowest: Floats  # by line, in the unit of `curves`


class DayByDayParameters(Struct, frozen=True, forbid_unknown_fields=True):
    """docs/methods/evolution.md describes each field."""

    factor: Factor = 1.5
    scale: Literal["auto", "own", "none"] = "auto"
    derivative: bool = False
    basis: Annotated[int, Meta(ge=4, le=24)] = 12
    days: Days = 10
    of: Days = 12
    min_members: Annotated[int, Meta(ge=FEWEST_CURVES)] = 10


class DayByDay(StackDetector):
    """Keeps a record of `width` scores for each member and day, and judges from that record."""

    judges_solar_homes = False
    width: ClassVar[int]
    parameters: DayByDayParameters

    def score_day(self, stack: Stack, day: int, rows: Rows, curves: Floats, record: Floats) -> Floats:
        """Rows x `width` for `day`, on which `rows` have `curves`. `record` holds the days before."""
        raise NotImplementedError

    def verdicts(self, stack: Stack, rows: Rows, record: Floats) -> Iterator[Finding | Abstention]:
        raise NotImplementedError

    @property
    def fewest_members(self) -> int:
        return self.parameters.min_members

    def observe_stack(self, stack: Stack, arrival: Arrival) -> None:
        record = self.record(stack)
        scores = self._scores(stack, arrival.day, record)
        record[arrival.rows, stack.position(arrival.day)] = scores[arrival.rows]
        self._observed_until(stack)[:] = stack.today

    def judge_stack(self, stack: Stack, rows: Rows) -> Iterator[Finding | Abstention]:
        if (few := stack.sizes[stack.owner[rows]] < self.fewest_members).any():
            yield Abstention(rows[few], SMALL_GROUP)
        if not len(rows := rows[~few]):
            return
        if self.is_observed(stack):
            record = self.record(stack)
        else:  # a second opinion: nothing was recorded
            record = np.full((len(stack.meters), stack.days, self.width), np.nan, np.float16)
            for day in range(stack.today - REPLAYED_DAYS + 1, stack.today + 1):
                record[:, stack.position(day)] = self._scores(stack, day, record)
        yield from self.verdicts(stack, rows, record)

    def comparisons(
        self, stack: Stack, day: int, rows: Rows, curves: Floats, outside: NDArray[np.bool_]
    ) -> Iterator[Comparison]:
        """The curves of `rows` on one scale for each group, where enough can be. `outside` is rows x days.

        Among unequal homes the largest and the oddest would be outside for ever, which is no news. There,
        each is compared by how it departs from its own usual day.
        """
        wanted = self.parameters
        least = NARROWEST_FOR_ENERGY if stack.summed else NARROWEST_FOR_VOLTAGE
        own = _unequal(stack, rows) if wanted.scale == "auto" else np.full(len(rows), wanted.scale == "own")
        if len(places := np.flatnonzero(own)):
            earlier = stack.teaches(rows[places]) & stack.has_shape(rows[places]) & ~outside[places]
            earlier &= stack.ordinals() <= day - LAG_DAYS
            departures = np.full((len(places), BLOCKS), np.nan)
            _departures(stack.curves, rows[places], earlier, stack.position(day), least, departures)
            known = np.isfinite(departures).sum(axis=1) >= KNOWN_SHARE * BLOCKS
            narrowest = np.full(len(stack.windows), NARROWEST_DEPARTURE)
            yield from self._comparison(stack, rows, places[known], departures[known], narrowest)
        if len(places := np.flatnonzero(~own)):
            grid, narrowest = stack.grid(rows[places]), np.zeros(len(stack.windows))
            narrowest[grid.groups] = least * median_of_known(grid.lay(mean_of_known(np.abs(curves[places]))))
            yield from self._comparison(stack, rows, places, curves[places], narrowest)

    def _comparison(
        self, stack: Stack, rows: Rows, places: Rows, curves: Floats, narrowest: Floats
    ) -> Iterator[Comparison]:
        """`curves` are those of `places`, and `narrowest` is by group."""
        wanted, owners = self.parameters, stack.owner[rows[places]]
        enough = (stack.reduce(np.add, rows[places], curves == curves).max(axis=1) >= wanted.min_members)[
            owners
        ]
        if not enough.any():
            return
        # Ranks are blind to size: a standby reading would be the night's highest value.
        curves = np.where(np.abs(curves) < narrowest[owners, None] / 4, 0, curves)[enough]
        grid, slots = stack.grid(rows[places[enough]]), curves.shape[1]
        if wanted.derivative:  # a group at a time, as BLAS rounds a curve differently depending on its batch
            for part in (grid.lines == line for line in range(len(grid.groups))):
                curves[part] = daily_slopes(curves[part][None], min(wanted.basis, slots))[0] * slots / 24
        yield Comparison(places[enough], grid, grid.lay(curves), narrowest[grid.groups])

    def _scores(self, stack: Stack, day: int, record: Floats) -> Floats:
        scores = np.full((len(stack.meters), self.width), np.nan)
        position, members = stack.position(day), stack.members
        rows = members[stack.known[members, position] >= KNOWN_SHARE * stack.slots]
        rows = rows[stack.has_shape(rows)[:, position]]
        rows = rows[stack.count(rows)[stack.owner[rows]] >= self.fewest_members]
        if len(rows):
            curves = stack.curves_on(rows, position).astype(np.float64)
            scores[rows] = self.score_day(stack, day, rows, curves, record)
        return np.minimum(np.maximum(scores, -LARGEST_SCORE), LARGEST_SCORE)

    def record(self, window: Window) -> Floats:
        return window.daily(f"{self.name}.scores", self.width, np.float16)

    def is_observed(self, stack: Stack) -> bool:
        return bool((self._observed_until(stack) == stack.today).all())

    def _observed_until(self, stack: Stack) -> Floats:
        return stack.by_group(f"{self.name}.observed_until", (1,), np.float64)


def usual_before(
    window: Window, day: int | Rows, rows: Rows, daily: Floats, fewest: int = USUAL_DAYS
) -> Floats:
    """The median of `daily` (rows x days) over the days before `day` that teach; NaN if they are few.

    `day` may be a column, with one for each row.
    """
    usable = window.teaches(rows) & (window.ordinals() < day) & (daily == daily)
    usual = median_of_known(np.where(usable, daily, np.nan))
    return np.where(usable.sum(axis=1) >= fewest, usual, np.nan)


def _unequal(stack: Stack, rows: Rows) -> NDArray[np.bool_]:
    """By row: the sizes of its group's `rows` differ widely."""
    grid, sizes = stack.grid(rows), mean_of_known(np.abs(stack.level[rows]))
    logs = grid.lay(np.log(np.where(sizes > 0, sizes, np.nan)))
    return (MAD_TO_SIGMA * median_of_known(np.abs(logs - median_of_known(logs)[:, None])) > ALIKE)[grid.lines]


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc"})
def _departures(
    curves: Floats, rows: Rows, usual: NDArray[np.bool_], position: int, least: float, departures: Floats
) -> None:
    """For each block of the day at `position`, its z-score among the `usual` days (rows x days).

    The standard deviation is at least `least` of the member's mean level.
    """
    blocks, days = departures.shape[1], curves.shape[2]
    width, sums, sigmas = curves.shape[1] // blocks, np.empty(days), np.empty(blocks)
    for index in range(len(rows)):
        level = 0.0
        for block in range(blocks):
            for day in range(days):
                sums[day] = 0.0
            for slot in range(block * width, (block + 1) * width):
                values = curves[rows[index], slot]
                for day in range(days):
                    sums[day] += values[day]
            count = total = squares = 0.0
            for day in range(days):
                counts = usual[index, day] & (sums[day] == sums[day])
                value = sums[day] if counts else 0.0
                count, total, squares = count + counts, total + value, squares + value * value
            if count >= USUAL_DAYS:
                mean = total / count
                departures[index, block] = sums[position] - mean
                sigmas[block] = np.sqrt(max(squares / count - mean * mean, 0.0))
                level += abs(mean) / blocks
        for block in range(blocks):
            departures[index, block] /= max(sigmas[block], least * level) if level > 0 else np.nan


def spread(values: Floats) -> float:
    """A robust standard deviation of values without NaN."""
    return MAD_TO_SIGMA * float(median(np.abs(values - median(values))))
