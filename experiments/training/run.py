"""A training run: phases, cut into stretches that each end in validation and a checkpoint.

Every stretch has its own seed, so a resumed run sees fresh networks and ends exactly where an
unbroken one would. Resuming with more steps stretches the schedules from there on.
"""

import math
import time
from contextlib import closing
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from stable_baselines3.common.utils import set_random_seed

from noma_gym._compat.torch_memory import memory_errors
from noma_gym._util.checks import InputError
from noma_gym._util.files import sole_use
from noma_gym.agents import DESCRIPTION, WEIGHTS
from noma_gym.agents.agent import Agent, torch_threads
from noma_gym.agents.dense import DensePolicy
from noma_gym.agents.description import read_description
from noma_gym.agents.registry import kind_named
from noma_gym.agents.storage import checked_device, load_agent, write_agent
from noma_gym.agents.tensors import read_tensors, write_tensors
from noma_gym.agents.training.config import TrainConfig
from noma_gym.agents.training.phase import Phase
from noma_gym.experiments.progress import progress_bar
from noma_gym.experiments.training.folder import RunFolder
from noma_gym.experiments.training.validation import DRAWN, Validator, reference_title
from noma_gym.model.sampling import stream


@dataclass
class RunState:
    """What a checkpoint holds beside weights and optimisers.

    Attributes:
        phase, done: the index of the phase, and the steps done in it.
        stretch, steps, seconds: the checkpoints, steps and training time so far, in all phases.
        best_ratio: the validation ratio of the agent that is stored.
        history: the rows of `progress.csv`.
        clip_fractions: for each stretch of the last phase, the share of PPO's probability ratios
            that were clipped.
    """

    phase: int = 0
    done: int = 0
    stretch: int = 0
    steps: int = 0
    seconds: float = 0.0
    best_ratio: float | None = None
    history: list[dict[str, Any]] = field(default_factory=list)
    clip_fractions: list[float] = field(default_factory=list)


def train(config: TrainConfig, folder: RunFolder, commands: list[str], quiet: bool) -> RunState:
    """Start a run in an empty folder, or go on from the folder's checkpoint.

    `commands` are the command lines that led here, for `run.json`.
    """
    config.check()
    logger = Logger(None, [])
    with torch_threads(config.threads), closing(logger), memory_errors():
        run = _Run(replace(config, device=str(checked_device(config.device))), folder, logger)
        with sole_use(folder.path):
            run.restore()
            run.check_has_steps_left()
            run.check_has_same_traces()
            folder.write_record(config, commands)
            logger.output_formats = [TensorBoardOutputFormat(str(folder.path / "tensorboard"))]
            return run.finish(quiet)


