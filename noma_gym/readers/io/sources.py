"""Walk files, folders and archives, and open each file as a stream. Nothing is written to disk."""

import bz2
import gzip
import io
import lzma
import os
import re
import tarfile
import zipfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

from noma_gym._util.checks import InputError
from noma_gym.readers.io.text import Text, named_errors
from noma_gym.readers.io.workbooks import is_workbook, sheets

MAX_MEMBERS = 100_000
MAX_UNPACKED_BYTES = 8 * 10**9
# A guard against zip bombs: real logs compress far less. Small files are exempt.
MAX_RATIO = 500
_RATIO_FROM_BYTES = 10**8
MAX_NESTING = 4
MAX_INNER_ZIP_BYTES = 10**8
_COMPRESSORS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh\d1AY": bz2, rb"\xfd7zXZ\0": lzma}
_HIDDEN = re.compile(r"(^|/)(\.[^./]|__MACOSX/|~\$)")
Visit = Callable[[str, io.BufferedReader | Text, bool], None]


class Sources:
    """Visits every file under some paths, within limits on nesting, count and unpacked size.

    `visit(name, source, is_named)` gets a file's base name, its bytes (or a sheet's `Text`), and
    whether the user named this very file. An error is prefixed with the names of the file and of
    the archives around it.
    """

    def __init__(self, visit: Visit) -> None:
        self._visit = visit
        self._n_members = 0
        self._packed_bytes = self._unpacked_bytes = 0

    def read(self, paths: list[Path]) -> None:
        """Visit each file once, leaving out hidden files inside folders and archives."""
        files: dict[Path, tuple[Path, bool]] = {}
        for path in paths:
            with named_errors(path):
                for file in self._files_in(path) if path.is_dir() else [path]:
                    files.setdefault(file.resolve(), (file, file is path))
        for file, is_named in files.values():
            with named_errors(file), file.open("rb") as raw:
                self._packed_bytes += os.fstat(raw.fileno()).st_size
                self._open(file.name, raw, is_named, 0)

    def _files_in(self, folder: Path) -> list[Path]:
        def fail(error: OSError) -> None:
            raise error

        files = []
        for parent, folders, names in os.walk(folder, onerror=fail):
            folders[:] = [name for name in folders if not _HIDDEN.search(f"{name}/")]
            self._count_members(len(names))
            files += [Path(parent, name) for name in names if not _HIDDEN.search(name)]
        return sorted(filter(Path.is_file, files), key=lambda file: _natural_sort_key(str(file)))

    def _open(self, name: str, raw: io.BufferedReader, is_named: bool, depth: int) -> None:
        head = raw.peek(512)
        compressor = next((x for mark, x in _COMPRESSORS.items() if re.match(mark, head)), None)
        is_zip = head.startswith((b"PK\x03\x04", b"PK\x05\x06"))
        is_tar = head[257:262] == b"ustar"
        if (compressor or is_zip or is_tar) and depth >= MAX_NESTING:
            raise InputError(f"archives are nested over {MAX_NESTING} deep")
        if compressor:
            with compressor.open(raw) as stream:
                self._open(name, self._size_limited(stream), is_named, depth + 1)
        elif is_zip:
            self._open_zip(name, raw, is_named, depth + 1)
        elif is_tar:
            self._open_tar(raw, depth + 1)
        else:
            self._visit(name, raw, is_named)

    def _open_zip(self, name: str, raw: Any, is_named: bool, depth: int) -> None:
        if not raw.seekable():  # a zip's index is at its end, so it must be buffered
            raw = io.BytesIO(raw.read(MAX_INNER_ZIP_BYTES + 1))
            if len(raw.getbuffer()) > MAX_INNER_ZIP_BYTES:
                raise InputError(
                    f"a zip in an archive or pipe is over {MAX_INNER_ZIP_BYTES:,} bytes"
                )
        with zipfile.ZipFile(raw) as archive:
            members = sorted(archive.infolist(), key=lambda x: _natural_sort_key(x.filename))
            self._count_members(len(members))
            self._check_size(sum(member.file_size for member in members))
            if is_workbook(archive):
                for title, text, is_only in sheets(raw, archive):
                    with named_errors(f"sheet {title!r}"):
                        self._visit(name if is_only else title, text, is_named and is_only)
                return
            for member in members:
                if not member.is_dir() and not _HIDDEN.search(member.filename):
                    with named_errors(member.filename), _open_member(archive, member) as stream:
                        own = PurePosixPath(member.filename).name
                        self._open(own, self._size_limited(stream), False, depth)

    def _open_tar(self, raw: io.BufferedReader, depth: int) -> None:
        with tarfile.open(fileobj=raw, mode="r|") as archive:
            while (member := archive.next()) is not None:
                archive.members.clear()  # type: ignore[attr-defined]
                self._count_members(1)
                self._check_size(member.size)
                if member.isfile() and not _HIDDEN.search(member.name):
                    with named_errors(member.name):
                        stream: Any = io.BufferedReader(
                            _CountingStream(archive.extractfile(member))
                        )
                        self._open(PurePosixPath(member.name).name, stream, False, depth)

    def _size_limited(self, stream: Any) -> io.BufferedReader:
        def add(n_bytes: int) -> None:
            self._unpacked_bytes += n_bytes
            self._check_size(0)

        return io.BufferedReader(_CountingStream(stream, add))

    def _count_members(self, n_members: int) -> None:
        self._n_members += n_members
        if self._n_members > MAX_MEMBERS:
            raise InputError(f"more than {MAX_MEMBERS:,} files or members, which is the limit")

    def _check_size(self, more_bytes: int) -> None:
        total = self._unpacked_bytes + more_bytes
        if total > MAX_UNPACKED_BYTES:
            raise InputError(f"it unpacks to over {MAX_UNPACKED_BYTES:,} bytes, which is the limit")
        if total > max(_RATIO_FROM_BYTES, MAX_RATIO * self._packed_bytes) and self._packed_bytes:
            raise InputError(f"it unpacks to over {MAX_RATIO} times its size, which is the limit")


class _CountingStream(io.RawIOBase):
    """A stream that calls `add` with the number of bytes in each read."""

    def __init__(self, stream: Any, add: Callable[[int], None] = lambda _: None) -> None:
        self._stream = stream
        self._add = add

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        n_bytes: int = self._stream.readinto(buffer)
        self._add(n_bytes)
        return n_bytes


def _open_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Any:
    try:
        return archive.open(member)
    except (RuntimeError, NotImplementedError):
        raise InputError("it is encrypted, or packed in a way that is not read") from None


def _natural_sort_key(name: str) -> list[Any]:
    """Sort numbers by value, so that "event2" comes before "event10"."""
    return [(len(x), x) if i % 2 else (0, x) for i, x in enumerate(re.split(r"(\d+)", name))]
