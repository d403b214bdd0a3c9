"""Compares each meter with its own past, after taking out what its peers did. See docs/detection.md."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from stream.detectors.base import WHOLE_GROUP, Abstention, Detector, Finding
from stream.detectors.peers.history import (
    BATCH,
    HISTORY_DAYS,
    History,
    exported,
    record_day,
    stored_features,
    stored_index,
)
from stream.detectors.peers.tracked_changes import TrackedChanges
from stream.detectors.peers.wording import Symptom, describe
from stream.detectors.shared.daylight import solar_sign
from stream.detectors.shared.parallel import parts_of
from stream.detectors.window import Arrival, Rows, Window
from stream.methods.tampering.contrasts import SPANS
from stream.methods.tampering.day_features import ENERGY, Floats
from stream.methods.tampering.score import fitted_model, threshold_rise

FIRST_DAYS = 28  # from a meter's first reading to its first score
LATE_DAYS = 7  # a meter whose days come late is judged on the latest of this many
PRODUCING_CHANNELS = ("generation", "export")
SOLAR_SAMPLE = 50  # members
NET_METER_DAYS = 3  # with export; what such a meter draws depends on a sun that we cannot see


def daily_scores(window: Window) -> Floats:
    """Members x days: the log-odds of tampering; NaN where not judged, or while a case is open."""
    return window.daily("peers.score", dtype=np.float16)


class Peers(Detector):
    name = "peers"

    def observe(self, window: Window, arrival: Arrival) -> None:
        if not window.summed:
            return
        record_day(window, arrival)
        changes = TrackedChanges(window)
        changes.follow(arrival)
        if arrival.day <= window.today - LATE_DAYS:
            return
        scores, position = daily_scores(window), window.position(arrival.day)
        scores[arrival.rows, position] = np.nan
        rows = arrival.rows[changes.since[arrival.rows] == 0]
        for _, unfit in _obstacles(window, rows, arrival.day, days=1):
            rows = np.setdiff1d(rows, unfit, assume_unique=True)
        for batch in parts_of(rows, BATCH):
            best = History(window, batch, arrival.day, HISTORY_DAYS).scores().max(axis=1)
            scores[batch, position] = np.where(np.isfinite(best), best, np.nan)

    def judge(self, window: Window, rows: Rows) -> Iterator[Finding | Abstention]:
        if not window.summed:
            yield Abstention(rows, "not an energy channel")
            return
        for reason, unfit in _obstacles(window, rows, window.today, LATE_DAYS):
            yield Abstention(unfit, reason)
            rows = np.setdiff1d(rows, unfit, assume_unique=True)
        changes = TrackedChanges(window)
        held = changes.held(rows)
        faulty = [batch[changes.persist(batch)] for batch in parts_of(rows[held], BATCH)]

        rows = rows[~held]
        model, everyone = fitted_model(), _latest_scores(window)
        threshold = model.threshold(self.settings.false_alarm_budget)
        group = everyone[window.members]
        threshold += threshold_rise(group, model.usual_score)
        if (
            len(rows) and threshold_rise(group, 0) and not _is_solar(window)
        ):  # most of them look tampered with
            yield _group_finding(window, group)
        scores = everyone[rows]
        if np.isnan(scores).any():
            yield Abstention(rows[np.isnan(scores)], "too little history")
        opened = [row for row in rows[scores > threshold].tolist() if changes.open(row, threshold)]
        for batch in parts_of(np.sort(np.concatenate([*faulty, np.array(opened, np.intp)])), BATCH):
            yield from _findings(window, changes, batch)

    def explain(self, window: Window, row: int) -> dict[str, NDArray[np.floating]]:
        expected = TrackedChanges(window).expected(row) if window.summed and row >= 0 else np.empty(0)
        return {"expected": expected} if np.isfinite(expected).any() else {}


def _is_solar(window: Window) -> bool:
    """Clouds and clock changes move all of a solar group at once, and are no event."""
    curves = window.curves[window.members[:SOLAR_SAMPLE]]
    return bool(solar_sign(curves.transpose(0, 2, 1).reshape(-1, window.slots)))


def _latest_scores(window: Window) -> Floats:
    recent = daily_scores(window)[:, window.order()[::-1][:LATE_DAYS]]
    return recent[np.arange(len(recent)), np.isfinite(recent).argmax(axis=1)]


def _obstacles(window: Window, rows: Rows, day: int, days: int) -> Iterator[tuple[str, Rows]]:
    """The rows that cannot be judged on any of the `days` up to `day`, each under one reason."""
    positions = (day - np.arange(days)) % window.days
    positions = positions[~window.group_event[positions]]
    alone = np.isnan(stored_index(window)[rows[:, None], positions, ENERGY]).all(axis=1)
    earlier = window.ordinals() <= day - FIRST_DAYS + 1
    reasons = {
        "group event": np.full(len(rows), not len(positions)),
        "exports energy": exported(window)[rows].sum(axis=1) >= NET_METER_DAYS,
        "too little history": ~window.known[rows][:, earlier].any(axis=1),
        "too many gaps": np.isnan(stored_features(window)[rows[:, None], positions, ENERGY]).all(axis=1),
        "too few peers": alone & (window.channel in PRODUCING_CHANNELS),
    }
    left = np.ones(len(rows), np.bool_)
    for reason, unfit in reasons.items():
        if (unfit & left).any():
            yield reason, rows[unfit & left]
            left &= ~unfit


def _group_finding(window: Window, scores: Floats) -> Finding:
    return Finding(
        row=WHOLE_GROUP,
        kind="group-event",
        score=float(np.nanmedian(scores)),
        threshold=0,
        since=window.today - SPANS[0] + 1,
        summary=f"{(scores > 0).sum()} of {len(scores)} meters changed at the same time, which "
        "suggests a wrong clock or "
        "a change at the head-end.",
        confidence=0.7,
    )


def _findings(window: Window, changes: TrackedChanges, rows: Rows) -> Iterator[Finding]:
    has_peers = np.isfinite(stored_index(window)[rows[:, None], window.order()[-LATE_DAYS:], ENERGY]).any(
        axis=1
    )
    for row, (expected, observed), peers in zip(rows.tolist(), changes.energy(rows), has_peers, strict=True):
        symptom, (score, threshold) = Symptom(changes.symptom[row]), changes.opened_at[row].tolist()
        share = observed / expected if expected else 1.0
        kind, summary = describe(symptom, share, peers, window.channel in PRODUCING_CHANNELS)
        # Honest oddities pass, so each day that a fault lasts adds to it.
        lead = score - threshold + (window.today - int(changes.found_on[row])) / 2
        yield Finding(
            row=row,
            kind=kind,
            score=score,
            threshold=threshold,
            since=int(changes.since[row]),
            summary=summary,
            severity="inspect",
            confidence=float(0.98 - 0.38 * np.exp(-lead / 8)),
            expected=float(expected),
            observed=float(observed),
            details={"symptom": symptom.name.lower().replace("_", "-")},
        )