class _Run:
    def __init__(self, config: TrainConfig, folder: RunFolder, logger: Logger) -> None:
        self.config = config
        self.folder = folder
        self.logger = logger
        set_random_seed(config.seed % 2**32)  # the initial weights
        self.phases = kind_named(config.policy).phases(config, logger)
        self.progress = RunState()
        self.scenario = config.game(config.nodes[0]).scenario
        self.validator = Validator(config)
        self.trained_for = config.trained_for()
        if not folder.checkpoint.exists():
            if (folder.path / WEIGHTS).exists():
                raise InputError(
                    f"{folder.path} has an agent but no checkpoint, so its run cannot go on. To "
                    f"train it further: noma-gym train --from {folder.path} --out NEW_FOLDER"
                )
            if config.start:
                self._load_start(config.start)

    def _load_start(self, start: str) -> None:
        parent = load_agent(start, module=self.config.module).policy
        policy = self.phases[-1].policy
        try:
            if isinstance(policy, DensePolicy) and isinstance(parent, DensePolicy):
                policy.load_named(parent.state_dict(), parent.inputs)  # it may have more inputs
            else:
                policy.load_state_dict(parent.state_dict())
        except (RuntimeError, KeyError, InputError):
            raise InputError(
                f"the layers of {start} do not fit this run; keep its environment, policy and "
                "architecture, and for an MlpPolicy its spaces"
            ) from None
        self._copy_weights(self.phases[-1], self.phases[0])

    def check_has_steps_left(self) -> None:
        """Refuse a new length that the run has reached already."""
        done = self.phases[-1].done
        if done >= self.config.steps and self.folder.read_record()[0].steps != self.config.steps:
            raise InputError(
                f"{self.folder.path} has already trained for {done:,} steps, so nothing was "
                "changed; --steps is the length of the whole run, and must be more than that"
            )

    def check_has_same_traces(self) -> None:
        """Refuse to go on with a log of `link_traces` that has changed. The config has its path."""
        first = self.folder.path / "untrained"
        if not (first / DESCRIPTION).is_file():
            return
        began_with = read_description(first)["settings"].get("link_traces")
        if began_with not in (None, self.trained_for.settings.get("link_traces")):
            raise InputError(
                f"the log of link_traces has changed since {self.folder.path} began. Restore it, "
                f"or go on with it: noma-gym train --from {self.folder.path} --out NEW_FOLDER"
            )

    def finish(self, quiet: bool) -> RunState:
        progress = self.progress
        last = self.phases[-1]
        if not progress.history:
            self._copy_weights(self.phases[0], last)
            write_agent(self._agent(last), self.folder.path / "untrained", {"steps": 0})
            self._checkpoint(self.phases[0], last if self.config.start else None)
        for index in range(progress.phase, len(self.phases)):
            phase = self.phases[index]
            if index > progress.phase:
                self._copy_weights(self.phases[index - 1], phase)
                progress.phase = index
                if phase is last:
                    facts = {"steps": progress.steps}
                    write_agent(self._agent(last), self.folder.path / "warm-start", facts)
            style: dict[str, Any] = {"desc": phase.name, "initial": phase.done, "unit_scale": True}
            with progress_bar(total=phase.steps, unit="step", quiet=quiet, **style) as bar:
                while phase.done < phase.steps:
                    self._stretch(phase, bar)
        return progress

    def _stretch(self, phase: Phase, bar: Any) -> None:
        progress = self.progress
        start = time.perf_counter()
        done_before = phase.done
        length = math.ceil(phase.steps / self.config.checkpoints)
        seed = int(stream("train", self.config.seed, progress.stretch).integers(2**32))
        until = min(phase.steps, (phase.done // length + 1) * length)
        phase.advance(until, seed, lambda: bar.update(min(phase.done, phase.steps) - bar.n))
        progress.done = phase.done
        progress.stretch += 1
        progress.steps += phase.done - done_before
        progress.seconds += time.perf_counter() - start
        clip_fraction = self.logger.name_to_value.get("train/clip_fraction")
        if phase is self.phases[-1] and clip_fraction is not None:
            progress.clip_fractions.append(float(clip_fraction))

        ratio = self._checkpoint(phase, phase if phase is self.phases[-1] else None)
        bar.set_postfix_str(f"{ratio:.3f}x {reference_title(self.config.env)}", refresh=False)

    def _checkpoint(self, phase: Phase, candidate: Phase | None) -> float:
        """Validate and save. `candidate`'s policy becomes the run's agent, if it is the best."""
        progress = self.progress
        ratio = self._validate(candidate or phase)
        is_best = progress.best_ratio is None or ratio > progress.best_ratio
        if not progress.steps:  # first, so that no agent is ever left without a checkpoint
            write_tensors(self.folder.checkpoint, phase.tensors(), asdict(RunState()))
        if candidate and is_best:
            progress.best_ratio = ratio
            facts = {"steps": progress.steps, "validation_ratio": ratio}
            write_agent(self._agent(candidate), self.folder.path, facts)
        self.folder.write_progress(progress.history)
        write_tensors(self.folder.checkpoint, phase.tensors(), asdict(progress))
        return ratio

    def _validate(self, phase: Phase) -> float:
        progress = self.progress
        ratios = self.validator.ratios(self._agent(phase))
        now = {"phase": phase.name, "steps": progress.steps, "seconds": round(progress.seconds, 1)}
        for n_nodes, ratio in ratios.items():
            progress.history.append(now | {"n_nodes": n_nodes, "ratio": ratio})
            if n_nodes != DRAWN:
                self.logger.record(f"validation/ratio_to_paper_{n_nodes}_nodes", ratio)
        mean = float(np.mean(list(ratios.values())))
        self.logger.record("validation/ratio_to_paper", mean)
        self.logger.dump(progress.steps)
        return mean

    def _agent(self, phase: Phase) -> Agent:
        agent = Agent(phase.policy, phase.env_id, self.scenario)
        agent.trained_for = self.trained_for
        return agent

    def _copy_weights(self, source: Phase, target: Phase) -> None:
        # A policy for exact power has no power network, so the target keeps its own.
        target.policy.load_state_dict(source.policy.state_dict(), strict=False)

    def restore(self) -> None:
        if not self.folder.checkpoint.exists():
            return
        tensors, facts = read_tensors(self.folder.checkpoint)
        try:
            self.progress = RunState(**facts)
            phase = self.phases[self.progress.phase]
            phase.restore(tensors)
        except (TypeError, LookupError, RuntimeError, ValueError):
            raise InputError(
                f"{self.folder.checkpoint} does not fit the config in run.json"
            ) from None
        phase.done = self.progress.done
