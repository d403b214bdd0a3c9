"""Compares each meter with its own past, after taking out what its peers did. See docs/detection.md."""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from stream.detectors.base import (
    WHOLE_GROUP,
    Abstention,
    Finding,
    InGroup,
    NewNormal,
    StackDetector,
    Statement,
    group_by_group,
)
from stream.detectors.peers import upgrade
from stream.detectors.peers.after_events import describe_event
from stream.detectors.peers.history import (
    BATCH,
    UNDESCRIBED,
    History,
    record_day,
    record_week,
    stored_features,
    stored_forms,
    stored_index,
)
from stream.detectors.peers.roofs import weak_roofs
from stream.detectors.peers.scoring import Scores, Scoring, clear_scores, daily_scores
from stream.detectors.peers.standing_marks import standing_marks
from stream.detectors.peers.tracked_changes import (
    STOPPED_DAYS,
    STOPPED_SHARE,
    TrackedChanges,
    stopped_since,
    zero_share,
)
from stream.detectors.peers.wording import Symptom, describe, describe_new_normal
from stream.detectors.shared.daylight import solar_sign
from stream.detectors.shared.kind_by_level import PRODUCING
from stream.detectors.shared.parallel import parts_of
from stream.detectors.shared.reported import Reported
from stream.detectors.stack import Stack
from stream.detectors.window import DAILY_ONLY, Arrival, Rows, Window
from stream.methods.shared.samples import gather_singles
from stream.methods.tampering.day_features import ENERGY, NOTHING, Floats
from stream.methods.tampering.evidence import CONFIRMING_DAYS
from stream.methods.tampering.onsets import FEWEST_AFTER, FEWEST_BEFORE, FIRST_DAYS, TEACHES
from stream.settings import Settings

LATE_DAYS = 7  # a meter whose days come late is judged on the latest of this many
SOLAR_SAMPLE = 50  # members
FEWEST_TOGETHER = 8  # scored members, for most of them to say something about the group
TOGETHER_MARGIN = 2.5  # under the threshold, as members do not all pass it on the same day
TOGETHER_FADES_IN = 10  # days, after which the last members' scores have fallen too
ODDS_KEPT_AFTER = 35  # days from the onset; later scores fade only because the onset grows old


class PeersParameters(Struct, frozen=True, forbid_unknown_fields=True):
    """docs/detection.md describes each field."""

    stopped_days: Annotated[int, Meta(ge=STOPPED_DAYS, le=365)] = 28
    hold_days: Annotated[int, Meta(ge=60, le=3650)] = 180


