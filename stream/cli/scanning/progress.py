"""What `scan` says on standard error: a progress bar, rejections, and a closing summary."""

import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator

from tqdm import tqdm

from stream.counters import Counters
from stream.messages.alerts import Alert
from stream.messages.internal import MeterEvent, Reading, Rejection, Tick
from stream.messages.packed_readings import value_count
from stream.text import printable

EXAMPLES = 3  # rejections shown for each cause


class ScanProgress:
    def __init__(self) -> None:
        self.counters = Counters()
        self.values = 0
        self._series: set[tuple[str, str]] = set()
        self._rejected: Counter[str] = Counter()

    def count(
        self,
        items: Iterable[Reading | MeterEvent],
        step: int = 1,
        on_step: Callable[[int], None] | None = None,
    ) -> Iterator[Reading | MeterEvent]:
        """`on_step` is told how many times `step` values have been read, whenever that rises."""
        due = step
        for item in items:
            if isinstance(item, Reading):
                self.values += len(item.values)
                self._series.add((item.meter, item.channel))
                if on_step and self.values >= due:
                    on_step(self.values // step)
                    due = (self.values // step + 1) * step
            yield item

    def follow(self, inputs: Iterable[Reading | MeterEvent | Tick]) -> Iterator[Reading | MeterEvent | Tick]:
        """Show the share of the counted readings that have been judged."""
        passed = 0
        with tqdm(
            desc="judging", total=self.values, unit="", unit_scale=True, disable=None, leave=False
        ) as bar:
            for item in inputs:
                yield item
                if isinstance(item, Tick):
                    bar.update(passed)
                    passed = 0
                elif isinstance(item, Reading):
                    passed += value_count(item)

    def reject(self, rejection: Rejection) -> None:
        self._rejected[rejection.cause] += 1
        if self._rejected[rejection.cause] <= EXAMPLES:
            _say(f"rejected ({rejection.cause}), meter {rejection.meter}: {rejection.detail}")

    def summarise(self, cases: list[Alert]) -> None:
        counters = self.counters
        outcomes = ", ".join(
            f"{count:,} {outcome}" for outcome, count in sorted(counters.readings.items()) if count
        )
        _say(
            f"{len(self._series):,} series, {counters.days_closed:,} meter-days; "
            f"readings: {outcomes or 'none'}" + (f"; {counters.events:,} events" if counters.events else "")
        )
        for cause, count in self._rejected.items():
            if count > EXAMPLES:
                _say(f"{count - EXAMPLES:,} more rejected as {cause}")
        by_reason: dict[str, list[str]] = {}
        for detector, reason in sorted(counters.abstentions):
            by_reason.setdefault(reason, []).append(detector)
        if by_reason:
            reasons = "; ".join(f"{why} ({', '.join(who)})" for why, who in sorted(by_reason.items()))
            _say(f"on some days a detector could not judge: {reasons}")
        inspect, still_open = sum(c.severity == "inspect" for c in cases), sum(c.is_open for c in cases)
        _say(f"cases: {inspect:,} inspect, {len(cases) - inspect:,} watch; {still_open:,} still open")


def _say(line: str) -> None:
    tqdm.write(printable(line), file=sys.stderr)
