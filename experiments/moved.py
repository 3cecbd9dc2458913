"""Modules that were released under other names, which keep working."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_PACKAGE = "noma_gym.experiments."
MOVED = {
    "benchmark": "benchmarks.run",
    "best_known": "benchmarks.best_known",
    "plans": "planning.rates",
    "policies": "benchmarks.policies",
    "problems": "benchmarks.problems",
    "speed": "benchmarks.speed",
    "sweeps.plan": "sweeps.grid",
    "tuning": "benchmarks.tuning",
}


class MovedModules(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        is_moved = name.startswith(_PACKAGE) and name.removeprefix(_PACKAGE) in MOVED
        return ModuleSpec(name, self) if is_moved else None

    def exec_module(self, module: ModuleType) -> None:
        name = module.__name__
        sys.modules[name] = import_module(_PACKAGE + MOVED[name.removeprefix(_PACKAGE)])
