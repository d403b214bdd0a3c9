"""Local calendar days and wall-clock times. Instants are seconds since the epoch; days are ordinals.

A wall time is a local date and time counted as if it were UTC.
"""

from datetime import UTC, date, datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

DAY = 86_400
EPOCH_DAY = date(1970, 1, 1).toordinal()


@lru_cache(maxsize=8192)
def day_start(day: int, zone: str) -> int:
    """The first instant of a local day.

    >>> day = date(2024, 3, 31).toordinal()
    >>> (day_end(day, "Europe/London") - day_start(day, "Europe/London")) / 3600
    23.0
    """
    return int(datetime.fromordinal(day).replace(tzinfo=ZoneInfo(zone)).timestamp())


def day_end(day: int, zone: str) -> int:
    """The first instant after a local day."""
    return day_start(day + 1, zone)


def local_day(instant: int, zone: str) -> int:
    """The local day that holds an instant.

    >>> date.fromordinal(local_day(0, "America/New_York"))
    datetime.date(1969, 12, 31)
    """
    day = instant // DAY + EPOCH_DAY
    if instant < day_start(day, zone):
        return day - 1
    return day if instant < day_start(day + 1, zone) else day + 1


def wall_time(instant: int, zone: str) -> int:
    """What the wall clock shows at an instant."""
    return int(datetime.fromtimestamp(instant, ZoneInfo(zone)).replace(tzinfo=UTC).timestamp())


def instants(wall: int, zone: str) -> tuple[int, ...]:
    """When the wall clock shows this: never in a skipped hour, twice in a repeated one, else once.

    >>> wall = int(datetime(2024, 10, 27, 1, 30, tzinfo=UTC).timestamp())
    >>> [instant - wall for instant in instants(wall, "Europe/London")]
    [-3600, 0]
    """
    offsets = _offsets_near(wall // DAY, zone)
    if len(offsets) == 1:
        return (wall - offsets[0],)
    return tuple(wall - offset for offset in offsets if wall_time(wall - offset, zone) == wall)


def stamp(instant: int) -> str:
    """RFC 3339, in UTC.

    >>> stamp(86_400)
    '1970-01-02T00:00:00Z'
    """
    return datetime.fromtimestamp(instant, UTC).isoformat().replace("+00:00", "Z")


@lru_cache(maxsize=8192)
def _offsets_near(days_since_epoch: int, zone: str) -> tuple[int, ...]:
    around = ((days_since_epoch - 1) * DAY, (days_since_epoch + 2) * DAY)
    return tuple(sorted({wall_time(instant, zone) - instant for instant in around}, reverse=True))
