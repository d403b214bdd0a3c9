"""Fetches the registry entries of the meters that have a case. The workers hold all others."""

import asyncio
import time
from collections.abc import Awaitable, Callable

from stream.console.case_index import CaseIndex
from stream.errors import InputError
from stream.messages.views import Answer, Question

Ask = Callable[[Question], Awaitable[Answer]]  # raises InputError where it cannot

BATCH = 1000
FRESH_SECONDS = 30.0  # after this, a changed or erased entry is noticed
RETRY_SECONDS = 3.0


class Addresses:
    def __init__(self, case_index: CaseIndex, ask: Ask, on_change: Callable[[], None]) -> None:
        self._case_index, self._ask, self._on_change = case_index, ask, on_change
        self.problem: str | None = None  # why some meters' entries are unknown
        self._fetching: asyncio.Task[None] | None = None
        self._all_due = self._retry_at = 0.0

    async def update(self, seconds: float) -> None:
        """Fetch what is missing or old, and wait up to `seconds` for it."""
        if self._fetching is None or self._fetching.done():
            now, known = time.monotonic(), self._case_index.registry
            if now < self._retry_at:
                return
            wanted = {meter for case in self._case_index.cases.values() for meter in case.meters}
            if now >= self._all_due:
                self._all_due = now + FRESH_SECONDS
                for meter in known.keys() - wanted:
                    del known[meter]
            elif not (wanted := wanted - known.keys()):
                return
            self._fetching = asyncio.create_task(self._fetch(sorted(wanted, key=known.__contains__)))
        await asyncio.wait([self._fetching], timeout=seconds)

    async def _fetch(self, meters: list[str]) -> None:
        known, changed, problem = self._case_index.registry, False, None
        try:
            for start in range(0, len(meters), BATCH):
                batch = meters[start : start + BATCH]
                found = (await self._ask(Question(about="registry", names=batch))).registry
                changed |= any(known.get(meter, {}) != found.get(meter, {}) for meter in batch)
                known |= {meter: found.get(meter, {}) for meter in batch}
        except InputError as error:
            self._retry_at = time.monotonic() + RETRY_SECONDS
            problem = str(error) if any(meter not in known for meter in meters) else None
        if changed or problem != self.problem:
            self.problem = problem
            self._on_change()
