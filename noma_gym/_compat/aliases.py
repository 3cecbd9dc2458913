"""Released import paths that have moved. Importing an old path gives the new module.

Users' programs import these paths, and their pickles and stored EnvSpecs name classes by them. The
plainer way, a file at each old path, would put a hundred empty modules among the real ones.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType

# Old path and new path, both under noma_gym.
_MOVES = {
    "_util.aliases": "_compat.aliases",
    "_util.kernel_cache": "_compat.kernel_cache",
    "agents.adr": "agents.closed_loop",
    "agents.adr.kind": "agents.closed_loop.kind",
    "agents.adr.learner": "agents.closed_loop.learner",
    "agents.adr.policy": "agents.closed_loop.policy",
    "agents.channels": "agents.node.channels",
    "agents.clipping": "agents.training.ppo",
    "agents.distribution": "agents.node.distribution",
    "agents.features": "agents.node.features",
    "agents.general.learning": "agents.general.learner",
    "agents.general.plan": "model.sinr_target",
    "agents.grouped": "agents.node.sb3",
    "agents.links": "agents.packets",
    "agents.links.inputs": "agents.packets.inputs",
    "agents.links.policy": "agents.packets.policy",
    "agents.nets": "agents.node.nets",
    "agents.paced.learning": "agents.paced.learner",
    "agents.paced.stakes": "agents.paced.pacing",
    "agents.policy": "agents.node.policy",
    "agents.ppo": "agents.node.sb3",
    "agents.trained_for": "envs.adapters.trained_for",
    "agents.warm_start": "agents.node.warm_start",
    "allocation": "model.allocation",
    "arrays": "_util.arrays",
    "baselines.adr": "baselines.rules.adr_at_rest",
    "baselines.annealing": "baselines.search.annealing",
    "baselines.bands": "baselines.rules.bands",
    "baselines.budget": "baselines.rules.budget",
    "baselines.greedy": "baselines.rules.greedy",
    "baselines.hindsight": "baselines.search.hindsight",
    "baselines.live_nodes": "baselines.rules.live_nodes",
    "baselines.optimal": "baselines.search.optimal",
    "baselines.packets.aims": "baselines.packets.surrogates",
    "baselines.packets.forecast": "baselines.packets.delivery_model",
    "baselines.references": "baselines.paper.references",
    "baselines.solver": "baselines.paper.power",
    "checks": "_util.checks",
    "compiled": "_util.compiled",
    "constraints": "model.constraints",
    "envs.actions": "envs.core.actions",
    "envs.adapters.device_allocator": "envs.adapters.allocator",
    "envs.adr": "envs.closed_loop",
    "envs.adr.actions": "envs.closed_loop.actions",
    "envs.adr.devices": "envs.closed_loop.devices",
    "envs.adr.game": "envs.closed_loop.game",
    "envs.allocator": "envs.adapters.allocator",
    "envs.batch": "model.batch",
    "envs.core.keywords": "envs.core.game",
    "envs.core.one_shot": "envs.noma_lpwa",
    "envs.core.packet_model": "envs.core.packet_networks",
    "envs.core.problem": "envs.adapters.problem",
    "envs.core.settings": "envs.core.configuration",
    "envs.core.trained_for": "envs.adapters.trained_for",
    "envs.fading": "envs.dynamic.fading",
    "envs.game": "envs.core.game",
    "envs.ledger": "model.interference",
    "envs.one_shot": "envs.noma_lpwa",
    "envs.rows": "envs.core.rows",
    "envs.sending": "envs.dynamic.transmission",
    "envs.single": "envs.core.single",
    "envs.static": "_compat.static_envs",
    "envs.target": "model.sinr_target",
    "envs.turns": "envs.sequential.steps",
    "envs.vector": "envs.core.vector",
    "envs.wrapped": "envs.adapters.wrappers",
    "experiments.benchmark": "experiments.benchmarks.run",
    "experiments.best_known": "experiments.benchmarks.best_known",
    "experiments.commands.study": "experiments.commands.sweep",
    "experiments.moved": "_compat.aliases",
    "experiments.plans": "experiments.planning.rates",
    "experiments.policies": "experiments.benchmarks.policies",
    "experiments.problems": "experiments.benchmarks.problems",
    "experiments.speed": "experiments.benchmarks.speed",
    "experiments.sweeps.plan": "experiments.sweeps.grid",
    "experiments.training.general": "agents.general.learner",
    "experiments.training.limits": "agents.training.limits",
    "experiments.training.links": "agents.packets.learner",
    "experiments.training.paced": "agents.paced.learner",
    "experiments.training.phase": "agents.training.phase",
    "experiments.training.phases": "agents.training.trainer",
    "experiments.training.ranges": "agents.training.ranges",
    "experiments.training.sections": "agents.training.sections",
    "experiments.training.stock": "agents.stock.phase",
    "experiments.tuning": "experiments.benchmarks.tuning",
    "files": "_util.files",
    "kernel_cache": "_compat.kernel_cache",
    "lora": "model.lora",
    "model.scenario": "model.network",
    "network": "model.network",
    "objectives": "model.objectives",
    "packets.scenario": "packets.network",
    "power": "model.power",
    "rates": "model.rates",
    "readers.cells": "readers.fields.cells",
    "readers.columns": "readers.tables.columns",
    "readers.facts": "readers.fields.parsers",
    "readers.gather": "readers.load",
    "readers.headers": "readers.tables.headers",
    "readers.hints": "readers.fields.hints",
    "readers.logs": "readers.json.reader",
    "readers.notes": "readers.uplinks.notes",
    "readers.receptions": "readers.uplinks.receptions",
    "readers.records": "readers.json.records",
    "readers.repeats": "readers.uplinks.repeats",
    "readers.roles": "readers.fields.roles",
    "readers.rows": "readers.tables.rows",
    "readers.shapes": "readers.json.schema",
    "readers.sources": "readers.io.sources",
    "readers.stored": "readers.tables.stored",
    "readers.survey": "readers.uplinks.survey",
    "readers.text": "readers.io.text",
    "readers.traffic": "readers.uplinks.traffic",
    "readers.values": "readers.fields.values",
    "readers.workbooks": "readers.io.workbooks",
    "sampling": "model.sampling",
    "scenario": "model.network",
    "snapshot": "model.snapshot",
    "units": "_util.units",
    "user_code": "_util.user_code",
}
MOVED = {f"noma_gym.{old}": f"noma_gym.{new}" for old, new in _MOVES.items()}


class _MovedModules(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def install_aliases() -> None:
    sys.meta_path.insert(0, _MovedModules())  # first, or a moved package's files would load twice


def submodules_on_use(package: str) -> Callable[[str], ModuleType]:
    """A package's `__getattr__`, so that `noma_gym.model.power` works after `import noma_gym`."""

    def submodule(name: str) -> ModuleType:
        if name.startswith("_") or not find_spec(f"{package}.{name}"):
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return import_module(f"{package}.{name}")

    return submodule
