"""Writing files so that nothing is lost, and reading back the versioned ones."""

import csv
import io
import json
import os
import re
import stat
import sys
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from noma_gym._util.checks import InputError

PathLike = str | os.PathLike[str]
LOCK = ".lock"
_MAX_LINKS = 40

# Text that a spreadsheet would run as a formula, even after apostrophes that escape it already.
_FORMULA = re.compile(r"'*\s*[=+\-@\t\r]")


def open_descriptor(path: Path) -> int | None:
    """Find the open file descriptor that a path such as /dev/stdout stands for.

    Args:
        path: any path. Symbolic links are followed.

    Returns:
        The descriptor's number, or None for an ordinary path.
    """
    for _ in range(_MAX_LINKS):
        if path.name.isdigit() and path.parent.resolve() == Path("/dev/fd").resolve():
            return int(path.name)
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None


def is_stream(path: Path) -> bool:
    """Test whether a path must be appended to, and never replaced.

    Args:
        path: any path.

    Returns:
        Whether it is a device, a pipe or an open descriptor.
    """
    is_special = path.exists() and not (path.is_file() or path.is_dir())
    return is_special or open_descriptor(path) is not None


def check_new(path: Path, overwrite: bool | None, *, folder: bool = False) -> None:
    """Raise an InputError, before any work, if an output is not writable or already exists.

    Args:
        path: where the output will go.
        overwrite: whether it may replace what is there. None means no, and that the command has no
            --overwrite for the error to suggest.
        folder: whether the output is a folder; by default it is a file. An empty folder counts as
            new.
    """
    if is_stream(path) and not folder:
        return
    if path.exists() and path.is_dir() != folder:
        raise InputError(f"{path} is a {'file, not a folder' if folder else 'folder, not a file'}")
    is_used = path.is_dir() and any(child.name != LOCK for child in path.iterdir())
    if not overwrite and (is_used or path.is_file()):
        way_out = "" if overwrite is None else ", or use --overwrite"
        raise InputError(f"{path} already exists; choose another name{way_out}")
    ancestor = next(parent for parent in path.absolute().parents if parent.exists())
    if not ancestor.is_dir() or not os.access(path if path.is_dir() else ancestor, os.W_OK):
        raise InputError(f"cannot write {path}: {ancestor} is not a writable folder")


@contextmanager
def sole_use(folder: Path) -> Iterator[None]:
    """Lock a folder against other runs. The lock ends with the process, however that ends.

    Args:
        folder: created if missing. An InputError is raised if it is already locked.

    Yields:
        Nothing, while the lock is held.
    """
    from filelock import FileLock, Timeout  # slow to load, and environments never need it

    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / LOCK).acquire(timeout=0)
    except Timeout:
        raise InputError(f"another process is working in {folder}") from None
    with lock:
        yield


def write_atomically(path: Path, content: str | bytes) -> None:
    """Write a file so that a crash leaves the old content or the new, never a part.

    Args:
        path: the file, which keeps its mode and owner. Missing folders are created, and a stream is
            appended to.
        content: bytes, or text to write as UTF-8.
    """
    data = content.encode() if isinstance(content, str) else content
    if is_stream(path):
        _append(path, data)
        return
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("wb") as file:
            if path.exists():
                _copy_access(path.stat(), draft)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _append(path: Path, data: bytes) -> None:
    """Opening /dev/stdout anew would empty a file that the shell has redirected it to."""
    sys.stdout.flush()
    descriptor = open_descriptor(path)
    with path.open("ab") if descriptor is None else os.fdopen(os.dup(descriptor), "wb") as file:
        file.write(data)


def _copy_access(old: os.stat_result, draft: Path) -> None:
    with suppress(OSError, AttributeError):  # owners need rights, and Windows has none
        os.chown(draft, -1, old.st_gid)
        os.chown(draft, old.st_uid, -1)
    with suppress(PermissionError):  # on a file system without modes
        draft.chmod(stat.S_IMODE(old.st_mode))


def csv_text(header: Sequence[str], rows: Iterable[Iterable[Any]]) -> str:
    """Format a table as CSV that is safe to open in a spreadsheet.

    Args:
        header: the columns' names.
        rows: the cells. Text that would run as a formula gets an apostrophe before it.

    Returns:
        The CSV text.
    """
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    for row in rows:
        writer.writerow(f"'{x}" if isinstance(x, str) and _FORMULA.match(x) else x for x in row)
    return text.getvalue()


def unguarded(cell: str) -> str:
    """Remove the apostrophe that `csv_text` puts before text that looks like a formula.

    Args:
        cell: a cell as read from a file.

    Returns:
        The text that `csv_text` was given.
    """
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def document_text(kind: str, version: int, content: dict[str, Any]) -> str:
    """Format a JSON document that names its format and version.

    Args:
        kind: the format's name, after "noma-gym-".
        version: the format's version, from 1.
        content: the other entries.

    Returns:
        The JSON text.
    """
    document = {"format": f"noma-gym-{kind}", "version": version} | content
    return json.dumps(document, indent=1) + "\n"


def read_document(path: Path, kind: str, version: int) -> dict[str, Any]:
    """Read what `document_text` wrote, or raise an InputError that says what is wrong.

    Args:
        path: the file.
        kind: the format that it must have.
        version: the newest version to accept.

    Returns:
        All its entries, "format" and "version" included.
    """
    try:
        document = json.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged: {error}") from None
    if not isinstance(document, dict) or document.get("format") != f"noma-gym-{kind}":
        raise InputError(f"{path} is damaged, or is not a noma-gym {kind} file")
    check_version(path, document.get("version"), version)
    return document


def check_version(path: Path, found: Any, newest: int) -> None:
    """Raise an InputError if a file's format version is invalid or too new.

    Args:
        path: the file, for the error.
        found: the version that it states.
        newest: the newest version that this release reads.
    """
    if not isinstance(found, int) or found < 1:
        raise InputError(f"{path} is damaged: its format version is {found!r}")
    if found > newest:
        raise InputError(
            f"{path} has format version {found}, newer than the {newest} that this release "
            "reads; upgrade noma-gym"
        )
