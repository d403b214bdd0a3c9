"""A group's total load curve, for the detectors that judge the group as one series."""

from dataclasses import replace

import numpy as np

from stream.counters import Counters
from stream.detectors.base import WHOLE_GROUP
from stream.detectors.window import Curves, Window
from stream.methods.shared.samples import mean_of_known
from stream.pipeline.detector_set import DetectorResults, DetectorSet

FEWEST_MEMBERS = 3  # the total of fewer is just one of them, and would double its case
KNOWN_SHARE = 0.5
USUAL_DAYS = 14


def total_curve(window: Window, day: int) -> Curves:
    """1 x slots: the members' sum (or mean voltage), made up for gaps by each member's usual size."""
    members = window.members
    if len(members) < FEWEST_MEMBERS:
        return np.full((1, window.slots), np.nan, np.float32)
    curves = window.curves[members, :, window.position(day)].astype(np.float64)
    age = day - window.ordinals()
    levels = np.abs(window.level[np.ix_(members, (age >= 0) & (age < USUAL_DAYS))], dtype=np.float64)
    size = np.nan_to_num(mean_of_known(levels))
    if not size.any():
        size = np.ones(len(members))
    share = (np.isfinite(curves) * size[:, None]).sum(axis=0) / size.sum()
    total = np.nansum(curves, axis=0) / np.where(share >= KNOWN_SHARE, share, np.nan)
    return (total if window.summed else total / np.count_nonzero(size))[None].astype(np.float32)


def judge_total(detectors: DetectorSet, results: DetectorResults, counters: Counters) -> None:
    """Add what `detectors` says of the total to `results`, as findings about the whole group."""
    total = detectors.window
    if not total.known.any():
        for name in detectors.names:
            counters.abstentions[name, "group too small"] += 1
        return
    said = detectors.judge(np.zeros(1, np.intp))
    for name, finding in said.findings.get(0, ()):
        summary = f"The group's total: {finding.summary[:1].lower()}{finding.summary[1:]}"
        about_group = replace(finding, row=WHOLE_GROUP, kind="group-event", severity="watch", summary=summary)
        results.findings[WHOLE_GROUP].append((name, about_group))
    results.of_total = said.abstentions(0)
