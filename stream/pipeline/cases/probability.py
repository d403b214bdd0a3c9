"""The chance that a visit finds tampering, or a fault in the meter that loses energy."""

from collections.abc import Iterable

from stream.settings import Settings

# For findings that state no odds of their own. A judgement: few such cases are theft.
ODDS_OF_A_WATCH_CASE = 0.002
NOT_ABOUT_A_LOSS = ("data-quality", "group-event")


def probability(kind: str, severity: str, stated: Iterable[float | None], settings: Settings) -> float:
    """`stated` holds the `odds` of the case's findings, which assume an incidence of 1.

    >>> probability("bypass", "inspect", [0.5, None], Settings(theft_incidence=2))
    0.5
    """
    if kind in NOT_ABOUT_A_LOSS:
        return 0.0
    within_budget = 1 / (12 * settings.false_alarm_budget)
    fallback = within_budget if severity == "inspect" else ODDS_OF_A_WATCH_CASE
    odds = settings.theft_incidence * max((odds for odds in stated if odds is not None), default=fallback)
    return odds / (1 + odds)
