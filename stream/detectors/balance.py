"""`balance`: a group's feeder meter against the sum of its members."""

from collections.abc import Iterable
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from stream.detectors.base import WHOLE_GROUP, Abstention, Detector, Finding
from stream.detectors.window import Arrival, Rows, Window
from stream.methods.energy_balance import Floats, Suspect, fit_losses, loss_terms, name_suspects

# The daily ledger: the three loss terms, the gap, the energy guessed for members with no readings,
# the gap that losses explain, the gap beyond all allowances, and how many members there were.
TERMS, SUPPLY, GAP, GUESSED, LOSSES, EXCESS, MEMBERS = slice(0, 3), 1, 3, 4, 5, 6, 7

REFERENCE_DAYS = 14
VOTE_DAYS, VOTES = 7, 5
SPREADS = 4.0
MOST_GUESSED = 0.25  # of the supply, before a day is not judged at all
NAMING_DAYS = 28
CLEAR_SHARE = 0.4  # of the gap's variation, explained by one member
MOST_MEMBERS_NAMED_AMONG = 2000  # the largest; naming needs about 100 KB for each while it runs


class BalanceParameters(Struct, frozen=True, forbid_unknown_fields=True):
    technical_loss: Annotated[float, Meta(ge=0, le=1)] = 0.08  # the most that is plausible, of the supply
    least_rise: Annotated[float, Meta(gt=0, le=1)] = 0.004  # of the supply


