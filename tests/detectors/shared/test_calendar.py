from datetime import date, timedelta

import pytest

from stream.detectors.registry import build
from stream.detectors.shared.calendar import Calendar
from stream.errors import InputError
from stream.settings import Settings


@pytest.mark.parametrize(
    ("country", "day", "working"),
    [
        (None, date(2024, 12, 25), True),
        (None, date(2024, 12, 28), False),
        ("GB", date(2024, 12, 25), False),
        ("GB-ENG", date(2024, 8, 26), False),
        ("GB-SCT", date(2024, 8, 26), True),
        ("gb-eng", date(2022, 12, 27), False),  # Christmas fell on a Sunday
        ("DE-BY", date(2025, 1, 6), False),
        ("DE", date(2025, 1, 6), True),
        ("SA", date(2024, 3, 1), False),  # the weekend is Friday and Saturday
        ("SA", date(2024, 3, 3), True),
    ],
)
def test_working_days(country, day, working):
    assert Calendar(country).working(day.toordinal(), 1).tolist() == [working]


def test_a_span_may_cross_years():
    days = [date(2023, 12, 20) + timedelta(n) for n in range(400)]
    assert Calendar(None).working(days[0].toordinal(), 400).tolist() == [day.weekday() < 5 for day in days]


@pytest.mark.parametrize("detector", ["fpca", "loci", "saec"])
@pytest.mark.parametrize(
    ("country", "message"),
    [("Narnia", "unknown country 'Narnia'.*GB-ENG"), ("GB-XX", "unknown region 'XX'.*ENG, NIR, SCT, WLS")],
)
def test_a_bad_code_is_refused_at_the_start(detector, country, message):
    with pytest.raises(InputError, match=message):
        build(detector, Settings(country=country))
