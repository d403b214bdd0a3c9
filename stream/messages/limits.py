"""The limits on input, well above real use, and the error for input that cannot be used."""

from stream.errors import InputError

MAX_MESSAGE_BYTES = 2 * 1024 * 1024
MAX_NESTING = 16
MAX_VALUES = 50_000  # in one message: a year of quarter hours is 35,136
MAX_NAME_LENGTH = 256  # of a meter, group, channel or register
MAX_MINUTES = 60
MAX_MULTIPLIER = 1e9
MAX_CHANNELS = 64  # of one meter
MAX_REGISTERS = 12  # of one channel on one day
MAX_AHEAD_SECONDS = 48 * 3600  # how far an interval may start after the clock
MAX_EVENT_AHEAD_DAYS = 366  # a move may be announced long before its day


class Unusable(InputError):
    """A message that cannot be used. `cause` is a stable short name, and the text is for the sender."""

    def __init__(self, cause: str, detail: str, meter: str | None = None) -> None:
        super().__init__(detail)
        self.cause, self.meter = cause, meter


class NotWanted(Unusable):
    """Sound data of a kind that is of no use here, such as gas or a power factor."""

    def __init__(self, detail: str) -> None:
        super().__init__("not-wanted", detail)


def check_size(data: bytes) -> None:
    if len(data) > MAX_MESSAGE_BYTES:
        raise Unusable(
            "too-large", f"the message has {len(data):,} bytes; the limit is {MAX_MESSAGE_BYTES:,}"
        )


def check_name(field: str, name: str) -> str:
    """An id without the spaces around it.

    >>> check_name("meter", " M1 ")
    'M1'
    """
    if len(name) > MAX_NAME_LENGTH:
        raise Unusable("too-large", f"`{field}` has {len(name):,} characters; the limit is {MAX_NAME_LENGTH}")
    name = name.strip()
    if not name:
        raise Unusable("bad-field", f"`{field}` is empty")
    return name
