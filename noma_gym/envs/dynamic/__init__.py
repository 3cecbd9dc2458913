"""`NomaLpwaDynamic-v0`: several steps, with late gains and finite batteries."""

from noma_gym.envs.dynamic.game import DynamicGame as DynamicGame
from noma_gym.envs.dynamic.game import NomaLpwaDynamicEnv as NomaLpwaDynamicEnv
from noma_gym.envs.dynamic.game import NomaLpwaDynamicVectorEnv as NomaLpwaDynamicVectorEnv
