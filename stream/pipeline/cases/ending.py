"""Decides when a case that has no finding today ends, and says no more about it than was seen."""

import numpy as np

from stream.detectors.base import WHOLE_GROUP
from stream.detectors.supply import DISCONNECTED_USE
from stream.detectors.window import Window
from stream.pipeline.cases.case import BEHAVIOUR, QUALITY, Case, track_of
from stream.pipeline.detector_set import DetectorResults

QUIET_DAYS = {"inspect": 3, "watch": 7, QUALITY: 2}  # judged days without a finding that resolve a case
UNJUDGED_DAYS = 28  # a case that its detector can no longer judge ends after this
FRESH_DAYS = 3  # a meter with no readings this recent cannot show that it has recovered
CLEAR_LOSS = 0.8  # of the expected energy: with less recorded, a recovery shows in the daily totals


def ending(case: Case, window: Window, results: DetectorResults, switched_off: bool) -> str:
    """Count a day without a finding, and say why the case ends if it does."""
    if switched_off and case.severity == "inspect":
        return ""  # it waits for its detector, or for feedback
    reason = "its detector is switched off" if switched_off else results.abstentions(case.row).get(case.lead)
    if case.track == BEHAVIOUR:
        recent = window.order()[-FRESH_DAYS:]
        unseen = not window.known[case.row, recent].any() or window.group_event[recent[-1]]
        if unseen and not window.explained(case.row)[recent[-1]]:
            return ""
        if case.since < window.learn_from[case.row] and case.kind != DISCONNECTED_USE:
            reason = reason or "the meter has been learnt afresh since"
    if reason:
        lapsed = window.today - case.last_found >= UNJUDGED_DAYS
        return f"Closed because it can no longer be judged: {reason}." if lapsed else ""
    case.quiet_days += 1
    brief = case.track == QUALITY or case.lead in ("group-event", "quality")
    if case.quiet_days < QUIET_DAYS[QUALITY if brief else case.severity]:
        return ""
    if case.severity == "watch" and not brief:
        return (
            f"No finding for {case.quiet_days} days: it has recovered, or the change has "
            "lasted so long that it now counts as normal."
        )
    weaker = any(n == case.lead and track_of(f) == case.track for n, f in results.findings.get(case.row, ()))
    if weaker or _is_still_low(case, window):
        return (
            f"The signs have been too weak for a visit for {case.quiet_days} days, but it has not recovered."
        )
    return f"Back to normal for {case.quiet_days} days."


def _is_still_low(case: Case, window: Window) -> bool:
    """Its last days are nearer to the case's recorded level than to the expected one."""
    if case.row == WHOLE_GROUP or not window.summed or not case.expected or case.observed is None:
        return False
    levels, days = window.level[case.row], window.ordinals()
    during, since = (
        levels[chosen & np.isfinite(levels)]
        for chosen in ((days >= case.since) & (days <= case.last_found), days > case.last_found)
    )
    share = case.observed / case.expected
    if not (len(during) and len(since) and case.expected > 0 and 0 <= share < CLEAR_LOSS):
        return False
    usual = during.mean() / share if share else case.expected / (case.last_found - case.since + 1)
    return bool(since.mean() < usual * (1 + share) / 2)
