"""The command line, and the training runs, benchmarks, sweeps and reports behind it."""

import sys

from noma_gym.experiments.moved import MovedModules

sys.meta_path.append(MovedModules())
