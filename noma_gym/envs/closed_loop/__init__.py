"""`NomaLpwaAdr-v0` and `-v1`: a server's adaptive data rate, for the whole network or by device."""

from noma_gym.envs.closed_loop.game import NomaLpwaAdrEnv as NomaLpwaAdrEnv
from noma_gym.envs.closed_loop.game import NomaLpwaAdrVectorEnv as NomaLpwaAdrVectorEnv
