"""A group's total load curve, for the detectors that judge the group as one series."""

from dataclasses import replace

import numpy as np

from stream.detectors.base import WHOLE_GROUP
from stream.detectors.stack import Stack
from stream.detectors.window import DAILY_ONLY, Curves
from stream.methods.shared.samples import mean_of_known, ratio
from stream.pipeline.detector_set import DetectorResults, DetectorSet, judge_together

FEWEST_MEMBERS = 3  # the total of fewer is just one of them, and would double its case
KNOWN_SHARE = 0.5
USUAL_DAYS = 14


def total_curves(stack: Stack, day: int) -> Curves:
    """Groups x slots: the members' sum (or mean voltage), made up for gaps by each member's usual size."""
    members, age = stack.members, day - stack.ordinals()
    curves = stack.curves_on(members, stack.position(day)).astype(np.float64)
    sizes = mean_of_known(np.abs(stack.level[members][:, (age >= 0) & (age < USUAL_DAYS)]))
    sizes = np.where(stack.count(members[sizes > 0])[stack.owner[members]] > 0, np.fmax(sizes, 0), 1.0)
    known = np.isfinite(curves)
    share = ratio(
        stack.reduce(np.add, members, known * sizes[:, None]), stack.reduce(np.add, members, sizes)[:, None]
    )
    enough = (share >= KNOWN_SHARE) & (stack.sizes >= FEWEST_MEMBERS)[:, None]
    totals = stack.reduce(np.add, members, np.where(known, curves, 0)) / np.where(enough, share, np.nan)
    return (totals if stack.summed else ratio(totals, stack.count(members[sizes > 0])[:, None])).astype(
        np.float32
    )


def copy_facts(stack: Stack, totals: Stack, day: int) -> None:
    """A total has its members' longest interval, and their group events."""
    position, rows = stack.position(day), np.arange(len(stack.meters))
    minutes = stack.minutes[:, position]
    longest = stack.reduce(np.maximum, rows, minutes * (minutes != DAILY_ONLY))
    totals.minutes[:, position] = np.where(longest, longest, stack.reduce(np.maximum, rows, minutes))
    totals.group_events[:, position] = stack.group_events[:, position]


def judge_totals(sets: list[DetectorSet], results: list[DetectorResults]) -> None:
    """Add what each set says of its total to its `results`, as findings about the whole group."""
    judged = []
    for detectors, found in zip(sets, results, strict=True):
        if detectors.window.known.any():
            judged.append((detectors, found))
        else:
            detectors.counters.abstentions.update((name, "group too small") for name in detectors.names)
    if not judged:
        return
    totals = Stack([detectors.window for detectors, _ in judged])
    of_totals = judge_together([detectors for detectors, _ in judged], totals, np.arange(len(judged)))
    for (_, found), said in zip(judged, of_totals, strict=True):
        for name, finding in said.findings.get(0, ()):
            summary = f"The group's total: {finding.summary[:1].lower()}{finding.summary[1:]}"
            about_group = replace(
                finding, row=WHOLE_GROUP, kind="group-event", severity="watch", summary=summary
            )
            found.findings[WHOLE_GROUP].append((name, about_group))
        found.of_total = said.abstentions(0)
