"""The table `[stock]` of a config. Stable-Baselines3 would fail on it in mid-run, or not at all."""

import inspect
from typing import Any

from stable_baselines3 import A2C, DQN, PPO, SAC

from noma_gym._util.checks import InputError, check_integer, check_keywords, check_number
from noma_gym.envs import LOOP_IDS

CLASSES: dict[str, Any] = {"ppo": PPO, "a2c": A2C, "dqn": DQN, "sac": SAC}
_ANY = 1e9
# The keywords that a config can hold and a saved agent can do without, with their ranges.
_INTEGERS = {
    **dict.fromkeys(("n_envs", "n_steps", "batch_size", "n_epochs", "buffer_size"), 1),
    **{"train_freq": 1, "target_update_interval": 1, "learning_starts": 0, "gradient_steps": -1},
}
_NUMBERS = {
    **dict.fromkeys(("gamma", "gae_lambda", "tau"), (0, 1)),
    **dict.fromkeys(("exploration_initial_eps", "exploration_final_eps"), (0, 1)),
    **dict.fromkeys(("ent_coef", "vf_coef", "max_grad_norm", "rms_prop_eps"), (0, _ANY)),
    **dict.fromkeys(("learning_rate", "clip_range", "clip_range_vf", "target_kl"), (1e-12, _ANY)),
    **{"exploration_fraction": (1e-12, _ANY), "target_entropy": (-_ANY, _ANY)},
}
_SWITCHES = ("normalize_advantage", "use_rms_prop")
_KEYWORDS = (*_INTEGERS, *_NUMBERS, *_SWITCHES, "net_arch")

# The ids that are trained with a row for each device. A rollout is then so wide that
# Stable-Baselines3's own sizes would be far too large, and these take their place.
BY_DEVICE: dict[str, dict[str, Any]] = {
    env_id: {
        "n_steps": 40,
        "batch_size": 2000,
        "n_epochs": 4,
        "train_freq": 1,
        "gradient_steps": 2,
        "gamma": 0.8,
        "gae_lambda": 0.8,
        "learning_rate": 1.5e-3,
    }
    for env_id in LOOP_IDS
}


def check_settings(algorithm: str, given: dict[str, Any]) -> None:
    own = ("n_envs", "net_arch", *defaults_of(algorithm))
    check_keywords(f"key of {algorithm} in [stock]:", given, [x for x in _KEYWORDS if x in own])
    for key, value in given.items():
        name = f"stock.{key}"
        if value == "auto" == defaults_of(algorithm).get(key):
            continue
        if key == "net_arch":
            if not isinstance(value, list):
                raise InputError(f"{name} must be a list of widths, got {value!r}")
            for width in value:
                check_integer(name, width, 1, 65_536)
        elif key in _SWITCHES:
            if not isinstance(value, bool):
                raise InputError(f"{name} must be true or false, got {value!r}")
        elif key in _INTEGERS:
            check_integer(name, value, _INTEGERS[key])
        else:
            check_number(name, value, *_NUMBERS[key])


def defaults_of(algorithm: str) -> dict[str, Any]:
    return {name: x.default for name, x in inspect.signature(CLASSES[algorithm]).parameters.items()}
