"""The CPU time of PPO alone, against that of the recipe with warm starts. It needs PyTorch."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from stable_baselines3.common.logger import Logger

from noma_gym.agents.agent import torch_threads
from noma_gym.agents.registry import kind_named
from noma_gym.agents.training.config import TrainConfig
from noma_gym.experiments.benchmarks.timing import Ratio
from noma_gym.experiments.settings import CONFIGS, find_config
from noma_gym.experiments.training.config import load_config
from noma_gym.experiments.training.folder import RunFolder
from noma_gym.experiments.training.run import train

_PROFILED_PART = 0.05


def training_ratios() -> Iterator[Ratio]:
    """Train each config in full, validation included; and profile the start of `alone`."""
    one_step = {"steps": 1, "assign_start": {"steps": 1}, "soft_min_start": {"steps": 1}}
    _run_s(load_config(find_config("quick", CONFIGS), one_step))  # so that neither run compiles
    alone, quick = (load_config(find_config(name, CONFIGS), {}) for name in ("alone", "quick"))
    yield Ratio("training alone / quick, CPU time", _run_s(alone), _run_s(quick), "s", at_most=2)
    yield Ratio("environment / all of training alone", *_environment_s(alone), "s", at_most=0.5)


def _run_s(config: TrainConfig) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        start_s = time.process_time()
        train(config, RunFolder(Path(scratch)), [], quiet=True)
        return time.process_time() - start_s


def _environment_s(config: TrainConfig) -> tuple[float, float]:
    """The CPU time spent in stepping the environment, which also draws networks; and in all."""
    steps_s = []

    def timed_step(env: Any, actions: Any) -> Any:
        start_s = time.process_time()
        outcome = env.step(actions)
        steps_s.append(time.process_time() - start_s)
        return outcome

    trainer: Any = kind_named(config.policy).phases(config, Logger(None, []))[-1]
    trainer.learner.step = timed_step
    start_s = time.process_time()
    with torch_threads(config.threads):
        trainer.advance(round(_PROFILED_PART * config.steps), 0, lambda: None)
    return sum(steps_s), time.process_time() - start_s
