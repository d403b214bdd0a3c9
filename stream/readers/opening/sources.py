"""Opens files and what is packed inside them, within limits. A source can be read more than once."""

import bz2
import gzip
import io
import lzma
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

from stream.errors import InputError

HEAD_BYTES = 1 << 16
MAX_ARCHIVE_DEPTH = 3
MAX_MEMBERS = 100_000
UNPACKED_FLOOR = 128 << 20  # any file may unpack to this,
UNPACKED_RATIO = 300  # or to this many times its size

Opener = Callable[[], AbstractContextManager[IO[bytes]]]

_COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
_SUFFIXES = {".gz", ".bz2", ".xz", ".zip", ".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".json", ".jsonl"}
# zipfile reports encryption as RuntimeError, and impossible offsets as ValueError or OverflowError.
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, OverflowError)


class Allowance:
    """How many bytes one file may unpack to, over all its parts."""

    def __init__(self, packed: int, limit: int | None) -> None:
        self._limit = limit or max(UNPACKED_FLOOR, UNPACKED_RATIO * packed)
        self._spent = self._members = 0

    def spend(self, size: int, members: int = 0) -> None:
        self._spent += size
        self._members += members
        if self._spent > self._limit:
            raise InputError(
                f"it unpacks to more than the limit of {self._limit / 2**20:,.0f} MiB; "
                "if that is right, raise the limit with --max-unpacked"
            )
        if self._members > MAX_MEMBERS:
            raise InputError(f"the archive holds more than {MAX_MEMBERS:,} files")


@dataclass(frozen=True)
class Source:
    name: str
    open: Opener
    allowance: Allowance
    packed: bool = False  # it cannot seek
    in_archive: bool = False

    @cached_property
    def head(self) -> bytes:
        with self.open() as stream:
            return stream.read(HEAD_BYTES)

    @property
    def stem(self) -> str:
        """The name without folders and endings, to stand in for a meter that the file does not name."""
        path = PurePosixPath(self.name.replace("\\", "/"))
        while path.suffix.lower() in _SUFFIXES:
            path = path.with_suffix("")
        return path.name

    @contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        with self.open() as stream:
            if not self.packed:
                yield stream
                return
            with tempfile.TemporaryFile() as copy:
                shutil.copyfileobj(stream, copy)
                copy.seek(0)
                yield copy


class _Watched(io.RawIOBase):
    """Passes on a stream's bytes, says how far it has come, and turns damage into a plain message."""

    def __init__(self, stream: IO[bytes], reached: Callable[[int], None]) -> None:
        self._stream, self._reached, self._read = stream, reached, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._stream.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        with _naming_damage():
            data = self._stream.read(len(buffer))
        buffer[: len(data)] = data
        self._read += len(data)
        self._reached(self._read)
        return len(data)


@contextmanager
def _naming_damage() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (*_DAMAGE, ValueError) as error:
        cause = "it needs a password" if "password" in str(error) else str(error)[:120] or "it ends early"
        raise InputError(f"cannot be unpacked or is damaged: {cause}") from None


def _watching(opener: Opener, advance: Callable[[int], object], most: float = float("inf")) -> Opener:
    """An opener that reports each byte once, however often it is read."""
    furthest = 0

    def reached(position: int) -> None:
        nonlocal furthest
        if (step := int(min(position, most)) - furthest) > 0:
            furthest += step
            advance(step)

    @contextmanager
    def open_watched() -> Iterator[IO[bytes]]:
        with _naming_damage():
            opened = opener()
        with opened as stream:
            yield io.BufferedReader(_Watched(stream, reached))

    return open_watched


def of_bytes(name: str, data: bytes) -> Source:
    return Source(name, lambda: io.BytesIO(data), Allowance(len(data), None))


@contextmanager
def of_path(path: str, max_unpacked: int | None, advance: Callable[[int], object]) -> Iterator[Source]:
    """A file, or `-` for standard input. What can be read only once is copied to a temporary file."""
    file, name = Path(path), "stdin" if path == "-" else path
    with tempfile.TemporaryDirectory() as folder:
        try:
            if path == "-" or not file.is_file():
                with (
                    sys.stdin.buffer if path == "-" else file.open("rb") as given,
                    (file := Path(folder, "copy")).open("wb") as copy,
                ):
                    shutil.copyfileobj(given, copy)
            file.open("rb").close()
        except OSError as error:
            raise InputError(f"cannot read {name}: {error.strerror}") from None
        size = file.stat().st_size
        yield Source(name, _watching(lambda: file.open("rb"), advance, size), Allowance(size, max_unpacked))


def unpack(source: Source, depth: int = 0) -> Iterator[Source]:
    """The source itself, or each file inside it."""
    decompress = next((how for magic, how in _COMPRESSIONS.items() if source.head.startswith(magic)), None)
    if decompress is None and not source.head.startswith((b"PK\3\4", b"PK\5\6")):
        yield source
    elif depth > MAX_ARCHIVE_DEPTH:
        raise InputError(f"archives are nested more than {MAX_ARCHIVE_DEPTH + 1} deep")
    elif decompress is not None:
        opener = _watching(partial(_decompressed, source, decompress), source.allowance.spend)
        yield from unpack(replace(source, open=opener, packed=True), depth + 1)
    else:
        yield from _members(source, depth)


@contextmanager
def _decompressed(source: Source, decompress: Callable[..., Any]) -> Iterator[IO[bytes]]:
    with source.open() as packed, decompress(packed) as stream:
        yield stream


def _members(source: Source, depth: int) -> Iterator[Source]:
    with source.seekable() as stream:
        with _naming_damage():
            archive = zipfile.ZipFile(stream)
        members = [member for member in archive.infolist() if not member.filename.endswith("/")]
        source.allowance.spend(0, len(members))
        if "[Content_Types].xml" in archive.namelist():  # a workbook, which its own reader unpacks
            source.allowance.spend(sum(member.file_size for member in members))
            yield source
            return
        for member in members:
            if not PurePosixPath(member.filename).name.startswith(".") and "__MACOSX" not in member.filename:
                opener = _watching(partial(archive.open, member), source.allowance.spend)
                inner = Source(f"{source.name}/{member.filename}", opener, source.allowance, True, True)
                yield from unpack(inner, depth + 1)
