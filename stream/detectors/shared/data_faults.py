"""What the meter stage noticed in a day's raw intervals, passed on to the `quality` detector."""

from enum import IntFlag


class DataFault(IntFlag):
    STUCK = 1
    IMPOSSIBLE = 2
    FUTURE = 4
