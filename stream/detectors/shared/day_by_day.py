"""What the detectors share that compare one day's curves across a group."""

from collections.abc import Iterator
from typing import Annotated, ClassVar, Literal, NamedTuple

import numpy as np
from msgspec import Meta, Struct
from numba import njit
from numpy.typing import NDArray

from stream.detectors.base import Abstention, Detector, Finding
from stream.detectors.shared.episodes import SMALL_GROUP, Days, Factor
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
    curves: Floats
    narrowest: float  # in the unit of `curves`


class DayByDayParameters(Struct, frozen=True, forbid_unknown_fields=True):
    """docs/methods/evolution.md describes each field."""

    factor: Factor = 1.5
    scale: Literal["auto", "own", "none"] = "auto"
    derivative: bool = False
    basis: Annotated[int, Meta(ge=4, le=24)] = 12
    days: Days = 10
    of: Days = 12
    min_members: Annotated[int, Meta(ge=FEWEST_CURVES)] = 10


class DayByDay(Detector):
    """Keeps a record of `width` scores for each member and day, and judges from that record."""

    judges_solar_homes = False
    width: ClassVar[int]
    parameters: DayByDayParameters

    def score_day(self, window: Window, day: int, rows: Rows, curves: Floats, record: Floats) -> Floats:
        """Rows x `width` for `day`, on which `rows` have `curves`. `record` holds the days before."""
        raise NotImplementedError

    def verdicts(self, window: Window, rows: Rows, record: Floats) -> Iterator[Finding | Abstention]:
        raise NotImplementedError

    @property
    def fewest_members(self) -> int:
        return self.parameters.min_members

    def observe(self, window: Window, arrival: Arrival) -> None:
        record = self.record(window)
        scores = self._scores(window, arrival.day, record)
        record[arrival.rows, window.position(arrival.day)] = scores[arrival.rows]
        self._observed_until(window)[0] = window.today

    def judge(self, window: Window, rows: Rows) -> Iterator[Finding | Abstention]:
        if len(window.members) < self.fewest_members:
            yield Abstention(rows, SMALL_GROUP)
        elif self.is_observed(window):
            yield from self.verdicts(window, rows, self.record(window))
        else:  # a second opinion: nothing was recorded
            record = np.full((len(window.meters), window.days, self.width), np.nan, np.float16)
            for day in range(window.today - REPLAYED_DAYS + 1, window.today + 1):
                record[:, window.position(day)] = self._scores(window, day, record)
            yield from self.verdicts(window, rows, record)

    def comparable(
        self, window: Window, day: int, rows: Rows, curves: Floats, outside: NDArray[np.bool_]
    ) -> Comparison | None:
        """The curves of `rows` on one scale, if enough of them can be. `outside` is rows x days.

        Among unequal homes the largest and the oddest would be outside for ever, which is no news. There,
        each is compared by how it departs from its own usual day.
        """
        wanted, places = self.parameters, np.arange(len(rows))
        narrowest = NARROWEST_FOR_ENERGY if window.summed else NARROWEST_FOR_VOLTAGE
        own = wanted.scale == "own" or (wanted.scale == "auto" and _unequal(window, rows))
        if own:
            earlier = window.teaches(rows) & window.has_shape(rows) & ~outside
            earlier &= window.ordinals() <= day - LAG_DAYS
            departures = np.full((len(rows), BLOCKS), np.nan)
            _departures(window.curves, rows, earlier, window.position(day), narrowest, departures)
            places = np.flatnonzero(np.isfinite(departures).sum(axis=1) >= KNOWN_SHARE * BLOCKS)
            curves, narrowest = departures[places], NARROWEST_DEPARTURE
        else:
            narrowest *= float(median_of_known(mean_of_known(np.abs(curves))))
        if (curves == curves).sum(axis=0).max() < wanted.min_members:
            return None
        # Ranks are blind to size: a standby reading would be the night's highest value.
        curves = np.where(np.abs(curves) < narrowest / 4, 0, curves)
        if wanted.derivative:
            slots = curves.shape[1]
            curves = daily_slopes(curves[None], min(wanted.basis, slots))[0] * slots / 24
        return Comparison(places, curves, narrowest)

    def _scores(self, window: Window, day: int, record: Floats) -> Floats:
        scores = np.full((len(window.meters), self.width), np.nan)
        position, members = window.position(day), window.members
        rows = members[window.known[members, position] >= KNOWN_SHARE * window.slots]
        rows = rows[window.has_shape(rows)[:, position]]
        if len(rows) >= self.fewest_members:
            curves = window.curves[rows, :, position].astype(np.float64)
            scores[rows] = self.score_day(window, day, rows, curves, record)
        return np.minimum(np.maximum(scores, -LARGEST_SCORE), LARGEST_SCORE)

    def record(self, window: Window) -> Floats:
        return window.daily(f"{self.name}.scores", self.width, np.float16)

    def is_observed(self, window: Window) -> bool:
        return bool(self._observed_until(window)[0] == window.today)

    def _observed_until(self, window: Window) -> Floats:
        return window.common(f"{self.name}.observed_until", (1,), np.float64)


def usual_before(window: Window, day: int, rows: Rows, daily: Floats, fewest: int = USUAL_DAYS) -> Floats:
    """The median of `daily` (rows x days) over the days before `day` that teach; NaN if they are few."""
    usable = window.teaches(rows) & (window.ordinals() < day) & (daily == daily)
    usual = median_of_known(np.where(usable, daily, np.nan))
    return np.where(usable.sum(axis=1) >= fewest, usual, np.nan)


def _unequal(window: Window, rows: Rows) -> bool:
    sizes = mean_of_known(np.abs(window.level[rows]))
    sizes = sizes[sizes > 0]
    return len(sizes) > 0 and spread(np.log(sizes)) > ALIKE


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
