"""Blocks of intervals on their way to the meter stage, in forms that cost less than a list of floats."""

from array import array
from math import isnan

from msgspec import structs

from stream.messages.internal import WHOLE_DAY, Reading

_FEWEST_VALUES = 12  # fewer are not worth packing and unpacking


class PackedReading(Reading, tag=20):
    """With its values as the meter stage will store them. The layout is part of the stored format."""

    singles: bytes = b""  # float32, none missing; `values` is empty


class LongReading(Reading):
    """Any number of days from a file, in UTC. Its `values` are a numpy array, and none is missing."""


def packed(reading: Reading) -> Reading:
    """Registers and daily totals are stored with more digits, and stay as they are."""
    values = reading.values
    if len(values) < _FEWEST_VALUES or reading.register is not None or reading.minutes == WHOLE_DAY:
        return reading
    if reading.local or isnan(sum(values)):
        return reading
    block = PackedReading(*structs.astuple(reading))
    block.values, block.singles = [], array("f", values).tobytes()
    return block


def unpacked(reading: Reading) -> Reading:
    if not isinstance(reading, PackedReading):
        return reading
    plain = Reading(*structs.astuple(reading)[:-1])
    plain.values = array("f", reading.singles).tolist()
    return plain


def value_count(reading: Reading) -> int:
    return len(reading.singles) // 4 if isinstance(reading, PackedReading) else len(reading.values)
