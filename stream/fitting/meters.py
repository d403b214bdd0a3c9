"""Real meters as `peers` sees them, worked out for all their days at once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from stream.methods.shared.lanes import LANES
from stream.methods.shared.samples import mean_of_known
from stream.methods.tampering.contrasts import (
    HISTORY_DAYS,
    SEASON_LEVELS,
    SEASON_WEEKS,
    Changes,
    Histories,
    find_changes,
)
from stream.methods.tampering.day_features import ENERGY, HOURS, NOTHING, WIDTH, Floats, day_features
from stream.methods.tampering.onsets import FIRST_DAYS, TEACHES
from stream.methods.tampering.peer_index import INDEXED, MATCH_DAYS, choose_candidates, peer_index

Days = NDArray[np.intp]


@dataclass(frozen=True)
class Meter:
    name: str
    first: int  # ordinal of the first day
    readings: Floats  # days x the meter's own slots: 1, 24 or 48
    index: Floats  # days x INDEXED: what its peers did; NaN without peers
    described: Floats | None = None  # the features of its first days, where they are known already

    @cached_property
    def hours(self) -> Floats:
        return np.maximum(
            self._slots.reshape(len(self.readings), HOURS, -1).mean(axis=2), 0, dtype=np.float32
        )

    @property
    def is_daily(self) -> bool:
        return self.readings.shape[1] == 1

    @property
    def _slots(self) -> Floats:
        return np.repeat(self.readings, HOURS, axis=1) if self.is_daily else self.readings

    @cached_property
    def features(self) -> Floats:
        """Rounded as the detector stores them."""
        known = 0 if self.described is None else len(self.described)
        found = (
            day_features(
                np.ascontiguousarray(self.hours.T[None]), np.ascontiguousarray(self._slots[None, known:])
            )[0]
            .astype(np.float16)
            .astype(np.float32)
        )
        return found if self.described is None else np.concatenate([self.described, found])

    @cached_property
    def judged_days(self) -> Days:
        read = np.flatnonzero(np.isfinite(self.features[:, ENERGY]))
        return read[read >= read[0] + FIRST_DAYS - 1] if len(read) else read

    def continued(self, day: int, readings: Floats) -> "Meter":
        """This meter up to `day`, and then `readings`."""
        joined = np.concatenate([self.readings[:day], readings], dtype=np.float32)
        return replace(self, readings=joined, index=self.index[: len(joined)], described=self.features[:day])

    def changes_on(self, days: Days, first_known: int = 0) -> Changes:
        """The possible changes as of each of `days`, whose places stand in `Changes.meters`."""
        places = days[:, None] + np.arange(1 - HISTORY_DAYS, 1)
        known = places >= first_known
        places = np.maximum(places, 0)
        features = np.full((*places.shape, LANES), np.nan, np.float32)
        features[:, :, :WIDTH] = self.features[places]
        roles = (TEACHES * (known & np.isfinite(features[:, :, ENERGY]))).astype(np.uint8)
        weeks = self._weeks_before(days + 1 - HISTORY_DAYS, first_known)
        hours = np.ascontiguousarray(self.hours[places].swapaxes(1, 2))
        return find_changes(Histories(hours, features, self.index[places], roles, weeks))

    def _weeks_before(self, days: Days, first_known: int) -> Floats:
        if days.max(initial=0) - first_known < 7:
            return np.full((len(days), SEASON_WEEKS, len(SEASON_LEVELS)), np.nan, np.float32)
        start = 7 * SEASON_WEEKS + 7 * (HISTORY_DAYS // 7 + 1) + self.first % 7
        levels = np.full(((start + len(self.features)) // 7 * 7 + 7, len(SEASON_LEVELS)), np.nan, np.float32)
        levels[start + first_known : start + len(self.features)] = self.features[first_known:, SEASON_LEVELS]
        levels[levels == NOTHING] = np.nan
        weeks = mean_of_known(levels.reshape(-1, 7, len(SEASON_LEVELS)).swapaxes(1, 2)).astype(np.float32)
        return weeks[((start + days) // 7)[:, None] + np.arange(-SEASON_WEEKS, 0)]


def on_grid(days: NDArray[np.floating]) -> Floats:
    """Days x slots, with slots shorter than half an hour added up."""
    return days.reshape(len(days), min(days.shape[1], 48), -1).sum(axis=2).astype(np.float32)


def with_peers(group: Sequence[tuple[str, int, Floats]]) -> list[Meter]:
    """The meters of one group, each given by its name, first day and readings."""
    alone = [Meter(name, first, readings, np.empty(0, np.float32)) for name, first, readings in group]
    start = min(meter.first for meter in alone)
    spans = [slice(meter.first - start, meter.first - start + len(meter.readings)) for meter in alone]
    levels = np.full((len(alone), max(span.stop for span in spans), INDEXED), np.nan, np.float32)
    for row, (meter, span) in enumerate(zip(alone, spans, strict=True)):
        levels[row, span] = meter.features[:, :INDEXED]
    levels[~np.isfinite(levels).all(axis=2)] = np.nan
    index = np.full_like(levels, np.nan)
    for day in range(levels.shape[1]):
        past = slice(max(day - MATCH_DAYS, 0), day)
        candidates = choose_candidates(np.flatnonzero(np.isfinite(levels[:, day, ENERGY])))
        rows = np.array([row for row, span in enumerate(spans) if span.start <= day < span.stop], np.intp)
        own_places = np.full(len(levels), -1)
        own_places[candidates] = np.arange(len(candidates))
        theirs = levels[candidates, past.start : day + 1]
        index[rows, day] = peer_index(levels[rows, past], index[rows, past], theirs, own_places[rows])
    return [
        replace(meter, index=index[row, span], described=meter.features)
        for row, (meter, span) in enumerate(zip(alone, spans, strict=True))
    ]
