"""The standard normal distribution, which NumPy lacks."""

import math

import numpy as np

from noma_gym._util.arrays import Floats
from noma_gym._util.compiled import inlined, kernel


@inlined
def phi(z: float) -> float:
    """Phi(z), the probability that a standard normal variable is below z; for kernels."""
    return math.erfc(-z / math.sqrt(2)) / 2


@kernel
def _phi_of_each(z: Floats) -> Floats:
    return np.array([phi(one) for one in z])


def normal_cdf(z: Floats) -> Floats:
    """Phi(z), for a non-empty array of any shape."""
    return _phi_of_each(np.ravel(z).astype(float)).reshape(np.shape(z))
