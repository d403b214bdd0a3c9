"""Sets a finding's kind by whether the meter's level rose or fell, which shape detectors cannot see."""

from dataclasses import replace

import numpy as np

from stream.detectors.base import Finding
from stream.detectors.shared.day_by_day import usual_before
from stream.detectors.stack import Stack
from stream.detectors.window import Window
from stream.methods.shared.samples import mean_of_known, median_of_known, ratio

PRODUCING = ("generation", "export")
_ENERGY_FACTOR, _VOLTAGE_FACTOR = 1.25, 1.015
_FEWEST_PEERS, _MOST_PEERS = 5, 64


def kind_of_level(window: Window, rose: bool) -> str:
    if window.channel in PRODUCING or not window.summed:
        return "shape-change" if rose else "underperformance"
    return "high-consumption" if rose else "under-registration"


def named_by_level(window: Stack, finding: Finding) -> Finding:
    """With the kind of a rise or fall, if the level moved and the group's did not."""
    members = window.members_beside(finding.row)
    rows = np.append(finding.row, members[:: max(len(members) // _MOST_PEERS, 1)])
    levels = window.level[rows].astype(np.float64)
    before = usual_before(window, finding.since, rows, levels)
    during = (window.ordinals() >= finding.since) & ~window.event_days(finding.row)
    if not before[0] > 0 or not during.any():
        return finding
    growth = ratio(mean_of_known(levels[:, during]), before)
    own, common = float(growth[0]), float(median_of_known(growth[1:]))
    beyond = own / common if len(members) >= _FEWEST_PEERS and common > 0 else own
    least = _ENERGY_FACTOR if window.summed else _VOLTAGE_FACTOR
    if not (min(own, beyond) > least or max(own, beyond) < 1 / least):
        return finding
    return replace(finding, kind=kind_of_level(window, own > 1))
