"""`NomaLpwaAssign-v0`: the paper's problem, with the best powers for any channels and SFs."""

from typing import Any

from noma_gym.envs import ASSIGN_ID
from noma_gym.envs.core.actions import DiscreteActions, WholeActions
from noma_gym.envs.core.game import Step
from noma_gym.envs.core.single import SingleEnv
from noma_gym.envs.core.vector import BatchEnv
from noma_gym.envs.noma_lpwa import NomaLpwaGame, RewardOptions, reward_and_info
from noma_gym.model.batch import rate_with_exact_power


class AssignGame(NomaLpwaGame):
    env_id = ASSIGN_ID
    options_type = RewardOptions

    def _actions(self) -> WholeActions:
        return DiscreteActions(self.scenario, with_power=False)

    def step(self, actions: Any) -> Step:
        channel, sf, _ = self.actions.decode(actions)
        played = rate_with_exact_power(self.scenario, self.state.gain, channel, sf)
        reward, info = reward_and_info(self, played, rows=range(len(actions)))
        return self._end(played, reward, info)


class NomaLpwaAssignEnv(SingleEnv):
    """`NomaLpwaAssign-v0`: as `NomaLpwa-v0`, but power is exact.

    Action: MultiDiscrete (2N,): channel and SF - 7, node by node.
    Keywords: the fields of `Scenario` and `RewardOptions`; and those in `SingleEnv`.
    """

    game_type = AssignGame


class NomaLpwaAssignVectorEnv(BatchEnv):
    """A batch of `NomaLpwaAssign-v0`; `NomaLpwaAssignEnv` describes one episode."""

    game_type = AssignGame
