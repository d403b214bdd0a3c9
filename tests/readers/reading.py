"""Reads test files as a user would, and flattens the result."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from stream.cli.main import main
from stream.errors import InputError
from stream.messages.internal import MeterEvent
from stream.messages.readings import parse_message
from stream.readers import ReadOptions, read_paths

HALF_HOUR = timedelta(minutes=30)


def at(text):
    return int(datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp())


def load(count, seed=0):
    """Values that rise and fall, and differ from their neighbours."""
    return [round(0.1 + (number * 37 + seed * 11) % 89 / 100, 2) for number in range(count)]


def local_times(day, zone, minutes=30, days=1):
    """The starts of whole local days' intervals, with their offsets."""
    midnight = datetime.fromisoformat(day).replace(tzinfo=ZoneInfo(zone))
    first, last = int(midnight.timestamp()), int((midnight + timedelta(days=days)).timestamp())
    return [datetime.fromtimestamp(second, ZoneInfo(zone)) for second in range(first, last, 60 * minutes)]


def ends_of(times, minutes=30):
    return [datetime.fromtimestamp(time.timestamp() + 60 * minutes, time.tzinfo) for time in times]


def run(start, minutes, values):
    """What `Result.series` gives for consecutive intervals."""
    start = at(start) if isinstance(start, str) else int(start.timestamp())
    return [(start + 60 * minutes * n, minutes, v) for n, v in enumerate(values) if v is not None]


@dataclass
class Result:
    readings: list
    notes: str
    events: tuple = ()
    status: int = 0

    @property
    def warnings(self):
        return "\n".join(line for line in self.notes.splitlines() if "warning:" in line)

    def content(self):
        """Every value with all that is said about it, whatever the blocks."""
        values = (
            (r.meter, r.channel, t, r.minutes, round(v, 9), r.unit, r.quality, r.group)
            for r, t, v in self.intervals()
        )
        return sorted(values, key=repr) + [(e.meter, e.time, e.event, e.replaces) for e in self.events]

    def intervals(self):
        for reading in self.readings:
            for number, value in enumerate(reading.values):
                if value == value:
                    yield reading, reading.start + 60 * reading.minutes * number, value

    @property
    def keys(self):
        return {(reading.meter, reading.channel) for reading in self.readings}

    def series(self, meter=None, channel=None):
        """(start, minutes, value) in time order."""
        return sorted(
            (start, reading.minutes, round(value, 9))
            for reading, start, value in self.intervals()
            if meter in (None, reading.meter) and channel in (None, reading.channel)
        )

    def values(self, meter=None, channel=None):
        return [value for _, _, value in self.series(meter, channel)]

    def qualities(self):
        return [reading.quality for reading, _, _ in sorted(self.intervals(), key=lambda found: found[1])]


def read_files(*paths, **options):
    notes = []
    items = list(read_paths(map(str, paths), ReadOptions(**options), lambda _, lines: notes.extend(lines)))
    return result_of(items, "\n".join(notes))


def convert(*arguments):
    """Runs the command in this process."""
    output, notes = io.TextIOWrapper(io.BytesIO()), io.StringIO()
    with redirect_stdout(output), redirect_stderr(notes):
        status = main(["convert", *map(str, arguments)])
    return result_of(
        list(map(parse_message, output.buffer.getvalue().splitlines())), notes.getvalue(), status
    )


def result_of(items, notes="", status=0):
    events = tuple(item for item in items if isinstance(item, MeterEvent))
    return Result([item for item in items if not isinstance(item, MeterEvent)], notes, events, status)


class Files:
    def __init__(self, folder):
        self.folder = folder

    def write(self, content, name="export.csv"):
        """Bytes, text, or a list of lines; a line that is a dict is written as JSON."""
        if isinstance(content, list):
            content = "".join(f"{json.dumps(line) if isinstance(line, dict) else line}\n" for line in content)
        path = self.folder / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def read(self, content, name="export.csv", **options):
        return read_files(self.write(content, name), **options)

    def refusal(self, content, **options):
        with pytest.raises(InputError) as caught:
            self.read(content, **options)
        return str(caught.value)
