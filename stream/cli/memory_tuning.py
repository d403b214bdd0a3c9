"""Suits a process to work that makes, and soon drops, many messages and large arrays."""

import atexit
import ctypes
import gc
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8  # as glibc numbers them


def tune_memory() -> None:
    gc.set_threshold(50_000)  # few objects form cycles
    atexit.register(gc.freeze)  # or the exit spends time on collecting numba's objects
    if platform.libc_ver()[0] == "glibc":
        # Or each batch's arrays go back to the system, which has to clear them again for the next.
        for option, value in ((_TRIM_THRESHOLD, 96 << 20), (_MMAP_THRESHOLD, 32 << 20), (_ARENA_MAX, 1)):
            ctypes.CDLL(None).mallopt(option, value)
