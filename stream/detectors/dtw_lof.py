"""Days unlike the meter's own patterns, by DTW and LOF or LSA (Villar-Rodriguez et al. 2017).

Each day gets one row of distances and a score. Once a week a meter's days are clustered, and now and then
a model is tuned for each cluster. What that refit decided is stored; distances and densities are caches.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from typing import Annotated
from zlib import crc32

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from stream.detectors.base import Abstention, Finding, StackDetector
from stream.detectors.shared.kind_by_level import named_by_level
from stream.detectors.shared.parallel import in_chunks, parts_of
from stream.detectors.stack import Stack
from stream.detectors.window import Arrival, Rows, Window
from stream.errors import InputError
from stream.methods.dtw_lof.day_clusters import MOST_CLUSTERS, NO_CLUSTER
from stream.methods.dtw_lof.fitting import (
    FEWEST_DAYS,
    Assignment,
    FitSettings,
    Labels,
    Models,
    Variant,
    calibrate,
    fit,
    score,
)
from stream.methods.dtw_lof.local_outliers import MOST_NEIGHBOURS
from stream.methods.dtw_lof.packed_distances import distances_from, triangle_shape
from stream.methods.dtw_lof.voting import lasting_votes
from stream.methods.dtw_lof.warping import STALE, UNUSABLE, Floats
from stream.settings import Settings

REFIT_EVERY = 7
MIN_SCORES = {"lof": 1.7, "lof-box": 1.7, "lsa": 0.95, "lsa-box": 0.95}
RESOLUTION = 0.001  # a watt-hour a slot: days closer than this are the same day
SCORED_AT_ONCE, FITTED_AT_ONCE = 2048, 32  # bound the temporary arrays, and keep them in the CPU's cache
UNCALIBRATED = -2
SECOND_OPINION_DAYS = 14


class DtwLofParameters(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """docs/methods/dtw-lof.md describes each field."""

    variant: Variant = "lof"
    band_hours: Annotated[float, Meta(ge=0, le=24)] = 4.0
    min_observed: Annotated[float, Meta(ge=0.5, le=1)] = 0.9
    min_history: Annotated[int, Meta(ge=FEWEST_DAYS, le=250)] = 18
    settle_days: Annotated[int, Meta(ge=1, le=14)] = 7
    clusters: Annotated[int, Meta(ge=1, le=MOST_CLUSTERS)] = MOST_CLUSTERS
    assign: Assignment = "nearest"
    folds: Annotated[int, Meta(ge=1, le=50)] = 10
    tuning_days: Annotated[int, Meta(ge=5, le=250)] = 14
    tuning_weeks: Annotated[int, Meta(ge=1, le=52)] = 4
    min_neighbours: Annotated[int, Meta(ge=1, le=MOST_NEIGHBOURS)] = 5
    floor: Annotated[float, Meta(ge=0, le=1)] | None = None
    votes: Annotated[int, Meta(ge=1, le=9)] = 3
    min_score: Annotated[float, Meta(ge=0, le=1000)] | None = None
    persistence: Annotated[int, Meta(ge=1, le=14)] = 6
    release: Annotated[int, Meta(ge=1, le=14)] = 3


@dataclass(frozen=True)
class _State:
    """What is kept of each meter, with a line for each."""

    models: Models
    calibrated: Labels  # the labels that `models.profile` was derived from


class DtwLof(StackDetector):
    name = "dtw-lof"
    Parameters = DtwLofParameters
    parameters: DtwLofParameters
    judges_solar_homes = False
    explains = ("score", "limit")

    def __init__(self, parameters: DtwLofParameters, settings: Settings) -> None:
        super().__init__(parameters, settings)
        room = settings.window_days - parameters.settle_days - (REFIT_EVERY - 1)
        if parameters.min_history > room:
            raise InputError(
                f"settings: [parameters.dtw-lof]: min_history can be at most {room} with "
                f"window_days = {settings.window_days} and settle_days = {parameters.settle_days}"
            )
        if parameters.variant.startswith("lsa") and self._min_score >= 1:
            raise InputError(
                "settings: [parameters.dtw-lof]: LSA scores are probabilities, so min_score must be below 1"
            )

    def observe_stack(self, window: Stack, arrival: Arrival) -> None:
        fit_settings, position = self._fit_settings(window), window.position(arrival.day)
        rows, labels = np.ascontiguousarray(arrival.rows, np.intp), _labels(window, fit_settings)
        scores, thresholds = window.daily("dtw-lof.score"), window.daily("dtw-lof.threshold")
        flags = window.daily("dtw-lof.flag", dtype=np.bool_, fill=False)
        scores[rows, position], thresholds[rows, position], flags[rows, position] = np.nan, np.nan, False
        _distances_known(window)[rows, position] = STALE
        if arrival.revision:
            _calibrated(window)[rows, position] = UNCALIBRATED
        else:
            labels[rows, position] = NO_CLUSTER
        teaches = np.zeros(scores.shape, np.bool_)
        teaches[rows] = window.teaches(rows) & window.has_shape(rows) & (window.known[rows] > 0)
        # Distances wait until there are the days for a model. Many at once cost less, too.
        settled = window.ordinals() <= window.today - self.parameters.settle_days
        usable = teaches[rows] & (settled | (labels[rows] != NO_CLUSTER))
        if not len(rows := rows[usable.sum(axis=1) >= self.parameters.min_history]):
            return
        state = self._state(window, fit_settings)
        since_tuning = (arrival.day - _turns(window, rows)) % (REFIT_EVERY * self.parameters.tuning_weeks)

        def work(chunk: Rows) -> None:
            for part in parts_of(chunk, SCORED_AT_ONCE):
                state.models.update(part, fit_settings)
                normal = teaches[part] & (state.models.known[part] != UNUSABLE)
                if not arrival.revision:
                    self._refit(
                        window,
                        state,
                        part,
                        normal,
                        since_tuning[part],
                        self.parameters.settle_days,
                        fit_settings,
                    )
                reference = self._reference(window, state, part, normal, fit_settings)
                scores[part, position], thresholds[part, position] = self._score(
                    window, state.models, part, reference, position, fit_settings
                )

        in_chunks(work, rows, smallest=64)
        flags[rows, position] = scores[rows, position] > thresholds[rows, position]

    def judge_stack(self, window: Stack, rows: Rows) -> Iterator[Finding | Abstention]:
        today, p = window.position(window.today), self.parameters
        if (in_event := window.event_days(rows)[:, today]).any():
            yield Abstention(rows[in_event], "group event")
        if not len(rows := rows[~in_event]):
            return
        if window.has("dtw-lof.score"):
            scores, thresholds = window.daily("dtw-lof.score")[rows], window.daily("dtw-lof.threshold")[rows]
        else:
            scores, thresholds = self._second_opinion(window, rows)
        scores[window.event_days(rows) | (window.ordinals() < window.learn_from[rows, None])] = np.nan
        scores[~window.has_shape(rows)] = np.nan

        unscored = np.isnan(scores[:, today])
        if unscored.any():
            missing = np.isnan(window.curves_on(rows[unscored], today)).sum(axis=1)
            incomplete = missing > self._fit_settings(window).most_missing
            for chosen, reason in ((incomplete, "incomplete day"), (~incomplete, "too little history")):
                if chosen.any():
                    yield Abstention(rows[unscored][chosen], reason)

        order = window.order()
        onsets, latest = lasting_votes(
            scores, thresholds, order, self._min_score, p.votes, p.persistence, p.release
        )
        findings = []
        for line in np.flatnonzero((onsets >= 0) & ~unscored).tolist():
            run, strongest = order[onsets[line] :], order[latest[line]]
            since = window.today - len(run) + 1
            flagged = int((scores[line, run] > np.maximum(thresholds[line, run], self._min_score)).sum())
            judged = int(np.isfinite(scores[line, run]).sum())
            finding = Finding(
                row=int(rows[line]),
                kind="shape-change",
                score=round(float(scores[line, strongest]), 3),
                threshold=round(max(float(thresholds[line, strongest]), self._min_score), 3),
                since=since,
                summary=f"{flagged} of the {judged} days judged since {date.fromordinal(since)} "
                "match none of this meter's usual daily patterns.",
                details={"variant": p.variant, "flagged_days": flagged, "judged_days": judged},
            )
            findings.append(finding)
        yield from named_by_level(window, findings)

    def explain(self, window: Window, row: int) -> dict[str, NDArray[np.floating]]:
        if not window.has("dtw-lof.score"):
            return {}
        score, limit = (
            window.daily(f"dtw-lof.{name}")[row, window.order()] for name in ("score", "threshold")
        )
        return {"score": score, "limit": np.maximum(limit, self._min_score)}

    @property
    def _min_score(self) -> float:
        given = self.parameters.min_score
        return MIN_SCORES[self.parameters.variant] if given is None else given

    def _fit_settings(self, window: Window) -> FitSettings:
        p = self.parameters
        usual_floor = 0.1 if window.summed else 0.005  # a voltage moves little against its level
        return FitSettings(
            variant=p.variant,
            slots=window.slots,
            band_hours=p.band_hours,
            min_observed=p.min_observed,
            clusters=p.clusters,
            assign=p.assign,
            folds=p.folds,
            tuning_days=p.tuning_days,
            min_neighbours=p.min_neighbours,
            floor=usual_floor if p.floor is None else p.floor,
            least_floor=RESOLUTION * window.slots,
        )

    def _state(self, window: Window, fit_settings: FitSettings) -> _State:
        days, codes = window.days, fit_settings.codebook_size
        models = Models(
            curves=window.curves,
            labels=_labels(window, fit_settings),
            tuned=window.memory("dtw-lof.tuned", (MOST_CLUSTERS, 3), fill=0),
            floors=window.memory("dtw-lof.floor", fill=0),
            codebooks=(window.memory if codes else window.cache)(f"dtw-lof.codes{codes}", (codes,), fill=0),
            pairs=window.cache("dtw-lof.pairs", triangle_shape(days), np.uint8),
            known=_distances_known(window),
            profile=window.cache("dtw-lof.profile", (2, days)),
        )
        return _State(models, _calibrated(window))

    def _refit(
        self,
        window: Window,
        state: _State,
        rows: Rows,
        normal: NDArray[np.bool_],
        since_tuning: NDArray[np.int64],
        settle_days: int,
        fit_settings: FitSettings,
    ) -> None:
        """Fit the meters whose weekday it is, and those without a model that have the days for one.

        `since_tuning` is by row: the days since its last turn to be tuned.
        """
        # The newest days may be the fault itself, and the oldest will leave before the next refit.
        age, least = window.today - window.ordinals(), self.parameters.min_history
        teaching = normal & (age >= settle_days) & (age <= window.days - REFIT_EVERY)
        lacking = (normal & (state.models.labels[rows] != NO_CLUSTER)).sum(axis=1) < least
        due, retune = since_tuning % REFIT_EVERY == 0, (since_tuning == 0) | lacking
        chosen = np.flatnonzero((due | lacking) & (teaching.sum(axis=1) >= least))
        for lines in parts_of(chosen, FITTED_AT_ONCE):
            fit(state.models, rows[lines], teaching[lines], window.order(), fit_settings, retune[lines])
        state.calibrated[rows[chosen]] = UNCALIBRATED

    def _reference(
        self, window: Window, state: _State, rows: Rows, normal: NDArray[np.bool_], fit_settings: FitSettings
    ) -> Labels:
        """The clusters of the last refit, less the days that are no longer normal."""
        labels = np.where(normal, state.models.labels[rows], np.int8(NO_CLUSTER))
        labels[(labels != NO_CLUSTER).sum(axis=1) < self.parameters.min_history] = NO_CLUSTER
        for cluster in range(labels.max() + 1):
            belongs = labels == cluster
            labels[belongs & (belongs.sum(axis=1, keepdims=True) < FEWEST_DAYS)] = NO_CLUSTER
        changed = np.flatnonzero((labels != state.calibrated[rows]).any(axis=1))
        for lines in parts_of(changed, FITTED_AT_ONCE):
            calibrate(state.models, rows[lines], labels[lines], window.order(), fit_settings)
        state.calibrated[rows[changed]] = labels[changed]
        return labels

    @staticmethod
    def _score(
        window: Window, models: Models, rows: Rows, labels: Labels, position: int, fit_settings: FitSettings
    ) -> tuple[Floats, Floats]:
        others = labels.copy()
        others[:, position] = NO_CLUSTER  # a revised day may be among the reference days itself
        others[models.known[rows, position] == UNUSABLE] = NO_CLUSTER
        distances = distances_from(models.pairs, rows, position, window.days)
        return score(models, rows, distances, others, window.order(), fit_settings)

    def _second_opinion(self, window: Window, rows: Rows) -> tuple[Floats, Floats]:
        """Without daily scores to go on: fit on the earlier days now, and score the last two weeks."""
        fit_settings = self._fit_settings(window)
        recent = min(SECOND_OPINION_DAYS, window.days - REFIT_EVERY + 1 - self.parameters.min_history)
        scores, thresholds = np.full((2, len(rows), window.days), np.nan, np.float32)
        for part in parts_of(np.arange(len(rows)), FITTED_AT_ONCE):
            models, lines = Models.blank(window.curves[rows[part]], fit_settings), np.arange(len(part))
            state = _State(models, np.full_like(models.labels, UNCALIBRATED))
            models.update(lines, fit_settings)
            normal = window.teaches(rows[part]) & window.has_shape(rows[part]) & (models.known != UNUSABLE)
            for held_back in (
                recent,
                min(recent, self.parameters.settle_days),
            ):  # the second for short histories
                self._refit(
                    window, state, lines, normal, np.ones(len(part), np.int64), held_back, fit_settings
                )
            labels = self._reference(window, state, lines, normal, fit_settings)
            for position in window.order()[-recent:].tolist():
                scores[part, position], thresholds[part, position] = self._score(
                    window, models, lines, labels, position, fit_settings
                )
        return scores, thresholds


def _labels(window: Window, fit_settings: FitSettings) -> Labels:
    """A model that was stored under another variant or band means nothing under this one."""
    labels = window.memory("dtw-lof.cluster", (window.days,), np.int8, NO_CLUSTER)
    fitted_as = window.memory("dtw-lof.recipe", dtype=np.uint32, fill=0)  # a stored name
    signature = crc32(f"{fit_settings.variant} {fit_settings.band}".encode())
    labels[fitted_as != signature] = NO_CLUSTER
    fitted_as[:] = signature
    return labels


def _distances_known(window: Window) -> NDArray[np.int8]:
    return window.cache("dtw-lof.known", (window.days,), np.int8, STALE)


def _calibrated(window: Window) -> Labels:
    return window.cache("dtw-lof.calibrated", (window.days,), np.int8, UNCALIBRATED)


def refit_turn(meter: str) -> int:
    """The meter is refitted on the days whose ordinal is this number plus or minus whole weeks."""
    return crc32(meter.encode(errors="replace"))


def _turns(window: Window, rows: Rows) -> NDArray[np.int64]:
    turns = window.cache("dtw-lof.turn", dtype=np.int64, fill=-1)
    for row in rows[turns[rows] < 0].tolist():
        turns[row] = refit_turn(str(window.meters[row]))
    return turns
