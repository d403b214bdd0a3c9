"""Spreads a kernel over the cores. Kernels release the GIL, and each chunk writes only its own rows."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from stream.detectors.window import Rows

_pool: ThreadPoolExecutor | None = None
_threads = 1


def core_count() -> int:
    return (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()) or 1


def use_threads(count: int | None = None) -> None:
    """Use `count` threads from now on, by default one a core. Until this is called there is one."""
    global _pool, _threads
    count = count or core_count()
    if count != _threads:
        _threads, _pool = count, ThreadPoolExecutor(count, "detector") if count > 1 else None


def in_chunks(work: Callable[[Rows], object], rows: Rows, smallest: int = 8) -> None:
    """Call `work` on parts of `rows`. Fetch window arrays beforehand: making one is not thread-safe."""
    parts = min(2 * _threads, len(rows) // smallest)
    if _pool is None or parts < 2:
        work(rows)
    else:
        list(_pool.map(work, np.array_split(rows, parts)))


def parts_of(rows: Rows, size: int) -> Iterator[Rows]:
    """`rows`, at most `size` at a time, to bound a kernel's working memory."""
    return (rows[start : start + size] for start in range(0, len(rows), size))
