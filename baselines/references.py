"""The paper's two other receivers. They are not allocators: each changes how rates arise."""

from noma_gym.baselines.bound import weakest_alone_bps
from noma_gym.baselines.names import make_allocator
from noma_gym.model.network import Network
from noma_gym.model.rates import evaluate


def oma_min_rate_bps(network: Network) -> float:
    """One time slot in N for each node, at full power: (B / N) log2(1 + q)."""
    return weakest_alone_bps(network) / network.n_nodes


def no_sic_min_rate_bps(network: Network) -> float:
    """The paper's channels and SFs at full power, at a gateway that cancels nothing."""
    allocation = make_allocator("cluster+unfair+max")(network)
    return evaluate(network.with_settings(sic_residual=1.0), allocation).min_rate_bps


REFERENCES = {"oma": oma_min_rate_bps, "no-sic": no_sic_min_rate_bps}
