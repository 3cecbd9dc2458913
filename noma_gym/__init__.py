"""A Gymnasium benchmark for resource allocation in uplink NOMA LoRa networks."""

from pathlib import Path

from noma_gym.allocation import Allocation, Allocator
from noma_gym.constraints import repair
from noma_gym.envs import register_envs
from noma_gym.network import Network
from noma_gym.rates import Result, evaluate
from noma_gym.readers import read_deployment
from noma_gym.scenario import Scenario

__version__ = "0.1.0"
__all__ = [
    "Allocation",
    "Allocator",
    "Network",
    "Result",
    "Scenario",
    "evaluate",
    "read_deployment",
    "repair",
]

# In a checkout, the baselines, agents and experiments sub-packages lie beside this folder.
_parent = Path(__file__).resolve().parent.parent
if (_parent / "setup.cfg").is_file() and (_parent / "baselines" / "stages.py").is_file():
    __path__.append(str(_parent))

register_envs()
