"""Searches that show how much is possible: `search`, the proven `optimal`, and `hindsight`."""

from noma_gym.baselines.search.coarse_to_fine import search as search
