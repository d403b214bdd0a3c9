"""Room on the local disk for what does not fit into memory. Nothing in it outlasts the process."""

import errno
import os
import tempfile
from bisect import bisect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple
from weakref import finalize

import numpy as np
from numpy.typing import NDArray

from stream.errors import InputError

_PAGE = 4096
_MOST_PARTS = 512  # in one system call


class Extent(NamedTuple):
    start: int
    size: int


class ScratchFile:
    """One file without a name, in `folder` or else the system's folder for temporary files."""

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder
        self._file: IO[bytes] | None = None
        self._end = 0
        self._free: list[Extent] = []  # in order; no two touch, and none touches the end

    def put(self, arrays: Sequence[NDArray[Any]]) -> Extent:
        """Write some contiguous arrays one after another."""
        extent = self._allot(sum([array.nbytes for array in arrays]))
        try:
            self._transfer(os.pwritev, arrays, extent)
        except OSError as error:
            raise InputError(
                f"cannot write to {self._folder or tempfile.gettempdir()} ({error.strerror}), which takes "
                "what does not fit into `memory_mb`: make room there, or raise that setting"
            ) from None
        return extent

    def take(self, extent: Extent, arrays: Sequence[NDArray[Any]]) -> None:
        """Fill `arrays` with what was put there, and free its room."""
        self._transfer(os.preadv, arrays, extent)
        self._release(extent.start, extent.start + _room_for(extent.size))

    def _transfer(self, call: Callable[..., int], arrays: Sequence[NDArray[Any]], extent: Extent) -> None:
        """A system call may stop short, also in the middle of an array."""
        left, at, end = list(arrays), extent.start, extent.start + extent.size
        while at < end:
            done = call(self._descriptor(), left[:_MOST_PARTS], at)
            if not done:
                raise OSError(errno.EIO, "a scratch file was cut short")
            if (at := at + done) < end:
                while done >= left[0].nbytes:
                    done -= left.pop(0).nbytes
                left[0] = left[0].reshape(-1).view(np.uint8)[done:]

    def _allot(self, size: int) -> Extent:
        """The first room that is large enough."""
        room = _room_for(size)
        for place, free in enumerate(self._free):
            if free.size >= room:
                rest = Extent(free.start + room, free.size - room)
                self._free[place : place + 1] = [rest] if rest.size else []
                return Extent(free.start, size)
        self._end += room
        return Extent(self._end - room, size)

    def _release(self, start: int, end: int) -> None:
        """Neighbouring room is joined, so that it also suits arrays that have grown."""
        first = last = bisect(self._free, (start, 0))
        if first and sum(self._free[first - 1]) == start:
            first, start = first - 1, self._free[first - 1].start
        if last < len(self._free) and self._free[last].start == end:
            last, end = last + 1, sum(self._free[last])
        self._free[first:last] = [Extent(start, end - start)] if end < self._end else []
        if end == self._end:
            self._end = start

    def _descriptor(self) -> int:
        if self._file is None:
            self._file = tempfile.TemporaryFile(dir=self._folder, buffering=0)  # noqa: SIM115
            finalize(self, self._file.close)
        return self._file.fileno()


def _room_for(size: int) -> int:
    """Whole pages of the disk, and at least one."""
    return max(-(-size // _PAGE), 1) * _PAGE
