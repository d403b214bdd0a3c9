"""Brings text in any usual encoding, with any line ends, to UTF-8 with plain newlines."""

import codecs
import re
from collections.abc import Iterator

from stream.errors import InputError
from stream.readers.job import Job
from stream.readers.opening.sources import Source
from stream.readers.table.words.labels import known_words

CHUNK_BYTES = 8 << 20
MAX_LINE_BYTES = 16 << 20

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_STRAY, _NOT_ASCII = re.compile("[\udc80-\udcff]"), re.compile(r"[^\0-\x7f]")
_CODE_PAGES = ("cp1252", "cp1250", "cp1257", "cp850", "mac-roman")


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, where a byte-order mark or the zero bytes show it.

    >>> wide_encoding("meter".encode("utf-16-be")), wide_encoding(b"meter")
    ('utf-16-be', None)
    """
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0:200:2].count(0), head[1:200:2].count(0)
    if max(even, odd) > len(head[:200]) / 3 and min(even, odd) == 0:
        return "utf-16-be" if even else "utf-16-le"
    return None


def opening(head: bytes) -> str:
    """The start of a file as text, good enough to recognise its format."""
    return head.decode(wide_encoding(head) or "utf-8", "replace").lstrip("\ufeff \t\r\n")


def chunks(source: Source, job: Job, longest_line: int = MAX_LINE_BYTES) -> Iterator[bytes]:
    """Whole lines, a few megabytes at a time. Each chunk ends with a newline."""
    encoding = job.options.encoding or wide_encoding(source.head)
    code_page, rest = None, b""
    for data in _recoded(source, encoding):
        data = rest + data
        held = b"\r" * data.endswith(b"\r")  # its newline may follow
        if b"\r" in data:
            data = data.removesuffix(held).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        cut = data.rfind(b"\n") + 1
        data, rest = data[:cut], data[cut:] + held
        if len(rest) > longest_line:
            raise InputError(f"a line is longer than the limit of {longest_line >> 20} MiB")
        if not data.isascii():
            data = data.replace(codecs.BOM_UTF8, b"")  # files joined end to end keep theirs
            if not _is_utf8(data):
                code_page = code_page or _code_page(data)
                job.report.note(f"what is not UTF-8 is read as {code_page} (--encoding changes that)")
                data = _mended(data, code_page)
        if data:
            yield data


def lines(source: Source, job: Job) -> Iterator[tuple[int, bytes]]:
    """The lines that are not blank, with their numbers."""
    first = 1
    for chunk in chunks(source, job):
        if not chunk.isspace():
            for number, line in enumerate(chunk.split(b"\n"), first):
                if line := line.strip():
                    yield number, line
        first += chunk.count(b"\n")


def _recoded(source: Source, encoding: str | None) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
    last = b"\n"
    with source.open() as stream:
        try:
            while data := stream.read(CHUNK_BYTES):
                data = decoder.decode(data).encode() if decoder else data
                last = data[-1:] or last
                yield data
            if decoder:
                decoder.decode(b"", True)
        except UnicodeError as error:
            raise InputError(f"not valid {encoding} ({error}); name its encoding with --encoding") from None
    if last != b"\n":
        yield b"\n"


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def _mended(data: bytes, code_page: str) -> bytes:
    """Text in a code page; or UTF-8 with stray bytes, as after an edit in an old program."""
    text = data.decode(errors="surrogateescape")
    strays = len(_STRAY.findall(text))
    if strays > len(_NOT_ASCII.findall(text)) / 2:
        words = re.findall(rb"[\x80-\xff]+", data[: 1 << 20])
        if sum(len(word) for word in words if len(word) > 3) > sum(map(len, words)) / 2:
            raise InputError(
                "the text is neither UTF-8 nor in Latin letters: give --encoding, such as cp1251"
            )
        return data.decode(code_page, "replace").encode()
    return _STRAY.sub(
        lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode(code_page, "replace"), text
    ).encode()


def _code_page(data: bytes) -> str:
    """The one in which the header makes most sense. Letter statistics fail on a few words among digits."""
    return max(_CODE_PAGES, key=lambda page: known_words(data[:4096].decode(page, "replace")))
