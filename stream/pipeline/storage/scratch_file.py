"""Room on the local disk for what does not fit into memory. Nothing in it outlasts the process."""

import os
import tempfile
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple
from weakref import finalize

import numpy as np
from numpy.typing import NDArray

from stream.errors import InputError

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
        self._free: defaultdict[int, list[int]] = defaultdict(list)  # starts, by the room that follows

    def put(self, parts: Sequence[NDArray[Any] | bytes]) -> Extent:
        """Write `parts` one after another. Arrays must be contiguous."""
        sizes = [len(part) if isinstance(part, bytes) else part.nbytes for part in parts]
        extent = self._allot(sum(sizes))
        left: list[Any] = list(parts)
        done, at = 0, extent.start
        try:
            while done < len(left):
                written = os.pwritev(self._descriptor(), left[done : done + _MOST_PARTS], at)
                at += written
                while done < len(left) and written >= sizes[done]:
                    written, done = written - sizes[done], done + 1
                if written:
                    left[done], sizes[done] = (
                        np.frombuffer(left[done], np.uint8)[written:],
                        sizes[done] - written,
                    )
        except OSError as error:
            raise InputError(
                f"cannot write to {self._folder or tempfile.gettempdir()} ({error.strerror}), which takes "
                "what does not fit into `memory_mb`: make room there, or raise that setting"
            ) from None
        return extent

    def take(self, extent: Extent) -> NDArray[np.uint8]:
        """Read what was put there, and free its room."""
        data, done = np.empty(extent.size, np.uint8), 0
        while done < extent.size:
            if not (read := os.preadv(self._descriptor(), [data[done:].data], extent.start + done)):
                raise OSError("a scratch file was cut short")
            done += read
        self._free[_room_for(extent.size)].append(extent.start)
        return data

    def _allot(self, size: int) -> Extent:
        if free := self._free[room := _room_for(size)]:
            return Extent(free.pop(), size)
        self._end += room
        return Extent(self._end - room, size)

    def _descriptor(self) -> int:
        if self._file is None:
            self._file = tempfile.TemporaryFile(dir=self._folder, buffering=0)  # noqa: SIM115
            finalize(self, self._file.close)
        return self._file.fileno()


def _room_for(size: int) -> int:
    """Rounded up by an eighth at most, or to whole pages, so that freed room suits later requests.

    >>> _room_for(1), _room_for(1_000_000)
    (4096, 1048576)
    """
    step = max(1 << size.bit_length() >> 4, 4096)
    return -(-size // step) * step
