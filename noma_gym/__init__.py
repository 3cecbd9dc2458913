"""A Gymnasium benchmark for resource allocation in uplink NOMA LoRa networks."""

from pathlib import Path

from noma_gym._compat.aliases import install_aliases
from noma_gym.envs import register_envs
from noma_gym.envs.adapters.allocator import as_allocator
from noma_gym.model.allocation import Allocation, Allocator
from noma_gym.model.constraints import repair
from noma_gym.model.network import Network
from noma_gym.model.rates import Result, evaluate
from noma_gym.model.scenario import Scenario
from noma_gym.readers import read_deployment

__version__ = "0.2.0"
__all__ = [
    "Allocation",
    "Allocator",
    "Network",
    "Result",
    "Scenario",
    "as_allocator",
    "evaluate",
    "read_deployment",
    "repair",
]

# A checkout links three sub-packages in from beside this folder. Where links are not supported,
# git leaves a small text file for each.
_folder = Path(__file__).resolve().parent
if (_folder / "baselines").is_file():
    __path__.append(str(_folder.parent))

register_envs()
install_aliases()
