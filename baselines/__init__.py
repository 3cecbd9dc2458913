"""Allocators that do not learn, and the bounds and reference rates that results are compared to.

`paper/` is the allocator of Li, Benkhelifa and McCann. `rules/` and `search/` have stronger ones
for the same model, and `packets/` and `closed_loop/` those of the other two. `names` lists them.
"""

from noma_gym._compat.aliases import submodules_on_use
from noma_gym.baselines.bound import upper_bound_bps
from noma_gym.baselines.names import make_allocator
from noma_gym.baselines.paper.references import (
    no_sic_min_rate_bps,
    oma_equal_min_rate_bps,
    oma_frequency_min_rate_bps,
    oma_min_rate_bps,
)

__all__ = [
    "make_allocator",
    "no_sic_min_rate_bps",
    "oma_equal_min_rate_bps",
    "oma_frequency_min_rate_bps",
    "oma_min_rate_bps",
    "upper_bound_bps",
]
__getattr__ = submodules_on_use(__name__)
