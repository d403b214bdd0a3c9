"""Which findings are enough to open a case."""

import numpy as np

from stream.detectors.base import WHOLE_GROUP, Finding
from stream.detectors.peers.scoring import any_scored
from stream.detectors.window import Window
from stream.methods.shared.samples import mean_of_known, median_of_known, ratio
from stream.pipeline.detector_set import Findings

# Each of these alone finds up to two honest changes a year on every home.
PUBLISHED_METHODS = ("evolution", "dtw-lof", "boxplot", "outliergram", "fpca", "loci", "saec")
LARGE_RISE = 2.0  # times the energy of the meter's high days, which a return from a holiday does not reach
HIGH_DAYS = 0.9  # their quantile; they are raised by as much as the group has risen
FEWEST_PEERS, MOST_PEERS = 5, 64


def opens_a_case(window: Window, findings: Findings) -> bool:
    """Where `peers` is watching, a published method needs a second detector to agree, or a large rise."""
    (name, finding), *others = findings
    if others or name not in PUBLISHED_METHODS or finding.kind == "underperformance":
        return True
    if finding.row == WHOLE_GROUP:
        return not any_scored(window, window.members)
    return not any_scored(window, np.array([finding.row])) or _is_large_rise(window, finding)


def _is_large_rise(window: Window, finding: Finding) -> bool:
    levels, since = window.level[finding.row], window.ordinals() >= finding.since
    before = levels[~since & np.isfinite(levels)]
    if finding.kind != "high-consumption" or not len(before):
        return False
    group = window.level[window.members[:: max(len(window.members) // MOST_PEERS, 1)]]
    growth = median_of_known(ratio(mean_of_known(group[:, since]), mean_of_known(group[:, ~since])))
    high = np.quantile(before, HIGH_DAYS) * (np.fmax(growth, 1) if len(group) >= FEWEST_PEERS else 1)
    return bool(mean_of_known(levels[since]) > LARGE_RISE * high)
