"""Runs a river-style anomaly detector, one model a meter.

Models are never stored. Each is fitted afresh on a weekday that follows from the meter's id, from days that
stay in the window until the next fit, so a restarted worker arrives at the very same model.
"""

import inspect
import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Literal
from zlib import crc32

import numpy as np
from msgspec import Meta, Struct

from stream.detectors.base import Abstention, Detector, Finding
from stream.detectors.shared.episodes import Days, EpisodeRule, abstentions, episodes, recent_scores
from stream.detectors.window import Arrival, Rows, Window
from stream.errors import InputError
from stream.methods.shared.samples import Floats, bridged
from stream.settings import Settings

REFIT_DAYS = 7
SETTLE_DAYS = 7  # the newest days may be the fault itself
ODD_RUN = 5
KNOWN_SHARE = 0.9
FAILED = "plug-in failed"
LARGEST = 1e30  # scores are stored as float32

log = logging.getLogger(__name__)


class RiverParameters(Struct, frozen=True, forbid_unknown_fields=True):
    """docs/extending.md describes each field."""

    arguments: dict[str, Any] = {}
    features: Literal["hours", "slots"] = "hours"
    scale: bool = True
    threshold: Annotated[float, Meta(ge=-LARGEST, le=LARGEST)] | None = None
    quantile: Annotated[float, Meta(ge=0.5, le=1)] = 0.9
    min_days: Annotated[int, Meta(ge=4, le=21)] = 14
    days: Days = 6
    of: Days = 7
    kind: Literal[
        "shape-change", "under-registration", "bypass", "flat", "high-consumption", "underperformance"
    ] = "shape-change"


class Learner:
    """One model, fitted on days x features, oldest first."""

    def __init__(self, model: Any, days: Floats, wanted: RiverParameters) -> None:
        self._model = model
        # river's supervised detectors judge a target. Theirs is the day's mean.
        target = inspect.signature(model.score_one).parameters.get("y")
        self._supervised = target is not None or bool(getattr(model, "_supervised", False))
        self._low, self._range = (
            (float(days.min()), float(np.ptp(days)) or 1.0) if wanted.scale else (0.0, 1.0)
        )
        unseen = []
        for number, day in enumerate(days):
            if wanted.threshold is None and number >= len(days) // 2:
                unseen.append(self.score(day))
            model.learn_one(*self._inputs(day))
        self.threshold = float(np.quantile(unseen, wanted.quantile)) if unseen else wanted.threshold

    def score(self, day: Floats) -> float:
        score = float(self._model.score_one(*self._inputs(day)))
        if np.isnan(score):
            raise ValueError("score_one returned NaN")
        return min(max(score, -LARGEST), LARGEST)

    def _inputs(self, day: Floats) -> tuple[Any, ...]:
        scaled = (day - self._low) / self._range
        features = dict(enumerate(scaled.tolist()))
        return (features, float(scaled.mean())) if self._supervised else (features,)


@dataclass(frozen=True)
class _Fitted:
    checksum: int  # of the days learnt, so that a correction or a new case brings a refit
    learner: Learner


