"""The standard normal distribution, which NumPy lacks."""

import math

import numpy as np

from noma_gym._util.arrays import Floats
from noma_gym._util.compiled import inlined, kernel


@inlined
def phi(z: float) -> float:
    """Phi(z), for kernels.

    Args:
        z: any number.

    Returns:
        The probability that a standard normal variable is below it.
    """
    return math.erfc(-z / math.sqrt(2)) / 2


@kernel
def _phi_of_each(z: Floats) -> Floats:
    return np.array([phi(one) for one in z])


def normal_cdf(z: Floats) -> Floats:
    """Phi(z), for arrays.

    Args:
        z: of any shape, and not empty.

    Returns:
        Probabilities of that shape.
    """
    return _phi_of_each(np.ravel(z).astype(float)).reshape(np.shape(z))
