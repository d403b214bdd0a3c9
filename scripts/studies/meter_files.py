"""Reads the `meter_id,timestamp,value` files that the studies take."""

import numpy as np
import pandas as pd


def read_days(path):
    """Meters x days x the file's own slots, NaN where there is no reading; and the first day."""
    rows = pd.read_csv(path, parse_dates=["timestamp"], dtype={"meter_id": str})
    meters, names = pd.factorize(rows["meter_id"], sort=True)
    first = rows["timestamp"].min().normalize()
    minutes = ((rows["timestamp"] - first) // pd.Timedelta("1min")).to_numpy()
    step = np.gcd.reduce(np.append(minutes, 1440))
    readings = np.full((len(names), minutes.max() // 1440 + 1, 1440 // step), np.nan)
    readings[meters, minutes // 1440, minutes % 1440 // step] = rows["value"]
    return readings, first.date()
