"""Seeding the global generators, which Stable-Baselines3's models and many users' rules use."""

# ruff: noqa: NPY002
import random
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np


@contextmanager
def global_seed(seed: int) -> Iterator[None]:
    """Seed Python's, NumPy's and PyTorch's generators, and restore them after the block."""
    with ExitStack() as restore:
        restore.callback(random.setstate, random.getstate())
        restore.callback(np.random.set_state, np.random.get_state())
        random.seed(seed)
        np.random.seed(seed)
        if "torch" in sys.modules:  # slow to load, and a policy that uses it has done so
            from noma_gym.agents.seeding import torch_seed

            restore.enter_context(torch_seed(seed))
        yield
