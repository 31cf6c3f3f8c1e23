"""Bytes to text: encodings, line ends and gzip."""

import codecs
import gzip
import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Self

from streamer.errors import InputError

_HEAD_BYTES = 2**16
_FREELY_UNPACKED_MB = 200
_LARGEST_RATIO = 100
_BLOCK_CHARS = 2**18
_LONGEST_LINE_CHARS = 2**20
# UTF-32 comes first, since its mark begins as UTF-16's does.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


@dataclass(frozen=True)
class TextFile:
    open: Callable[[], IO[bytes]]
    encoding: str

    @classmethod
    def at(cls, path: Path) -> Self:
        return cls(lambda: open_bytes(path), find_encoding(first_bytes(path)) or "utf-8")

    @classmethod
    def holding(cls, content: bytes) -> Self:
        return cls(lambda: io.BytesIO(content), find_encoding(content[:_HEAD_BYTES]) or "utf-8")

    def text(self) -> IO[str]:
        """The file opened as text, with its line ends made alike."""
        return io.TextIOWrapper(self.open(), self.encoding, errors="replace")

    def start(self) -> str:
        """Enough of the text to tell its format by, however long its lines are."""
        with self.text() as text:
            return text.read(_HEAD_BYTES)

    def whole(self, largest_mb: int) -> str:
        with self.text() as text:
            content = text.read(largest_mb * 10**6 + 1)
        if len(content) > largest_mb * 10**6:
            raise InputError(f"it is over {largest_mb} MB, the limit for its format; split it")
        return content

    def pieces(self, skip_lines: int = 0) -> Iterator[str]:
        """The text in pieces of whole lines. Only the last can lack its line end."""
        with self.text() as text:
            for _ in range(skip_lines):
                text.readline()
            while piece := text.read(_BLOCK_CHARS):
                rest = text.readline(_LONGEST_LINE_CHARS)
                if len(rest) == _LONGEST_LINE_CHARS:
                    raise InputError("a line is over 1 MB long, which is the limit; split it")
                yield piece + rest

    def head(self) -> list[str]:
        """The first few thousand lines."""
        return next(self.pieces(), "").removesuffix("\n").split("\n")


class _Unpacked(io.RawIOBase):
    """A gzipped file's content, up to what an honest file of its size can hold."""

    def __init__(self, path: Path) -> None:
        self._file = gzip.open(path)  # noqa: SIM115
        self._most = max(_FREELY_UNPACKED_MB * 10**6, _LARGEST_RATIO * path.stat().st_size)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if self._file.tell() > self._most:
            raise InputError(
                f"it unpacks to over {_FREELY_UNPACKED_MB} MB and {_LARGEST_RATIO} times its size, "
                "which is the limit; unpack it yourself if that is right"
            )
        return self._file.readinto1(buffer)

    def close(self) -> None:
        self._file.close()
        super().close()


def open_bytes(path: Path) -> IO[bytes]:
    """Open a file, unpacking it on the fly if it is gzipped."""
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    return io.BufferedReader(_Unpacked(path)) if packed else path.open("rb")


def first_bytes(path: Path) -> bytes:
    with open_bytes(path) as file:
        return file.read(_HEAD_BYTES)


def find_encoding(head: bytes) -> str | None:
    """The encoding of a file that starts with `head`. None if it is not text."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 3 and min(even, odd) < len(head) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    if sum(byte < 9 or 14 <= byte < 26 for byte in head[:2048]) > len(head[:2048]) / 50:
        return None
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def decode(content: bytes) -> str:
    """A small file's text, with its line ends made alike."""
    encoding = find_encoding(content) or "utf-8"
    return io.TextIOWrapper(io.BytesIO(content), encoding, errors="replace").read()
