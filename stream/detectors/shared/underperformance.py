"""Members that are steadily under the rest, in a group that moves together: inverters, roofs, voltages.

Homes and buildings differ in size for good reasons, so they must never pass for such a group. Whether a
group moves together is decided from each day's curves, since files often name no channel.
"""

from collections.abc import Iterator
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from stream.detectors.base import Finding
from stream.detectors.shared.day_by_day import ALIKE, spread, usual_before
from stream.detectors.shared.daylight import is_solar, may_be_solar
from stream.detectors.shared.episodes import Days, Episode, EpisodeRule, Factor, episodes, recent_scores
from stream.detectors.stack import Grid, Stack
from stream.detectors.window import Rows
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

    def score_day(self, stack: Stack, day: int, rows: Rows, curves: Floats, record: Floats) -> Floats:
        """Rows x `WIDTH`; NaN on a day when the group does not move together."""
        scores = np.full((len(rows), WIDTH), np.nan)
        if self.together == "never":
            return scores
        grid = stack.grid(rows)
        typical = median_of_known(grid.lay(curves).swapaxes(1, 2))
        scale = mean_of_known(np.abs(np.where(curves == curves, typical[grid.lines], np.nan)))
        together = self._move_together(stack, grid, curves, typical, scale)
        for line in np.flatnonzero(together & (np.bincount(grid.lines) >= self.min_members)).tolist():
            own = grid.lines == line
            scores[own] = self._score_group(
                stack, day, rows[own], curves[own], typical[line], scale[own], record
            )
        return scores

    def _score_group(
        self,
        window: Stack,
        day: int,
        rows: Rows,
        curves: Floats,
        typical: Floats,
        scale: Floats,
        record: Floats,
    ) -> Floats:
        scores, position = np.full((len(rows), WIDTH), np.nan), window.position(day)
        _group_levels(window, rows[0])[position] = median(window.level[rows, position])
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

    def findings(self, window: Stack, rows: Rows, under: Floats, record: Floats) -> Iterator[Finding]:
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

    def explain(self, window: Stack, row: int, record: Floats) -> dict[str, Floats]:
        """What the member would have given each day, if it is underperforming."""
        rows = np.array([row], np.intp)
        for episode in episodes(window, rows, recent_scores(window, rows, record[:, :, UNDER]), self._rule):
            _, standing = self._standing(window, episode, record)
            return {"expected": _group_levels(window, row)[window.order()] * np.exp(standing)}
        return {}

    @property
    def _rule(self) -> EpisodeRule:
        return EpisodeRule(self.days, self.of, release=RELEASE)

    def _limits(self, lasting: float, today: float) -> Floats:
        """For `inspect`, a shortfall must also stand out from each single day's scatter."""
        least = -np.log1p([-self.shortfall, -self.inspect_shortfall])
        return np.maximum(least, [self.sigmas * lasting, self.inspect_sigmas * max(lasting, today)])

    def _move_together(
        self, stack: Stack, grid: Grid, curves: Floats, typical: Floats, scale: Floats
    ) -> NDArray[np.bool_]:
        """By line of `grid`."""
        together = (grid.lay(scale) > 0).sum(axis=1) > 0
        if self.together == "always":
            return together
        solar = np.full(len(together), stack.summed and stack.channel == "generation")
        for line in np.flatnonzero(together & ~solar & stack.summed & may_be_solar(typical)).tolist():
            solar[line] = is_solar(typical[line])
        if (sunlit := solar[grid.lines]).any():
            sizes = np.where(sunlit, ratio(mean_of_known(np.abs(curves)), scale), 1)
            curves = ratio(curves, sizes[:, None])
        strays = ratio(mean_of_known(np.abs(curves - typical[grid.lines])), scale)
        return together & (median_of_known(grid.lay(strays)) < np.where(solar, SAME_SKY, LOCKSTEP))

    def _standing(self, window: Stack, episode: Episode, record: Floats) -> tuple[float, float]:
        """The member's output in the episode, and what it should be: its own before a drop, else 0."""
        members, during = window.members_beside(episode.row), window.ordinals() >= episode.since
        rows = np.append(episode.row, members[:: max(len(members) // MOST_PEERS, 1)])
        outputs = record[rows, :, OUTPUT].astype(np.float64)
        now = float(median_of_known(outputs[0, during]))
        changes = outputs[:, during] - usual_before(window, episode.since, rows, outputs)[:, None]
        # Among unequal members the median itself moves when one drops, which shows as a rise of all others.
        drop = float(median_of_known(changes[0] - median_of_known(changes[1:].T)))
        return now, now - drop if drop < max(min(now, 0), np.log1p(-self.shortfall)) else 0.0

    def _finding(self, window: Stack, episode: Episode, clear: bool, record: Floats) -> Finding:
        now, standing = self._standing(window, episode, record)
        shortfall = -float(np.expm1(now - standing))
        against = "its usual level relative to" if standing else "the rest of"
        expected, observed = _group_levels(window, episode.row) * np.exp(standing), window.level[episode.row]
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


def _group_levels(stack: Stack, row: int) -> Floats:
    """By ring position: the level of the median member of a row's group."""
    return stack.locate(row)[0].common("boxplot.group_level", (stack.days,))
