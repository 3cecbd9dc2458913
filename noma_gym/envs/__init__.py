"""The environments. Make them with `gym.make` or `gym.make_vec`."""

import gymnasium

FULL_ID, ASSIGN_ID, DYNAMIC_ID = ENV_IDS = "NomaLpwa-v0", "NomaLpwaAssign-v0", "NomaLpwaDynamic-v0"


def register_envs() -> None:
    for env_id in ENV_IDS:
        module = "dynamic" if env_id == DYNAMIC_ID else "static"
        stem = f"{__name__}.{module}:{env_id.removesuffix('-v0')}"
        gymnasium.register(env_id, f"{stem}Env", vector_entry_point=f"{stem}VectorEnv")
