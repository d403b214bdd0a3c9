"""What a meter's events say about each of its days. docs/events.md gives the rules."""

from enum import IntFlag, auto

from stream.messages.internal import EventLog

LONGEST_POWER_CUT = 28  # days: `power-on` is often lost, and must not leave a meter unwatched for good
DRAWING_CHANNELS = ("import", "net")


class Reported(IntFlag):
    """The bits of `Window.reported`. Stored by number."""

    COVER_OPEN = auto()
    MAGNETIC = auto()
    REVERSE_FLOW = auto()
    LOAD_SIDE_VOLTAGE = auto()
    METER_FAULT = auto()
    POWER_OFF = auto()
    WORK_ORDER = auto()
    REPAIRED = auto()
    EXCHANGED = auto()
    MOVED = auto()  # in or out
    NEW_ROOF = auto()
    SWITCHED = auto()  # disconnected or reconnected, so it had a supply for a part of the day
    # These last from one event to another.
    EMPTY = auto()
    DISCONNECTED = auto()
    NO_POWER = auto()
    SOLAR = auto()


FROM_THE_METER = {
    "cover-open": Reported.COVER_OPEN,
    "magnetic": Reported.MAGNETIC,
    "reverse-flow": Reported.REVERSE_FLOW,
    "load-side-voltage": Reported.LOAD_SIDE_VOLTAGE,
    "meter-fault": Reported.METER_FAULT,
    "power-off": Reported.POWER_OFF,
}
_OF_ONE_DAY = FROM_THE_METER | {
    "work-order": Reported.WORK_ORDER,
    "repaired": Reported.REPAIRED,
    "exchanged": Reported.EXCHANGED,
    "move-out": Reported.MOVED,
    "move-in": Reported.MOVED,
    "solar-installed": Reported.NEW_ROOF,
    "disconnected": Reported.SWITCHED | Reported.DISCONNECTED,
    "reconnected": Reported.SWITCHED,
}
CREW_WORK = Reported.WORK_ORDER | Reported.REPAIRED | Reported.EXCHANGED | Reported.SWITCHED
LEGITIMATE_CHANGE = Reported.MOVED | Reported.NEW_ROOF


def reported_on(log: EventLog, day: int, summed: bool, moved_in: int = 0) -> int:
    """`moved_in` is the day on which the readings showed a move that nobody reported, or 0.

    >>> from stream.messages.internal import LocalEvent
    >>> log = EventLog("M1", "import", "g", "UTC", [LocalEvent(0, 5, "move-out")])
    >>> [Reported(reported_on(log, day, True)).name for day in (4, 5, 6)]
    [None, 'MOVED|EMPTY', 'EMPTY']
    """
    flags, latest = 0, {}
    for place, event in enumerate(log.events):
        if event.day > day:
            break
        latest[event.event] = event.day, place
        if event.day == day:
            flags |= _OF_ONE_DAY.get(event.event, 0)

    def last(name: str) -> tuple[int, int]:
        return latest.get(name, (0, 0))

    if moved_in == day:
        flags |= Reported.MOVED
    # By days, since customer systems often stamp a move with any time of its date.
    if last("move-out")[0] > max(last("move-in")[0], moved_in * (moved_in <= day)):
        flags |= Reported.EMPTY
    if (
        last("disconnected") > last("reconnected")
        or last("reconnected")[0] == day > last("disconnected")[0] > 0
    ):
        flags |= Reported.DISCONNECTED
    if last("power-off") > last("power-on") and 0 < day - last("power-off")[0] <= LONGEST_POWER_CUT:
        flags |= Reported.NO_POWER
    exports_from = log.first_export.day if log.first_export else day + 1
    if "solar-installed" in latest or exports_from <= day:
        flags = (
            flags & ~int(Reported.REVERSE_FLOW) | Reported.SOLAR | Reported.NEW_ROOF * (exports_from == day)
        )
    if log.channel not in DRAWING_CHANNELS:
        flags &= ~int(Reported.SOLAR)
    if log.channel == "generation" or not summed:  # the same whoever lives there
        flags &= ~int(Reported.MOVED | Reported.EMPTY)
    return int(flags)
