"""Three days of a home with a solar roof, hour by hour, from which tests write exports."""

import random
from datetime import datetime, timedelta
from itertools import accumulate
from types import SimpleNamespace
from zoneinfo import ZoneInfo

ZONE = "Europe/Berlin"
HOUR = timedelta(hours=1)
TIMES = [datetime(2024, 6, 14) + n * HOUR for n in range(72)]
_RANDOM = random.Random(1)
USE = [round(_RANDOM.uniform(0.15, 0.5) + 0.6 * (17 <= t.hour < 22), 3) for t in TIMES]
SUN = [round(max(0, 2.2 - abs(t.hour - 12.5) * 0.42) * _RANDOM.uniform(0.7, 1), 3) for t in TIMES]
LEVELS = [round(level, 3) for level in accumulate(USE, initial=5231.2)]
HOURS = [
    SimpleNamespace(
        n=n,
        t=t,
        end=t + HOUR,
        epoch=int(t.replace(tzinfo=ZoneInfo(ZONE)).timestamp()),
        use=USE[n],
        wh=round(1000 * USE[n]),
        sun=SUN[n],
        level=LEVELS[n],
        day=USE[n] * (7 <= t.hour < 23),
        night=USE[n] * (not 7 <= t.hour < 23),
    )
    for n, t in enumerate(TIMES)
]


def rows(header, *forms, hours=HOURS):
    """A form is a format string over an hour's fields, or a function of the hour."""
    lines = (form(h) if callable(form) else form.format(**vars(h)) for h in hours for form in forms)
    return "\n".join([header, *lines]).lstrip("\n") + "\n"


def with_commas(header, *forms, hours=HOURS):
    """The same with decimal commas. Dates must have no points."""
    return header + "\n" + rows("", *forms, hours=hours).replace(".", ",")


def hourly(values, first=0):
    """What `Result.series` gives for these values from the hour `first` on."""
    return [(HOURS[0].epoch + 3600 * n, 60, round(value, 9)) for n, value in enumerate(values, first)]
