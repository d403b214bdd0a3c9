"""A feeder's daily account: what it supplied, what its members recorded, and what losses explain."""

from itertools import takewhile

import numpy as np

from stream.detectors.window import Rows, Window
from stream.methods.energy_balance import Floats, Suspect, loss_terms, name_suspects
from stream.methods.shared.samples import mean_of_known

# The columns: the three loss terms, the gap, the energy guessed for members with no readings,
# the gap that losses explain, the gap beyond all allowances, and how many members there were.
TERMS, SUPPLY, GAP, GUESSED, LOSSES, EXCESS, MEMBERS = slice(0, 3), 1, 3, 4, 5, 6, 7

MOST_GUESSED = 0.25  # of the supply, before a slot is not judged at all
RECENCY = 0.85  # the weight of a day in a guess, against the day after it
NAMING_DAYS = 28
CHANCE_SHARE = 1.0  # over the number of days: about the most of a gap that a member explains by chance
MOST_MEMBERS_NAMED_AMONG = 2000  # the largest; naming needs about 100 KB for each while it runs


def ledger_of(window: Window) -> Floats:
    """Days x columns, in ring order."""
    return window.common("balance.ledger", (window.days, 8), np.float64)


def book(window: Window, day: int, revision: bool) -> Floats:
    """Enter a day's supply and gap, scaled up for slots that cannot be judged. Returns its line."""
    position = window.position(day)
    entry = ledger_of(window)[position]
    size = entry[MEMBERS] if revision else len(window.members)
    entry[:] = np.nan
    entry[MEMBERS] = size
    supply, gap, guessed = _gaps(window, np.array([position]))
    known = np.isfinite(gap)
    if known.mean() >= 0.5 and np.abs(supply[known]).sum() > 0 and not window.group_event[position]:
        entry[TERMS] = loss_terms(supply[known]).sum(axis=0) / known.mean()
        entry[GAP], entry[GUESSED] = gap[known].sum() / known.mean(), guessed[known].sum() / known.mean()
    return entry


def suspects_since(window: Window, since: int, loss_weights: Floats | None = None) -> list[Suspect]:
    """Ranked, with `member` as a row. With `loss_weights` the gap is new, and the days before are usual."""
    days, members = window.ordinals(), window.members
    positions = np.flatnonzero((days >= max(since, window.today - NAMING_DAYS + 1)) & ~window.group_event)
    supply, gap, guessed = _gaps(window, positions)
    if np.isfinite(gap).sum() < window.slots:
        return []
    if len(members) > MOST_MEMBERS_NAMED_AMONG:
        size = np.nansum(window.level[members], axis=1)
        members = np.sort(members[np.argsort(-size, kind="stable")[:MOST_MEMBERS_NAMED_AMONG]])
    usual = None
    if loss_weights is not None:
        gap = gap - loss_terms(supply) @ np.nan_to_num(loss_weights)
        before = (days < since) & (days >= since - NAMING_DAYS)
        usual = np.asarray(mean_of_known(window.curves[:, :, before][members]), np.float64)
    curves = window.curves[:, :, positions][members].transpose(0, 2, 1).astype(np.float64)
    named = name_suspects(gap, guessed, supply, curves, usual)
    # A daily meter's hours stay in the gap, and by chance some neighbour's readings resemble them.
    if window.daily_only[:, positions].any():
        named = list(takewhile(lambda suspect: suspect.share >= CHANCE_SHARE / len(positions), named))
    return [Suspect(int(members[suspect.member]), suspect.share, suspect.energy) for suspect in named]


def _gaps(window: Window, positions: Rows) -> tuple[Floats, Floats, Floats]:
    """Days x slots: the supply, the gap, and the size (root sum of squares) of the guesses in it."""
    curves, members = window.curves[:, :, positions].astype(np.float64), window.members
    supply, recorded = curves[window.is_balance].sum(axis=0), np.nansum(curves[members], axis=0)
    missing = np.isnan(curves[members])
    gappy = np.flatnonzero(missing.any(axis=(1, 2)))
    # A missing member is taken to draw its usual share of the supply in each slot.
    past, supplied = window.curves[members[gappy]], window.curves[window.is_balance].sum(axis=0)
    weights = (np.isfinite(past) & np.isfinite(supplied)) * RECENCY ** (window.today - window.ordinals())
    usual_supply = np.nansum(weights * np.abs(supplied), axis=2)
    shares = np.nansum(weights * past, axis=2) / np.where(usual_supply, usual_supply, np.inf)
    guesses = missing[gappy] * shares[:, :, None] * np.abs(supply)
    gap = supply - recorded - guesses.sum(axis=0)
    gap[np.abs(guesses).sum(axis=0) > MOST_GUESSED * np.abs(supply)] = np.nan
    return supply.T, gap.T, np.sqrt((guesses**2).sum(axis=0)).T
