"""IEC 61968-9 EndDeviceEvents. A code is device type, domain, subdomain and action."""

import re
from dataclasses import dataclass, field

from stream.errors import InputError
from stream.messages.limits import NotWanted
from stream.readers.job import Job
from stream.readers.opening.safe_xml import Element, moment

_NOT_ELECTRIC = ("4", "24")  # gas and water meters
_EVENTS = {  # without the device type
    "cover-open": r"12\.(29|141)\.(39|212|257)",  # security: cover or enclosure; opened, removed, tampered
    "magnetic": r"12\.66\.(4|242|257)",  # security: magnetic switch; activated, started, tampered
    "reverse-flow": r"12\.(6|48)\.219|26\.(6|48|93)\.219",  # current, flow or rotation reversed
    "meter-fault": r"(0\.(0|43|82|100)|18\.\d+|21\.(0|67))\.(79|85)",  # device, memory or metrology: error
    "power-off": r"26\.(0|38)\.85",  # power: failed
    "power-on": r"26\.(0|38)\.(49|216)",  # power: restored
    "disconnected": r"31\.\d+\.68",  # the remote switch
    "reconnected": r"31\.\d+\.42",
}
_IDS = (
    ("Assets", "Names", "name"),
    ("Assets", "mRID"),
    ("Asset", "mRID"),
    ("EndDevice", "Names", "name"),
    ("EndDevice", "mRID"),
    ("UsagePoint", "Names", "name"),
    ("UsagePoint", "mRID"),
)
_TYPES = (("EndDeviceEventType",), ("category",))  # the second is the first edition's


def event_name(code: str) -> str | None:
    """
    >>> event_name("3.12.29.212"), event_name("3.26.0.85"), event_name("3.2.22.150")
    ('cover-open', 'power-off', None)
    """
    return next((name for name, pattern in _EVENTS.items() if re.fullmatch(rf"\d+\.({pattern})", code)), None)


@dataclass
class Event:
    """One event's elements, as they are read."""

    line: int = 0
    fields: dict[tuple[str, ...], str] = field(default_factory=dict)

    def take(self, inside: tuple[str, ...], element: Element) -> None:
        if inside in (*_IDS, *_TYPES, ("createdDateTime",), ("timeStamp",)):
            self.fields.setdefault(inside, element.attributes.get("ref") or element.text)

    def add_to(self, job: Job, meter: str = "") -> None:
        """`meter` is that of the MeterReading around it."""
        with job.record("unusable event", self.line):
            meter = meter or self._first(*_IDS)
            if not (code := self._first(*_TYPES)) or not (meter or job.options.meter):
                raise InputError("an EndDeviceEvent needs an EndDeviceEventType, and Assets or a UsagePoint")
            if code.partition(".")[0] in _NOT_ELECTRIC:
                raise NotWanted("the events of gas and water meters are not about electricity")
            time, clock = moment(self._first(("createdDateTime",), ("timeStamp",)))
            job.add_event(meter, time, clock, job.options.profile.event(code, event_name(code)))

    def _first(self, *paths: tuple[str, ...]) -> str:
        return next(filter(None, map(self.fields.get, paths)), "")