class Peers(StackDetector):
    name = "peers"
    judges_daily_totals = True
    explains = ("expected", "score", "limit")
    Parameters = PeersParameters
    parameters: PeersParameters

    def __init__(self, parameters: PeersParameters, settings: Settings) -> None:
        super().__init__(parameters, settings)
        self._scoring = Scoring(settings)

    def catch_up(self, window: Window) -> bool:
        if not window.summed:
            return False
        lacking = (stored_forms(window) == UNDESCRIBED) & (window.known > 0)
        if not lacking.any():
            return False
        days = [day for day in np.sort(window.ordinals()).tolist() if lacking[:, window.position(day)].any()]
        stack = Stack([window])
        for day in days:
            record_day(stack, day, np.flatnonzero(window.active))
            daily_scores(window)[:, window.position(day)] = np.nan
        if window.has(upgrade.OLD_ARRAYS[0]):
            upgrade.carry_over_changes(window)
        for day in days[-CONFIRMING_DAYS:]:
            list(self._score(stack, day, window.members))
        return True

    def observe_stack(self, window: Stack, arrival: Arrival) -> None:
        if not window.summed:
            return
        record_day(window, arrival.day, arrival.rows)
        changes = TrackedChanges(window)
        false_visits = changes.follow(arrival, self.parameters.hold_days)
        if arrival.day <= window.today - LATE_DAYS:
            return
        scored = list(self._score(window, arrival.day, arrival.rows[~window.is_balance[arrival.rows]]))
        together_on = window.by_group("peers.together_on", (1,), np.int32, 0)[:, 0]
        together_on[self._most_are_suspect(window)] = window.today
        deciding = window.today - together_on > TOGETHER_FADES_IN
        for history, scores in scored:
            self._decide(changes, history, scores, deciding[window.owner[history.rows]])
        if not arrival.revision:
            record_week(window)
            self._scoring.count_day(window, false_visits)

    def judge_stack(self, window: Stack, rows: Rows) -> Iterator[Statement | InGroup]:
        if not window.summed:
            yield Abstention(rows, "not an energy channel")
            return
        changes = TrackedChanges(window)
        tracked = rows[changes.since[rows] > 0]
        tracked = tracked[changes.held(tracked)]
        overdue = tracked[changes.days_overdue(tracked, self.parameters.hold_days) > 0]
        seen = overdue[window.known[overdue][:, window.order()[-FEWEST_AFTER:]].any(axis=1)]
        for row in seen[changes.persist(seen)].tolist() if len(seen) else ():
            yield NewNormal(
                row, describe_new_normal(window.today - changes.since[row], changes.visit_from[row] > 0)
            )
        for reason, unfit in _obstacles(window, rows, tracked):
            yield Abstention(unfit, reason)
            rows = np.setdiff1d(rows, unfit, assume_unique=True)
        if not len(rows):
            return
        yield from group_by_group(
            window, rows[self._most_are_suspect(window)[window.owner[rows]]], _group_finding
        )
        found = [
            finding
            for batch in parts_of(np.setdiff1d(np.intersect1d(tracked, rows), overdue), BATCH)
            for finding in self._findings(window, changes, batch[changes.persist(batch)])
        ]
        yield from found
        if window.has("peers.roof"):
            roofs = rows[(window.daily("peers.roof")[rows] > 0).any(axis=1)]
            yield from group_by_group(window, np.setdiff1d(roofs, tracked), weak_roofs)
        if window.channel == "import":
            settled = [
                f.row for f in found if f.severity == "inspect" or changes.symptom[f.row] == Symptom.FLAT
            ]
            rows = np.setdiff1d(rows, settled) if settled else rows
            for batch in parts_of(rows[_has_history(window, rows, window.today)], BATCH):
                yield from standing_marks(window, batch, changes.since[batch] == 0)

    def explain(self, window: Window, row: int) -> dict[str, NDArray[np.floating]]:
        if not window.summed or row < 0:
            return {}
        stack = Stack([window])
        limit = self._scoring.watch_thresholds(stack, np.array([row]))
        series = {
            "expected": TrackedChanges(stack).expected(row),
            "score": daily_scores(window)[row, window.order()].astype(np.float32),
        }
        series = {name: values for name, values in series.items() if np.isfinite(values).any()}
        return series | ({"limit": limit.repeat(window.days)} if "score" in series else {})

    def _score(self, window: Stack, day: int, rows: Rows) -> Iterator[tuple[History, Scores]]:
        position = window.position(day)
        clear_scores(window, rows, position)
        read = np.isfinite(stored_features(window)[rows, position, ENERGY])
        read &= ~(window.event_days(rows) | window.explained(rows))[:, position]
        if window.channel in PRODUCING:
            read &= np.isfinite(stored_index(window)[rows, position, ENERGY])
        for batch in parts_of(rows[read & _has_history(window, rows, day)], BATCH):
            history = History(window, batch, day)
            scores = self._scoring.score(history)
            unscored = (history.features[:, -1, ENERGY] == NOTHING) | _has_no_normal(history)
            clear_scores(window, batch[unscored], position)
            yield history, scores._replace(score=np.where(unscored, np.nan, scores.score))

    def _decide(
        self, changes: TrackedChanges, history: History, scores: Scores, may: NDArray[np.bool_]
    ) -> None:
        """Begin to watch a change, or ask for a visit. Only the latest day of a member that `may` decides."""
        window, rows, day = history.window, history.rows, history.day
        latest = may & ~window.known[rows][:, window.ordinals() > day].any(axis=1)
        current = latest & np.isfinite(scores.score) & (changes.since[rows] > day - ODDS_KEPT_AFTER)
        changes.odds[rows[current]] = scores.odds[current]
        watched = latest & (changes.visit_from[rows] == 0)
        stopped = zero_share(history, STOPPED_DAYS) >= STOPPED_SHARE
        if window.channel in ("export", "reactive"):  # often zero for weeks
            watched, stopped = watched & ~stopped, stopped & False
        for line in np.flatnonzero(watched & stopped).tolist():
            self._watch_stopped(changes, history, line)
        visit = np.isfinite(scores.score) & (scores.for_visit > scores.visit_threshold)
        clearer = (changes.since[rows] == 0) | (scores.score > changes.opened_at[rows, 0])
        watch = (scores.score > scores.watch_threshold) & clearer & scores.seen_before
        watched &= ~stopped & (changes.symptom[rows] != Symptom.STOPPED)
        for line in np.flatnonzero(watched & (visit | watch)).tolist():
            row = int(rows[line])
            if changes.track(row, day, int(history.days[scores.onsets[line]])):
                threshold = (scores.visit_threshold if visit[line] else scores.watch_threshold)[line]
                changes.opened_at[row], changes.odds[row] = (scores.score[line], threshold), scores.odds[line]
                changes.visit_from[row] = window.today * visit[line]
                changes.event_day[row] = scores.event_days[line]

    def _watch_stopped(self, changes: TrackedChanges, history: History, line: int) -> None:
        row = int(history.rows[line])
        if changes.symptom[row] != Symptom.STOPPED:
            since = stopped_since(history, line)
            if not (since and changes.track(row, history.day, since, Symptom.STOPPED)):
                return
        days = history.day - changes.since[row] + 1
        due = days >= self.parameters.stopped_days
        changes.opened_at[row] = days, self.parameters.stopped_days if due else STOPPED_DAYS
        changes.visit_from[row], changes.odds[row] = history.window.today * due, np.nan

    def _most_are_suspect(self, window: Stack) -> NDArray[np.bool_]:
        """By group. Most meters are honest, so then the cause is a wrong clock, or the head-end."""
        members = window.members
        scores = daily_scores(window)[members, window.position(window.today)]
        members, scores = members[np.isfinite(scores)], scores[np.isfinite(scores)]
        over = scores > self._scoring.watch_thresholds(window, members) - TOGETHER_MARGIN
        scored = window.count(members)
        return (scored >= FEWEST_TOGETHER) & (2 * window.count(members[over]) > scored)

    def _findings(self, window: Stack, changes: TrackedChanges, rows: Rows) -> Iterator[Finding]:
        if not len(rows):
            return
        for row, (expected, observed) in zip(rows.tolist(), changes.energy(rows).tolist(), strict=True):
            symptom, (score, threshold) = Symptom(changes.symptom[row]), changes.opened_at[row].tolist()
            share = observed / expected if expected > 0 else 1.0
            kind, summary = describe(symptom, share, window.channel in PRODUCING)
            summary = f"{summary} {describe_event(window, row, int(changes.since[row]))}".rstrip()
            visit, odds = int(changes.visit_from[row]), float(changes.odds[row])
            # Honest changes pass, so each day that one lasts adds to it.
            lead = max(score - threshold, 0) + (window.today - visit) / 2
            yield Finding(
                row=row,
                kind=kind,
                score=score,
                threshold=threshold,
                since=int(changes.since[row]),
                summary=summary,
                severity="inspect" if visit else "watch",
                confidence=float(0.98 - 0.38 * np.exp(-lead / 8)) if visit else 0.55,
                odds=odds if odds == odds else None,
                expected=expected,
                observed=observed,
                details={"symptom": symptom.label},
            )


