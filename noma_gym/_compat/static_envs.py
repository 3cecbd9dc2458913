"""What `noma_gym.envs.static` imports as. Stored EnvSpecs name these entry points by that path.

The classes are now in two modules, so a line in `aliases` alone cannot lead to them.
"""

from noma_gym.envs.assign import NomaLpwaAssignEnv as NomaLpwaAssignEnv
from noma_gym.envs.assign import NomaLpwaAssignVectorEnv as NomaLpwaAssignVectorEnv
from noma_gym.envs.noma_lpwa import NomaLpwaEnv as NomaLpwaEnv
from noma_gym.envs.noma_lpwa import NomaLpwaVectorEnv as NomaLpwaVectorEnv
