"""`balance`: a group's feeder meter against the sum of its members."""

from collections.abc import Iterable
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from stream.detectors.balance import ledger as balance_ledger
from stream.detectors.balance.ledger import (
    EXCESS,
    GAP,
    GUESSED,
    LOSSES,
    MEMBERS,
    SUPPLY,
    TERMS,
    ledger_of,
    suspects_since,
)
from stream.detectors.base import WHOLE_GROUP, Abstention, Detector, Finding
from stream.detectors.window import Arrival, Rows, Window
from stream.methods.energy_balance import Floats, Suspect, fit_losses

REFERENCE_DAYS = 14
VOTE_DAYS = 7
VOTES_TO_RAISE, VOTES_TO_HOLD = 5, 3
SPREADS = 2.5
GUESS_ERROR = 0.3  # of the energy guessed for a missing member
# The share of the gap's variation that one member's readings must explain.
SHARE_TO_RAISE, SHARE_TO_HOLD = 0.3, 0.1

# The state: the first day of a rise and whether it was raised; the same for a gap that follows a member.
RISE_SINCE, RISE_RAISED, FOLLOWS_SINCE, FOLLOWS_ROW = range(4)


class BalanceParameters(Struct, frozen=True, forbid_unknown_fields=True):
    technical_loss: Annotated[float, Meta(ge=0, le=1)] = 0.08  # the most that is plausible, of the supply
    least_rise: Annotated[float, Meta(gt=0, le=1)] = 0.0025  # of the supply


