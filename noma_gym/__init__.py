"""A Gymnasium benchmark for resource allocation in uplink NOMA LoRa networks."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from noma_gym._compat.aliases import install_aliases, submodules_on_use
from noma_gym.envs import register_envs
from noma_gym.model.allocation import Allocation, Allocator
from noma_gym.model.constraints import repair
from noma_gym.model.network import Network, Scenario
from noma_gym.model.power import with_exact_power
from noma_gym.model.rate_model import RateModel
from noma_gym.model.rates import Result, evaluate
from noma_gym.model.selective import SelectiveNetwork, SelectiveScenario

if TYPE_CHECKING:
    from noma_gym.envs.adapters.allocator import as_allocator
    from noma_gym.readers import read_deployment

__version__ = "0.5.0"
__all__ = [
    "Allocation",
    "Allocator",
    "Network",
    "RateModel",
    "Result",
    "Scenario",
    "SelectiveNetwork",
    "SelectiveScenario",
    "as_allocator",
    "evaluate",
    "read_deployment",
    "repair",
    "with_exact_power",
]

# These load on first use, so that stepping an environment loads no reader and no other id.
_LATER = {"as_allocator": "noma_gym.envs.adapters.allocator", "read_deployment": "noma_gym.readers"}

if not TYPE_CHECKING:  # so that mypy still finds a misspelt name

    def __getattr__(name: str) -> Any:
        if name in _LATER:
            return getattr(import_module(_LATER[name]), name)
        return submodules_on_use(__name__)(name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *_LATER})


# A checkout links three sub-packages in from beside this folder. Where links are not supported,
# git leaves a small text file for each.
_folder = Path(__file__).resolve().parent
if (_folder / "baselines").is_file():
    __path__.append(str(_folder.parent))

register_envs()
install_aliases()
