"""The phase that trains the general policy, on a new scenario for every network."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from noma_gym.agents.general.learner import Shaping, play_group, update
from noma_gym.agents.general.policy import GeneralPolicy
from noma_gym.envs import rules_of
from noma_gym.experiments.training.phase import CompiledPhase
from noma_gym.model.network import Network
from noma_gym.model.sinr_target import estimate_target

# Shaping starts at this weight, and is gone after this part of the run.
_FIRST_SHAPING, _SHAPED_PART = 0.5, 0.05
# A little stays where low growth is the right aim. It steadies large networks.
_LASTING_SHAPING = 0.05
_EASY_KEPT = 0.2


class GeneralPhase(CompiledPhase):
    policy: GeneralPolicy
    policy_type = GeneralPolicy

    def _train(self, until: int, on_step: Callable[[], object]) -> None:
        ppo, rng = self.config.ppo, self._rng
        while self.done < until:
            weights, groups, n_rows = self.policy.weights(), [], 0
            while n_rows < ppo.batch_nodes:
                network = self._network(rng)
                groups.append(
                    play_group(network, weights, ppo.group_size, self._shaping(network), rng)
                )
                n_rows += ppo.group_size * network.n_nodes
            self._set_learning_rate()
            entropy = ppo.entropy * self._remaining()
            update(self.policy, self._optimizer, groups, ppo.epochs, ppo.clip_range, entropy)
            self.done += n_rows
            on_step()

    def _network(self, rng: Generator) -> Network:
        """Those that their weakest node alone limits teach little, so most are passed over."""
        while True:
            network = rules_of(self.env_id)(**self.config.drawn_keywords(rng)).sampler.sample(rng)
            radio, gain = network.scenario.radio, np.ascontiguousarray(network.gain[::-1])
            is_easy = estimate_target(radio, gain, True).sinr > 0.98 * radio.max_power_mw * gain[0]
            if not is_easy or rng.random() < _EASY_KEPT:
                return network

    def _shaping(self, network: Network) -> Shaping:
        scenario, remaining = network.scenario, self._remaining()
        early = _FIRST_SHAPING * max(1 - (1 - remaining) / _SHAPED_PART, 0)
        is_plain = not scenario.sic_residual and scenario.power_order == "cluster"
        return Shaping(early, max(early, _LASTING_SHAPING * is_plain * min(2 * remaining, 1)))
