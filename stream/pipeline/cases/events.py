"""The events that are shown with a meter and with its cases."""

from stream.detectors.window import Window
from stream.messages.alerts import CaseEvent


def events_of(window: Window, row: int) -> list[CaseEvent]:
    """A member's events, or with `WHOLE_GROUP` the group's, oldest first. The window stores none yet.

    Give each `time` the meter's own UTC offset: the page marks an event at the day and hour as written.
    """
    return []