def _has_history(window: Window, rows: Rows, day: int) -> NDArray[np.bool_]:
    return window.known[rows][:, window.ordinals() <= day - FIRST_DAYS + 1].sum(axis=1) > 0


def _has_no_normal(history: History) -> NDArray[np.bool_]:
    """By row: too few days teach, as after a move."""
    teaching = (history.roles == TEACHES) & (history.features[:, :, ENERGY] > NOTHING)
    return teaching.sum(axis=1) < FEWEST_BEFORE + FEWEST_AFTER


def _obstacles(window: Window, rows: Rows, tracked: Rows) -> Iterator[tuple[str, Rows]]:
    """The rows that could not be judged on any of the last days, each under one reason."""
    positions = window.order()[-LATE_DAYS:]
    ordinary = ~window.event_days(rows)[:, positions]
    energy, index = (
        np.where(ordinary, gather_singles(array, rows, positions, ENERGY + 1)[:, :, ENERGY], np.nan)
        for array in (stored_features(window), stored_index(window))
    )
    unscored = ~(ordinary & np.isfinite(daily_scores(window)[rows[:, None], positions])).any(axis=1)
    has_case = (window.case_since[rows] > 0) | np.isin(rows, tracked)
    sunlit = (window.reports(Reported.SOLAR, rows) & (window.minutes[rows] == DAILY_ONLY))[:, positions]
    sunlit_totals = (sunlit & ordinary).any(axis=1) & np.isnan(energy).all(axis=1)
    reasons = (
        ("group event", ~ordinary.any(axis=1)),
        ("too little history", ~_has_history(window, rows, window.today)),
        ("a solar home with only daily totals", sunlit_totals),
        ("too many gaps", np.isnan(energy).all(axis=1)),
        ("too few peers", np.isnan(index).all(axis=1) & (window.channel in PRODUCING)),
        ("reads only zero", ~(energy > NOTHING).any(axis=1) & ~has_case),
        ("too little history", unscored & ~has_case),
    )
    left = np.ones(len(rows), np.bool_)
    for reason, unfit in reasons:
        if (unfit & left).any():
            yield reason, rows[unfit & left]
            left &= ~unfit


def _is_solar(window: Window) -> bool:
    """Clouds and clock changes move all of a solar group at once, and are no event."""
    curves = window.curves[window.members[:SOLAR_SAMPLE]]
    return bool(solar_sign(curves.transpose(0, 2, 1).reshape(-1, window.slots)))


def _group_finding(window: Window, _: Rows) -> Iterator[Finding]:
    if _is_solar(window):
        return
    scores: Floats = daily_scores(window)[window.members, window.position(window.today)].astype(np.float32)
    yield Finding(
        row=WHOLE_GROUP,
        kind="group-event",
        score=float(np.nanmedian(scores)),
        threshold=0,
        since=window.today - FEWEST_AFTER + 1,
        summary=f"Most of the group's {len(scores)} meters changed at the same time. A wrong clock "
        "or a change at the head-end can cause this.",
        confidence=0.7,
    )
