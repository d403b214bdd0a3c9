"""Adapts a model to a user's fleet, and compares the two on meters that the adaptation has not seen."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from stream.errors import InputError
from stream.evaluation.fleet import Key, Series
from stream.evaluation.trial import SHORTEST_SERIES
from stream.fitting.examples import Examples, draw_examples
from stream.fitting.meters import Meter, on_grid, with_peers
from stream.fitting.outcomes import Inspection, examples_from
from stream.fitting.scoring import Run, Scored, attack_runs
from stream.fitting.thresholds import Figures, Fleet, caught_at_equal_cost, measure_thresholds
from stream.fitting.training import Weights, adapt
from stream.methods.tampering import evidence
from stream.methods.tampering.model import Model, Thresholds

FOLDS = 3
FEWEST_METERS = 12
EXAMPLES_PER_DAY, MOST_EXAMPLES, MOST_ATTACKS = 4, 30_000, 400  # for each fold; the first by judged meter-day
MOST_METER_DAYS = 100_000  # of a fold's meters are scored, which bounds the memory
NET_SHARE = 0.01  # of the readings negative: a net meter, whose load by day is not known
CLEARLY_BETTER = 0.01  # of the attacks


class Result(NamedTuple):
    """Of one model, on meters that it was not fitted on."""

    figures: Figures
    caught_at_equal_cost: float
    confirmed_visited: int
    others_visited: int


@dataclass(frozen=True)
class Adapted:
    model: Model
    meters: int
    attacks: int
    confirmed: int
    others: int  # inspections that found nothing
    old: Result
    new: Result

    @property
    def is_better(self) -> bool:
        """It catches more for the same false visits, and gets no more real inspections wrong."""
        old, new = (result.confirmed_visited - result.others_visited for result in (self.old, self.new))
        gain = self.new.caught_at_equal_cost - self.old.caught_at_equal_cost
        return (gain > CLEARLY_BETTER and new >= old) or (gain > -CLEARLY_BETTER and new > old)


def meters_of(fleet: Mapping[Key, Series]) -> list[Meter]:
    """The customers' `import` series, each with the peers of its own group."""
    groups = defaultdict(list)
    for (name, channel), series in fleet.items():
        if channel == "import" and series.is_customer and (series.days < 0).mean() < NET_SHARE:
            groups[series.latest.group].append((name, series.first, on_grid(series.days)))
    return [meter for group in groups.values() for meter in with_peers(group) if len(meter.judged_days)]


@dataclass(frozen=True)
class _Fold:
    examples: Examples
    honest: list[Run]
    attacked: list[Run]
    inspected: list[tuple[Inspection, Run]]


def adapt_to(
    model: Model,
    meters: Sequence[Meter],
    inspections: Sequence[Inspection],
    budget: float,
    seed: int,
    on_step: Callable[[], object] = lambda: None,
) -> Adapted:
    """Each third of the meters is scored by a fit on the other two. `on_step` is called 2 x `FOLDS` times."""
    rng, start = np.random.default_rng(seed), (model.networks, model.trees)
    order, folds, weights = rng.permutation(len(meters)), [], []
    for number in range(FOLDS):
        folds.append(_prepare([meters[place] for place in order[number::FOLDS]], inspections, rng))
        on_step()
    if not all(fold.attacked for fold in folds):
        raise InputError(
            f"too few meters to try attacks on: that takes {SHORTEST_SERIES} days of readings, of which over "
            "80% are present and under 20% are zero"
        )
    for fold in folds:
        weights.append(
            adapt(start, Examples.joined(other.examples for other in folds if other is not fold), seed)
        )
        on_step()
    old, new = _scored(folds, [start] * FOLDS), _scored(folds, weights)
    thresholds = measure_thresholds([new], fallback=model.thresholds)
    confirmed = [inspection.confirmed for fold in folds for inspection, _ in fold.inspected]
    return Adapted(
        Model(*adapt(start, Examples.joined(fold.examples for fold in folds), seed), thresholds),
        len(meters),
        new.attacked.runs,
        sum(confirmed),
        len(confirmed) - sum(confirmed),
        _result(old, zip(folds, [start] * FOLDS, strict=True), model.thresholds, budget),
        _result(new, zip(folds, weights, strict=True), thresholds, budget),
    )


def _prepare(meters: list[Meter], inspections: Sequence[Inspection], rng: np.random.Generator) -> _Fold:
    by_name = {meter.name: meter for meter in meters}
    runs = [(one, one.run_on(by_name[one.meter])) for one in inspections if one.meter in by_name]
    inspected = [(one, run) for one, run in runs if len(run.days)]
    first_thefts = {one.meter: one.since for one in sorted(inspections, reverse=True) if one.confirmed}
    for name, since in first_thefts.items():
        if meter := by_name.get(name):  # from then on it is not honest
            end = max(since - meter.first, 0)
            by_name[name] = replace(
                meter, readings=meter.readings[:end], index=meter.index[:end], described=meter.features[:end]
            )
    honest = [meter for meter in by_name.values() if len(meter.readings) and len(meter.judged_days)]
    days = np.cumsum([0, *(len(meter.judged_days) for meter in honest)])
    drawn = draw_examples(honest, min(EXAMPLES_PER_DAY * int(days[-1]), MOST_EXAMPLES), rng)
    scored = honest[: np.searchsorted(days, MOST_METER_DAYS)]
    attacks = attack_runs(honest, min(16 * len(honest), MOST_ATTACKS), rng)
    return _Fold(
        Examples.joined([drawn, examples_from(inspected)]), list(map(Run.of, scored)), attacks, inspected
    )


def _scored(folds: Sequence[_Fold], weights: Sequence[Weights]) -> Fleet:
    pairs = list(zip(folds, weights, strict=True))
    return Fleet(
        Scored.joined([Scored.of(fold.honest, own) for fold, own in pairs]),
        Scored.joined([Scored.of(fold.attacked, own) for fold, own in pairs]),
    )


def _result(
    fleet: Fleet, folds: Iterable[tuple[_Fold, Weights]], thresholds: Thresholds, budget: float
) -> Result:
    threshold, visited = thresholds.for_visit(budget) + fleet.shift(thresholds.counted), [0, 0]
    for fold, weights in folds:
        for inspection, run in fold.inspected:
            values = evidence.visit_evidence(Scored.of([run], weights).lines, budget)
            visited[inspection.confirmed] += bool((values > threshold).any())
    return Result(
        Figures.at(fleet, threshold, budget), caught_at_equal_cost(fleet, budget), visited[1], visited[0]
    )
