"""Writing files so that nothing is lost, and reading back the versioned ones."""

import csv
import io
import json
import os
import re
import stat
import sys
import uuid
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from noma_gym._util.checks import InputError, SettingWarning

PathLike = str | os.PathLike[str]
LOCK = ".lock"
_MAX_LINKS = 40

# Text that a spreadsheet would run as a formula, even after apostrophes that escape it already.
_FORMULA = re.compile(r"'*\s*[=+\-@\t\r]")


def open_descriptor(path: Path) -> int | None:
    """The descriptor that a path such as /dev/stdout stands for, through any links; or None."""
    for _ in range(_MAX_LINKS):
        if path.name.isdigit() and path.parent.resolve() == Path("/dev/fd").resolve():
            return int(path.name)
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None


def is_stream(path: Path) -> bool:
    """Whether a path is a device, a pipe or an open descriptor: to append to, never to replace."""
    is_special = path.exists() and not (path.is_file() or path.is_dir())
    return is_special or open_descriptor(path) is not None


def check_new(path: Path, overwrite: bool | None, *, folder: bool = False) -> None:
    """Raise an InputError, before any work, if an output is not writable or already exists.

    `overwrite=None` means no, and that the command has no --overwrite for the error to suggest.
    With `folder` the output is a folder, and an empty one counts as new.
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

    A missing folder is created, and one that is already locked raises an InputError.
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

    The file keeps its mode and owner. Text is written as UTF-8, missing folders are created, and a
    stream is appended to.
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

    Text that would run as a formula gets an apostrophe before it.
    """
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    for row in rows:
        writer.writerow(f"'{x}" if isinstance(x, str) and _FORMULA.match(x) else x for x in row)
    return text.getvalue()


def unguarded(cell: str) -> str:
    """Remove the apostrophe that `csv_text` puts before text that looks like a formula."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def document_text(kind: str, version: int, content: dict[str, Any]) -> str:
    """Format a JSON document that names its format, "noma-gym-<kind>", and its version, from 1."""
    document = {"format": f"noma-gym-{kind}", "version": version} | content
    return json.dumps(document, indent=1) + "\n"


def read_document(path: Path, kind: str, version: int) -> dict[str, Any]:
    """Read what `document_text` wrote, or raise an InputError that says what is wrong.

    `version` is the newest to accept. The result includes "format" and "version".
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
    """Raise an InputError if a file's format version is invalid or too new."""
    if not isinstance(found, int) or found < 1:
        raise InputError(f"{path} is damaged: its format version is {found!r}")
    if found > newest:
        raise InputError(
            f"{path} has format version {found}, newer than the {newest} that this release "
            "reads; upgrade noma-gym"
        )


def warn_if_also_a_path(name: str, what: str) -> None:
    """Say that `name` was taken as our own `what`, where a file or folder has that name too."""
    if Path(name).exists():
        message = f"took {name!r} as our {what}, and not as the path; for that, write ./{name}"
        warnings.warn(message, SettingWarning, stacklevel=1)
