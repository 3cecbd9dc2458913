"""Finding the files of a user's function, and dropping edited ones from memory."""

import ast
import hashlib
import importlib
import importlib.util
import site
import sys
import sysconfig
import time
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from importlib.machinery import PathFinder
from pathlib import Path

_INSTALLED_IN = sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()
_LIBRARIES = [Path(folder).resolve() for folder in _INSTALLED_IN]
_STARTED_S = time.time()
# By module: the hash of the files that it was loaded from, its imports included.
_loaded: dict[str, str] = {}


def digest(paths: Iterable[Path]) -> str:
    """Hash the contents of files, whatever their order and line endings.

    Args:
        paths: the files.

    Returns:
        A SHA-256 hash, in hexadecimal.
    """
    parts = (hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).digest() for path in paths)
    return hashlib.sha256(b"".join(sorted(parts))).hexdigest()


def search_here() -> None:
    """Add the working folder to `sys.path`, where an installed command does not have it."""
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)


def is_library(module: str) -> bool:
    """Whether a module is ours or installed, and so not one that the user edits."""
    if module.endswith(".py") or module == "__main__":
        return False
    path = _locate(module)
    return module.partition(".")[0] == "noma_gym" or (path is not None and is_installed(path))


def module_name(name: str) -> str:
    """The key in `sys.modules` of a module or a `file.py`."""
    return f"noma_gym_user_{Path(name).stem}" if name.endswith(".py") else name


def source_files(function_name: str) -> dict[str, Path]:
    """Find a function's code without running it.

    Args:
        function_name: `module:function` or `file.py:function`.

    Returns:
        By module: its file, first, and the user's files that it imports. Installed libraries are
        left out, apart from the package of the function itself.
    """
    search_here()
    importlib.invalidate_caches()
    root = function_name.rpartition(":")[0]
    found: dict[str, Path] = {}
    waiting = [root]
    while waiting:
        if (name := waiting.pop()) in found:
            continue
        path = Path(name).resolve() if name == root and name.endswith(".py") else _locate(name)
        if path is None or not path.is_file():
            continue
        top = name.partition(".")[0]
        is_users = top != "noma_gym" and (top == root.partition(".")[0] or not is_installed(path))
        if name == root or is_users:
            found[name] = path
            waiting += _imports(name, path, path.read_bytes())
    return found


def forget_edited(files: dict[str, Path], trust_imported: bool = True) -> None:
    """Make the next import run each module that was edited, or that imports one that was.

    Args:
        files: from `source_files`.
        trust_imported: keep a module that was imported by other means, and what the user has set
            in it, unless its files are newer than that import. True by default.
    """
    imports = {name: _imports(name, path, path.read_bytes()) for name, path in files.items()}
    stale = []
    for name in files:
        reached = [name]
        for one in reached:
            reached += (files.keys() & imports[one]) - set(reached)
        now = digest(files[x] for x in reached)
        if name in _loaded:
            is_stale = _loaded[name] != now
        else:
            is_stale = not trust_imported or any(_is_newer_than_import(files[x]) for x in reached)
        _loaded[name] = now
        if is_stale and name.partition(".")[0] not in ("noma_gym", "__main__"):
            stale.append(name)
    for name in stale:
        module = sys.modules.pop(module_name(name), None)
        package, _, last = name.rpartition(".")
        if module and getattr(sys.modules.get(package), last, None) is module:
            delattr(sys.modules[package], last)  # `from package import module` would find it
        with suppress(OSError):  # bytecode is checked by size and whole seconds only
            _bytecode(files[name]).unlink()


def _bytecode(path: Path) -> Path:
    return Path(importlib.util.cache_from_source(str(path)))


def _is_newer_than_import(path: Path) -> bool:
    bytecode = _bytecode(path)
    return path.stat().st_mtime > (bytecode.stat().st_mtime if bytecode.exists() else _STARTED_S)


def is_installed(path: Path) -> bool:
    """Whether a file is in Python's library or in an installed package."""
    return any(map(path.is_relative_to, _LIBRARIES))


def _locate(name: str) -> Path | None:
    """A module's file, found without running it or its packages."""
    top, *rest = name.split(".")
    spec = PathFinder.find_spec(top)
    with suppress(ImportError, ValueError):
        spec = spec or importlib.util.find_spec(top)  # as for an editable install
    for part in rest:
        folders = spec and spec.submodule_search_locations
        spec = PathFinder.find_spec(part, list(folders)) if folders else None
    return Path(str(spec.origin)).resolve() if spec and spec.has_location else None


@lru_cache(1024)
def _imports(name: str, path: Path, source: bytes) -> tuple[str, ...]:
    """Every name that this module imports, even in a function. Some may not be modules."""
    package = name if path.stem == "__init__" else name.rpartition(".")[0]
    names = [] if name.endswith(".py") else [package]
    with suppress(SyntaxError, ValueError):  # an extension module, or an error that loading names
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                with suppress(ImportError):
                    relative = "." * node.level + (node.module or "")
                    base = importlib.util.resolve_name(relative, package)
                    names += [base, *(f"{base}.{alias.name}" for alias in node.names)]
    return tuple(filter(None, names))
