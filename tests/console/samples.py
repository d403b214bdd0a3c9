"""Alerts to show and readings that raise some, made up."""

import math
from datetime import date, timedelta

from msgspec import structs

from stream.demo.fleet import make_fleet
from stream.messages.alerts import Alert, AlertFinding, Evidence, Verdict

DAY = date(2024, 3, 30)
MARKUP = "<script>window.ran=1</script><img src=x onerror=window.ran=1>"


def wave(length, level, phase=0.0):
    return [round(level * (1 + 0.3 * math.sin(0.7 * at + phase)), 4) for at in range(length)]


def evidence(days=90, phase=0.0, **changes):
    fields = {
        "first_day": DAY - timedelta(days - 1),
        "observed": wave(days - 7, 10, phase) + wave(7, 4, phase),
        "expected": wave(days, 10, phase + 0.2),
        "depth": wave(days, 0.4, phase),
        "baseline": wave(days, 0.4, phase + 1),
        "recent": [wave(48, 0.08, phase + day) for day in range(7)],
        "usual_low": wave(48, 0.1, phase),
        "usual_median": wave(48, 0.2, phase),
        "usual_high": wave(48, 0.4, phase),
        "verdicts": [
            Verdict(detector="peers", verdict="outlier"),
            Verdict(detector="dtw-lof", verdict="normal"),
            Verdict(detector="saec", verdict="abstained", reason="too little history"),
        ],
    }
    return Evidence(**fields | changes)


def finding(**changes):
    fields = {"detector": "peers", "day": DAY, "score": 6.1, "threshold": 4.0, "summary": "Under its peers."}
    return AlertFinding(**fields | changes)


def alert(case="c1", revision=1, **changes):
    fields = {
        "id": f"{case}-{revision}",
        "case": case,
        "revision": revision,
        "status": "open" if revision == 1 else "updated",
        "severity": "inspect",
        "kind": "under-registration",
        "meter": f"M-{case}",
        "channel": "import",
        "group": "feeder-1",
        "since": DAY - timedelta(6),
        "day": DAY,
        "score": 6.1,
        "priority": 1.0,
        "expected": 71.0,
        "observed": 30.2,
        "unit": "kWh",
        "summary": "Registers 57% less than expected.",
        "findings": [finding()],
        "evidence": evidence(),
    }
    return Alert(**fields | changes)


def closing(case="c1", revision=2, **changes):
    return alert(case, revision, **{"status": "resolved", "findings": [], "evidence": None} | changes)


def small_fleet(renamed=None):
    """The readings of two feeders. home-103 and home-203 are tampered with."""
    for reading in make_fleet(feeders=2, homes=10, inverters=0, days=58).readings():
        if not reading.meter.endswith("-head"):
            yield structs.replace(reading, meter=(renamed or {}).get(reading.meter, reading.meter))
