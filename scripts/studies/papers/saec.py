"""SAEC against its three rivals on real buildings, since the paper's own data is private.

Reads a CSV file of hourly `meter_id,timestamp,value` rows. As in the paper, a case is one year of one
building. Zeros are taken for missing readings.
"""

import argparse
from datetime import date

import numpy as np
import pandas as pd

from stream.detectors.shared.calendar import Calendar
from stream.errors import InputError
from stream.methods import saec_outliers

TREATMENTS = ("none", "detrend", "seasonal-filter", "saec")
WORKING_HOURS = np.isin(np.arange(24), range(8, 18))
SEASONAL = 1.3  # the highest month's load in working hours, over the lowest month's

# Table 5: whether the kind of day is flagged by the three rivals, and by SAEC.
KINDS = {
    "a: low in the high season (anomalous)": (False, True),
    "b: high in the low season (anomalous)": (False, True),
    "c: high in the high season (typical)": (True, False),
    "d: low in the low season (typical)": (True, False),
    "e: one value for three hours (anomalous)": (True, True),
    "f: odd shape (anomalous)": (True, True),
}


def building_years(path):
    """The first day and the days x 24 readings of each year in which a building has 95% of them."""
    table = pd.read_csv(path, parse_dates=["timestamp"])
    table = table.pivot(index="timestamp", columns="meter_id", values="value")
    if (table.index.minute != 0).any():
        raise InputError("its readings are not hourly")
    for year in table.index.year.unique():
        hours = table.reindex(pd.date_range(f"{year}-01-01", f"{year}-12-31 23:00", freq="h"))
        for values in hours.where(hours != 0).to_numpy().T:
            if np.isfinite(values).mean() >= 0.95:
                yield date(year, 1, 1), values.reshape(-1, 24)


def plant(curves, first_day, working):
    """A copy with the six kinds of day in it, their rows, and how seasonal the year is.

    The seasons are the calendar months of highest and lowest load, which owe nothing to any treatment.
    Days c and d are their median working days, untouched; a and b are those two, moved to the other month.
    """
    months = pd.date_range(first_day, periods=len(curves)).month
    load = curves[:, WORKING_HOURS].mean(axis=1)
    usable = working & np.isfinite(curves).all(axis=1)
    by_month = [np.flatnonzero(usable & (months == month)) for month in range(1, 13)]
    by_month = [days[load[days].argsort()] for days in by_month if len(days) >= 5]
    by_month.sort(key=lambda days: np.median(load[days]))
    if len(by_month) < 3:
        return None
    (c, a), (d, b), (e, f) = (
        days[len(days) // 2 :][:2] for days in (by_month[-1], by_month[0], by_month[len(by_month) // 2])
    )
    planted = curves.copy()
    planted[a], planted[b] = curves[d], curves[c]
    planted[e, 10:13] = curves[e, 10]
    planted[f, 1:4] = curves[f, 12:15]  # the afternoon's load at night
    return planted, [a, b, c, d, e, f], load[c] / load[d]


def measure(curves, first_day, working):
    """How seasonal the year is, and a row for each treatment.

    A row holds the standard deviation of the weekdays' patterns in working hours and in the other hours,
    the share of working days flagged, and whether each kind of day was flagged.
    """
    if (made := plant(curves, first_day, working)) is None:
        return None
    planted, rows, seasonality = made
    weekdays = (first_day.weekday() + np.arange(len(curves))) % 7
    results = []
    for treatment in TREATMENTS:
        found = saec_outliers(curves, first_day, working, treatment=treatment)
        patterns = [
            found.treated[working & (weekdays == weekday)] for weekday in np.unique(weekdays[working])
        ]
        spread = np.mean([np.nanstd(days, axis=0, ddof=1) for days in patterns], axis=0)
        flagged = saec_outliers(planted, first_day, working, treatment=treatment).outliers[rows]
        spreads = spread[WORKING_HOURS].mean(), spread[~WORKING_HOURS].mean()
        results.append([*spreads, found.outliers[working].mean(), *flagged])
    return seasonality, np.array(results)


def print_tables(title, results):
    def row(*cells):
        print("|", " | ".join(cells), "|")

    def percentages(shares):
        return [f"{share:.0%}" for share in shares]

    print(f"### {title} ({len(results)})\n")
    row("", *TREATMENTS, "published")
    row(*["---"] * (len(TREATMENTS) + 2))
    relative = np.median(results[..., :2] / results[:, :1, :2], axis=0)
    least = np.bincount(results[..., 0].argmin(axis=1), minlength=len(TREATMENTS)) / len(results)
    row(
        "spread in working hours, over that of `none`", *(f"{r:.2f}" for r in relative[:, 0]), "least by SAEC"
    )
    row("building-years in which that spread is the least", *percentages(least), "SAEC in 2 of 2")
    row("spread in the other hours", *(f"{r:.2f}" for r in relative[:, 1]), "")
    shares = results.mean(axis=0).T
    row("working days flagged, nothing planted", *percentages(shares[2]), "")
    for (kind, published), flagged in zip(KINDS.items(), shares[3:], strict=True):
        rivals, saec = ("yes" if fired else "no" for fired in published)
        row(f"flagged, {kind}", *percentages(flagged), f"rivals {rivals}, SAEC {saec}")
    error = 0.5 / len(results) ** 0.5
    print(
        f"\nSpreads are medians over the building-years. "
        f"A share has a standard error of at most {error:.0%}.\n"
    )


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", help="the CSV file, which may be gzipped")
    parser.add_argument("--country", default="GB-ENG", help="for public holidays (default: GB-ENG)")
    args = parser.parse_args(argv)
    try:
        calendar, cases = Calendar(args.country), list(building_years(args.path))
    except (OSError, KeyError, ValueError) as error:
        parser.error(f"cannot use {args.path}: {error}")
    measured = [measure(curves, day, calendar.working(day.toordinal(), len(curves))) for day, curves in cases]
    measured = [case for case in measured if case]
    if not measured:
        parser.error(f"no building in {args.path} has 95% of a calendar year's readings")
    seasonality, results = map(np.array, zip(*measured, strict=True))
    print_tables("All building-years", results)
    if (seasonality >= SEASONAL).any():
        title = f"Those whose highest month is at least {SEASONAL:g} times the lowest"
        print_tables(title, results[seasonality >= SEASONAL])
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
