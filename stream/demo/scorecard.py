"""The ranked cases beside the faults that were planted."""

from collections.abc import Iterable

from stream.console.table import LatestAlerts, format_table
from stream.demo.fleet import Planted
from stream.messages.alerts import Alert


def first_sign(planted: Planted, alerts: Iterable[Alert]) -> Alert | None:
    """The earliest of the most severe alerts about a planted fault."""
    about = [alert for alert in alerts if alert.is_open and _concerns(alert, planted)]
    return min(about, key=lambda a: (a.severity != "inspect", a.meter != planted.meter, a.day), default=None)


def scorecard(planted: list[Planted], alerts: list[Alert]) -> str:
    cases = LatestAlerts(alerts)
    rows = []
    for fault in planted:
        alert, found = first_sign(fault, alerts), "nothing"
        if alert is not None:
            named = (
                "" if alert.meter == fault.meter else f" of {alert.group}, with this meter as first suspect"
            )
            found = f"{alert.severity}: {alert.kind}{named}, after {(alert.day - fault.since).days + 1} days"
        rows.append(
            [fault.meter or fault.group, str(fault.since), fault.what, found.replace(" 1 days", " 1 day")]
        )
    explained = {a.case for a in alerts for fault in planted if fault.is_fault and _concerns(a, fault)}
    others = [alert.severity for alert, _ in cases.ranked() if alert.case not in explained]
    return (
        f"Cases, ranked\n\n{cases.table()}\n\n"
        f"Faults planted\n\n{format_table(('where', 'from', 'planted', 'found'), rows)}\n\n"
        f"Cases with no planted fault: {others.count('inspect')} inspect, {others.count('watch')} watch."
    )


def _concerns(alert: Alert, planted: Planted) -> bool:
    if alert.group != planted.group or alert.day < planted.since:
        return False
    suspects = [s["meter"] for finding in alert.findings for s in finding.details.get("suspects", [])[:1]]
    return planted.meter in suspects if suspects else alert.meter == planted.meter
