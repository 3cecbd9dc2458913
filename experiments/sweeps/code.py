"""Making sure that a worker runs the code that a task was planned with."""

import ast
import hashlib
import importlib
import importlib.util
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib.machinery import PathFinder
from pathlib import Path

import noma_gym
from noma_gym._util.checks import InputError
from noma_gym._util.user_code import forget_file, search_here
from noma_gym.agents import DESCRIPTION, WEIGHTS

_INSTALLED_IN = sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()
_LIBRARIES = [Path(folder).resolve() for folder in _INSTALLED_IN]
# By module: the hash of the code that this process has loaded for it.
_loaded: dict[str, str] = {}


def digest(paths: Iterable[Path]) -> str:
    """A SHA-256 hash of the files' contents, whatever their order and line endings."""
    parts = (hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).digest() for path in paths)
    return hashlib.sha256(b"".join(sorted(parts))).hexdigest()


def agent_digest(folder: Path) -> str:
    return digest([folder / DESCRIPTION, folder / WEIGHTS])


def _own_digest() -> str:
    packages = [f"noma_gym.{name}" for name in ("baselines", "agents", "experiments")]
    folders = [noma_gym.__path__[0], *(importlib.import_module(x).__path__[0] for x in packages)]
    patterns = "*.py", "*.safetensors"
    return digest({x.resolve() for f in folders for p in patterns for x in Path(f).rglob(p)})


# Taken at import, since an upgrade on disk does not reach a running worker.
OWN_DIGEST = _own_digest()


def source_files(function_name: str) -> dict[str, Path]:
    """By module: the file of a `module:function`, first, and the user's files that it imports.

    Installed libraries are left out, apart from the package of the function itself.
    """
    search_here()
    importlib.invalidate_caches()
    root = function_name.rpartition(":")[0]
    found: dict[str, Path] = {}
    waiting = [root]
    while waiting:
        name = waiting.pop()
        path = Path(name).resolve() if name == root and name.endswith(".py") else _locate(name)
        if name in found or path is None or not path.is_file():
            continue
        top, is_installed = name.partition(".")[0], any(map(path.is_relative_to, _LIBRARIES))
        is_users = top != "noma_gym" and (top == root.partition(".")[0] or not is_installed)
        if name == root or is_users:
            found[name] = path
            waiting += _imports(name, path)
    return found


def load_as_planned(function_name: str, planned: str) -> None:
    """Refuse files that differ from the planned ones, and drop older versions from memory."""
    files = source_files(function_name)
    if digest(files.values()) != planned:
        raise InputError(
            f"the code of {function_name} on the worker is missing, or is not what the sweep "
            "started with; give the worker the same files, or run the sweep again with --update"
        )
    if any(_loaded.get(name) != planned for name in files):
        for name, path in files.items():
            _loaded[name] = planned
            forget_file(path)
            if not name.startswith("noma_gym."):
                sys.modules.pop(name, None)
            with suppress(OSError):  # bytecode is checked by size and whole seconds only
                Path(importlib.util.cache_from_source(str(path))).unlink()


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


def _imports(name: str, path: Path) -> Iterator[str]:
    """Every name that this module imports, even in a function. Some may not be modules."""
    package = name if path.stem == "__init__" else name.rpartition(".")[0]
    names = [] if name.endswith(".py") else [package]
    with suppress(SyntaxError, ValueError):  # an extension module, or an error that loading names
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                with suppress(ImportError):
                    relative = "." * node.level + (node.module or "")
                    base = importlib.util.resolve_name(relative, package)
                    names += [base, *(f"{base}.{alias.name}" for alias in node.names)]
    return filter(None, names)
