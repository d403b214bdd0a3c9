"""Makes blocks of consecutive readings, for speed."""

from msgspec import structs

from stream.messages.internal import Reading


def in_blocks(readings: list[Reading], earliest: int, latest: int) -> list[Reading]:
    """Readings are joined only between two times where none can be rejected."""
    joined: list[Reading] = []
    block, follows = None, None
    for reading in readings:
        end = reading.start + 60 * reading.minutes * len(reading.values)
        if reading.local or reading.register is not None or not earliest <= reading.start < end <= latest:
            joined.append(reading)
            block = None
        elif block is not None and (reading.start, reading.minutes, reading.quality) == follows:
            block.values += reading.values
        else:
            block = structs.replace(reading, values=reading.values.copy())
            joined.append(block)
        follows = end, reading.minutes, reading.quality
    return joined
