"""The command line, and the training runs, benchmarks, sweeps and reports behind it."""

from noma_gym.experiments.benchmarks.compare import compare

__all__ = ["compare"]
