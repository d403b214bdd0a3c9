"""Scores meters that a fit has not seen, day by day: as they are, and under attack."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator
from numpy.typing import NDArray

from stream.evaluation.attacks import COMMON
from stream.evaluation.trial import CAUGHT_DAYS, LEAST_LOSS, possible_onsets
from stream.fitting.examples import attacked
from stream.fitting.meters import Days, Meter
from stream.fitting.training import Weights
from stream.methods.tampering import evidence
from stream.methods.tampering.calibration import SCORED_DAYS, passed_suspicions
from stream.methods.tampering.contrasts import HISTORY_DAYS, Changes
from stream.methods.tampering.day_features import ENERGY, NOTHING, Floats
from stream.methods.tampering.scorer import log_odds

SAME_CASE_DAYS = 42  # days over a threshold that lie no further apart are one case


class Run(NamedTuple):
    """One meter's judged days, counted from its first day or from an attack's onset."""

    days: Days
    changes: Changes

    @classmethod
    def of(cls, meter: Meter, start: int = 0, end: int | None = None) -> "Run":
        days = meter.judged_days
        days = days[
            (days >= start) & (days < (end or len(meter.readings))) & (meter.features[days, ENERGY] > NOTHING)
        ]
        changes = meter.changes_on(days)
        return cls(days - start, changes._replace(contrasts=changes.contrasts.astype(np.float16)))


def attack_runs(meters: Sequence[Meter], count: int, rng: Generator) -> list[Run]:
    """The common attacks in turn, where they hide enough. Empty if no meter has the days for one."""
    onsets = [(meter, days) for meter in meters if len(days := possible_onsets(meter.readings))]
    runs = []
    for attack in islice(cycle(COMMON.values()), count if onsets else 0):
        meter, days = onsets[rng.integers(len(onsets))]
        onset = int(rng.choice(days))
        false = attacked(meter, meters[int(rng.integers(len(meters)))], attack, onset, CAUGHT_DAYS, rng)
        if np.nansum(false.readings[onset:]) <= (1 - LEAST_LOSS) * np.nansum(
            meter.readings[onset:][:CAUGHT_DAYS]
        ):
            runs.append(Run.of(false, onset))
    return runs


@dataclass(frozen=True)
class Scored:
    """The judged days of several runs, one after another."""

    runs: int
    run: Days
    day: Days
    lines: Floats  # days x CONFIRMING_DAYS x LINE: each day's line, after those of the judged days before it

    @classmethod
    def of(cls, runs: Sequence[Run], weights: Weights) -> "Scored":
        lines = [np.empty((0, evidence.CONFIRMING_DAYS, evidence.LINE), np.float32)]
        for days, changes in runs:
            contrasts = changes.contrasts.astype(np.float32)
            scores = log_odds(*weights, contrasts)
            found, _ = evidence.daily_lines(
                changes._replace(contrasts=contrasts), scores, len(days), HISTORY_DAYS
            )
            padded = np.vstack(
                [np.full((evidence.CONFIRMING_DAYS, evidence.LINE), np.nan, np.float32), found]
            )
            lines.append(sliding_window_view(padded, evidence.CONFIRMING_DAYS, axis=0)[1:].swapaxes(1, 2))
        numbers = np.repeat(np.arange(len(runs)), [len(run.days) for run in runs])
        return cls(
            len(runs),
            numbers,
            np.concatenate([np.empty(0, np.intp), *(run.days for run in runs)]),
            np.concatenate(lines),
        )

    @classmethod
    def joined(cls, parts: Sequence["Scored"]) -> "Scored":
        starts = np.cumsum([0, *(part.runs for part in parts)])
        numbers = np.concatenate([part.run + start for part, start in zip(parts, starts, strict=False)])
        return cls(
            int(starts[-1]),
            numbers,
            np.concatenate([p.day for p in parts]),
            np.concatenate([p.lines for p in parts]),
        )

    @property
    def meter_years(self) -> float:
        return len(self.day) / 365

    @property
    def scores(self) -> Floats:
        return self.lines[:, -1, evidence.SCORE]

    def cases(self, over: NDArray[np.bool_]) -> int:
        runs, days = self.run[over], self.day[over]
        return int(((np.diff(runs, prepend=-1) > 0) | (np.diff(days, prepend=0) > SAME_CASE_DAYS)).sum())

    def share_of_runs(self, over: NDArray[np.bool_]) -> float:
        return len(np.unique(self.run[over])) / max(self.runs, 1)

    def suspicions(self, counted: float) -> tuple[float, int]:
        """The meter-years that count for calibration, and the suspicions that passed in them."""
        span = 2 * SCORED_DAYS
        by_day = np.full((self.runs, self.day.max(initial=0) + span + 1), np.nan, np.float32)
        by_day[self.run, self.day + span] = self.scores
        passed, counts = passed_suspicions(sliding_window_view(by_day, span, axis=1), counted)
        return float(counts.sum()) / 365, int(passed.sum())
