"""The command line, and the training runs, benchmarks, sweeps and reports behind it."""
