"""The state of the multi-step environment, and how it moves on."""

import copy
from typing import Any, NamedTuple

import numpy as np

from noma_gym._util.arrays import Floats, Floats32, Ints
from noma_gym._util.checks import InputError
from noma_gym._util.units import from_db, to_db
from noma_gym.envs import DYNAMIC_ID
from noma_gym.envs.core.game import observed_gain
from noma_gym.envs.core.rows import one_row
from noma_gym.envs.dynamic.fading import Fading
from noma_gym.model.gains import MAX_GAIN_DB
from noma_gym.model.network import Network
from noma_gym.model.snapshot import Dynamics, Snapshot


class State(NamedTuple):
    """A batch of episodes. Arrays are (B, N), by row of the observation.

    Attributes:
        first, first_db: the networks at reset, and their gains.
        start: the fading that those gains include, as a power ratio.
        reported_db: the late gains that the agent sees now.
        delivered_bps: each node's rates so far, summed and divided by `n_steps`.
    """

    first: list[Network]
    first_db: Floats
    start: Floats
    fading: Fading
    reported_db: Floats
    spent_j: Floats
    delivered_bps: Floats
    steps_left: Ints
    reported_sum: Floats  # of the linear gains reported so far

    def gain_db(self, fading: Floats) -> Floats:
        return np.clip(self.first_db + to_db(fading / self.start), -MAX_GAIN_DB, MAX_GAIN_DB)

    @property
    def actual_gain_db(self) -> Floats:
        """What the next step will be scored on. No policy may look."""
        return self.gain_db(self.fading.actual)

    def advanced(self, dynamics: Dynamics) -> "State":
        """Count the step, and fade on where another follows."""
        steps_left = np.maximum(self.steps_left - 1, 0)
        fading = self.fading.advanced(dynamics.fading_correlation, steps_left > 0)
        reported_db = np.where(
            steps_left[:, None] > 0, self.gain_db(fading.reported), self.reported_db
        )
        reported_sum = self.reported_sum + from_db(reported_db) * (steps_left[:, None] > 0)
        return self._replace(
            fading=fading, reported_db=reported_db, steps_left=steps_left, reported_sum=reported_sum
        )


def observation_of(
    gain_db: Floats, battery_left: Floats, delivered: Floats, time_left: Any
) -> Floats32:
    columns = observed_gain(gain_db), battery_left, delivered, np.full_like(gain_db, time_left)
    return np.stack(columns, axis=-1, dtype=np.float32)


def fork(state: State, row: int) -> State:
    """One episode by itself, with its own copy of the generator."""
    alone = one_row(state, row)
    return alone._replace(fading=alone.fading._replace(rngs=copy.deepcopy(alone.fading.rngs)))


def forked_state(snapshot: Snapshot) -> State:
    """A copy of the episode that a snapshot came from, with its future fading."""
    if snapshot.fork is None:
        raise InputError(f"this policy needs a network that came from {DYNAMIC_ID}")
    return snapshot.fork()
