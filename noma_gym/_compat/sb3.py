"""Facts that Stable-Baselines3 has no public way to ask for.

Without them, a seed would be lost, or a model whose wrappers were left out would get a wrong score.
"""

from typing import Any


def wrappers_in_subprocesses(env: Any) -> set[str]:
    """The class names of the wrappers in a SubprocVecEnv's processes.

    They are read from the environments' text. `env_is_wrapped` tests only for classes that we know,
    and asking for the wrappers or their spec kills a worker if one of them holds a lambda.
    """
    chains = env.env_method("__str__")  # as in <Monitor<OrderEnforcing<NomaLpwaEnv<id>>>>
    return {name for chain in chains for name in chain.split("<")[1:-2]}


def had_vec_normalize(model: Any) -> bool:
    """A model that was loaded from a file has no environment, but keeps this trace of one."""
    return getattr(model, "_last_original_obs", None) is not None


def pending_seed(env: Any) -> int | None:
    """The seed that a VecEnv will use at its next reset, or None."""
    return getattr(env, "_seeds", [None])[0]
