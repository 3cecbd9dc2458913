"""Sizes past which a run would take all memory or never end. Real runs are far below them."""

from noma_gym._util.checks import InputError
from noma_gym.agents.training.sections import Ppo

MAX_NODES = 100_000  # in one network, for training or validation
MAX_ROLLOUT_NODES = 2_000_000  # that one gradient passes through
MAX_COPIED_NODES = 20_000_000  # that one step of the environment plays
MAX_STORED_VALUES = 2 * 10**9  # in a stock algorithm's rollout or replay buffer


def check_size(n_nodes: int) -> None:
    if n_nodes > MAX_NODES:
        raise InputError(
            f"training takes networks of at most {MAX_NODES:,} nodes, not {n_nodes:,}; train on "
            "smaller ones, since all but an MlpPolicy on a whole network play any size"
        )


def check_rollout(
    table: str, n_nodes: int, group_size: int, batch_nodes: int, batches: int = 1
) -> None:
    """Refuse a rollout that is too large to hold and to take a gradient of.

    `n_nodes` is the largest network's, and `table` is the config's table that has the others.
    """
    count = batches * max(n_nodes * group_size, batch_nodes)
    if count > MAX_ROLLOUT_NODES:
        raise InputError(
            f"a rollout of {count:,} nodes is over the limit of {MAX_ROLLOUT_NODES:,}; lower "
            f"nodes, {table}.group_size, {table}.batch_nodes or {table}.batches"
        )


def check_copies(n_nodes: int, ppo: Ppo, copies: int) -> None:
    """Refuse a rollout whose copies of each sample are too many for one step.

    `n_nodes` is the largest network's, and `ppo` has the sizes before the copies.
    """
    count = copies * max(n_nodes * ppo.group_size, ppo.batch_nodes)
    if count > MAX_COPIED_NODES:
        raise InputError(
            f"a rollout of {count:,} nodes, with its copies, is over the limit of "
            f"{MAX_COPIED_NODES:,}; lower nodes, group_size, batch_nodes or credit.copies"
        )


def check_buffer(n_steps: int, values_per_step: int) -> None:
    """Refuse a stock algorithm's buffer that is too large.

    `n_steps` is over all environments. A step's values are its two observations and its action.
    """
    if n_steps * values_per_step > MAX_STORED_VALUES:
        raise InputError(
            f"a buffer of {n_steps:,} steps of {values_per_step:,} values is over the limit of "
            f"{MAX_STORED_VALUES:,} values; lower nodes, or n_envs, n_steps or buffer_size in "
            "[stock]"
        )
