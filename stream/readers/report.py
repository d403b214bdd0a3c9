"""Tells the user how a file was read and what was left out, and refuses a file that is mostly unusable."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from stream.errors import InputError
from stream.local_time import stamp
from stream.messages.internal import MeterEvent, Reading
from stream.messages.packed_readings import LongReading

EXAMPLES = 5  # lines shown for each cause
MOST_NOTES = 40
OUT_OF_SCOPE = "gas, water and heat are out of scope: only electricity is read"


class NotMeterData(InputError):
    """Nothing here looks like readings. An archive or a workbook may hold such parts beside its data."""


def shown(text: str) -> str:
    """A piece of a file, short and quoted, for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: list[str]) -> str:
    """
    >>> listed(["a", "b"])
    "'a', 'b'"
    """
    return ", ".join(map(shown, names[:8])) + (f" and {len(names) - 8:,} more" if len(names) > 8 else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


class Report:
    """One file's account. Every value ends as used, missing, counted under a remark, or left out."""

    def __init__(self, strict: bool = False, partial: bool = False) -> None:
        """`strict` refuses the first fault; `partial` keeps whatever is usable, however little."""
        self.place = "line"
        self.taken = 0  # values that the format's reader could parse
        self.passed_over: dict[str, None] = {}  # the reasons
        self.has_columns = False  # it is a table or JSON records, and no standard says what it holds
        self.unit_assumed = False
        self.doubts: dict[str, None] = {}
        self.events = 0
        self.left_out: Counter[str] = Counter()
        self._strict, self._partial = strict, partial
        self._examples: defaultdict[str, list[str]] = defaultdict(list)
        self._notes: dict[str, None] = {}
        self._remarks: Counter[str] = Counter()
        self._first_lines: dict[str, int] = {}
        self._meters: set[str] = set()
        self._minutes: set[int] = set()
        self._counts: Counter[tuple[str, str]] = Counter()
        self._totals: defaultdict[tuple[str, str], float] = defaultdict(float)
        self._not_actual = 0
        self._first, self._last = 2**62, -(2**62)

    def note(self, text: str) -> None:
        if len(self._notes) < MOST_NOTES:
            self._notes[text] = None

    def doubt(self, text: str) -> None:
        """Warn that the file could also be read in another way. `text` names the flag for that."""
        if len(self.doubts) < MOST_NOTES:
            self.doubts[text] = None

    def remark(self, text: str, count: int, line: int = 0) -> None:
        """Count something that is no fault, such as a repeated row."""
        if count:
            self._remarks[text] += count
            if line:
                self._first_lines.setdefault(text, line)

    def pass_over(self, reason: str, line: int, count: int = 1) -> None:
        """Count a sound value of a kind that is of no use here, such as gas."""
        if len(self.passed_over) < 3:
            self.passed_over[reason] = None
        if len(self._remarks) < MOST_NOTES or f"values passed over, as {reason}" in self._remarks:
            self.remark(f"values passed over, as {reason}", count, line)

    def nothing_taken(self) -> NotMeterData:
        reasons = "; ".join(self.passed_over)
        if "electricity" in reasons and OUT_OF_SCOPE not in reasons:
            reasons += f"; {OUT_OF_SCOPE}"
        return NotMeterData("it holds no values" + (reasons and f" of use: {reasons}"))

    def reject(self, cause: str, line: int, detail: str, count: int = 1, *, taken: bool = False) -> None:
        """Leave values out. `taken` says that they had been counted as parsed."""
        example = f"{self.place} {line}: {detail}" if line else detail
        if self._strict:
            raise InputError(example)
        self.left_out[cause] += count
        self.taken -= count * taken
        if len(self._examples[cause]) < EXAMPLES:
            self._examples[cause].append(example)

    def check(self) -> None:
        """Raise if more was left out than could be used."""
        if self.left_out.total() > self.taken and not self._partial:
            raise InputError(self.faults())

    def faults(self) -> str:
        """An example of the commonest cause, and how much was left out."""
        (cause, _), lost = self.left_out.most_common(1)[0], self.left_out.total()
        return f"{self._examples[cause][0]} ({lost:,} of {lost + self.taken:,} values cannot be used)"

    def count(self, reading: Reading | MeterEvent) -> None:
        if isinstance(reading, MeterEvent):
            self.events += 1
            return
        values, key = reading.values, (reading.channel, reading.unit)
        total = float(np.sum(values)) if isinstance(reading, LongReading) else sum(values)
        if total != total:
            values = [value for value in values if value == value]
            total = sum(values)
        self._meters.add(reading.meter)
        self._minutes.add(reading.minutes)
        self._counts[key] += len(values)
        self._totals[key] += total if reading.register is None else float("nan")
        self._not_actual += len(values) * (reading.quality != "actual")
        self._first = min(self._first, reading.start)
        self._last = max(self._last, reading.start + (len(reading.values) - 1) * reading.minutes * 60)

    def lines(self) -> Iterator[str]:
        yield from self._notes
        if self._counts:
            yield from self._summary()
        if self.events:
            yield counted(self.events, "event")
        for text, count in self._remarks.items():
            line = self._first_lines.get(text)
            yield f"{text}: {count:,}" + (f" (first at {self.place} {line})" if line else "")
        for cause, count in self.left_out.items():
            yield f"warning: left out {counted(count, 'value')} ({cause})"
            yield from (f"  {example}" for example in self._examples[cause])
        yield from (f"warning: {doubt}" for doubt in self.doubts)

    def _summary(self) -> Iterator[str]:
        minutes = " or ".join(map(str, sorted(self._minutes)))
        yield (
            f"{counted(self._counts.total(), 'value')} of {counted(len(self._meters), 'meter')}, "
            f"{minutes} minutes each, starting from {stamp(self._first)} to "
            f"{stamp(min(self._last, 253_402_300_799))}"
        )
        for (channel, unit), count in self._counts.most_common(8):
            total = self._totals[channel, unit]
            amount = f"{total:,.3f} {unit}" if unit.endswith("h") and total == total else f"in {unit}"
            yield f"  {channel}: {counted(count, 'value')}, {amount}"
        if self._not_actual:
            yield f"  estimated or substituted: {self._not_actual:,}"
