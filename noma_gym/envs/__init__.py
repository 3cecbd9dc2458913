"""The environments. Make them with `gym.make` or `gym.make_vec`.

Start at `noma_lpwa`, which is `NomaLpwa-v0`. Each id has a file or a folder, `core` is what they
share, and `adapters` plays a user's policy as an allocator.
"""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import gymnasium
from gymnasium.envs.registration import EnvSpec, load_env_creator

from noma_gym._util.checks import check_choice

if TYPE_CHECKING:
    from noma_gym.envs.closed_loop.devices import DeviceEnv
    from noma_gym.envs.core.game import Game

__all__ = ["per_device"]

FULL_ID = "NomaLpwa-v0"
ASSIGN_ID = "NomaLpwaAssign-v0"
SELECTIVE_ID = "NomaLpwaSelective-v0"
DYNAMIC_ID = "NomaLpwaDynamic-v0"
SEQUENTIAL_ID = "NomaLpwaSequential-v0"
PACKETS_ID = "NomaLpwaPackets-v0"
ADR_ID = "NomaLpwaAdr-v0"
DOWNLINKS_ID = "NomaLpwaAdr-v1"
LOOP_IDS = (ADR_ID, DOWNLINKS_ID)  # the closed loop
RATE_IDS = (FULL_ID, ASSIGN_ID, SELECTIVE_ID, DYNAMIC_ID, SEQUENTIAL_ID)  # they have a rate model
# Of the single and of the vector environment. A module loads when its id is first made.
ENTRY_POINTS = {
    FULL_ID: (
        "noma_gym.envs.noma_lpwa:NomaLpwaEnv",
        "noma_gym.envs.noma_lpwa:NomaLpwaVectorEnv",
    ),
    ASSIGN_ID: (
        "noma_gym.envs.assign:NomaLpwaAssignEnv",
        "noma_gym.envs.assign:NomaLpwaAssignVectorEnv",
    ),
    SELECTIVE_ID: (
        "noma_gym.envs.selective.game:NomaLpwaSelectiveEnv",
        "noma_gym.envs.selective.game:NomaLpwaSelectiveVectorEnv",
    ),
    DYNAMIC_ID: (
        "noma_gym.envs.dynamic.game:NomaLpwaDynamicEnv",
        "noma_gym.envs.dynamic.game:NomaLpwaDynamicVectorEnv",
    ),
    SEQUENTIAL_ID: (
        "noma_gym.envs.sequential.game:NomaLpwaSequentialEnv",
        "noma_gym.envs.sequential.game:NomaLpwaSequentialVectorEnv",
    ),
    PACKETS_ID: (
        "noma_gym.envs.packets:NomaLpwaPacketsEnv",
        "noma_gym.envs.packets:NomaLpwaPacketsVectorEnv",
    ),
    ADR_ID: (
        "noma_gym.envs.closed_loop.game:NomaLpwaAdrEnv",
        "noma_gym.envs.closed_loop.game:NomaLpwaAdrVectorEnv",
    ),
    DOWNLINKS_ID: (
        "noma_gym.envs.closed_loop.downlinks:NomaLpwaDownlinksEnv",
        "noma_gym.envs.closed_loop.downlinks:NomaLpwaDownlinksVectorEnv",
    ),
}
ENV_IDS = tuple(ENTRY_POINTS)


def register_envs() -> None:
    for env_id, (single, vector) in ENTRY_POINTS.items():
        gymnasium.register(env_id, entry_point=single, vector_entry_point=vector)


def check_every_id(name: str, table: Collection[str]) -> None:
    """Called beside each table by id, so that importing it fails until a new id has its entry."""
    if missing := [env_id for env_id in ENV_IDS if env_id not in table]:
        raise NotImplementedError(f"{missing[0]} is in ENTRY_POINTS, and needs an entry in {name}")


def spec_of(env_id: str) -> EnvSpec:
    """For our own calls of `gym.make`, which warns of an id that has a later version."""
    return gymnasium.spec(env_id)


def game_class(env_id: str) -> "type[Game]":
    single, _ = ENTRY_POINTS[check_choice("environment", env_id, ENV_IDS)]
    return load_env_creator(single).game_type  # type: ignore[union-attr]


def per_device(env: Any, autoreset_mode: Any = None) -> "DeviceEnv":
    """Give each device of the closed loop a row and a reward, so that they can share one policy.

    Args:
        env: `NomaLpwaAdr-v1` or `-v0`, from `gym.make` or `gym.make_vec`. A `TimeLimit` is
            honoured; put wrappers that change observations, actions or rewards around the result.
        autoreset_mode: Gymnasium's. By default that of a vector `env`, and otherwise SAME_STEP.

    Returns:
        A Gymnasium VectorEnv with N rows for each network, and Discrete actions.
    """
    from noma_gym.envs.closed_loop.devices import DeviceEnv

    return DeviceEnv(env, autoreset_mode)