class RiverPlugin(Detector):
    """A day's record is its score and its threshold. An infinite threshold marks a failure."""

    Parameters = RiverParameters
    parameters: RiverParameters

    def __init__(self, parameters: RiverParameters, settings: Settings, new_model: Callable[[], Any]) -> None:
        super().__init__(parameters, settings)
        self._new_model, self._has_failed = new_model, False
        days = self._features(np.random.default_rng(0).random((5, settings.slots)))
        try:
            first, second = (Learner(new_model(), days[1:], parameters).score(days[0]) for _ in range(2))
        except Exception as error:
            raise InputError(f"a trial on made-up days raised {type(error).__name__}: {error}") from None
        if first != second:
            raise InputError("two fits on the same days gave different scores: give the model a fixed seed")

    def observe(self, window: Window, arrival: Arrival) -> None:
        scores = self._scores(window, arrival.rows, [arrival.day])
        self._record(window)[arrival.rows, window.position(arrival.day)] = scores[:, 0]

    def judge(self, window: Window, rows: Rows) -> Iterator[Finding | Abstention]:
        wanted, today = self.parameters, window.position(window.today)
        if window.has(f"{self.name}.scores"):
            record = self._record(window)
        else:  # a second opinion: nothing was recorded
            record = np.full((len(window.meters), window.days, 2), np.nan, np.float32)
            days = np.arange(window.today - max(wanted.of, wanted.days) + 1, window.today + 1)
            record[np.ix_(rows, days % window.days)] = self._scores(window, rows, days.tolist())
        failed = np.isinf(record[rows, today, 1])
        if failed.any():
            yield Abstention(rows[failed], FAILED)
        rows = rows[~failed]
        excess = recent_scores(window, rows, record[:, :, 0] - record[:, :, 1])
        unjudged, judged = abstentions(rows, excess == excess, 1)
        yield from unjudged
        for episode in episodes(
            window, rows[judged], excess[judged], EpisodeRule(wanted.days, wanted.of, 0.0, 0.0)
        ):
            scores = record[episode.row, window.order()]
            score, threshold = scores[scores[:, 0] > scores[:, 1]][-1].tolist()
            yield Finding(
                row=episode.row,
                kind=wanted.kind,
                score=score,
                threshold=threshold,
                since=episode.since,
                summary=f"{self.name} found {episode.outside} of {episode.scored} days unusual.",
            )

    def _record(self, window: Window) -> Floats:
        return window.daily(f"{self.name}.scores", 2)

    def _scores(self, window: Window, rows: Rows, days: list[int]) -> Floats:
        """Rows x days x 2."""
        scores = np.full((len(rows), len(days), 2), np.nan)
        positions = np.array(days) % window.days
        for line, row in enumerate(rows.tolist()):
            whole = np.flatnonzero(window.known[row, positions] >= KNOWN_SHARE * window.slots)
            try:
                if len(whole) and (learner := self._learner(window, row)):
                    features = self._features(window.curves[row].T[positions[whole]])
                    scores[line, whole] = [(learner.score(day), learner.threshold) for day in features]
            except Exception:  # one meter's odd data must not stop the fleet's detection
                scores[line] = np.nan, np.inf
                if not self._has_failed:
                    log.exception("plug-in %r failed; further failures count as abstentions", self.name)
                self._has_failed = True
        return scores

    def _learner(self, window: Window, row: int) -> Learner | None:
        order, ages = window.order(), np.arange(window.days)[::-1]
        since_refit = (window.today - crc32(str(window.meters[row]).encode(errors="replace"))) % REFIT_DAYS
        usable = (window.teaches(row) & (window.known[row] >= KNOWN_SHARE * window.slots))[order]
        usable &= window.has_shape(row)[order]
        usable &= ages <= window.days - REFIT_DAYS + since_refit
        if window.has(f"{self.name}.scores"):  # a run of odd days must not become the meter's normal
            odd = np.greater(*self._record(window)[row, order].T)
            runs = np.convolve(odd, np.ones(ODD_RUN), "valid") == ODD_RUN
            usable &= np.convolve(runs, np.ones(ODD_RUN)) == 0
        chosen = order[usable & (ages >= SETTLE_DAYS + since_refit)]
        if len(chosen) < self.parameters.min_days:
            return None
        curves, fitted = window.curves[row].T[chosen], window.cache(f"{self.name}.models", dtype=object)
        checksum = crc32(curves.tobytes())
        if not fitted[row] or fitted[row].checksum != checksum:
            fitted[row] = _Fitted(
                checksum, Learner(self._new_model(), self._features(curves), self.parameters)
            )
        return fitted[row].learner

    def _features(self, curves: Floats) -> Floats:
        whole = bridged(curves.astype(np.float64))
        return (
            whole if self.parameters.features == "slots" else whole.reshape(len(whole), 24, -1).mean(axis=2)
        )
