"""Members that are steadily under the rest, in a group that moves together: inverters, roofs, voltages.

Homes and buildings differ in size for good reasons, so they must never pass for such a group. Whether a
group moves together is decided from each day's curves, since files often name no channel.
"""

from collections.abc import Iterator
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct

from stream.detectors.base import Finding
from stream.detectors.shared.day_by_day import ALIKE, spread, usual_before
from stream.detectors.shared.daylight import is_solar
from stream.detectors.shared.episodes import Days, Episode, EpisodeRule, Factor, episodes, recent_scores
from stream.detectors.window import Rows, Window
from stream.methods.shared.order_statistics import median
from stream.methods.shared.samples import Floats, mean_of_known, median_of_known, ratio

Share = Annotated[float, Meta(gt=0, lt=1)]

# A member's record of a day: its output over the group's, as a logarithm; and its shortfall in units of
# the limits for `watch` and for `inspect`.
OUTPUT, UNDER, CLEARLY_UNDER = range(3)
WIDTH = 3

# How far the median member may stray from the group's median curve, as a share of that curve.
LOCKSTEP = 0.03  # any group, as it is
SAME_SKY = 0.35  # a generating group, after allowing for each member's size
FAINTEST = 1e-3  # of the group's output: keeps a dead member's logarithm finite
MOST_PEERS = 64
STEADY_DAYS = 7
RELEASE = 0.6