class Balance(Detector):
    name = "balance"
    Parameters = BalanceParameters

    def observe(self, window: Window, arrival: Arrival) -> None:
        if not self._applies(window):
            return
        entry = _ledger(window)[window.position(arrival.day)]
        size = entry[MEMBERS] if arrival.revision else len(window.members)
        entry[:] = np.nan
        entry[MEMBERS] = size
        supply, gap, guessed = _gaps(window, np.array([window.position(arrival.day)]))
        known = np.isfinite(gap)
        if known.mean() >= 0.5 and not window.group_event[window.position(arrival.day)]:
            scale = 1 / known.mean()
            entry[TERMS] = loss_terms(supply[known]).sum(axis=0) * scale
            entry[GAP], entry[GUESSED] = gap[known].sum() * scale, guessed[known].sum() * scale
        if not arrival.revision:
            self._refit(window)
        self._weigh(entry, _model(window))
        onset, over = _onset(window), _over(window)
        if not over[-VOTE_DAYS:].any():
            onset[0] = 0
        elif not onset[0]:
            onset[0] = window.today - VOTE_DAYS + 1 + int(over[-VOTE_DAYS:].argmax())

    def judge(self, window: Window, rows: Rows) -> Iterable[Finding | Abstention]:
        if not self._applies(window):
            if window.is_balance.any():
                yield Abstention(np.array([WHOLE_GROUP]), "not a whole group of energy meters")
            return
        ledger = _ledger(window)[window.order()]
        judged = np.isfinite(ledger[:, GAP]) & (window.ordinals()[window.order()] >= _learn_from(window))
        if judged.sum() < REFERENCE_DAYS:
            yield Abstention(np.array([WHOLE_GROUP]), "too little history")
        elif judged[-VOTE_DAYS:].sum() < VOTES:
            yield Abstention(np.array([WHOLE_GROUP]), "too many missing readings")
        elif _over(window)[-VOTE_DAYS:].sum() >= VOTES:
            yield self._rising(window, ledger)
        elif finding := self._standing(window, ledger, judged):
            yield finding

    def explain(self, window: Window, row: int) -> dict[str, NDArray[np.floating[Any]]]:
        """What the members should have recorded between them."""
        if row != WHOLE_GROUP or not self._applies(window):
            return {}
        ledger = _ledger(window)[window.order()]
        plausible = np.fmin(ledger[:, LOSSES], self.parameters.technical_loss * ledger[:, SUPPLY])
        return {"expected": ledger[:, SUPPLY] - np.fmin(plausible, ledger[:, GAP])}

    def _applies(self, window: Window) -> bool:
        whole = self.settings.cohorts == 1 and len(window.members) < self.settings.max_cohort_size
        return whole and window.summed and bool(window.is_balance.any()) and len(window.members) > 0

    def _refit(self, window: Window) -> None:
        """Learn the losses from days that are old enough to be trusted; a gap in progress freezes them."""
        ledger, model, days = _ledger(window), _model(window), window.ordinals()
        # With other members the gap is another one. A member that moves in even brings its past along.
        comparable = (ledger[:, MEMBERS] == len(window.members)) & (days >= _learn_from(window))
        relearning = _onset(window)[0] <= _learn_from(window)
        if not relearning and _over(window)[-VOTE_DAYS:].any():
            return
        clean = ~(ledger[:, EXCESS] > 0) | (relearning & (_onset(window)[0] > 0))
        usable = comparable & clean & np.isfinite(ledger[:, GAP]) & (days <= window.today - VOTE_DAYS)
        model[:] = np.nan
        if usable.sum() >= REFERENCE_DAYS:
            model[:3], model[3] = fit_losses(ledger[usable, TERMS], ledger[usable, GAP])
            model[4] = ledger[usable, SUPPLY].mean()

    def _weigh(self, entry: Floats, model: Floats) -> None:
        weights, spread, usual_supply = model[:3], model[3], max(model[4], 1e-12)
        entry[LOSSES] = entry[TERMS] @ weights
        load = entry[SUPPLY] / usual_supply
        # The fit is trusted less the further the load is from what it saw, and a guess may be wholly wrong.
        doubt = abs(entry[LOSSES]) * min(abs(load - 1), 1) / 2 + entry[GUESSED]
        allowance = max(SPREADS * spread * max(load, 1), self.parameters.least_rise * entry[SUPPLY]) + doubt
        entry[EXCESS] = (entry[GAP] - entry[LOSSES]) / max(allowance, 1e-12) - 1

    def _rising(self, window: Window, ledger: Floats) -> Finding:
        since = int(_onset(window)[0])
        during = ledger[max(since - window.today - 1, -window.days) :]
        during = during[np.isfinite(during[:, EXCESS])]
        supply, gap, losses = (float(during[:, column].sum()) for column in (SUPPLY, GAP, LOSSES))
        suspects = _suspects(window, since, _model(window)[:3])
        return Finding(
            row=WHOLE_GROUP,
            kind="imbalance",
            severity="inspect",
            score=float(np.median(during[-VOTE_DAYS:, EXCESS])) + 1,
            threshold=1.0,
            since=since,
            confidence=0.9,
            expected=supply - losses,
            observed=supply - gap,
            summary=f"The gap between the feeder meter and its members rose from {losses / supply:.1%} to "
            f"{gap / supply:.1%} of the supply{_best_explained(window, suspects)}.",
            details=_details(window, suspects),
        )

    def _standing(self, window: Window, ledger: Floats, judged: NDArray[np.bool_]) -> Finding | None:
        """A gap that was there from the start: too large for losses, or following one member's readings."""
        lately = ledger[judged][-NAMING_DAYS:]
        supply, gap = float(lately[:, SUPPLY].sum()), float(lately[:, GAP].sum())
        sure = float(np.median((lately[:, GAP] - lately[:, GUESSED]) / np.maximum(lately[:, SUPPLY], 1e-12)))
        week = lately[-VOTE_DAYS:]
        # A fault that was put right leaves its trace in the weeks before, so the last week must show it too.
        if sure < self.parameters.least_rise or week[:, GAP].sum() / week[:, SUPPLY].sum() < 0.8 * sure:
            return None
        first = max(window.today - NAMING_DAYS + 1, _learn_from(window))
        suspects = _suspects(window, first, None)
        if not suspects:
            return None
        lost = suspects[0].energy * len(lately)
        clear = suspects[0].share >= CLEAR_SHARE and lost >= self.parameters.least_rise * supply
        if clear:
            again = _suspects(window, window.today - VOTE_DAYS + 1, None)
            clear = bool(again) and again[0].member == suspects[0].member and again[0].share >= CLEAR_SHARE
            clear = clear and _over(window)[-NAMING_DAYS:].sum() == 0  # else it is a rise, judged above
        if not clear and sure <= self.parameters.technical_loss:
            return None
        losses = gap - lost if clear else self.parameters.technical_loss * supply
        cause = "it follows one member's readings" if clear else "a member may be missing from the registry"
        return Finding(
            row=WHOLE_GROUP,
            kind="imbalance",
            severity="inspect" if clear else "watch",
            score=suspects[0].share if clear else sure,
            threshold=CLEAR_SHARE if clear else self.parameters.technical_loss,
            since=int(window.ordinals()[window.order()][judged][-len(lately)]),
            confidence=0.8 if clear else 0.4,
            expected=supply - losses,
            observed=supply - gap,
            summary=f"The members have all along recorded {gap / supply:.1%} less than the feeder meter, "
            f"and {cause}{_best_explained(window, suspects[:1]) if clear else ''}.",
            details=_details(window, suspects),
        )


