"""`scan` on every core: the meter stage here, and the cohorts shared among processes.

A process with cores to spare, as with a single large group, runs its kernels on threads.
"""

import os
import signal
import sys
import threading
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from multiprocessing import get_context, parent_process
from multiprocessing.synchronize import Lock
from typing import Self

from msgspec import msgpack

from stream.cli.compiling import announce_compiling, load_compiled
from stream.cli.memory_tuning import tune_memory
from stream.counters import Counters
from stream.detectors.shared.parallel import use_threads
from stream.messages.alerts import Alert
from stream.messages.internal import Delivery, Departure
from stream.pipeline.group_stage.carrying import CarriedMeter
from stream.pipeline.group_stage.closing import in_order
from stream.pipeline.group_stage.cohort import CohortKey
from stream.pipeline.group_stage.stage import GroupStage, warm_up
from stream.pipeline.routing import Shard, shard_of
from stream.pipeline.storage.temporary_store import TemporaryStore
from stream.pipeline.views.final import FinalView, final_view
from stream.settings import Settings

TICKS_AHEAD = 3  # how far the meter stage may run ahead of the slowest process

Days = list[Delivery | CarriedMeter]
Result = tuple[dict[CohortKey, list[Alert]], Counters]

_DAYS = msgpack.Decoder(Days)


class Processes:
    """Each takes two or three seconds to start, which may as well pass while the files are read."""

    def __init__(self, settings: Settings, cores: int) -> None:
        self.settings, self.cores = settings, cores
        self._most = cores + 1  # with few cohorts, one more keeps a core from waiting for the largest share
        self.pools: list[ProcessPoolExecutor] = []
        self._unsaid = get_context("spawn").Lock()  # whoever gets it says that the detectors are compiled

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        for pool in self.pools:
            pool.shutdown(cancel_futures=True)

    def start(self, count: int) -> None:
        """Until there are `count`, or as many as are of use."""
        while len(self.pools) < min(count, self._most):
            self.pools.append(
                ProcessPoolExecutor(1, get_context("spawn"), _start, (self.settings, self._unsaid))
            )
            self.pools[-1].submit(os.getpid)  # a pool starts its process for its first task

    def judge(
        self,
        ticks: Iterable[tuple[Iterable[Delivery], int]],
        counters: Counters,
        on_end: Callable[[FinalView], None] | None = None,
        pages: bool = False,
    ) -> Iterator[Alert]:
        """The alerts of one `GroupStage` that is given each tick's days and clock.

        `on_end` is given each process's `final_view`.
        """
        settings, homes, used = self.settings, dict[Shard, int](), list[ProcessPoolExecutor]()
        running: deque[list[Future[Result]]] = deque()
        previous: int | None = None
        for days, clock in ticks:
            dealt: defaultdict[int, Days] = defaultdict(list)
            for day in days:
                dealt[homes.setdefault(shard_of(day, settings), len(homes) % self._most)].append(day)
            self.start(len(homes))
            for pool in self.pools[len(used) : len(homes)]:
                pool.submit(_begin, settings, previous)
                used.append(pool)
            for home, items in sorted(dealt.items()):
                if leaving := [item for item in items if isinstance(item, Departure) and item.to is not None]:
                    for carried in used[home].submit(_hand_over, leaving).result():
                        dealt[homes[shard_of(carried, settings)]].append(carried)
            previous, threads = clock, max(self.cores // max(len(used), 1), 1)
            encoded = (msgpack.encode(dealt[n], enc_hook=lambda v: v.tolist()) for n in range(len(used)))
            running.append([pool.submit(_advance, next(encoded), clock, threads) for pool in used])
            if len(running) > TICKS_AHEAD:
                yield from _collect(running.popleft(), counters)
        while running:
            yield from _collect(running.popleft(), counters)
        if on_end:
            for future in [pool.submit(_final_view, pages) for pool in used]:
                on_end(future.result())


def _collect(futures: list[Future[Result]], counters: Counters) -> list[Alert]:
    alerts: dict[CohortKey, list[Alert]] = {}
    for future in futures:
        found, counted = future.result()
        alerts |= found
        counters.abstentions += counted.abstentions
    return in_order(alerts)


_stage: GroupStage  # of this process
_counters = Counters()


def _start(settings: Settings, unsaid: Lock) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=_end_with_parent, daemon=True).start()
    tune_memory()
    load_compiled(lambda: warm_up(settings))
    announce_compiling(lambda notice: unsaid.acquire(block=False) and print(notice, file=sys.stderr))


def _begin(settings: Settings, clock: int | None) -> None:
    global _stage
    _stage = GroupStage(settings, TemporaryStore(), _counters, clock)


def _end_with_parent() -> None:
    if parent := parent_process():
        parent.join()
        os._exit(1)


def _final_view(pages: bool) -> FinalView:
    return final_view(_stage, pages)


def _hand_over(leaving: list[Departure]) -> list[CarriedMeter]:
    return _stage.hand_over(leaving)


def _advance(days: bytes, clock: int, threads: int) -> Result:
    use_threads(threads)
    _counters.abstentions.clear()
    alerts = _stage.advance_by_cohort(_DAYS.decode(days), clock)
    return {key: own for key, own in alerts.items() if own}, _counters
