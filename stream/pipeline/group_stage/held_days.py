"""A meter-day's facts into the window, and out of it again."""

import numpy as np

from stream.detectors.window import DAILY_ONLY, Rows, Window
from stream.messages.internal import WHOLE_DAY, MeterDay


def write_facts(window: Window, day: int, rows: Rows, delivered: list[MeterDay]) -> None:
    """All but the curves."""
    position = window.position(day)
    window.minutes[rows, position] = [min(known.minutes, DAILY_ONLY) for known in delivered]
    window.faults[rows, position] = [known.faults for known in delivered]
    window.filled[rows, position] = [known.filled for known in delivered]
    window.estimated[rows, position] = [known.estimated for known in delivered]
    window.is_balance[rows] = [known.balance for known in delivered]
    window.price[rows] = [np.nan if known.price is None else known.price for known in delivered]


def held_days(window: Window, zones: list[str], day: int, rows: Rows) -> list[MeterDay]:
    """The days as they were delivered, of those `rows` that delivered one. `zones` is by row."""
    if not window.today - window.days < day <= window.today:
        return []
    position = window.position(day)
    rows = rows[(window.minutes[rows, position] | window.faults[rows, position]) > 0]
    daily = window.minutes, window.filled, window.estimated, window.faults
    facts = [values[rows, position].tolist() for values in daily]
    lasting = window.is_balance[rows].tolist(), window.price[rows].tolist()
    return [
        MeterDay(
            meter=str(window.meters[row]),
            channel=window.channel,
            group=window.group,
            day=day,
            curve=curve.tobytes(),
            unit=window.unit,
            timezone=zones[row],
            minutes=WHOLE_DAY if minutes == DAILY_ONLY else minutes,
            filled=filled,
            estimated=estimated,
            faults=faults,
            balance=balance,
            price=price if price == price else None,
        )
        for row, curve, minutes, filled, estimated, faults, balance, price in zip(
            rows.tolist(), window.curves[rows, :, position], *facts, *lasting, strict=True
        )
    ]
