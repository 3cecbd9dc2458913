"""The stages that a name such as "cluster+fair+max" may put into `paper.algorithm.allocate`."""

from numpy.random import Generator

from noma_gym._util.arrays import Floats, Ints
from noma_gym.baselines.paper.channels import ChannelRule, cluster_channels, random_channels
from noma_gym.baselines.paper.power import PowerRule, bisect_power_dbm, exact_power, max_power
from noma_gym.baselines.paper.spreading_factors import (
    SfRule,
    distance_sfs,
    fair_sfs,
    random_sfs,
    sf7_sfs,
    unfair_sfs,
)
from noma_gym.baselines.rules.interleave import interleave_sfs
from noma_gym.model.network import Network


def random_power(network: Network, channel: Ints, sf: Ints, rng: Generator) -> Floats:
    scenario = network.scenario
    power_dbm = rng.uniform(scenario.min_power_dbm, scenario.max_power_dbm, network.n_nodes)
    return scenario.nearest_power_dbm(power_dbm)


CHANNEL_STAGES: dict[str, ChannelRule] = {"cluster": cluster_channels, "random": random_channels}
SF_STAGES: dict[str, SfRule] = {
    "unfair": unfair_sfs,
    "fair": fair_sfs,
    "distance": distance_sfs,
    "random": random_sfs,
    "sf7": sf7_sfs,
    "interleave": interleave_sfs,
}
POWER_STAGES: dict[str, PowerRule] = {
    "max": max_power,
    "cvxpy": bisect_power_dbm,
    "exact": exact_power,
    "random": random_power,
}
