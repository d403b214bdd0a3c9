"""Compares each meter with its own past, after taking out what its peers did that day."""

import warnings
from collections.abc import Iterable

import numpy as np

from stream.detectors.base import Abstention, Detector, Finding
from stream.detectors.window import Arrival, Rows, Window

RECENT = 7
THRESHOLD = 2.5


class Peers(Detector):
    name = "peers"

    def observe(self, window: Window, arrival: Arrival) -> None:
        curves = np.maximum(window.curves[arrival.rows, :, window.position(arrival.day)], 0)
        levels = np.stack([curves.mean(axis=1), np.quantile(curves, 0.15, axis=1)], axis=1)
        window.daily("peers.levels", 2)[arrival.rows, window.position(arrival.day)] = np.log(levels + 1e-3)

    def judge(self, window: Window, rows: Rows) -> Iterable[Finding | Abstention]:
        order = window.order()
        levels = window.daily("peers.levels", 2)[rows][:, order]
        levels[:, window.group_event[order]] = np.nan
        teaches = window.teaches(rows)[:, order] & np.isfinite(levels[..., 0])
        teaches[:, -RECENT:] = False
        ready = (teaches.sum(axis=1) >= 21) & window.summed
        if not ready.all():
            yield Abstention(rows[~ready], "too little history")
        rows, levels, teaches = rows[ready], levels[ready], teaches[ready, :, None]
        with warnings.catch_warnings(action="ignore"):
            levels -= np.nanmean(np.where(teaches, levels, np.nan), axis=1, keepdims=True)
            if len(rows) > 5:
                levels -= np.nanmedian(levels, axis=0)
            shifts = np.nanmedian(levels[:, -RECENT:], axis=1)
            scores = (-shifts / (np.nanstd(np.where(teaches, levels, np.nan), axis=1) + 0.1)).min(axis=1)
        for i in np.flatnonzero(scores > np.where(window.case_since[rows], THRESHOLD / 2, THRESHOLD)):
            yield Finding(
                row=int(rows[i]),
                kind="under-registration",
                score=float(scores[i]),
                threshold=THRESHOLD,
                since=int(window.case_since[rows[i]]) or window.today - RECENT // 2 - 1,
                summary=f"Energy is {1 - np.exp(shifts[i, 0]):.0%} below normal, and the base load fell too.",
                severity="inspect",
                confidence=0.7,
            )
