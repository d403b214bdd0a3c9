"""`scan` on every core: the meter stage here, and the cohorts shared among processes.

A process with cores to spare, as with a single large group, runs its kernels on threads.
"""

import os
import signal
import threading
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import ExitStack
from multiprocessing import get_context, parent_process

from stream.counters import Counters
from stream.detectors.shared.parallel import use_threads
from stream.messages.alerts import Alert
from stream.messages.internal import Delivery, Departure
from stream.pipeline.group_stage.carrying import CarriedMeter
from stream.pipeline.group_stage.stage import GroupStage
from stream.pipeline.routing import Shard, shard_of
from stream.pipeline.storage.store import MemoryStore
from stream.pipeline.views.final import FinalView, final_view
from stream.settings import Settings

TICKS_AHEAD = 3  # how far the meter stage may run ahead of the slowest process

Days = list[Delivery | CarriedMeter]
Result = tuple[list[Alert], Counters]


def judge_on_cores(
    ticks: Iterable[tuple[Iterable[Delivery], int]],
    settings: Settings,
    counters: Counters,
    cores: int,
    on_end: Callable[[FinalView], None] | None = None,
    pages: bool = False,
) -> Iterator[Alert]:
    """The alerts of one `GroupStage` that is given each tick's days and clock.

    `on_end` is given each process's `final_view`.
    """
    homes: dict[Shard, int] = {}
    pools: list[ProcessPoolExecutor] = []
    running: deque[list[Future[Result]]] = deque()
    previous: int | None = None
    with ExitStack() as stack:
        for days, clock in ticks:
            dealt: defaultdict[int, Days] = defaultdict(list)
            for day in days:
                dealt[homes.setdefault(shard_of(day, settings), len(homes) % cores)].append(day)
            while len(pools) < min(len(homes), cores):
                pools.append(ProcessPoolExecutor(1, get_context("spawn"), _start, (settings, previous)))
                stack.callback(pools[-1].shutdown, cancel_futures=True)
            for home, items in sorted(dealt.items()):
                if leaving := [item for item in items if isinstance(item, Departure) and item.to is not None]:
                    for carried in pools[home].submit(_hand_over, leaving).result():
                        dealt[homes[shard_of(carried, settings)]].append(carried)
            previous, threads = clock, cores // max(len(pools), 1)
            running.append([pool.submit(_advance, dealt[n], clock, threads) for n, pool in enumerate(pools)])
            if len(running) > TICKS_AHEAD:
                yield from _collect(running.popleft(), counters)
        while running:
            yield from _collect(running.popleft(), counters)
        if on_end:
            for future in [pool.submit(_final_view, pages) for pool in pools]:
                on_end(future.result())


def _collect(futures: list[Future[Result]], counters: Counters) -> list[Alert]:
    alerts: list[Alert] = []
    for future in futures:
        found, counted = future.result()
        alerts += found
        counters.abstentions += counted.abstentions
    return sorted(alerts, key=lambda alert: (alert.group, alert.channel))


_stage: GroupStage  # of this process
_counters = Counters()


def _start(settings: Settings, clock: int | None) -> None:
    global _stage
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=_end_with_parent, daemon=True).start()
    _stage = GroupStage(settings, MemoryStore(), _counters, clock)


def _end_with_parent() -> None:
    if parent := parent_process():
        parent.join()
        os._exit(1)


def _final_view(pages: bool) -> FinalView:
    return final_view(_stage, pages)


def _hand_over(leaving: list[Departure]) -> list[CarriedMeter]:
    return _stage.hand_over(leaving)


def _advance(days: Days, clock: int, threads: int) -> Result:
    use_threads(threads)
    _counters.abstentions.clear()
    return _stage.advance(days, clock), _counters
