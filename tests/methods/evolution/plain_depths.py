"""The depths, written straight from their definitions."""

from itertools import combinations

import numpy as np


def ranks(curves):
    """Counts at or below and at or above each value of days x slots."""
    return (curves[None] <= curves[:, None]).sum(axis=1), (curves[None] >= curves[:, None]).sum(axis=1)


def band(value, column):
    return np.mean([min(pair) <= value <= max(pair) for pair in combinations(column, 2)])


def epigraph(value, column):
    return np.mean(column >= value)


def balance(value, column):
    return abs(np.sum(column > value) - np.sum(column < value)) / len(column)


def pointwise(measure, curves, skip_level):
    """For each curve, (measure, curves known) at each slot that counts."""
    columns = [column[~np.isnan(column)] for column in curves.T]
    return [
        [
            (measure(value, column), len(column))
            for value, column in zip(curve, columns, strict=True)
            if not np.isnan(value) and len(column) > 1 and (np.ptp(column) > 0 or not skip_level)
        ]
        for curve in curves
    ]


def averaged(measure, curves, skip_level=True):
    return np.array(
        [
            sum(value * n for value, n in points) / sum(n for _, n in points) if points else np.nan
            for points in pointwise(measure, curves, skip_level)
        ]
    )


def depth(curves, kind):
    if kind == "mbd":
        return averaged(band, curves)
    if kind == "fraiman-muniz":
        return 1 - averaged(balance, curves) / 2
    if kind == "infimal":
        halves = pointwise(lambda v, column: min(np.mean(column <= v), np.mean(column >= v)), curves, True)
        return np.array([min(points)[0] if points else np.nan for points in halves])
    slots = curves.shape[1]
    keys = [sorted(1 - value for value, _ in points) for points in pointwise(balance, curves, True)]
    keys = [[key[step * len(key) // slots] for step in range(slots)] if key else None for key in keys]
    return np.array([np.mean([other <= key for other in keys if other]) if key else np.nan for key in keys])


def scaled(curves, kind):
    depths, heights = depth(curves, kind), averaged(epigraph, curves)
    if np.isnan(depths).all():
        return depths
    deepest = np.isclose(depths, np.nanmax(depths), rtol=0, atol=1e-12)
    return np.sign((heights[deepest].mean() - heights).round(12)) * (np.nanmax(depths) - depths)
