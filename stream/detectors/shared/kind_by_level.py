"""Sets a finding's kind by whether the meter's level rose or fell, which shape detectors cannot see."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stream.detectors.base import Finding
from stream.detectors.shared.day_by_day import usual_before
from stream.detectors.stack import Grid, Stack
from stream.detectors.window import Window
from stream.methods.shared.samples import mean_of_known, median_of_known, ratio

PRODUCING = ("generation", "export")
_ENERGY_FACTOR, _VOLTAGE_FACTOR = 1.25, 1.015
_FEWEST_PEERS, _MOST_PEERS = 5, 64
_AT_ONCE = 32  # findings, to bound the working arrays


def kind_of_level(window: Window, rose: bool) -> str:
    if window.channel in PRODUCING or not window.summed:
        return "shape-change" if rose else "underperformance"
    return "high-consumption" if rose else "under-registration"


def named_by_level(window: Stack, findings: list[Finding]) -> Iterator[Finding]:
    """Each with the kind of a rise or fall, if the level moved and the group's did not."""
    for first in range(0, len(findings), _AT_ONCE):
        some = findings[first : first + _AT_ONCE]
        for finding, own, beyond in zip(some, *_growths(window, some), strict=True):
            least = _ENERGY_FACTOR if window.summed else _VOLTAGE_FACTOR
            moved = min(own, beyond) > least or max(own, beyond) < 1 / least
            yield replace(finding, kind=kind_of_level(window, own > 1)) if moved else finding


def _growths(window: Stack, findings: list[Finding]) -> tuple[list[float], list[float]]:
    """By finding: the factor by which its meter's level grew, and that beyond its group's; or NaN."""
    samples, has_peers = [], []
    for finding in findings:
        beside = window.members_beside(finding.row)
        samples.append(np.append(finding.row, beside[:: max(len(beside) // _MOST_PEERS, 1)]))
        has_peers.append(len(beside) >= _FEWEST_PEERS)
    rows, lines = np.concatenate(samples), np.repeat(np.arange(len(samples)), list(map(len, samples)))
    levels, since = window.level[rows].astype(np.float64), np.array([[f.since] for f in findings])[lines]
    during = (window.ordinals() >= since) & ~window.event_days(rows)
    growth = ratio(mean_of_known(np.where(during, levels, np.nan)), usual_before(window, since, rows, levels))
    growth = np.pad(Grid(lines).lay(growth), ((0, 0), (0, 1)), constant_values=np.nan)
    own, common = growth[:, 0], median_of_known(growth[:, 1:])
    return own.tolist(), (own / np.where(np.array(has_peers) & (common > 0), common, 1)).tolist()