def _ledger(window: Window) -> Floats:
    return window.common("balance.ledger", (window.days, 8), np.float64)


def _model(window: Window) -> Floats:
    """The three weights, the spread of the daily gap about them, and the mean supply that they were fitted on."""
    return window.common("balance.model", (5,), np.float64)


def _onset(window: Window) -> NDArray[np.int32]:
    return window.common("balance.onset", (1,), np.int32, 0)


def _learn_from(window: Window) -> int:
    return int(window.learn_from[window.is_balance].max())


def _over(window: Window) -> NDArray[np.bool_]:
    """Oldest first: the day's gap was beyond all allowances."""
    return _ledger(window)[window.order(), EXCESS] > 0


def _gaps(window: Window, positions: Rows) -> tuple[Floats, Floats, Floats]:
    """Days x slots: the supply, the gap, and how much of the members' sum is a guess from their own past."""
    curves, members = window.curves[:, :, positions].astype(np.float64), window.members
    supply, recorded = curves[window.is_balance].sum(axis=0), np.nansum(curves[members], axis=0)
    missing = np.isnan(curves[members])
    gappy = np.flatnonzero(missing.any(axis=(1, 2)))
    guesses = missing[gappy] * np.nan_to_num(_usual(window.curves[members[gappy]]))[:, :, None]
    gap, guessed = supply - recorded - guesses.sum(axis=0), np.abs(guesses).sum(axis=0)
    gap[guessed > MOST_GUESSED * np.abs(supply)] = np.nan
    return supply.T, gap.T, guessed.T


def _usual(curves: NDArray[np.float32]) -> Floats:
    """Members x slots: the mean over the days."""
    days = np.isfinite(curves).sum(axis=2)
    return np.nansum(curves, axis=2, dtype=np.float64) / np.where(days, days, np.nan)


def _suspects(window: Window, since: int, loss_weights: Floats | None) -> list[Suspect]:
    """Ranked, with `member` as a row. With `loss_weights` the gap is new, and the days before it are usual."""
    days, members = window.ordinals(), window.members
    positions = np.flatnonzero((days >= max(since, window.today - NAMING_DAYS + 1)) & ~window.group_event)
    supply, gap, _ = _gaps(window, positions)
    if np.isfinite(gap).sum() < window.slots:
        return []
    if len(members) > MOST_MEMBERS_NAMED_AMONG:
        size = np.nansum(window.level[members], axis=1)
        members = np.sort(members[np.argsort(-size, kind="stable")[:MOST_MEMBERS_NAMED_AMONG]])
    usual = None
    if loss_weights is not None:
        gap = gap - loss_terms(supply) @ np.nan_to_num(loss_weights)
        usual = _usual(window.curves[:, :, (days < since) & (days >= since - NAMING_DAYS)][members])
    curves = window.curves[:, :, positions][members].transpose(0, 2, 1).astype(np.float64)
    return [
        Suspect(int(members[s.member]), s.share, s.energy) for s in name_suspects(gap, supply, curves, usual)
    ]


def _best_explained(window: Window, suspects: list[Suspect]) -> str:
    names = ", then ".join(str(window.meters[suspect.member]) for suspect in suspects[:3])
    return f"; it is best explained by {names}" if names else ""


def _details(window: Window, suspects: list[Suspect]) -> dict[str, Any]:
    return {"suspects": [{"meter": window.meters[s.member], "share": round(s.share, 3)} for s in suspects]}
