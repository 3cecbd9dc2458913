"""Finding the files of a user's function, without running them."""

import ast
import hashlib
import importlib
import importlib.util
import site
import sys
import sysconfig
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from importlib.machinery import PathFinder
from pathlib import Path

_INSTALLED_IN = sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()
_LIBRARIES = [Path(folder).resolve() for folder in _INSTALLED_IN]


def digest(paths: Iterable[Path]) -> str:
    """A SHA-256 hash of the contents of files, whatever their order and line endings."""
    parts = (hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).digest() for path in paths)
    return hashlib.sha256(b"".join(sorted(parts))).hexdigest()


def search_here() -> None:
    """Add the working folder to `sys.path`, where an installed command does not have it."""
    here = str(Path.cwd())
    if here not in sys.path:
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
    """Find the code of a `module:function` or `file.py:function` without running it.

    The result has, by module, its own file first and then the user's files that it imports.
    Installed libraries are left out, apart from the package of the function itself.
    """
    search_here()
    importlib.invalidate_caches()
    root = function_name.rpartition(":")[0]
    found: dict[str, Path] = {}
    waiting = [root]
    while waiting:
        name = waiting.pop()
        if name in found:
            continue
        path = Path(name).resolve() if name == root and name.endswith(".py") else _locate(name)
        if path is None or not path.is_file():
            continue
        top = name.partition(".")[0]
        is_users = top != "noma_gym" and (top == root.partition(".")[0] or not is_installed(path))
        if name == root or is_users:
            found[name] = path
            waiting += imported_names(name, path, path.read_bytes())
    return found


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
def imported_names(name: str, path: Path, source: bytes) -> tuple[str, ...]:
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
