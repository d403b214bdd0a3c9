"""The per-meter detectors as river anomaly detectors. One observation is one day of one meter.

>>> import numpy as np
>>> days = 1 + np.random.default_rng(0).random((31, 48))
>>> model = Depth()
>>> for day in days[:30]:
...     model.learn_one(dict(enumerate(day)))
>>> round(model.score_one(days[30]), 1), round(model.score_one(days[30] / 2), 1)
(0.1, 0.4)
"""

import inspect
from collections.abc import Mapping
from copy import deepcopy
from datetime import date
from numbers import Integral
from typing import Any, ClassVar

import msgspec
import numpy as np
from numpy.typing import ArrayLike
from river.base import AnomalyDetector, AnomalyFilter
from scipy.special import expit

from stream.detectors.base import Detector
from stream.detectors.evolution import Evolution
from stream.detectors.registry import build
from stream.detectors.shared.dated_days import DatedDays
from stream.detectors.shared.own_past import LEAST_PAST_DAYS, AgainstOwnPast
from stream.detectors.window import Curves, Window
from stream.errors import InputError
from stream.methods.shared.samples import as_sample
from stream.settings import Settings

__all__ = ["Depth", "DtwLof", "Fpca", "Loci", "Peers", "Saec"]

Day = Mapping[Any, float | date | None] | ArrayLike

_GRIDS = (24, 48, 96)
_UNDATED = date(2001, 1, 1)
_KNOWN_SHARE = 0.75
_LARGEST = 1e12  # of a value, and of a score
_ONLY = np.zeros(1, np.intp)


def _split_date(x: Day) -> tuple[date | None, Day]:
    if not isinstance(x, Mapping) or "day" not in x:
        return None, x
    if not isinstance(day := x["day"], date):
        raise InputError(f"day must be a datetime.date, not {day!r}")
    return day, {slot: value for slot, value in x.items() if slot != "day"}


def _learning_filters() -> int:
    """How many of river's anomaly filters are in `learn_one` among the callers.

    A filter scores a day, and drops an outlier without telling its model. Only the caller distinguishes that
    from a user's `score_one`, which must change nothing.
    """
    count, frame = 0, inspect.currentframe()
    while frame := frame and frame.f_back:
        count += frame.f_code.co_name == "learn_one" and isinstance(frame.f_locals.get("self"), AnomalyFilter)
    return count


class _DayDetector(AnomalyDetector):
    """Keeps one meter's last `window_days` days, and scores a new one against them.

    `start` is the date of the first day learnt, and with `country` tells working days from days off.
    `parameters` are those of the pipeline's detector.
    """

    _name: ClassVar[str]
    _withheld = False  # a filter has scored a day in order to learn it, and has not passed it on
    _dated = False  # a day has come with its date

    def __init__(
        self, window_days: int = 90, start: date | None = None, country: str | None = None, **parameters: Any
    ) -> None:
        self.window_days, self.start, self.country, self.parameters = window_days, start, country, parameters
        if not (start is None or isinstance(start, date)):
            raise InputError(f"start must be a datetime.date, not {start!r}")
        self._detector = self._build(_GRIDS[1])  # reports wrong parameters now
        self._window: Window | None = None
        self._names: list[Any] | None = None

    def learn_one(self, x: Day) -> None:
        """Take in the next day: 24, 48 or 96 values, as a sequence or by slot. `{}` is a missing day.

        A dict may also hold a date under "day". Days that it skips are then missing.
        """
        day, x = _split_date(x)
        if self._window is None:
            if isinstance(x, Mapping) and not all(isinstance(key, Integral) for key in x):
                names, curve = list(x), self._curve(np.array(list(x.values()), object))
            else:
                names, curve = None, self._curve(x)
            self._names, self._detector = names, self._build(len(curve))
            self._window = Window(self.window_days, len(curve))
            self._window.join(["meter"])
            self._window.today = (day or self.start or _UNDATED).toordinal() - 1
        if not _learning_filters():
            self._skip_withheld_day()
        self._advance(self._window, self._curve(x), day)
        self._withheld, self._dated = False, self._dated or day is not None

    def score_one(self, x: Day) -> float:
        """How odd `x` would be as the next day; 0 while it cannot be judged. Changes nothing."""
        if self._window is None:
            return 0.0
        (day, x), filters = _split_date(x), _learning_filters()
        if filters <= 1:  # an inner filter asks about the same day as the outer one
            self._skip_withheld_day()
        window = deepcopy(self._window)
        self._advance(window, self._curve(x), day)
        self._withheld = filters > 0 and day is None
        if window.known[0, window.position(window.today)] < _KNOWN_SHARE * window.slots:
            return 0.0
        score = self._score(window)
        return 0.0 if np.isnan(score) else float(np.clip(score, -_LARGEST, _LARGEST))

    def _score(self, window: Window) -> float:
        """The score of the window's last day, or NaN."""
        return float(window.daily(f"{self._name}.score")[0, window.position(window.today)])

    def _build(self, slots: int) -> Detector:
        given = {"window_days": self.window_days, "slots": slots, "country": self.country}
        try:
            settings = msgspec.convert(given | {"parameters": {self._name: self.parameters}}, Settings)
        except msgspec.ValidationError as error:
            raise InputError(str(error).replace("$.", "")) from None
        return build(self._name, settings)

    def _skip_withheld_day(self) -> None:
        """An outlier that a filter keeps from the model has still taken up a day of the calendar."""
        if self._withheld and self._window:
            self._advance(self._window, self._curve({}))
        self._withheld = False

    def _advance(self, window: Window, curve: Curves, day: date | None = None) -> None:
        if day and day.toordinal() <= window.today:
            raise InputError(f"{day} is not after the last day learnt, {date.fromordinal(window.today)}")
        if day:
            window.today = max(window.today, day.toordinal() - 1 - window.days)
            while window.today + 1 < day.toordinal():
                self._advance(window, self._curve({}))
        arrival = window.advance(window.today + 1, curve[None])
        window.minutes[0, window.position(arrival.day)] = 1440 // window.slots * np.isfinite(curve).any()
        self._detector.observe(window, arrival)

    def _curve(self, x: Day) -> Curves:
        slots = self._window.slots if self._window else None
        if isinstance(x, Mapping):
            if slots is None and not x:
                raise InputError("the first day must have values, since it settles the number of slots")
            slots = slots or next((grid for grid in _GRIDS if max(x) < grid), _GRIDS[-1])
            names = self._names or range(slots)
            if unknown := x.keys() - names:
                raise InputError(f"{unknown.pop()!r} is not one of the slots {names[0]!r} to {names[-1]!r}")
            x = np.array([x.get(name) for name in names], object)
        curve = as_sample(x, "a day", slots=1)
        if len(curve) not in ((slots,) if slots else _GRIDS):
            raise InputError(f"a day must have {slots or '24, 48 or 96'} values, not {len(curve)}")
        if (np.abs(curve) > _LARGEST).any():
            raise InputError(f"a day's values must lie within {_LARGEST:g} of zero")
        return curve.astype(np.float32)


