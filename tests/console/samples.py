"""Alerts to show and readings that raise some, made up."""

import math
from datetime import date, timedelta

import numpy as np
from msgspec import structs

from stream.counters import Counters
from stream.demo.fleet import make_fleet
from stream.local_time import day_end
from stream.messages.alerts import Alert, AlertFinding, Evidence, Verdict
from stream.messages.internal import MeterDay
from stream.messages.views import Question
from stream.pipeline.group_stage.stage import GroupStage
from stream.pipeline.storage.store import MemoryStore
from stream.pipeline.views.questions import answer
from stream.settings import Settings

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


def stage(days=30):
    """A group stage that has judged feeder-1 up to `DAY`. M-c1 reads zero from 18:00 in the last week."""
    settings = Settings(detectors=("quality",), on_total=(), second_opinion=())
    judged, last = GroupStage(settings, MemoryStore(), Counters()), DAY.toordinal()
    for day in range(last - days + 1, last + 1):
        curves = {
            meter: np.array(wave(48, size), np.float32) for size, meter in enumerate(("M-c1", "M2", "M3"), 1)
        }
        curves["M-c1"][36:] *= day <= last - 7
        curves["head"] = 1.05 * sum(curves.values())
        delivered = [
            MeterDay(m, "import", "feeder-1", day, c.tobytes(), balance=m == "head")
            for m, c in curves.items()
        ]
        judged.advance(delivered, day_end(day, "UTC"))
    return judged


def about(kind, name):
    return answer(Question(about=kind, names=[name]), {}, [stage()])


def small_fleet(renamed=None):
    """The readings of two feeders. home-103 and home-203 are tampered with."""
    for reading in make_fleet(feeders=2, homes=10, inverters=0, days=58).readings():
        if not reading.meter.endswith("-head"):
            yield structs.replace(reading, meter=(renamed or {}).get(reading.meter, reading.meter))