class Underperformance(Struct, frozen=True, forbid_unknown_fields=True):
    """docs/methods/evolution.md describes each field."""

    together: Literal["auto", "always", "never"] = "auto"
    shortfall: Share = 0.03
    sigmas: Factor = 3.0
    inspect_shortfall: Share = 0.1
    inspect_sigmas: Factor = 6.0
    days: Days = 7
    of: Days = 9
    min_members: Annotated[int, Meta(ge=3)] = 5

    def score_day(self, window: Window, day: int, rows: Rows, curves: Floats, record: Floats) -> Floats:
        """Rows x `WIDTH`; NaN on a day when the group does not move together."""
        scores = np.full((len(rows), WIDTH), np.nan)
        if self.together == "never" or len(rows) < self.min_members:
            return scores
        typical = median_of_known(curves.T)
        typical_where_known = np.where(curves == curves, typical, np.nan)
        scale = mean_of_known(np.abs(typical_where_known))
        if not self._moves_together(window, curves, typical, scale):
            return scores
        _group_levels(window)[window.position(day)] = median(window.level[rows, window.position(day)])
        # The sign lets generation be booked as negative load; a dead inverter's standby draw is no output.
        output = ratio(mean_of_known(curves) * np.sign(np.nansum(typical)), scale)
        logs = np.log(np.maximum(output, FAINTEST))
        scores[:, OUTPUT] = logs - median_of_known(logs)
        past, age = record[rows].astype(np.float32), day - window.ordinals()
        past[:, age == 0, OUTPUT] = scores[:, [OUTPUT]]
        # Passing clouds scatter a single day. What makes a shortfall unusual is the spread that lasts.
        lately = median_of_known(past[:, (age >= 0) & (age < STEADY_DAYS), OUTPUT])
        healthy = np.where(past[..., UNDER] > 1, np.nan, past[..., OUTPUT])
        # A member may be under its own usual share, which allows for unequal sizes, or under the rest.
        references = [usual_before(window, day, rows, healthy, 2 * STEADY_DAYS)]
        if (
            window.channel != "export" or spread(lately[lately == lately]) < ALIKE
        ):  # not every home has panels
            references.append(np.zeros(len(rows)))
        for reference in references:
            standing = scores[:, OUTPUT] - reference
            known = standing == standing
            if known.sum() >= self.min_members:
                limits = self._limits(spread((lately - reference)[known]), spread(standing[known]))
                shortfalls = median(standing[known]) - standing
                scores[:, UNDER:] = np.fmax(scores[:, UNDER:], shortfalls[:, None] / limits)
        return scores

    def findings(self, window: Window, rows: Rows, under: Floats, record: Floats) -> Iterator[Finding]:
        """`under` is the `recent_scores` of `rows` in that column."""
        found = list(episodes(window, rows, under, self._rule))
        if not found:
            return
        rows = np.array([episode.row for episode in found], np.intp)
        clearly = recent_scores(window, rows, record[:, :, CLEARLY_UNDER])
        clear = {episode.row for episode in episodes(window, rows, clearly, self._rule)}
        for episode in found:
            finding = self._finding(window, episode, episode.row in clear, record)
            if finding.details["shortfall"] >= RELEASE * self.shortfall / 2:
                yield finding

    def explain(self, window: Window, row: int, record: Floats) -> dict[str, Floats]:
        """What the member would have given each day, if it is underperforming."""
        rows = np.array([row], np.intp)
        for episode in episodes(window, rows, recent_scores(window, rows, record[:, :, UNDER]), self._rule):
            _, standing = self._standing(window, episode, record)
            return {"expected": _group_levels(window)[window.order()] * np.exp(standing)}
        return {}

    @property
    def _rule(self) -> EpisodeRule:
        return EpisodeRule(self.days, self.of, release=RELEASE)

    def _limits(self, lasting: float, today: float) -> Floats:
        """For `inspect`, a shortfall must also stand out from each single day's scatter."""
        least = -np.log1p([-self.shortfall, -self.inspect_shortfall])
        return np.maximum(least, [self.sigmas * lasting, self.inspect_sigmas * max(lasting, today)])

    def _moves_together(self, window: Window, curves: Floats, typical: Floats, scale: Floats) -> bool:
        if not (scale > 0).any():
            return False
        if self.together == "always":
            return True
        if window.summed and (window.channel == "generation" or is_solar(typical)):
            sizes = ratio(mean_of_known(np.abs(curves)), scale)
            curves, limit = ratio(curves, sizes[:, None]), SAME_SKY
        else:
            limit = LOCKSTEP
        return bool(median_of_known(ratio(mean_of_known(np.abs(curves - typical)), scale)) < limit)

    def _standing(self, window: Window, episode: Episode, record: Floats) -> tuple[float, float]:
        """The member's output in the episode, and what it should be: its own before a drop, else 0."""
        members, during = window.members, window.ordinals() >= episode.since
        rows = np.append(episode.row, members[:: max(len(members) // MOST_PEERS, 1)])
        outputs = record[rows, :, OUTPUT].astype(np.float64)
        now = float(median_of_known(outputs[0, during]))
        changes = outputs[:, during] - usual_before(window, episode.since, rows, outputs)[:, None]
        # Among unequal members the median itself moves when one drops, which shows as a rise of all others.
        drop = float(median_of_known(changes[0] - median_of_known(changes[1:].T)))
        return now, now - drop if drop < max(min(now, 0), np.log1p(-self.shortfall)) else 0.0

    def _finding(self, window: Window, episode: Episode, clear: bool, record: Floats) -> Finding:
        now, standing = self._standing(window, episode, record)
        shortfall = -float(np.expm1(now - standing))
        against = "its usual level relative to" if standing else "the rest of"
        expected, observed = _group_levels(window) * np.exp(standing), window.level[episode.row]
        during = (window.ordinals() >= episode.since) & np.isfinite(expected + observed)
        count = 1 if window.summed else max(int(during.sum()), 1)
        return Finding(
            row=episode.row,
            kind="underperformance",
            score=episode.score,
            threshold=1.0,
            since=episode.since,
            summary=(
                f"It read below {against} its group "
                f"on {episode.outside} of {episode.scored} days. These meters normally rise and fall "
                "together."
            ),
            severity="inspect" if clear else "watch",
            confidence=min(0.7 + 0.25 * shortfall, 0.95) if clear else 0.5,
            expected=float(expected[during].sum()) / count,
            observed=float(observed[during].sum()) / count,
            details={"shortfall": round(shortfall, 3)},
        )


def _group_levels(window: Window) -> Floats:
    """By ring position: the median member's level on each day."""
    return window.common("boxplot.group_level", (window.days,))
