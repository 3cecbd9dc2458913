"""Rayleigh fading that changes over time and is reported late."""

import math
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from noma_gym._util.arrays import Bools, Floats


class Fading(NamedTuple):
    """h' = c h + sqrt(1 - c^2) w for each node of a batch, with w complex normal of power 1.

    Powers |h|^2 one step apart have the correlation c^2.

    Attributes:
        powers: from the one that is reported now to the actual one.
    """

    amplitude: NDArray[np.complex128]
    powers: tuple[Floats, ...]
    rngs: list[Generator]

    @classmethod
    def start(
        cls, reported: Floats, correlation: float, delay_steps: int, rngs: Sequence[Generator]
    ) -> "Fading":
        # No phase is special, so start them all at 0.
        fading = cls(np.sqrt(reported) + 0j, (reported,) * (delay_steps + 1), list(rngs))
        for _ in range(delay_steps):
            fading = fading.advanced(correlation, np.ones(len(rngs), bool))
        return fading

    @property
    def reported(self) -> Floats:
        return self.powers[0]

    @property
    def actual(self) -> Floats:
        return self.powers[-1]

    def advanced(self, correlation: float, running: Bools) -> "Fading":
        """One step on. Only the running episodes draw."""
        noise = np.zeros_like(self.amplitude)
        for rng, row in compress(zip(self.rngs, noise.view(np.float64), strict=True), running):
            rng.standard_normal(out=row)
        amplitude = correlation * self.amplitude + math.sqrt((1 - correlation**2) / 2) * noise
        power = amplitude.real**2 + amplitude.imag**2
        return Fading(amplitude, (*self.powers[1:], power), self.rngs)
