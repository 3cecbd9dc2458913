"""PPO for `NomaLpwaAdr-v1`: that of `learner`, with a price on downlinks and a steadier critic.

A downlink deafens its gateway, and uses up time that others wanted. So each device also pays

    (frames lost while gateways sent + 0.1 * downlinks denied) * downlink time_n / all downlink time

The step's mean over all devices is then taken off every reward. One device hardly moves it, so
advantages keep their expectation, and the critic need not learn how congested the network is.

The critic's targets have a lambda of 0.9 for each frame. At the advantages' 0.2, the lasting gain
of a command would take dozens of rollouts to reach it. Its squared errors are divided by the
variance of the episode's advantages, or it would fit only the busy networks.
"""

import numpy as np
import torch
from torch import Tensor

from noma_gym._util.arrays import Floats
from noma_gym.agents.closed_loop.learner import AdrLearner, advantages
from noma_gym.packets.loop.episode import StepOutcome

_DENIAL_PRICE = 0.1  # the lost frames that a downlink is worth, if it was wanted and not sent
_CRITIC_LAMBDA = 0.9
_LEAST_VARIANCE = 0.01


class DownlinkLearner(AdrLearner):
    discount = 0.98  # commands are dearer here, so settings must serve for longer

    def _rewards(self, outcome: StepOutcome) -> Floats:
        harm = outcome.n_under_downlinks + _DENIAL_PRICE * outcome.n_denied
        share = outcome.downlink_s / max(np.sum(outcome.downlink_s), 1e-9)
        rewards = super()._rewards(outcome) - harm * share
        return rewards - rewards.mean()

    def _critic_targets(
        self, rewards: Tensor, value: Tensor, advantage: Tensor, n_frames: int
    ) -> tuple[Tensor, Tensor]:
        longer = advantages(rewards, value, self.discount**n_frames, _CRITIC_LAMBDA**n_frames)
        weight = 1 / advantage.var(correction=0).clamp(min=_LEAST_VARIANCE)
        return longer + value[:-1], weight * torch.ones_like(longer)
