import errno
import os

import numpy as np
import pytest

from stream.errors import InputError
from stream.pipeline.storage.scratch_file import ScratchFile


def arrays(rng, count):
    return [rng.random((rng.integers(4), 3)).astype(rng.choice(["f2", "f8", "?"])) for _ in range(count)]


@pytest.mark.parametrize("most_bytes", [7, 10**9])
def test_arrays_come_back_whole_however_little_each_call_moves(most_bytes, monkeypatch):
    def limited(call):
        def some(descriptor, parts, at):
            first = next(part for part in parts if part.nbytes).reshape(-1).view(np.uint8)
            return call(descriptor, parts if most_bytes > 7 else [first[:most_bytes]], at)

        return some

    monkeypatch.setattr(os, "pwritev", limited(os.pwritev))
    monkeypatch.setattr(os, "preadv", limited(os.preadv))
    rng, file = np.random.default_rng(0), ScratchFile()
    written = [(some, file.put(some)) for some in (arrays(rng, count) for count in (1500, 5, 0, 30))]
    for some, extent in written:
        file.take(extent, read := [np.empty_like(array) for array in some])
        assert [array.tobytes() for array in read] == [array.tobytes() for array in some]


def test_freed_room_is_used_again():
    file, values = ScratchFile(), np.zeros(100_000)
    file.take(first := file.put([values]), [values])
    assert file.put([values[:-10]]).start == first.start != file.put([values]).start


def test_arrays_that_grow_or_shrink_in_any_order_never_overlap_and_waste_little():
    rng, file = np.random.default_rng(0), ScratchFile()
    held = {n: file.put([np.full(5000, n)]) for n in range(60)}
    for size in (5000, 8000, 8000, 3000, 9000):
        for n in rng.permutation(60).tolist() if size == 3000 else range(60):
            file.take(held[n], [values := np.empty(held[n].size // 8, np.int64)])
            assert (values == n).all()
            held[n] = file.put([np.full(size + n, n)])
        assert max(map(sum, held.values())) < 1.15 * 60 * 8 * max(size, 8000)


def test_a_full_disk_is_named_with_the_remedy(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "pwritev", refuse)
    with pytest.raises(InputError, match=r"No space left on device.*`memory_mb`"):
        ScratchFile(tmp_path).put([np.zeros(3)])
