"""Joins the cases that have been published with those found when the same days were judged again."""

from collections.abc import Set

from stream.pipeline.cases.case import Case, fingerprint
from stream.pipeline.cases.tracker import CaseChange

ENDED = "With the history that has arrived, this case is seen to have ended."
OVERTURNED = "History arrived, and with it the readings no longer support this case."


def reconcile(
    known: list[Case], found: list[Case], today: int, whole_past: bool, used_ids: Set[str]
) -> tuple[list[Case], list[CaseChange]]:
    """One subject's cases from now on, and what there is to publish. A known case keeps its id and feedback.

    Only a judgement with the `whole_past` at hand can end a known case, or change it short of raising it.
    """
    cases, changes, unmatched = [], [], found.copy()
    for old in sorted(known, key=lambda case: (bool(case.closed_on), -case.since)):
        if whole_past and not old.revision:  # never published
            continue
        new = next((case for case in reversed(unmatched) if _continues(old, case)), None)
        if new is not None:
            unmatched.remove(new)
        if old.closed_on:
            if new is not None and old.outcome:  # so that the feedback goes on answering its findings
                old.noted, old.last_found = old.noted | new.noted, max(old.last_found, new.last_found)
            cases.append(old)
        elif not whole_past and (new is None or new.closed_on or new.severity == "watch"):
            cases.append(old)
        elif new is None:
            old.closed_on = today
            changes.append(CaseChange(old, "withdrawn", OVERTURNED))
        else:
            new.id, new.revision, new.inspect_on = old.id, old.revision, old.inspect_on
            new.told_on, new.told_stake = old.told_on, old.told_stake
            new.told = old.told if new.since == old.since else []
            changes.append(
                CaseChange(new, "resolved", ENDED) if new.closed_on else CaseChange(new, "updated")
            )
            cases.append(new)
    taken = {*used_ids, *(case.id for case in known if case.revision), *(case.id for case in cases)}
    for new in unmatched:
        while new.id in taken:
            new.id = fingerprint(new.id, length=len(new.id))
        cases.append(new)
        if not new.closed_on:
            changes.append(CaseChange(new, "open"))
    return cases, changes


def _continues(old: Case, new: Case) -> bool:
    if old.track != new.track:
        return False
    if not old.closed_on and not new.closed_on:
        return True  # a track has one open case
    if old.closed_on and not new.closed_on:
        settled = old.outcome is not None and (old.severity == "inspect" or new.severity == "watch")
        if not settled:
            return False
    return new.since <= old.last_found and old.since <= new.last_found
