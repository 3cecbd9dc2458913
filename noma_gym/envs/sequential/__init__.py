"""`NomaLpwaSequential-v0`: one step is one node's decision."""

from noma_gym.envs.sequential.game import NomaLpwaSequentialEnv as NomaLpwaSequentialEnv
from noma_gym.envs.sequential.game import NomaLpwaSequentialVectorEnv as NomaLpwaSequentialVectorEnv
from noma_gym.envs.sequential.game import SequentialGame as SequentialGame