class Balance(Detector):
    name = "balance"
    Parameters = BalanceParameters
    judges_daily_totals = judges_explained_days = True

    def observe(self, window: Window, arrival: Arrival) -> None:
        if not self._applies(window):
            if window.shared.get("balance.ledger") is not None:
                ledger_of(window)[window.position(arrival.day)] = np.nan
            return
        entry, state = balance_ledger.book(window, arrival.day, arrival.revision), _state(window)
        if 0 < state[RISE_SINCE] <= _learn_from(window):  # feedback has called this rise normal
            ledger_of(window)[:, EXCESS], state[[RISE_SINCE, RISE_RAISED]] = np.nan, 0
        if not arrival.revision and not state[RISE_SINCE]:
            _learn_losses(window)
        self._weigh(entry, _model(window))
        self._track_rise(window)
        if not arrival.revision:
            self._track_follower(window)

    def judge(self, window: Window, rows: Rows) -> Iterable[Finding | Abstention]:
        if not self._applies(window):
            if window.is_balance.any():
                yield Abstention(np.array([WHOLE_GROUP]), "not a whole group of energy meters")
            return
        state = _state(window)
        if len(_lines(window, _learn_from(window))) < REFERENCE_DAYS:
            yield Abstention(np.array([WHOLE_GROUP]), "too little history")
        elif len(_lines(window, window.today - VOTE_DAYS + 1)) < VOTES_TO_RAISE:
            yield Abstention(np.array([WHOLE_GROUP]), "too many missing readings")
        elif state[RISE_RAISED]:
            yield _rise(window)
        elif state[FOLLOWS_SINCE]:
            yield from _gap_following_a_member(window)
        else:
            yield from self._too_wide(window)

    def explain(self, window: Window, row: int) -> dict[str, NDArray[np.floating[Any]]]:
        """What the members should have recorded between them."""
        if row != WHOLE_GROUP or not self._applies(window):
            return {}
        ledger, state = ledger_of(window)[window.order()], _state(window)
        losses = np.fmin(ledger[:, LOSSES], self.parameters.technical_loss * ledger[:, SUPPLY])
        losses = np.fmin(losses, ledger[:, GAP])
        if state[FOLLOWS_SINCE] and not state[RISE_RAISED]:
            losses = ledger[:, GAP] - sum(suspect.energy for suspect in _followed(window)[:1])
        return {"expected": ledger[:, SUPPLY] - losses}

    def _applies(self, window: Window) -> bool:
        whole = self.settings.cohorts == 1 and 0 < len(window.members) < self.settings.max_cohort_size
        return whole and window.summed and bool(window.is_balance.any())

    def _weigh(self, entry: Floats, model: Floats) -> None:
        weights, spread, usual_supply = model[:3], model[3], model[4]
        entry[LOSSES] = entry[TERMS] @ weights
        load = entry[SUPPLY] / usual_supply
        error = np.hypot(spread * max(load, 1), GUESS_ERROR * entry[GUESSED])
        # The fit is trusted less the further the load is from what it saw.
        drift = abs(entry[LOSSES]) * min(abs(load - 1), 1) / 3
        allowance = np.hypot(max(SPREADS * error, self.parameters.least_rise * entry[SUPPLY]), drift)
        entry[EXCESS] = (entry[GAP] - entry[LOSSES]) / allowance - 1

    def _track_rise(self, window: Window) -> None:
        state, week = _state(window), ledger_of(window)[window.order()[-VOTE_DAYS:], EXCESS]
        over = week > 0
        if state[RISE_RAISED] and np.isfinite(week).sum() < VOTES_TO_RAISE:
            return  # missing readings are no recovery
        state[RISE_RAISED] = over.sum() >= (VOTES_TO_HOLD if state[RISE_RAISED] else VOTES_TO_RAISE)
        if not over.any():
            state[RISE_SINCE] = 0
        elif not state[RISE_SINCE]:
            state[RISE_SINCE] = window.today - VOTE_DAYS + 1 + int(over.argmax())

    def _track_follower(self, window: Window) -> None:
        """A gap that was there from the start shows no rise, but it follows the thief's own readings."""
        state, week = _state(window), window.today - VOTE_DAYS + 1
        if state[FOLLOWS_SINCE]:
            if state[RISE_SINCE] or len(_lines(window, week)) < VOTES_TO_RAISE:
                return
            shares = {suspect.member: suspect.share for suspect in suspects_since(window, week)}
            if shares.get(state[FOLLOWS_ROW], 0) < SHARE_TO_HOLD:
                state[FOLLOWS_SINCE] = 0
            return
        lines = _lines(window, max(_learn_from(window), window.today - balance_ledger.NAMING_DAYS + 1))
        # The member must lead both the last weeks and the last days, so a weekly look loses little.
        if len(lines) < REFERENCE_DAYS or state[RISE_RAISED] or window.today % VOTE_DAYS:
            return
        least = self.parameters.least_rise * lines[:, SUPPLY].mean()
        leaders = [suspects_since(window, since)[:1] for since in (_learn_from(window), week)]
        rows = [s.member for led in leaders for s in led if s.share >= SHARE_TO_RAISE and s.energy >= least]
        if len(rows) == 2 and rows[0] == rows[1]:
            state[FOLLOWS_SINCE], state[FOLLOWS_ROW] = _first_day(window), rows[0]

    def _too_wide(self, window: Window) -> Iterable[Finding]:
        week = _lines(window, window.today - VOTE_DAYS + 1)
        share = float(np.median((week[:, GAP] - week[:, GUESSED]) / week[:, SUPPLY]))
        limit = self.parameters.technical_loss
        if share > limit:
            lines = _lines(window, _first_day(window))
            supply, gap = float(lines[:, SUPPLY].sum()), float(lines[:, GAP].sum())
            yield Finding(
                row=WHOLE_GROUP,
                kind="imbalance",
                score=share,
                threshold=limit,
                since=_first_day(window),
                confidence=0.4,
                expected=supply * (1 - limit),
                observed=supply - gap,
                summary=f"The meters on this feeder record {share:.1%} less than the feeder meter. "
                "That is more than losses "
                "explain, so a meter may be missing from the registry.",
            )


