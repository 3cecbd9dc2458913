"""Allocators that do not learn, and the bounds and reference rates that results are compared to."""

from noma_gym.baselines.bound import upper_bound_bps
from noma_gym.baselines.names import make_allocator
from noma_gym.baselines.references import no_sic_min_rate_bps, oma_min_rate_bps

__all__ = ["make_allocator", "no_sic_min_rate_bps", "oma_min_rate_bps", "upper_bound_bps"]
