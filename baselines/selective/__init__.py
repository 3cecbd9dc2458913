"""Baselines for a gain on each channel. Start at `matching`, which is the rule to beat."""