def _rise(window: Window) -> Finding:
    since = int(_state(window)[RISE_SINCE])
    lines = _lines(window, since)
    lines = lines[np.isfinite(lines[:, EXCESS])]
    supply, gap, losses = (float(lines[:, column].sum()) for column in (SUPPLY, GAP, LOSSES))
    suspects = suspects_since(window, since, _model(window)[:3])
    best = f"; the readings of {window.meters[suspects[0].member]} explain it best" if suspects else ""
    return Finding(
        row=WHOLE_GROUP,
        kind="imbalance",
        severity="inspect",
        score=float(np.median(lines[-VOTE_DAYS:, EXCESS])) + 1,
        threshold=1.0,
        since=since,
        confidence=0.9,
        expected=supply - losses,
        observed=supply - gap,
        summary="The gap between the feeder meter and the meters behind it rose from "
        f"{losses / supply:.1%} to "
        f"{gap / supply:.1%} of the supply{best}.",
        details=_details(window, suspects),
    )


def _gap_following_a_member(window: Window) -> Iterable[Finding]:
    since, suspects = int(_state(window)[FOLLOWS_SINCE]), _followed(window)
    lines = _lines(window, since)
    if suspects:
        supply, gap = float(lines[:, SUPPLY].sum()), float(lines[:, GAP].sum())
        yield Finding(
            row=WHOLE_GROUP,
            kind="imbalance",
            severity="inspect",
            score=suspects[0].share,
            threshold=SHARE_TO_RAISE,
            since=since,
            confidence=0.8,
            expected=supply - gap + suspects[0].energy * len(lines),
            observed=supply - gap,
            summary=f"The gap between the feeder meter and the meters behind it, {gap / supply:.1%} "
            "of the supply, "
            f"has from the start risen and fallen with the readings of {window.meters[suspects[0].member]}.",
            details=_details(window, suspects),
        )


def _followed(window: Window) -> list[Suspect]:
    state = _state(window)
    return sorted(suspects_since(window, state[FOLLOWS_SINCE]), key=lambda s: s.member != state[FOLLOWS_ROW])


def _learn_losses(window: Window) -> None:
    """From days that are old enough to be trusted, and were not over."""
    ledger, model, days = ledger_of(window), _model(window), window.ordinals()
    # With other members the gap is another one. A member that moves in even brings its past along.
    usable = (ledger[:, MEMBERS] == len(window.members)) & np.isfinite(ledger[:, GAP])
    usable &= (days >= _learn_from(window)) & (days <= window.today - VOTE_DAYS) & ~(ledger[:, EXCESS] > 0)
    model[:] = np.nan
    if usable.sum() >= REFERENCE_DAYS:
        model[:3], model[3] = fit_losses(
            ledger[usable, TERMS], ledger[usable, GAP], GUESS_ERROR * ledger[usable, GUESSED]
        )
        model[4] = ledger[usable, SUPPLY].mean()


def _lines(window: Window, since: int) -> Floats:
    """The judged days from `since` on, oldest first."""
    lines = ledger_of(window)[window.order()][max(since - window.today - 1, -window.days) :]
    return lines[np.isfinite(lines[:, GAP])]


def _first_day(window: Window) -> int:
    days = window.ordinals()[np.isfinite(ledger_of(window)[:, GAP])]
    return max(int(days.min()), _learn_from(window))


def _model(window: Window) -> Floats:
    """The three weights, the spread of the daily gap about them, and the mean supply behind the fit."""
    return window.common("balance.model", (5,), np.float64)


def _state(window: Window) -> NDArray[np.int32]:
    return window.common("balance.state", (4,), np.int32, 0)


def _learn_from(window: Window) -> int:
    return int(window.learn_from[window.is_balance].max())


def _details(window: Window, suspects: list[Suspect]) -> dict[str, Any]:
    return {"suspects": [{"meter": window.meters[s.member], "share": round(s.share, 3)} for s in suspects]}
