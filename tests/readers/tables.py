"""A small long table, and the readings that it holds."""

from datetime import datetime

from tests.readers.reading import HALF_HOUR, run

START = datetime(2024, 3, 13)
TIMES = [START + number * HALF_HOUR for number in range(6)]
VALUES = [0.21, 1234.5, 0.0, -1.5, 3.0, 0.4]
EXPECTED = run("2024-03-13", 30, VALUES)


def long(header="meter_id,timestamp,value", row="M1,{t:%FT%T},{v}", values=VALUES):
    return [header, *(row.format(t=START + n * HALF_HOUR, v=v, n=n) for n, v in enumerate(values))]
