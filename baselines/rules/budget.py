"""A heuristic for the multi-step environment, with its delayed gains and finite batteries."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from noma_gym._util.arrays import Floats, Ints
from noma_gym.baselines.paper.channels import cluster_channels
from noma_gym.baselines.rules.interleave import interleave_sfs
from noma_gym.model import lora
from noma_gym.model.allocation import Allocation
from noma_gym.model.network import Network
from noma_gym.model.power import with_exact_power
from noma_gym.model.snapshot import Snapshot, require_snapshot


@dataclass(frozen=True)
class BudgetRule:
    """`interleave` with a fade margin, an energy budget, and extra power for nodes that lag.

    Node n's power in dBm is its exact max-min power for the planned gains, plus

        boost_db + catch_up_db (mean(D) - D_n) / (mean(D) / steps played),

    where D is the data delivered so far. The defaults are what `noma-gym tune-rule` finds on
    validation episodes.

    Attributes:
        fade_margin_db: plan as if every gain were this much lower.
        fade_depth_db: plan as if no gain were more than this below the median, so that one node in
            a deep fade does not lower the target SINR of its whole channel.
        weak_share: the share of the nodes, from the weakest up, that take SF7.
        highest_sf: the highest SF of the other nodes. It is rounded.
        budget: a packet may cost at most budget * (energy left) / (steps left).
        boost_db: added to every power.
        catch_up_db: added for each step's worth of data by which a node lags the mean.
    """

    fade_margin_db: float = 0.11
    fade_depth_db: float = 24.98
    weak_share: float = 0.22
    highest_sf: float = 10.8
    budget: float = 1.95
    boost_db: float = -0.67
    catch_up_db: float = 1.46

    def __call__(self, network: Network, rng: Generator) -> Allocation:
        """Decide one step, from a `Snapshot`."""
        state = require_snapshot(network, "'budget'")
        scenario = network.scenario
        floor_db = np.median(state.gain_db) - self.fade_depth_db
        planned_db = np.maximum(state.gain_db, floor_db) - self.fade_margin_db
        planned = Network(scenario, np.maximum(planned_db, scenario.min_gain_db), state.ids)
        channel = cluster_channels(planned, rng)
        sf = np.minimum(interleave_sfs(planned, channel, rng), round(self.highest_sf))
        sf[round((1 - self.weak_share) * sf.size) :] = lora.MIN_SF

        mean_bps = state.delivered_bps.mean()
        n_steps = state.dynamics.n_steps
        step_bps = mean_bps / max(n_steps - state.steps_left, 1) + 1e-9
        extra_db = self.boost_db + self.catch_up_db * (mean_bps - state.delivered_bps) / step_bps
        for _ in range(2):  # powers depend on the SFs, and the affordable SFs on the powers
            exact_dbm = with_exact_power(planned, channel, sf).power_dbm
            power_dbm = scenario.nearest_power_dbm(exact_dbm + extra_db)
            sf = np.minimum(sf, self._affordable_sf(state, power_dbm))
        return Allocation(channel, sf, power_dbm)

    def _affordable_sf(self, state: Snapshot, power_dbm: Floats) -> Ints:
        """The highest SF within the budget that leaves enough for SF7 in every later step."""
        scenario = state.scenario
        left_j = state.battery_left * state.dynamics.battery_j
        airtime_s = lora.airtime_s(lora.SFS, scenario.payload_bytes, scenario.bandwidth_hz)
        cost_j = scenario.energy_j(airtime_s, power_dbm[:, None])
        allowed_j = np.minimum(
            self.budget * left_j / state.steps_left, left_j - (state.steps_left - 1) * cost_j[:, 0]
        )
        return lora.MIN_SF + (cost_j[:, 1:] <= allowed_j[:, None]).sum(axis=1)
