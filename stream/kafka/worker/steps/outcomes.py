"""What inspections found in one partition's cases, kept for the metrics."""

from collections import Counter

from msgspec import msgpack

from stream.messages.alerts import Alert
from stream.messages.internal import Outcome
from stream.pipeline.cases.results import Result
from stream.pipeline.group_stage.stage import GroupStage
from stream.pipeline.storage.store import Store, pack, unpack

_PREFIX = "outcome/"
_STORED = msgpack.Decoder(Result | Outcome)  # release 0.1 stored the outcome alone


class Outcomes:
    def __init__(self, store: Store, stage: GroupStage) -> None:
        self._store = store
        stored = {key.removeprefix(_PREFIX): unpack(data, _STORED) for key, data in store.items(_PREFIX)}
        self._results = {case: r if isinstance(r, Result) else Result(r) for case, r in stored.items()}
        for case in (case for cohort in stage.cohorts() for case in cohort.cases):
            if isinstance(outcome := stored.get(case.id), str):
                self._keep(case.id, Result(outcome, case.severity, case.kind))

    def record(self, alert: Alert) -> None:
        """Take in an alert that feedback has caused."""
        result, earlier = Result.of(alert), self._results.get(alert.case)
        self._keep(alert.case, earlier.corrected(result.outcome) if earlier else result)

    def results(self) -> tuple[Result, ...]:
        return tuple(self._results.values())

    def counts(self) -> Counter[str]:
        return Counter(result.outcome for result in self._results.values())

    def _keep(self, case: str, result: Result) -> None:
        self._results[case] = result
        self._store.put(_PREFIX + case, pack(result))
