"""The life of a cohort's cases: when they open, change, resolve, are withdrawn or are closed by feedback."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from msgspec import structs

from stream.detectors.base import WHOLE_GROUP, Finding
from stream.detectors.window import Window
from stream.messages.alerts import Status
from stream.messages.internal import Feedback
from stream.pipeline.cases.case import (
    BALANCE,
    BEHAVIOUR,
    EVENT,
    QUALITY,
    TRACKS,
    Case,
    fingerprint,
    strength,
    track_of,
)
from stream.pipeline.cases.ending import QUIET_DAYS, ending
from stream.pipeline.cases.events import explanation, last_repair
from stream.pipeline.cases.opening import opens_a_case
from stream.pipeline.detector_set import DetectorResults, Findings

Subject = tuple[int, str]  # row and track

REVIEW_DAYS = 7  # short of escalation, a case is reported at most this often
DAYS_AFTER_CONFIRMED, DAYS_AFTER_REPAIR = 21, 14  # before a loss that goes on is raised again
TOGETHER_SHARE = {QUALITY: 0.25, BEHAVIOUR: 0.5}  # of the members, with the same new finding at once
FEWEST_TOGETHER = 5

GROUP_JUDGES = ("group-event", "balance")  # whichever members they are asked about
OVERTURNED = "Late or corrected readings arrived, and they no longer support this case."
_OUTCOMES = {"confirmed": "confirmed", "false-alarm": "a false alarm", "explained": "explained"}


@dataclass(frozen=True)
class CaseChange:
    case: Case
    status: Status
    summary: str = ""  # why it ended


class CaseTracker:
    def __init__(self, window: Window, name: str) -> None:
        self._window, self._name = window, name
        self.open: dict[Subject, Case] = {}
        # Kept for a window's length: an inspection or a correction may come after the meter recovered.
        self.closed: defaultdict[Subject, list[Case]] = defaultdict(list)
        self.withdrawn: dict[str, int] = {}  # on which day, by id: judging again must not use these ids
        self.judges: tuple[set[str], set[str]] = set(), set()  # the detectors on the meters, and on the total

    def restore(self, cases: Iterable[Case]) -> None:
        for case in cases:
            if case.closed_on:
                self.closed[case.row, case.track].append(case)
            else:
                self.open[case.row, case.track] = case

    def __iter__(self) -> Iterator[Case]:
        yield from self.open.values()
        for cases in self.closed.values():
            yield from cases

    def of(self, row: int) -> list[Case]:
        """A member's cases, or the group's: on each track the closed ones, then the open one."""
        cases: list[Case] = []
        for track in TRACKS:
            cases += self.closed.get((row, track), ())
            cases += [self.open[row, track]] if (row, track) in self.open else []
        return cases

    def take(self, row: int) -> list[Case]:
        """Remove a member's cases as they are, to `restore` them elsewhere."""
        cases = self.of(row)
        for track in TRACKS:
            self.open.pop((row, track), None)
            self.closed.pop((row, track), None)
        return cases

    def inherit(self, row: int, cases: list[Case]) -> list[CaseChange]:
        """Give a member cases from elsewhere. They end any that it has open on the same tracks."""
        why = "The meter that this one replaced has an earlier case, which goes on in its place."
        taken = [(row, case.track) for case in cases if not case.closed_on]
        changes = [self._close(self.open[s], "withdrawn", why) for s in taken if s in self.open]
        self.restore(structs.replace(case, row=row) for case in cases)
        if case := self.open.get((row, BEHAVIOUR)):
            self._mark_suspect(case)
        return changes

    def after_arrival(self, row: int, exchanged_on: int) -> list[CaseChange]:
        """Publish a member's open cases again, or withdraw those that only its removal had caused."""
        changes = []
        for case in (case for case in self.of(row) if not case.closed_on):
            if exchanged_on and case.since >= exchanged_on - 1:
                changes.append(self._withdraw(case, "The meter was exchanged, which explains this case."))
            else:
                case.told = []
                changes.append(CaseChange(case, "updated"))
        return changes

    def withdraw_explained(self, rows: Iterable[int]) -> list[CaseChange]:
        """The open cases of some members that their events account for."""
        cases = [case for row in sorted(rows) for case in self.of(row) if not case.closed_on]
        return [self._withdraw(case, why) for case in cases if (why := self._explanation(case))]

    def close_day(self, results: DetectorResults) -> list[CaseChange]:
        """Apply the results of today. An `updated` change is only published if enough has changed."""
        today, found = self._window.today, self._by_subject(results)
        changes = self.withdraw_explained({row for row, _ in self.open}) if self._window.event_logs else []
        if self._window.group_event[self._window.position(today)]:  # also for plug-ins that do not look
            found = {s: findings for s, findings in found.items() if s[1] != BEHAVIOUR or s in self.open}
        self._merge_into_group_findings(found)
        for subject in sorted(found.keys() | self.open.keys()):
            case, findings = self.open.get(subject), found.get(subject)
            if case is None:
                if not opens_a_case(self._window, found[subject]):
                    continue
                case = self.open[subject] = self._new_case(subject)
            severity = case.severity
            if case.track == BEHAVIOUR and (accepted := results.new_normals.get((case.row, case.lead))):
                changes.append(self._close(case, "resolved", accepted))
                self._unmark_suspect(case)
            elif findings and case.absorb(findings, today):
                not_repaired = self._has_outlasted_a_repair(case)
                if case.revision == 0:
                    changes.append(CaseChange(case, "open"))
                elif not_repaired or case.severity != severity or (today - case.told_on) % REVIEW_DAYS == 0:
                    changes.append(CaseChange(case, "updated"))
                self._mark_suspect(case)
            elif why := ending(case, self._window, results, switched_off := self._is_switched_off(case)):
                changes.append(self._close(case, "resolved", why))
            elif switched_off:
                self._mark_suspect(case)
        self._forget_old_cases()
        return changes

    def review(self, results: DetectorResults, revised: Mapping[int, Mapping[int, bool]]) -> list[CaseChange]:
        """Withdraw what late data has overturned. `revised` marks material changes, by row and day."""
        found, changes = self._by_subject(results), []
        for case in sorted((c for c in self if c.row in revised and not c.outcome), key=lambda c: c.id):
            days = {d: m for d, m in revised[case.row].items() if case.since <= d <= case.last_found}
            if not days:
                continue
            case.corrected = sorted({*case.corrected, *(day for day, material in days.items() if material)})
            findings = [finding for _, finding in found.get((case.row, case.track), [])]
            if not case.closed_on and any(case.severity in ("watch", f.severity) for f in findings):
                continue
            # Detectors speak of today only. A case that had gone quiet falls when most of its days change.
            rejudged = case.row != WHOLE_GROUP or case.lead in GROUP_JUDGES
            held_today = rejudged and case.last_found == self._window.today
            overturned = held_today and case.lead not in results.abstentions(case.row)
            overturned &= not self._is_switched_off(case)
            if overturned or 2 * len(case.corrected) > case.last_found - case.since + 1:
                changes.append(self._withdraw(case, OVERTURNED))
        return changes

    def feedback(self, case: Case, feedback: Feedback) -> list[CaseChange]:
        if case.outcome == feedback.outcome:
            return []
        case.outcome = feedback.outcome
        note = f" Note: {feedback.note}" if feedback.note else ""
        change = self._close(case, "resolved", f"Closed by feedback as {_OUTCOMES[feedback.outcome]}.{note}")
        if case.track == BEHAVIOUR:
            self._window.confirmed_on[case.row] = case.closed_on * (feedback.outcome == "confirmed")
        if case.track == BEHAVIOUR and feedback.outcome != "confirmed":
            self._unmark_suspect(case)
            # Learning afresh leaves the meter unwatched for weeks, which a mistaken `watch` does not justify.
            lasting = case.last_found > self._window.today - REVIEW_DAYS
            if lasting and (feedback.outcome == "explained" or case.severity == "inspect"):
                self._window.learn_from[case.row] = max(self._window.learn_from[case.row], case.since)
        if case.track == BALANCE and feedback.outcome != "confirmed":
            self._window.learn_from[self._window.is_balance] = case.since
        return [change]

    def dismiss(self, row: int, why: str) -> list[CaseChange]:
        """End the cases of a member that leaves, or with `WHOLE_GROUP` those of the group."""
        subjects = [(row, track) for track in TRACKS]
        changes = [self._close(self.open[s], "resolved", why) for s in subjects if s in self.open]
        for subject in subjects:
            self.closed.pop(subject, None)
        return changes

    def _new_case(self, subject: Subject) -> Case:
        row, track = subject
        window = self._window
        about = self._name if row == WHOLE_GROUP else window.meters[row]
        identity = fingerprint(window.group, window.channel, about, track, window.today, length=16)
        earlier = self.closed[subject][-1] if self.closed.get(subject) else None
        goes_on = earlier and self._is_due_again(earlier) and earlier.last_found >= window.today - REVIEW_DAYS
        follows = earlier.closed_on if earlier and goes_on else 0
        return Case(id=identity, row=row, track=track, since=window.today, follows=follows)

    def _by_subject(self, results: DetectorResults) -> dict[Subject, Findings]:
        found: defaultdict[Subject, Findings] = defaultdict(list)
        for row, findings in results.findings.items():
            for name, finding in findings:
                subject = row, track_of(finding)
                if explanation(self._window, row, finding.kind, finding.since, self._window.today):
                    continue
                if not any(self._settles(case, name, finding) for case in self.closed.get(subject, ())):
                    found[subject].append((name, finding))
        return dict(found)

    def _settles(self, case: Case, name: str, finding: Finding) -> bool:
        """Whether the closed `case` has already dealt with this finding."""
        if (case.track, case.severity, finding.severity) == (BEHAVIOUR, "inspect", "watch"):
            return True  # the fault's days stay in the window, and the published rules go on noticing them
        visited = (case.track, case.outcome) == (BEHAVIOUR, "confirmed") and finding.since <= case.closed_on
        if visited and finding.severity == "inspect":  # the visit came before the detector asked for it
            case.severity = "inspect"
        if case.outcome is None or (finding.severity, case.severity) == ("inspect", "watch"):
            return False
        if finding.severity == "inspect" and self._is_due_again(case):
            return False
        today, noted = self._window.today, case.noted.get(name)
        if noted and noted.kind == finding.kind and today - noted.day <= QUIET_DAYS[case.severity]:
            noted.day = today
            if name == case.lead and finding.severity == case.severity:
                case.last_found = today
                if case.outcome == "confirmed":  # not repaired yet
                    self._mark_suspect(case)
                return True
            return finding.severity == "watch" or finding.since <= case.last_found
        return finding.since <= min(case.closed_on, case.last_found)

    def _merge_into_group_findings(self, found: dict[Subject, Findings]) -> None:
        """Turn the same new finding on much of the group into one finding about the group."""
        by_kind: defaultdict[tuple[str, str], list[tuple[int, str, Finding]]] = defaultdict(list)
        for (row, track), findings in sorted(found.items()):
            if row != WHOLE_GROUP and (row, track) not in self.open:
                name, finding = max(findings, key=lambda pair: strength(pair[1]))
                by_kind[track, finding.kind].append((row, name, finding))
        size = len(self._window.members)
        for (track, kind), alike in by_kind.items():
            share = TOGETHER_SHARE.get(track, 1.0)
            if len(alike) < max(FEWEST_TOGETHER, share * size):
                continue
            for row, _, _ in alike:
                del found[row, track]
            _, name, typical = sorted(alike, key=lambda member: member[2].since)[len(alike) // 2]
            together = Finding(
                row=WHOLE_GROUP,
                kind="group-event",
                score=len(alike) / max(size, 1),
                threshold=share,
                since=typical.since,
                summary=f"{len(alike)} of {size} meters show {kind} at the same time. For example: "
                f"{typical.summary}",
                confidence=0.8,
                details={"meters": [self._window.meters[row] for row, _, _ in alike[:100]]},
            )
            found.setdefault((WHOLE_GROUP, EVENT), []).append((name, together))

    def _is_due_again(self, case: Case) -> bool:
        """A confirmed loss that is still found weeks later has not been put right."""
        if case.outcome != "confirmed" or case.track not in (BEHAVIOUR, BALANCE):
            return False
        repair = last_repair(self._window, case.row, case.since)
        due = max(repair + DAYS_AFTER_REPAIR, case.closed_on + REVIEW_DAYS)
        return self._window.today >= (due if repair else case.closed_on + DAYS_AFTER_CONFIRMED)

    def _has_outlasted_a_repair(self, case: Case) -> bool:
        """Note it, and say whether that is news."""
        if (case.track, case.severity) != (BEHAVIOUR, "inspect"):
            return False
        repair = last_repair(self._window, case.row, case.inspect_on - 2 if case.inspect_on else case.since)
        if case.since + 1 < repair <= self._window.today - DAYS_AFTER_REPAIR and repair > case.failed_repair:
            case.failed_repair, case.told = repair, []
            return True
        return False

    def _is_switched_off(self, case: Case) -> bool:
        on_meters, on_total = self.judges
        return case.lead not in on_meters and not (case.row == WHOLE_GROUP and case.lead in on_total)

    def _explanation(self, case: Case) -> str:
        return explanation(self._window, case.row, case.kind, case.since, case.last_found)

    def _close(self, case: Case, status: Status, summary: str) -> CaseChange:
        if not case.closed_on:
            subject = case.row, case.track
            self.closed[subject].append(self.open.pop(subject))
            case.closed_on = self._window.today
            if case.track == BEHAVIOUR:
                self._window.case_since[case.row] = 0
        return CaseChange(case, status, summary)

    def _withdraw(self, case: Case, why: str) -> CaseChange:
        change = self._close(case, "withdrawn", why)
        self.closed[case.row, case.track].remove(case)
        self.withdrawn[case.id] = self._window.today
        if case.track == BEHAVIOUR:
            self._unmark_suspect(case)
        return change

    def _mark_suspect(self, case: Case) -> None:
        """Keep a suspected fault's days from becoming the meter's normal."""
        if case.track == BEHAVIOUR and case.severity == "inspect":
            self._window.suspect[case.row] |= self._window.ordinals() >= case.since
            if not case.closed_on:
                self._window.case_since[case.row] = case.since

    def _unmark_suspect(self, case: Case) -> None:
        if case.severity == "inspect":
            days = self._window.ordinals()
            self._window.suspect[case.row] &= (days < case.since) | (days > case.last_found)

    def _forget_old_cases(self) -> None:
        oldest = self._window.today - self._window.days
        self.withdrawn = {case: day for case, day in self.withdrawn.items() if day > oldest}
        for subject, cases in list(self.closed.items()):
            cases[:] = [case for case in cases if max(case.closed_on, case.last_found) > oldest]
            if not cases:
                del self.closed[subject]
