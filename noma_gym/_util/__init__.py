"""Plumbing that knows nothing of radio: checks, files, units and compiling."""
