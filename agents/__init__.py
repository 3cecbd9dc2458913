"""PPO agents. Everything here needs the `train` extra, and loads PyTorch on first use.

Each kind of agent is a folder with a `kind.py`, and is listed in `registry`. They share the loop
in `training/trainer.py`, and the files in `storage`.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from noma_gym._util.checks import require_extra

if TYPE_CHECKING:
    from noma_gym.agents.node.policy import NodePolicy
    from noma_gym.agents.node.sb3 import NodePPO
    from noma_gym.agents.storage import load_agent, save_agent
    from noma_gym.agents.vec_env import make_vec_env

__all__ = ["NodePPO", "NodePolicy", "load_agent", "make_vec_env", "save_agent"]

DESCRIPTION = "agent.json"
WEIGHTS = "weights.safetensors"
SHIPPED_FOLDER = Path(__file__).with_name("shipped")
SHIPPED = tuple(sorted(path.parent.name for path in SHIPPED_FOLDER.glob(f"*/{DESCRIPTION}")))
_MODULES = {
    "NodePolicy": "node.policy",
    "NodePPO": "node.sb3",
    "load_agent": "storage",
    "save_agent": "storage",
    "make_vec_env": "vec_env",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require_extra("train", "Training or running an agent")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
