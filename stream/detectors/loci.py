"""FD-LOCI: each recent day is set, alone, among the member's earlier days."""

from typing import Annotated

from msgspec import Meta

from stream.detectors.shared.dated_days import DatedDays, Floats, in_hours
from stream.detectors.shared.own_past import AgainstOwnPast, Persistence, RecentScores
from stream.detectors.window import Window
from stream.methods.loci.elastic_distance import amplitude_distances
from stream.methods.loci.outliers import Metric, l2_distances, loci_scores

_LEAST_ALIKE = 12  # with fewer working days, or days off, a day of that kind is set among all days


class LociParameters(Persistence, frozen=True, kw_only=True, forbid_unknown_fields=True):
    coverage: Annotated[float, Meta(gt=0, le=1)] = 0.5
    theta: Annotated[float, Meta(gt=0, le=1)] = 0.78
    k: Annotated[float, Meta(gt=0)] = 3.0
    metric: Metric = "l2"
    steepest: Annotated[int, Meta(ge=1, le=7)] = 3


class Loci(AgainstOwnPast):
    name = "loci"
    Parameters = LociParameters
    complaint = "looked unlike almost all earlier days"

    def assess(self, past: DatedDays, recent: DatedDays, window: Window, row: int) -> RecentScores:
        past, recent = in_hours(past, recent)
        given, assessed = self.parameters, RecentScores.blank(recent, self.parameters.k)
        for working in (True, False):
            chosen, alike = recent.working == working, past.curves[past.working == working]
            sample = alike if len(alike) >= _LEAST_ALIKE else past.curves
            if chosen.any() and len(sample) > given.k**2:  # fewer could never score above k
                within, between = self._distances(sample), self._distances(recent.curves[chosen], sample)
                assessed.scores[chosen] = loci_scores(within, between, given.coverage, given.theta)
        return assessed

    def _distances(self, first: Floats, second: Floats | None = None) -> Floats:
        if self.parameters.metric == "elastic":
            return amplitude_distances(first, second, self.parameters.steepest)
        return l2_distances(first, second)
