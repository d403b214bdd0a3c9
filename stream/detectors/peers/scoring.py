"""Scores the members' days, and sets their thresholds by the group's own record."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream.detectors.peers.after_events import event_onsets
from stream.detectors.peers.history import TOTAL_ONLY, History
from stream.detectors.stack import Stack
from stream.detectors.window import DAILY_ONLY, Rows, Window
from stream.methods.shared.samples import as_singles
from stream.methods.tampering import evidence
from stream.methods.tampering.calibration import SCORED_DAYS, passed_suspicions, threshold_shift, watch_shift
from stream.methods.tampering.contrasts import Changes, Histories, changes_at, find_changes
from stream.methods.tampering.day_features import Floats
from stream.methods.tampering.model import KINDS, load_models
from stream.settings import Settings

_METER_YEARS, _SUSPICIONS, _FALSE_VISITS = range(3)
_KEPT_EACH_DAY = 1 - 1 / 730  # of the group's record: it reaches back about two years
_CONFIRMED_WITHIN = 14  # days in which the confirming days must lie


class Scores(NamedTuple):
    """By row of a `History`, as of its last day."""

    onsets: Rows  # places among its days
    score: Floats
    seen_before: NDArray[np.bool_]  # the last scored day showed a change too
    watch_threshold: Floats
    for_visit: Floats
    visit_threshold: Floats
    odds: Floats
    event_days: Rows  # of the event without which there would be no visit, or 0


def daily_scores(window: Window) -> NDArray[np.float16]:
    """Members x days: the log-odds of tampering; NaN where not judged."""
    return window.daily("peers.score", dtype=np.float16)


def any_scored(window: Window, rows: Rows) -> bool:
    """One of these members has had a score in the last week."""
    return window.has("peers.score") and bool(
        np.isfinite(daily_scores(window)[rows[:, None], window.order()[-7:]]).any()
    )


def _daily_losses(window: Window) -> NDArray[np.float16]:
    """Members x days x the rest of `evidence.LINE`."""
    return window.daily("peers.loss", evidence.LINE - 1, np.float16)


def clear_scores(window: Window, rows: Rows, position: int) -> None:
    daily_scores(window)[rows, position] = _daily_losses(window)[rows, position] = np.nan


def _kinds(window: Window, rows: Rows) -> Rows:
    """By row, its place in `KINDS`: most of its days decide."""
    minutes = window.minutes[rows]
    return (2 * (minutes == DAILY_ONLY).sum(axis=1) > (minutes > 0).sum(axis=1)).astype(np.intp)


class Scoring:
    def __init__(self, settings: Settings) -> None:
        models = load_models(settings.model)
        self._models, self._budget = [models[kind] for kind in KINDS], settings.false_alarm_budget

    def score(self, history: History) -> Scores:
        """Score the last day of `history`, and store that."""
        window, rows, kinds = history.window, history.rows, (history.form == TOTAL_ONLY).astype(np.intp)
        histories = history.for_model()
        changes = find_changes(histories)
        scores = self._scores_of(changes, kinds)
        lines, onsets = evidence.daily_lines(changes, scores, len(rows), len(history.days))
        daily_scores(window)[rows, history.positions[-1]] = lines[:, evidence.SCORE]
        _daily_losses(window)[rows, history.positions[-1]] = lines[:, 1:]

        lines, found = _last_lines(history), np.empty((3, len(rows)), np.float32)
        latest, ages = lines[:, -1, evidence.SCORE], lines[:, -1, evidence.AGE]
        shifts = self._shifts(window, rows, kinds)
        for kind, model in enumerate(self._models):
            if (chosen := kinds == kind).any():
                thresholds, shift = model.thresholds, shifts[chosen]
                found[:2, chosen] = (
                    thresholds.watch + watch_shift(shift),
                    thresholds.for_visit(self._budget) + shift,
                )
                found[2, chosen] = thresholds.odds_of(latest[chosen] - shift.astype(np.float32), ages[chosen])
        for_visit = evidence.visit_evidence(lines, self._budget)
        seen_before = lines[:, -2, evidence.SCORE] > evidence.NO_SIGN
        plain = Scores(
            onsets, latest, seen_before, found[0], for_visit, found[1], found[2], np.zeros(len(rows), np.intp)
        )
        return self._with_events(plain, history, histories, kinds)

    def watch_thresholds(self, window: Stack, rows: Rows) -> Floats:
        kinds, limits = _kinds(window, rows), np.array([model.thresholds.watch for model in self._models])
        return (limits[kinds] + watch_shift(self._shifts(window, rows, kinds))).astype(np.float32)

    def count_day(self, window: Stack, false_visits: Rows) -> None:
        """Add today to each group's record. `false_visits` are the members whose visit proved needless."""
        record, members = _records(window), window.members
        members = members[~window.suspect[members, window.position(window.today - 1)]]
        scores, kinds = (
            as_singles(daily_scores(window)[members].take(window.order()[-SCORED_DAYS - 14 :], axis=1)),
            _kinds(window, members),
        )
        counted = np.array([model.thresholds.counted for model in self._models])[kinds, None]
        passed, counts = passed_suspicions(scores, counted)
        record *= _KEPT_EACH_DAY
        for column, rows, their_kinds, each in (
            (_METER_YEARS, members[counts], kinds[counts], 365),
            (_SUSPICIONS, members[passed], kinds[passed], 1),
            (_FALSE_VISITS, false_visits, _kinds(window, false_visits), 1),
        ):
            cells = np.bincount(window.owner[rows] * len(KINDS) + their_kinds, minlength=record[..., 0].size)
            record[..., column] += cells.reshape(-1, len(KINDS)) / each

    def _scores_of(self, changes: Changes, kinds: Rows) -> Floats:
        scores = np.empty(len(changes.meters), np.float32)
        for kind in np.unique(kinds[changes.meters]).tolist():
            chosen = kinds[changes.meters] == kind
            scores[chosen] = self._models[kind].scores(changes.contrasts[chosen])
        return scores

    def _with_events(self, found: Scores, history: History, histories: Histories, kinds: Rows) -> Scores:
        """Try each suspicious event as an onset. The stored scores and thresholds stay as they are."""
        events = event_onsets(history)
        if not len(events.lines):
            return found
        changes, days = changes_at(histories, events.lines, events.onsets), len(history.days)
        scores = self._scores_of(changes, kinds) + events.priors
        for_visit = evidence.evidence_at_events(changes, scores, days)
        ages = (days - events.onsets).astype(np.float32)
        for change in np.argsort(for_visit, kind="stable").tolist():
            line, kind = events.lines[change], int(kinds[events.lines[change]])
            if np.isfinite(for_visit[change]):
                score = scores[[change]] - float(
                    self._shifts(history.window, history.rows[line], kinds[line])
                )
                odds = self._models[kind].thresholds.odds_of(score, ages[[change]])
                found.odds[line] = np.fmax(found.odds[line], odds[0])
            if for_visit[change] > max(found.visit_threshold[line], found.for_visit[line]):
                needed = found.event_days[line] or not found.for_visit[line] > found.visit_threshold[line]
                found.event_days[line] = events.days[change] if needed else 0
                found.onsets[line], found.score[line] = events.onsets[change], for_visit[change]
                found.for_visit[line] = for_visit[change]
        return found

    def _shifts(self, window: Stack, rows: Rows, kinds: Rows) -> NDArray[np.float64]:
        meter_years, suspicions, false_visits = _records(window)[window.owner[rows], kinds].T
        return threshold_shift(meter_years, suspicions, false_visits, self._budget)


def _records(window: Stack) -> NDArray[np.float64]:
    return window.by_group("peers.record", (len(KINDS), 3), np.float64, 0, lasting=True)


def _last_lines(history: History) -> Floats:
    """Rows x `CONFIRMING_DAYS` x `LINE`: those of the last scored days, after NaN where there are too few."""
    rows, positions = history.rows[:, None], history.positions[-_CONFIRMED_WITHIN:]
    window = history.window
    lines = np.dstack([daily_scores(window)[rows, positions], _daily_losses(window)[rows, positions]])
    scored_last = np.argsort(np.isfinite(lines[:, :, 0]), axis=1, kind="stable")[
        :, -evidence.CONFIRMING_DAYS :
    ]
    lines = np.take_along_axis(lines, scored_last[:, :, None], axis=1).astype(np.float32)
    return np.where(np.isfinite(lines[:, :, :1]), lines, np.float32(np.nan))
