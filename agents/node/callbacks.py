"""Stable-Baselines3's callbacks under `NodePPO`, where one call covers a whole batch of steps."""

import warnings
from collections.abc import Iterator
from typing import Any

from stable_baselines3.common.callbacks import (
    BaseCallback,
    CallbackList,
    CheckpointCallback,
    EvalCallback,
)
from tqdm import tqdm

from noma_gym._util.checks import SettingWarning

_FREQUENCIES = {EvalCallback: "eval_freq", CheckpointCallback: "save_freq"}


class ProgressBar(BaseCallback):
    """Shows the steps and the mean reward. The stock bar miscounts batches of several sizes."""

    def __init__(self, total_timesteps: int) -> None:
        super().__init__()
        self._total = total_timesteps

    def _on_training_start(self) -> None:
        self._first = self.model.num_timesteps
        self._bar = tqdm(total=self._total, unit="step", unit_scale=True, mininterval=1)

    def _on_step(self) -> bool:
        self._bar.set_postfix_str(f"reward {self.locals['rewards'].mean():.3g}", refresh=False)
        self._bar.update(min(self.num_timesteps - self._first, self._total) - self._bar.n)
        return True

    def _on_training_end(self) -> None:
        self._bar.close()


def warn_of_frequencies(callback: Any, steps_per_call: float, total_timesteps: int) -> None:
    """Warn of a frequency that was probably meant in steps, and give the value for that.

    One is taken so if it is a batch's size or more, or if it would not fire twice in the run.
    """
    for one in _flattened(callback):
        for kind, name in _FREQUENCIES.items():
            calls = getattr(one, name) if isinstance(one, kind) else 0
            steps = round(calls * steps_per_call)
            if calls > 1 and (calls >= steps_per_call or 2 * steps > total_timesteps):
                warnings.warn(
                    f"{type(one).__name__}({name}={calls}) counts calls, and under NodePPO a call "
                    f"is {steps_per_call:,.0f} steps, so it fires every {steps:,} steps. For about "
                    f"every {calls:,} steps, use {name}={max(round(calls / steps_per_call), 1)}",
                    SettingWarning,
                    stacklevel=3,
                )


def _flattened(callback: Any) -> Iterator[Any]:
    inner = callback.callbacks if isinstance(callback, CallbackList) else callback
    if isinstance(inner, list):
        for one in inner:
            yield from _flattened(one)
    else:
        yield inner
