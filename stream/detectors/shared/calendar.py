"""Which days are working days: not a weekend, and not a public holiday of the configured country."""

from datetime import date
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from stream.errors import InputError


class Calendar:
    """`country` is an ISO 3166 code with an optional region. Without one, only weekends are days off.

    >>> Calendar("GB-ENG").working(date(2024, 12, 24).toordinal(), 7).tolist()
    [True, False, False, True, False, False, True]
    """

    def __init__(self, country: str | None) -> None:
        self.country = country.strip() if country else None
        _working_days(self.country, 2000)  # refuse a bad code at start-up, not four weeks later

    def working(self, first_day: int, days: int) -> NDArray[np.bool_]:
        """For each of `days` days from the ordinal `first_day`: it is a working day."""
        first = date.fromordinal(first_day)
        years = range(first.year, date.fromordinal(first_day + days - 1).year + 1)
        start = first_day - date(first.year, 1, 1).toordinal()
        return np.concatenate([_working_days(self.country, year) for year in years])[start : start + days]


@lru_cache(maxsize=1024)
def _working_days(country: str | None, year: int) -> NDArray[np.bool_]:
    ordinals = range(date(year, 1, 1).toordinal(), date(year, 12, 31).toordinal() + 1)
    days = [date.fromordinal(ordinal) for ordinal in ordinals]
    if country is None:
        return np.array([day.weekday() < 5 for day in days])

    import holidays  # a tenth of a second, which most runs need not pay

    code, _, region = country.upper().partition("-")
    known = holidays.list_supported_countries()
    if code not in known:
        raise InputError(
            f"unknown country {country[:40]!r}: use an ISO 3166 code, with a region if its holidays differ, "
            "such as GB, GB-ENG or DE-BY"
        )
    regions = {name.upper(): name for name in known[code]}
    if region and region not in regions:
        choices = f"choose from {', '.join(known[code])}" if regions else f"write {code} alone"
        raise InputError(f"unknown region {region[:40]!r} of country {code}: {choices}")
    public = holidays.country_holidays(code, subdiv=regions.get(region), years=year)
    return np.array([public.is_working_day(day) for day in days])  # knows Friday weekends too
