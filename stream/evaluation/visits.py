"""A trial's outcome in a utility's terms: false visits, the hit rate, and the stolen energy that is found."""

from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean
from typing import Any

from stream.evaluation.trial import ANY_CASE, FLAGGED_DAYS, INSPECT, LEAST_LOSS, Attempt, Outcome

BANDS = (0, 0.01, 0.03, 0.1, 0.3, 1)  # of `probability`


def worth_a_visit(attempts: Sequence[Attempt]) -> dict[str, Any]:
    """Of the attempts that hid at least `LEAST_LOSS`. Each attack weighs the same."""
    losing = [attempt for attempt in attempts if attempt.loss >= LEAST_LOSS]
    by_attack = [[a for a in losing if a.attack == name] for name in dict.fromkeys(a.attack for a in losing)]
    if not by_attack:
        return {"tried": 0, "caught": None, "flagged": None}
    caught = fmean(fmean(INSPECT in a.delays for a in some) for some in by_attack)
    flagged = fmean(
        fmean(a.delays.get(ANY_CASE, FLAGGED_DAYS) < FLAGGED_DAYS for a in some) for some in by_attack
    )
    return {"tried": len(losing), "caught": round(caught, 4), "flagged": round(flagged, 4)}


def visits(outcome: Outcome) -> dict[str, Any]:
    years, false = outcome.clean_days / 365, outcome.false_alarms[INSPECT]
    hits = outcome.incidence * (worth_a_visit(outcome.attempts)["caught"] or 0)
    stolen = [(max(attempt.stolen, 0), INSPECT in attempt.delays) for attempt in outcome.attempts]
    total = sum(energy for energy, _ in stolen)
    return {
        "meter_years": round(years, 1),
        "false_visits": false,
        "false_visits_per_100_meter_years": round(100 * false / years, 2),
        "stopped_meters": outcome.stopped,
        "cases_per_100_meter_years": round(100 * outcome.cases / years, 1),
        "theft_incidence": outcome.incidence,
        "hit_rate": round(hits / (hits + 100 * false / years), 4) if hits or false else None,
        "stolen_energy_found": round(sum(e for e, found in stolen if found) / total, 4)
        if total > 0
        else None,
    }


def calibration(outcome: Outcome) -> list[dict[str, Any]]:
    """By band of `probability`: what the alerts stated, and the share of them that were on a tampered meter.

    An alert on a tampered meter is weighted so that thefts are as rare as the incidence says.
    """
    losing = [attempt for attempt in outcome.attempts if attempt.loss >= LEAST_LOSS]
    weight = outcome.incidence / 100 * outcome.clean_days / 365 / max(len(losing), 1)
    bands = []
    for low, high in pairwise(BANDS):
        true = [p for attempt in losing for p in attempt.probabilities if low <= p < high]
        false = [p for p in outcome.false_probabilities if low <= p < high]
        if total := weight * len(true) + len(false):
            stated, found = (weight * sum(true) + sum(false)) / total, weight * len(true) / total
            counts = {"tampered": len(true), "untouched": len(false)}
            bands.append(
                {"from": low, "to": high, **counts, "stated": round(stated, 4), "found": round(found, 4)}
            )
    return bands
