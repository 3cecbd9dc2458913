"""The environments. Make them with `gym.make` or `gym.make_vec`."""

from typing import TYPE_CHECKING, Any

import gymnasium
from gymnasium.envs.registration import load_env_creator

from noma_gym._util.checks import check_choice

if TYPE_CHECKING:
    from noma_gym.envs.closed_loop.devices import DeviceEnv
    from noma_gym.envs.core.game import Game

__all__ = ["per_device"]

FULL_ID, ASSIGN_ID, DYNAMIC_ID = "NomaLpwa-v0", "NomaLpwaAssign-v0", "NomaLpwaDynamic-v0"
SEQUENTIAL_ID, PACKETS_ID = "NomaLpwaSequential-v0", "NomaLpwaPackets-v0"
ADR_ID = "NomaLpwaAdr-v0"
# The module of each id. It holds a class named as the id with "Env", and one with "VectorEnv".
_MODULES = {
    FULL_ID: "noma_gym.envs.static",
    ASSIGN_ID: "noma_gym.envs.static",
    DYNAMIC_ID: "noma_gym.envs.dynamic",
    SEQUENTIAL_ID: "noma_gym.envs.sequential",
    PACKETS_ID: "noma_gym.envs.packets",
    ADR_ID: "noma_gym.envs.closed_loop",
}
ENV_IDS = tuple(_MODULES)


def register_envs() -> None:
    """Make the ids known to Gymnasium. Their modules load when one is first made."""
    for env_id in ENV_IDS:
        stem = _stem(env_id)
        gymnasium.register(env_id, f"{stem}Env", vector_entry_point=f"{stem}VectorEnv")


def rules_of(env_id: str) -> "type[Game]":
    """Find an environment's rules, with no need to make it.

    Args:
        env_id: one of ENV_IDS.

    Returns:
        Its subclass of `Game`.
    """
    stem = _stem(check_choice("environment", env_id, ENV_IDS))
    return load_env_creator(f"{stem}Env").game_type  # type: ignore[union-attr]


def per_device(env: Any) -> "DeviceEnv":
    """Give each device of `NomaLpwaAdr-v0` a row and a reward, so that they can share one policy.

    Args:
        env: from `gym.make` or `gym.make_vec`.

    Returns:
        A Gymnasium VectorEnv with N rows for each network, and Discrete actions.
    """
    from noma_gym.envs.closed_loop.devices import DeviceEnv

    return DeviceEnv(env)


def _stem(env_id: str) -> str:
    return f"{_MODULES[env_id]}:{env_id.partition('-')[0]}"
