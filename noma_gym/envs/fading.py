"""Rayleigh fading that changes over time and is reported late."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from noma_gym.arrays import Floats


class Fading:
    """h' = c h + sqrt(1 - c^2) w for each node of a batch, with w complex normal of power 1.

    `start` is the first |h|^2 to be reported, which is `delay_steps` old by then. Powers |h|^2
    one step apart have the correlation c^2.
    """

    def __init__(
        self, start: Floats, correlation: float, delay_steps: int, rngs: Sequence[Generator]
    ) -> None:
        self._correlation, self._rngs = correlation, rngs
        self._amplitude = np.sqrt(start) + 0j  # no phase is special, so start them all at 0
        self._powers = deque([start], maxlen=delay_steps + 1)
        for _ in range(delay_steps):
            self.advance()

    @property
    def reported(self) -> Floats:
        return self._powers[0]

    @property
    def actual(self) -> Floats:
        return self._powers[-1]

    def advance(self) -> None:
        noise = np.empty_like(self._amplitude)
        for rng, row in zip(self._rngs, noise.view(np.float64), strict=True):
            rng.standard_normal(out=row)
        spread = math.sqrt((1 - self._correlation**2) / 2)
        self._amplitude = self._correlation * self._amplitude + spread * noise
        self._powers.append(self._amplitude.real**2 + self._amplitude.imag**2)
