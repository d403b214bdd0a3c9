import numpy as np
import pytest

from stream.messages.internal import Reading, Tick
from stream.messages.packed_readings import LongReading, unpacked
from stream.pipeline import time_order
from stream.pipeline.time_order import DAY, in_time_order
from stream.readers import read_paths
from stream.readers.options import ReadOptions
from stream.settings import Settings

START, GRACE = 19_000 * DAY, 6 * 3600
NOW = START + 5000 * DAY


def inputs(readings):
    return list(in_time_order(readings, Settings(), NOW))


def day(number, value=1.0):
    return Reading("M", START + number * DAY, 60, [value] * 24)


def ticks(readings):
    return [item.time - START for item in inputs(readings) if isinstance(item, Tick)]


@pytest.mark.parametrize("buffer_bytes", [100, 1 << 20], ids=["on disk", "in memory"])
def test_days_are_sorted_and_a_later_value_stays_later(monkeypatch, buffer_bytes):
    monkeypatch.setattr(time_order, "BUFFER_BYTES", buffer_bytes)
    assert inputs([day(1), day(0, 2.0), day(1, 3.0)]) == [
        day(0, 2.0),
        Tick(START + DAY),
        day(1),
        day(1, 3.0),
        Tick(START + 2 * DAY),
        Tick(START + 2 * DAY + GRACE),
    ]


@pytest.mark.parametrize("minutes", [1, 7, 30, 60])
def test_blocks_are_cut_at_midnight_and_keep_their_times(minutes):
    block = Reading("M", START + 3000, minutes, [float(n) for n in range(3000)])
    parts = [item for item in inputs([block]) if isinstance(item, Reading)]
    timed = [(p.start + n * minutes * 60, value) for p in parts for n, value in enumerate(p.values)]
    assert timed == [(block.start + n * minutes * 60, n) for n in range(3000)]
    assert all(p.start // DAY == (p.start + (len(p.values) - 1) * minutes * 60) // DAY for p in parts)


def test_a_partial_last_day_stays_open():
    assert ticks([day(0), Reading("M", START + DAY, 60, [1.0] * 12)]) == [DAY, DAY + 12 * 3600 + GRACE]


@pytest.mark.parametrize("stray", [400, 9000], ids=["long after the rest", "after now"])
def test_a_wrong_date_does_not_move_the_clock(stray):
    readings = [*map(day, range(10)), Reading("X", START + stray * DAY, 60, [1.0])]
    assert ticks(readings)[-1] == 10 * DAY + GRACE
    assert inputs(readings)[-2].meter == "X"


def test_a_real_later_period_does_move_it():
    assert ticks([day(0), day(400)])[-1] == 401 * DAY + GRACE


def test_no_readings_no_clock():
    assert inputs([]) == []


@pytest.mark.parametrize("seed", range(4))
def test_long_readings_give_the_days_and_the_account_that_daily_ones_do(seed, tmp_path):
    rng, lines = np.random.default_rng(seed), ["meter_id,timestamp,value,quality"]
    for meter, minutes in enumerate((15, 30, 60, 1440)):
        count = 20 * 1440 // minutes
        times = np.datetime64("2024-03-01T00:00") + minutes * (np.arange(count) + rng.integers(9))
        for time, value, odd in zip(
            times, rng.random(count).round(3), rng.integers(count // 3, size=count), strict=True
        ):
            if odd:
                lines.append(f"M{meter},{time}Z,{'' if odd == 1 else value},{'E' if odd == 2 else 'A'}")
    (path := tmp_path / "fleet.csv").write_text("\n".join(lines))

    def outcome(long):
        notes = []
        items = list(
            read_paths([str(path)], ReadOptions(long_readings=long), lambda *told: notes.append(told))
        )
        assert any(isinstance(item, LongReading) for item in items) == long
        ordered = list(map(unpacked, time_order.in_time_order(items, Settings(), 2e9)))
        for reading in (item for item in ordered if isinstance(item, Reading)):
            reading.values = np.float32(reading.values).tobytes()
        return ordered, notes

    assert outcome(True) == outcome(False)
