"""A group stage with a simple stand-in for the detectors, so that tests of cases control what is found."""

from datetime import date

import numpy as np
import pytest

from stream.counters import Counters
from stream.detectors import registry
from stream.detectors.base import Abstention, Detector, Finding
from stream.local_time import day_end
from stream.messages.internal import Feedback, MeterDay
from stream.pipeline.group_stage.stage import GroupStage
from stream.pipeline.storage.store import MemoryStore
from stream.settings import Settings

FIRST = date(2024, 1, 1).toordinal()
GRACE = 6 * 3600


class LowUse(Detector):
    """Three days under 60% of the days that teach: `inspect`; under 90%: `watch`."""

    name = "low"

    def judge(self, window, rows):
        days = window.ordinals()
        for row in rows:
            levels = window.level[row]
            usual = levels[window.teaches(row) & (days <= window.today - 3) & np.isfinite(levels)]
            if len(usual) < 5:
                yield Abstention(np.array([row]), "too little history")
                continue
            ratios = levels[window.order()][::-1] / np.median(usual)
            for severity, limit in (("inspect", 0.6), ("watch", 0.9)):
                run = int(np.argmin(ratios < limit)) if not (ratios < limit).all() else window.days
                if run >= 3:
                    yield Finding(
                        row=row,
                        kind="under-registration" if severity == "inspect" else "shape-change",
                        score=1 / max(ratios[0], 0.01),
                        threshold=1 / limit,
                        since=window.today - run + 1,
                        summary="Low.",
                        severity=severity,
                        confidence=0.8 if severity == "inspect" else 0.3,
                    )
                    break


class Agreeing(Detector):
    name = "agreeing"

    def judge(self, window, rows):
        for row in rows:
            yield Finding(row=row, kind="evolution", score=2, threshold=1, since=window.today, summary="Yes.")


@pytest.fixture
def stand_ins(monkeypatch):
    monkeypatch.setitem(registry.BUILT_IN, "low", f"{__name__}:LowUse")
    monkeypatch.setitem(registry.BUILT_IN, "agreeing", f"{__name__}:Agreeing")


def meter_day(meter, number, value=1.0, group="g", **fields):
    curve = np.broadcast_to(np.float32(value), 48).astype(np.float32)
    return MeterDay(meter, "import", group, FIRST + number, curve.tobytes(), **fields)


class GroupStageDriver:
    """Feeds whole days, and restarts from the store after each step if asked to."""

    def __init__(self, meters=8, restart=False, **settings):
        defaults = {"detectors": ("low",), "on_total": (), "second_opinion": (), "window_days": 40}
        self.settings, self.restart = Settings(**defaults | settings), restart
        self.store, self.counters = MemoryStore(), Counters()
        self.stage = GroupStage(self.settings, self.store, self.counters)
        self.meters, self.next_day, self.alerts = [f"M{n}" for n in range(meters)], 0, []
        self.clock = None

    def days(self, count, **values):
        """Each meter reads 1 in every slot, or what `values` says; None is silence."""
        alerts = []
        for _ in range(count):
            self.next_day += 1
            given = {meter: values.get(meter, 1.0) for meter in self.meters}
            alerts += self.send(
                [meter_day(m, self.next_day - 1, v) for m, v in given.items() if v is not None]
            )
        return alerts

    def send(self, items, clock=None, live=False):
        self.clock = clock or max(self.clock or 0, day_end(FIRST + self.next_day - 1, "UTC") + GRACE)
        return self._step(self.stage.advance(items, self.clock, live))

    def live(self, items=(), seconds=5):
        """One tick of a live clock."""
        return self.send(items, self.clock + seconds, live=True)

    def wait(self, seconds):
        return [alert for _ in range(seconds // 5) for alert in self.live()]

    def feedback(self, case, outcome):
        return self._step(self.stage.feedback(Feedback(case, outcome)))

    def _step(self, alerts):
        self.stage.flush()
        if self.restart:
            self.stage = GroupStage(self.settings, self.store, self.counters, self.clock)
        self.alerts += alerts
        return alerts


def story(alerts):
    return [(a.meter, a.status, a.severity, a.day.toordinal() - FIRST) for a in alerts]
