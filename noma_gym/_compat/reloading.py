"""Keeps `module:function` running a user's code as it now stands, in a process that lives on.

A notebook or a sweep's worker would otherwise score the code that it imported before an edit.
`importlib.reload` leaves the module's helpers as they were, and trusts cached bytecode, which
misses an edit of the same length within one second. So edited modules are dropped from
`sys.modules`, and from then on are compiled from their source. No file is touched.
"""

import importlib.util
import sys
import time
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType
from typing import Any

from noma_gym._util.user_modules import digest, imported_names, module_name

_STARTED_S = time.time()
# By module: the hash of the files that it was loaded from, its imports included.
_loaded: dict[str, str] = {}


class _SourceOnlyLoader(SourceFileLoader):
    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


class _SourceOnlyFinder(MetaPathFinder):
    """Has the modules in `names` loaded without their cached bytecode."""

    def __init__(self) -> None:
        self.names: set[str] = set()

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name in self.names else None
        if spec is None or not isinstance(spec.loader, SourceFileLoader):
            return None
        spec.loader = _SourceOnlyLoader(name, spec.loader.path)
        return spec


_FROM_SOURCE = _SourceOnlyFinder()


def forget_edited(files: dict[str, Path], trust_imported: bool = True) -> None:
    """Make the next import run each module that was edited, or that imports one that was.

    Args:
        files: from `source_files`.
        trust_imported: keep a module that was imported by other means, and what the user has set
            in it, unless its files are newer than that import. True by default.
    """
    imports = {name: imported_names(name, path, path.read_bytes()) for name, path in files.items()}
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
        _FROM_SOURCE.names.add(name)
    if stale and _FROM_SOURCE not in sys.meta_path:
        sys.meta_path.insert(0, _FROM_SOURCE)


def _is_newer_than_import(path: Path) -> bool:
    bytecode = Path(importlib.util.cache_from_source(str(path)))
    return path.stat().st_mtime > (bytecode.stat().st_mtime if bytecode.exists() else _STARTED_S)
