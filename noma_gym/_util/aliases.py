"""The one table of released import paths that have moved. Each old path is the new module."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

# Old package, new package, and the modules: "name", or "old>new" where the name changed too.
_MOVES = (
    ("", "model.", "allocation constraints lora network objectives power rates sampling"),
    ("", "model.", "scenario snapshot"),
    ("", "_util.", "arrays checks compiled files kernel_cache units user_code"),
    ("envs.", "model.", "batch ledger>interference target>sinr_target"),
    ("envs.", "envs.core.", "actions game one_shot rows single vector"),
    ("envs.", "envs.adapters.", "allocator wrapped>wrappers"),
    ("envs.", "envs.", "fading>dynamic.fading sending>dynamic.transmission turns>sequential.steps"),
    ("readers.", "readers.", "gather>load"),
    ("readers.", "readers.io.", "sources text workbooks"),
    ("readers.", "readers.fields.", "cells facts>parsers hints roles values"),
    ("readers.", "readers.tables.", "columns headers rows stored"),
    ("readers.", "readers.json.", "logs>reader records shapes>schema"),
    ("readers.", "readers.uplinks.", "notes receptions repeats survey traffic"),
    ("baselines.packets.", "baselines.packets.", "aims>surrogates forecast>delivery_model"),
    ("agents.", "agents.node.", "channels distribution features nets policy warm_start"),
    ("agents.", "agents.", "clipping>training.ppo grouped>node.sb3 ppo>node.sb3 links>packets"),
    ("agents.", "envs.core.", "trained_for"),
    ("agents.links.", "agents.packets.", "inputs policy"),
    ("agents.general.", "", "learning>agents.general.learner plan>model.sinr_target"),
    ("agents.paced.", "agents.paced.", "learning>learner stakes>pacing"),
    ("experiments.training.", "agents.training.", "limits phase phases>trainer ranges sections"),
    ("experiments.training.", "agents.", "general>general.learner links>packets.learner"),
    ("experiments.training.", "agents.", "paced>paced.learner stock>stock.phase"),
    ("experiments.", "experiments.benchmarks.", "benchmark>run best_known policies problems"),
    ("experiments.", "experiments.benchmarks.", "speed tuning"),
    ("experiments.", "experiments.", "plans>planning.rates sweeps.plan>sweeps.grid"),
    ("experiments.", "", "moved>_util.aliases commands.study>experiments.commands.sweep"),
)
MOVED = {
    f"noma_gym.{old}{name.partition('>')[0]}": f"noma_gym.{new}{name.rpartition('>')[2]}"
    for old, new, names in _MOVES
    for name in names.split()
}


class _MovedModules(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: object, **__: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(MOVED[module.__name__])


def install_aliases() -> None:
    """Let the old paths import, and let `noma_gym.rates.evaluate` work after `import noma_gym`."""
    sys.meta_path.insert(0, _MovedModules())  # first, or a moved package's files would load twice
    for old, new in MOVED.items():
        if new in sys.modules and old.rpartition(".")[0] in sys.modules:
            import_module(old)