class Depth(_DayDetector):
    """How far the day's depth among the meter's days falls short of the deepest day's: 0 to 1.

    This is the size of the scaled depth that `evolution` compares across a group, and takes its `depth`,
    `derivative`, `basis` and `min_days`.
    """

    _name = "evolution"

    def _score(self, window: Window) -> float:
        assert isinstance(self._detector, Evolution)
        if np.count_nonzero(window.known) <= self._detector.parameters.min_days:
            return np.nan
        depths = self._detector.series(window, _ONLY, scaled=False)[0]
        return float(np.nanmax(depths) - depths[window.position(window.today)])


class DtwLof(_DayDetector):
    """The day's local outlier factor by DTW, about 1 for a usual day; with `variant="lsa"`, a probability."""

    _name = "dtw-lof"


class Peers(_DayDetector):
    """The evidence of tampering that has built up until this day, 0 to 1, from the meter's own past alone."""

    _name = "peers"

    def _score(self, window: Window) -> float:
        return float(expit(super()._score(window)))


class _OwnPast(_DayDetector):
    def _score(self, window: Window) -> float:
        assert isinstance(self._detector, AgainstOwnPast)
        first_day = window.today - window.days + 1
        curves, days = window.history(0).astype(np.float64), first_day + np.arange(window.days)
        read = window.known[0, window.order()] >= _KNOWN_SHARE * window.slots
        if read.sum() <= LEAST_PAST_DAYS:
            return np.nan
        # Without dates, or while days of today's kind are too few, all days count as one kind.
        kinds = [self._detector.calendar.working(first_day, window.days)] if self.start or self._dated else []
        for working in [*kinds, np.ones(window.days, np.bool_)]:
            history = DatedDays(curves, days, working)[read]
            verdicts = self._detector.assess(history[:-1], history[-1:], window, 0)
            if not np.isnan(verdicts.scores[0]):
                break
        return float(verdicts.scores[0]) / max(float(verdicts.threshold), 1 / _LARGEST)


class Fpca(_OwnPast):
    """The day's error under robust FPCA of the earlier days, over its threshold: an outlier is above 1."""

    _name = "fpca"


class Loci(_OwnPast):
    """The day's FD-LOCI score among the earlier days, over `k`: an outlier is above 1."""

    _name = "loci"


class Saec(_OwnPast):
    """How far the day leaves its weekday's adjusted pattern, over `limit`: an outlier is above 1."""

    _name = "saec"
