"""Keeps the time at which each meter next needs work, so that a clock tick need not visit them all."""

from heapq import heappop, heappush


class DueMeters:
    def __init__(self) -> None:
        self._meters: dict[int, set[str]] = {}
        self._times: list[int] = []

    def add(self, time: int, meter: str) -> None:
        if time not in self._meters:
            self._meters[time] = set()
            heappush(self._times, time)
        self._meters[time].add(meter)

    def take(self, time: int) -> set[str]:
        """Remove and return the meters that are due by `time`."""
        due: set[str] = set()
        while self._times and self._times[0] <= time:
            due |= self._meters.pop(heappop(self._times))
        return due
