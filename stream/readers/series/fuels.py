"""Tells gas or heat in kWh from electricity: it is proportional to a volume of the same meter."""

import numpy as np

from stream.readers.report import OUT_OF_SCOPE, Report, shown
from stream.readers.series.samples import VOLUME, Rows, Track

_KWH_PER_VOLUME = (8, 80)  # a cubic metre of gas has about 11, a therm 29, one of district heating up to 70


def without_fuels(tracks: list[Track], report: Report) -> list[Track]:
    """One meter's tracks, less its volumes and the energy that was worked out from them."""
    volumes = [track for track in tracks if track.series.unit == VOLUME]
    if not volumes:
        return tracks
    kept = []
    for track in tracks:
        series, rows = track
        if series.unit == VOLUME:
            reason = f"{shown(series.channel)} is not a measure of electricity"
        elif series.unit == "kWh" and any(_proportional(rows, volume.rows) for volume in volumes):
            reason = f"kWh that follow a volume are gas or heat, and {OUT_OF_SCOPE}"
        else:
            kept.append(track)
            continue
        count = int(np.count_nonzero(~np.isnan(rows["value"])))
        report.taken -= count
        report.pass_over(reason, int(rows["line"][0]), count)
    return kept


def _proportional(energy: Rows, volume: Rows) -> bool:
    _, ours, theirs = np.intersect1d(energy["time"], volume["time"], return_indices=True)
    amounts = np.array([energy["value"][ours], volume["value"][theirs]]).clip(-1e12, 1e12)
    amounts = amounts[:, ~np.isnan(amounts).any(axis=0)]
    kwh, units = np.diff(amounts) if (np.diff(amounts[1]) >= 0).all() else amounts  # registers, or intervals
    if np.count_nonzero(units) < 3 or units.sum() <= 0:
        return False
    ratio = kwh.sum() / units.sum()
    error, variation = np.abs(kwh - ratio * units).sum(), np.abs(kwh - kwh.mean()).sum()
    return bool(_KWH_PER_VOLUME[0] < ratio < _KWH_PER_VOLUME[1] and error < variation / 3)
