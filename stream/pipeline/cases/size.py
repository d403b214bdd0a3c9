"""How large a case is: in words, in energy and in money. No detector states this in its own sentence."""

from stream.detectors.window import SUMMED_UNITS
from stream.pipeline.cases.probability import NOT_ABOUT_A_LOSS

UNBILLED_USE = ("disconnected-use",)  # here the loss is what the meter did record


def size_in_words(expected: float | None, observed: float | None, unit: str) -> str:
    """
    >>> size_in_words(193.2, 78.91, "kWh")
    'In all, 78.9 kWh were recorded where 193 kWh were expected: 59% less.'
    >>> size_in_words(230, 221.4, "V")
    'The mean was 221 V where 230 V was expected: 3.7% less.'
    """
    if expected is None or observed is None:
        return ""
    seen, usual = f"{rounded(observed)} {unit}", f"{rounded(expected)} {unit}"
    if unit in SUMMED_UNITS:
        figures = f"In all, {seen} were recorded where {usual} were expected"
    else:
        figures = f"The mean was {seen} where {usual} was expected"
    percent = 100 * abs(observed - expected) / abs(expected) if expected else 0
    if percent < 0.05:
        return f"{figures}."
    share = f"{percent:,.0f}" if percent >= 10 else f"{round(percent, 1):g}"
    return f"{figures}: {share}% {'less' if observed < expected else 'more'}."


def rounded(value: float) -> str:
    """Three significant digits, and whole numbers in full, as the page shows them."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value + 0.0:.3g}"


def loss_of(kind: str, expected: float | None, observed: float | None, unit: str) -> float | None:
    """The kWh that were lost: 0 for a meter that reads high, and None where the case is about no loss."""
    if expected is None or observed is None or unit != "kWh" or kind in NOT_ABOUT_A_LOSS:
        return None
    booked_negative = kind == "underperformance" and expected < 0  # generation
    loss = observed - expected if kind in UNBILLED_USE or booked_negative else expected - observed
    return round(max(loss, 0.0), 3)


def value_of(
    kind: str, expected: float | None, observed: float | None, unit: str, price: float | None
) -> float | None:
    loss = loss_of(kind, expected, observed, unit)
    return None if loss is None or price is None else round(loss * price, 2)
