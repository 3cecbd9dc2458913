"""Decode a file as a stream of text, detecting its encoding."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from lzma import LZMAError
from pathlib import Path
from tarfile import TarError
from typing import Any
from zipfile import BadZipFile

from noma_gym._util.checks import InputError

MAX_RECORD_CHARS = 1_000_000

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class NotDataError(InputError):
    """The file holds no measurements. Inside a folder or an archive, it is skipped."""


class Text:
    """A text stream that is read by lines or by blocks. Invalid UTF-8 is read as Windows-1252.

    `stream` needs `readline(size)`, and `read(size)` if blocks are read. `start` holds the first
    characters, from which the format is detected.

    Attributes:
        states_encoding: whether it is a workbook's sheet, or has a byte-order mark.
        guessed_code_page: whether any byte so far was read as Windows-1252.
        line_number: that of the line last returned, from 1.
    """

    def __init__(self, stream: Any, start: str = "", states_encoding: bool = True) -> None:
        self._stream = stream
        self.start = start
        self.states_encoding = states_encoding
        self._unread: list[str] = []
        self._ahead = io.StringIO()
        self.guessed_code_page = False
        self.line_number = 0

    def block(self) -> str:
        """The next `MAX_RECORD_CHARS` characters at most, or "" at the end."""
        return self._decoded(self._ahead.read() or self._stream.read(MAX_RECORD_CHARS))

    def look_ahead(self, n_lines: int) -> str:
        """Peek at an unread stream's first lines, unchecked and cut at `MAX_RECORD_CHARS`."""
        lines: list[str] = []
        room = MAX_RECORD_CHARS
        while len(lines) < n_lines and room > 0:
            line = self._stream.readline(room)
            if not line:
                break
            lines.append(line)
            room -= len(line)
        self._ahead = io.StringIO("".join(lines))
        return self._ahead.getvalue()

    def line(self) -> str:
        """The next line with its newline, or "" at the end."""
        self.line_number += 1
        if self._unread:
            return self._unread.pop()
        line = self._ahead.readline()
        if not line.endswith("\n"):
            line += self._stream.readline(MAX_RECORD_CHARS + 1)
        if len(line) > MAX_RECORD_CHARS:
            raise InputError(f"line {self.line_number}: over {MAX_RECORD_CHARS:,} characters long")
        return self._decoded(line)

    def unread(self, lines: list[str]) -> None:
        """Put back the latest results of `line`, in order, including the "" at the file's end."""
        self._unread += reversed(lines)
        self.line_number -= len(lines)

    def _decoded(self, text: str) -> str:
        if "\0" in text.rstrip("\0"):
            raise (InputError if self.line_number > 1 else NotDataError)("this is not a text file")
        if text.isascii():
            return text.rstrip("\0")  # a power cut can leave a log padded with zeros
        decoded = text.translate(_FROM_WINDOWS_1252)
        self.guessed_code_page |= decoded != text
        return decoded.replace("\ufeff", "").rstrip("\0")


# The decoder keeps each byte that it cannot read as a lone surrogate.
_FROM_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}


def _keep_bytes(error: UnicodeError) -> tuple[str, int]:
    """A codec error handler that keeps undecodable bytes, for `Text` to read as Windows-1252."""
    assert isinstance(error, UnicodeDecodeError)
    if error.reason in ("truncated data", "unexpected end of data") and error.encoding != "utf-8":
        return "", error.end  # the file was cut inside a character
    return codecs.lookup_error("surrogateescape")(error)  # type: ignore[return-value]


codecs.register_error("noma_gym.keep_bytes", _keep_bytes)


@contextmanager
def named_errors(name: object) -> Iterator[None]:
    """Turn errors of reading, decoding and unpacking into an `InputError` that names the file."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{name}: {error}") from None
    except UnicodeError as error:
        raise InputError(f"{name}: cannot decode it ({error}); give --encoding") from None
    except (OSError, EOFError, zlib.error, LZMAError, BadZipFile, TarError) as error:
        raise InputError(f"cannot read {name}: {getattr(error, 'strerror', '') or error}") from None


@contextmanager
def as_text(raw: io.BufferedReader, encoding: str | None) -> Iterator[Text]:
    """Decode a decompressed stream by its byte-order mark, else `encoding`, else by detection."""
    head = raw.peek(4096)
    if head.startswith(_WORKBOOKS):
        raise NotDataError("this kind of workbook or archive is not read; save the sheet as CSV")
    codec = _encoding(head, encoding)
    with io.TextIOWrapper(raw, codec, "noma_gym.keep_bytes") as stream:
        start = head[:4096].decode(codec, "ignore").lstrip("\ufeff \t\r\n")
        yield Text(stream, start, head.startswith(tuple(_BYTE_ORDER_MARKS)))


@contextmanager
def open_text(path: Path) -> Iterator[Text]:
    """Open one text file, which may be gzipped, and name it in any error."""
    with named_errors(path), path.open("rb") as raw:
        is_gzip = raw.peek(2).startswith(b"\x1f\x8b")
        stream: Any = io.BufferedReader(gzip.GzipFile(fileobj=raw)) if is_gzip else raw
        with as_text(stream, None) as text:
            yield text


def _encoding(head: bytes, asked: str | None) -> str:
    for mark, name in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return name
    if asked is not None:
        try:
            b"\0\0\0\0".decode(asked, "ignore")
        except LookupError:
            raise InputError(f"unknown encoding {asked!r}; try utf-8, cp1250 or cp1252") from None
        return asked
    # ASCII in UTF-16 has a zero in every other byte.
    for name, start in (("utf-16-le", 1), ("utf-16-be", 0)):
        if head[start::2].count(0) > len(head) / 4 > head[1 - start :: 2].count(0):
            return name
    return "utf-8"
