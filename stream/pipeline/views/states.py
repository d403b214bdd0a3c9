"""Whether each member of a cohort has a case, is normal, is still being learnt or cannot be judged."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stream.detectors.base import WHOLE_GROUP
from stream.detectors.shared.episodes import SHORT_HISTORY
from stream.messages.views import State
from stream.pipeline.cases.ending import FRESH_DAYS
from stream.pipeline.cases.last_verdicts import Flags, abstentions, has_verdicts
from stream.pipeline.group_stage.cohort import Cohort

MAIN_DETECTOR = "peers"  # where it runs on energy, a meter that it cannot judge is not watched for theft
NO_RECENT_READINGS, FIRST_DAY_PENDING = "no recent readings", "first day not judged yet"
_DAYS_TO_LEARN = 28  # assumed only until a day has been judged with its verdicts kept


@dataclass(frozen=True)
class MemberStates:
    labels: list[tuple[State, str]]  # each with a short reason
    label_of: NDArray[np.intp]  # by row

    def __getitem__(self, row: int) -> tuple[State, str]:
        return self.labels[self.label_of[row]]

    def count(self, rows: Flags) -> Counter[tuple[State, str]]:
        counts: Counter[tuple[State, str]] = Counter()
        for label, count in zip(self.labels, np.bincount(self.label_of[rows]).tolist(), strict=False):
            counts[label] += count
        return +counts


def member_states(cohort: Cohort) -> MemberStates:
    window = cohort.window
    with_case = np.zeros(len(window.meters), np.bool_)
    with_case[
        [case.row for case in cohort.cases.open.values() if case.row != WHOLE_GROUP and case.revision]
    ] = True
    silent = np.count_nonzero(window.minutes[:, window.order()[-FRESH_DAYS:]], axis=1) == 0
    young = ~has_verdicts(window) & (np.count_nonzero(window.known, axis=1) < _DAYS_TO_LEARN)
    unjudged = _unjudged(cohort)
    rules: list[tuple[State, str, Flags]] = [  # the first that holds decides
        ("case", "", with_case),
        ("not-judged", NO_RECENT_READINGS, silent),
        ("learning", SHORT_HISTORY, young | unjudged.pop(SHORT_HISTORY, False)),
    ]
    rules += [("not-judged", reason, rows) for reason, rows in unjudged.items()]
    rules.append(("normal", "", np.ones(len(window.meters), np.bool_)))
    return MemberStates([rule[:2] for rule in rules], np.argmax([rule[2] for rule in rules], axis=0))


def deciding_detectors(cohort: Cohort) -> list[str]:
    """A member counts as judged if any of these has judged it."""
    names = cohort.alert_builder.meter_judges
    if MAIN_DETECTOR in names and cohort.window.summed:
        return [MAIN_DETECTOR]
    return [name for name in names if name not in ("quality", MAIN_DETECTOR)] or names


def _unjudged(cohort: Cohort) -> dict[str, Flags]:
    """The members that no deciding detector could judge, by reason. A feeder meter goes by `balance`."""
    window, names = cohort.window, deciding_detectors(cohort)
    said = list(abstentions(window))
    nobody = np.zeros(len(window.meters), np.bool_)
    by_all = ~window.is_balance
    for name in names:
        by_all &= np.any([nobody, *(rows for detector, _, rows in said if detector == name)], axis=0)
    unjudged: dict[str, Flags] = {}
    for name, reason, rows in said:
        if name in names or name == "balance":
            concerned = rows & (by_all if name in names else window.is_balance)
            unjudged[reason] = unjudged.get(reason, nobody) | concerned
    return unjudged
