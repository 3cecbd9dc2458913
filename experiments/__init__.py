"""The command line, and the training runs, benchmarks, sweeps and reports behind it."""

import sys

from noma_gym.experiments.benchmarks.compare import compare
from noma_gym.experiments.moved import MovedModules

__all__ = ["compare"]

sys.meta_path.append(MovedModules())
