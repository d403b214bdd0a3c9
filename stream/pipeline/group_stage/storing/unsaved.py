"""What has changed in a cohort since it was last stored."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from stream.detectors.window import Rows
from stream.messages.internal import MeterDay
from stream.pipeline.storage.window_records import pages_of


@dataclass
class UnsavedChanges:
    head: bool = True
    pages: set[int] = field(default_factory=set)
    days: set[tuple[int, int]] = field(default_factory=set)  # page, ring position
    waiting: dict[tuple[int, str], MeterDay] = field(default_factory=dict)
    waiting_dropped: bool = False
    event_logs: set[str] = field(default_factory=set)  # the meters

    def add(self, rows: Rows | Iterable[int], positions: Iterable[int]) -> None:
        """Some members, and some of their days."""
        pages = pages_of(rows)
        self.head = True
        self.pages |= pages
        self.days |= {(page, position) for position in positions for page in pages}

    def clear(self) -> None:
        vars(self).update(vars(UnsavedChanges(head=False)))
