"""What the stages count. A worker turns it into metrics, and `scan` into a summary.

Nothing here decides anything.
"""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

OnFinding = Callable[[str, str, str, int], None]  # given detector, meter, channel and day


@dataclass
class Counters:
    readings: Counter[str] = field(default_factory=Counter)  # intervals, by outcome
    events: int = 0
    days_closed: int = 0
    days_revised: int = 0
    group_days_closed: int = 0
    before_window: int = 0  # intervals that were older than the window when they came
    days_judged_again: int = 0  # meter-days, because history arrived
    detector_seconds: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))
    abstentions: Counter[tuple[str, str]] = field(default_factory=Counter)  # meter-days, by detector, reason
    alerts: Counter[tuple[str, str, str]] = field(default_factory=Counter)  # by kind, severity, status
    feedback: Counter[str] = field(default_factory=Counter)  # by outcome
    on_finding: OnFinding | None = None
