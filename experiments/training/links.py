"""The phase that trains the packet model's policy, by PPO with a credit for each node.

A simulated run says almost nothing of one node's choice. So a node's advantage is what its choice
adds to the objective in `balance`'s closed form, against its other choices, while the rest stay.
Validation and every reported figure come from the simulator.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from noma_gym.agents.packets.policy import PacketPolicy, levels_dbm
from noma_gym.agents.training.ppo import clipped_gain, clipped_step, probability_ratio
from noma_gym.baselines.packets.balance import marginal_utilities
from noma_gym.baselines.packets.delivery_model import DeliveryModel
from noma_gym.baselines.packets.surrogates import SURROGATES
from noma_gym.envs.packets import PacketGame
from noma_gym.experiments.training.phase import CompiledPhase

_MOST_JUDGED = 400  # nodes of one network
_MAX_ADVANTAGE = 10.0


class LinkPhase(CompiledPhase):
    policy: PacketPolicy
    policy_type = PacketPolicy

    def _train(self, until: int, on_step: Callable[[], object]) -> None:
        ppo = self.config.ppo
        while self.done < until:
            parts: list[tuple[Tensor, ...]] = []
            while sum(len(part[0]) for part in parts) < ppo.batch_nodes:
                parts.append(self._episode())
            inputs, is_allowed, choice, old, advantage = map(torch.cat, zip(*parts, strict=True))
            self._set_learning_rate()
            for _ in range(ppo.epochs):
                log_probs = self.policy(inputs, is_allowed)
                ratio = probability_ratio(log_probs.gather(1, choice), old)
                gain = clipped_gain(ratio, advantage, ppo.clip_range).mean(1)
                # Unlike entropy, this still pulls on a choice that has all but died out.
                spread = log_probs.clamp(min=-100).mean(1)
                self._optimizer.zero_grad()
                (-(gain + ppo.entropy * self._remaining() * spread)).mean().backward()
                clipped_step(self.policy, self._optimizer)
            self.done += len(choice)
            on_step()

    def _episode(self) -> tuple[Tensor, ...]:
        """Some nodes of a new network, each with `group_size` choices and their advantages."""
        game, rng = PacketGame(**self.config.drawn_keywords(self._rng)), self._rng
        game.reset([rng], None)
        network = game.network(0)
        inputs, is_allowed = self.policy.seen(network)
        with torch.no_grad():
            log_probs = self.policy(inputs, is_allowed)
        choice = log_probs.exp().multinomial(self.config.ppo.group_size, replacement=True)
        nodes = rng.permutation(network.n_nodes)[:_MOST_JUDGED]
        forecast, aim_of = (
            DeliveryModel(network, levels_dbm(network)),
            SURROGATES[game.objective.name],
        )
        merit, _ = marginal_utilities(forecast, choice[:, 0].cpu().numpy(), aim_of, nodes)
        worth = torch.as_tensor(merit).to(log_probs)
        choice = choice[nodes]
        log_probs = log_probs[nodes]
        lead = worth - (log_probs.exp() * worth).sum(1, keepdim=True)
        # Scaled partly by the node's own stakes, or only the worst nodes would learn.
        own = lead.abs().median(1, keepdim=True).values
        typical = (own * own.mean()).sqrt() + 1e-15
        advantage = (lead.gather(1, choice) / typical).clamp(-_MAX_ADVANTAGE, _MAX_ADVANTAGE)
        return inputs[nodes], is_allowed[nodes], choice, log_probs.gather(1, choice), advantage
