"""Cases as a table for the terminal."""

from collections.abc import Iterable, Sequence

from msgspec.structs import replace

from stream.messages.alerts import Alert, rank
from stream.text import printable

HEADINGS = ("severity", "status", "meter", "group", "kind", "since", "as of", "expected", "observed", "why")


class LatestAlerts:
    """Each case's last alert or current figures, and what the case is or was about."""

    def __init__(self, alerts: Iterable[Alert] = ()) -> None:
        self._cases: dict[str, tuple[Alert, str]] = {}
        for alert in alerts:
            self.add(alert)

    def add(self, alert: Alert) -> None:
        known, why = self._cases.get(alert.case, (None, alert.summary))
        if known is None or (alert.revision, alert.day) > (known.revision, known.day):
            why = alert.summary if alert.is_open else alert.reason or why
            self._cases[alert.case] = replace(alert, evidence=None), why

    def ranked(self) -> list[tuple[Alert, str]]:
        return sorted(self._cases.values(), key=lambda pair: rank(pair[0]))

    def table(self) -> str:
        return format_table(HEADINGS, [_row(alert, why) for alert, why in self.ranked()])


def format_table(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    cells = [[printable(cell) for cell in row] for row in (headings, *rows)]
    widths = [max(len(row[column]) for row in cells) for column in range(len(headings))]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def _row(alert: Alert, why: str) -> list[str]:
    meter = "(whole group)" if alert.meter is None else alert.meter
    return [
        alert.severity,
        "open" if alert.is_open else alert.status,
        meter if alert.channel == "import" else f"{meter} {alert.channel}",
        alert.group,
        alert.kind,
        alert.since.isoformat(),
        alert.day.isoformat(),
        *(
            "-" if value is None else f"{value:,.1f} {alert.unit}"
            for value in (alert.expected, alert.observed)
        ),
        why,
    ]
