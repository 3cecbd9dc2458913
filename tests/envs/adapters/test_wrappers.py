"""`as_allocator` and wrappers: their masks, their state, and those that are missing."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from stable_baselines3 import A2C
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnvWrapper, VecFrameStack, VecNormalize

from noma_gym import Scenario, as_allocator
from noma_gym._util.checks import InputError, SettingWarning
from noma_gym.agents import make_vec_env
from noma_gym.baselines import make_allocator
from noma_gym.experiments import compare

STEPS, SMALL = "NomaLpwaSequential-v0", {"n_nodes": 6, "n_channels": 2}
NETWORK = Scenario(**SMALL).sample(0)
SF9 = np.arange(12) % 6 == 2


def make(env_id=STEPS):
    return gym.make(env_id, **SMALL)


class Masker(gym.Wrapper):
    def action_masks(self):
        return self.env.get_wrapper_attr("action_masks")() & SF9


class VectorMasker(gym.vector.VectorWrapper):
    def action_masks(self):
        return self.unwrapped.action_masks() & SF9


class VecMasker(VecEnvWrapper):
    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        return self.venv.step_wait()

    def env_method(self, name, *args, **keywords):
        return [mask & SF9 for mask in self.venv.env_method(name, *args, **keywords)]


@pytest.mark.parametrize(
    "masked",
    [
        lambda: Masker(make()),
        lambda: wrappers.NormalizeObservation(Masker(make())),
        lambda: DummyVecEnv([lambda: Masker(make())] * 2),
        lambda: VecNormalize(DummyVecEnv([lambda: Masker(make())] * 2)),
        lambda: VecNormalize(VecMasker(make_vec_env(STEPS, 2, **SMALL))),
        lambda: VectorMasker(gym.make_vec(STEPS, 2, **SMALL)),
    ],
)
def test_a_wrappers_masks_are_used(masked):
    def first_allowed(observation, action_masks):
        return action_masks.argmax()

    assert set(as_allocator(first_allowed, masked())(NETWORK).sf) == {9}


class Counter(gym.ObservationWrapper):
    """Has state, and runs a curriculum."""

    def __init__(self, env):
        super().__init__(env)
        self.seen = []

    def observation(self, observation):
        self.seen.append(1)
        self.unwrapped.sic_residual = len(self.seen) / 100
        return observation + len(self.seen)


@pytest.mark.parametrize(
    "stateful",
    [
        lambda: DummyVecEnv([lambda: wrappers.FrameStackObservation(make(), 3)]),
        lambda: DummyVecEnv([lambda: Counter(make())]),
        lambda: VecFrameStack(VecNormalize(make_vec_env(STEPS, 1, **SMALL)), 3),
    ],
)
def test_a_live_episode_goes_on_as_if_nothing_had_played(stateful):
    def observations(is_interrupted):
        env = stateful()
        env.seed(0)
        seen = [env.reset()]
        for _ in range(8):
            if is_interrupted:
                as_allocator(lambda observation: 3, env)(NETWORK)
            seen.append(env.step(np.zeros(1, int))[0].copy())
        return np.array(seen[1:])

    assert (observations(True) == observations(False)).all()


class Centred(wrappers.TransformObservation):
    """Its lambda holds on to the wrapper itself, and it keeps a file that cannot be copied."""

    def __init__(self, env, log):
        super().__init__(env, lambda observation: observation - self.first, env.observation_space)
        self.first = 0
        self.log = log

    def reset(self, **keywords):
        self.first, info = self.env.reset(**keywords)
        return self.observation(self.first), info


def test_functions_that_hold_on_to_a_wrapper_or_the_environment_see_the_scored_episode(tmp_path):
    seen = []

    def policy(observation):
        seen.append(observation)
        return env.unwrapped.encode(make_allocator("paper-fast")(env.unwrapped.network))

    with (tmp_path / "log").open("w") as log:
        env = Centred(make("NomaLpwa-v0"), log)
        env.reset(seed=5)
        first = env.first.copy()
        played = as_allocator(policy, env)(NETWORK)
    assert not seen[0].any() and (env.first == first).all()
    assert played.power_dbm == pytest.approx(
        make_allocator("paper-fast")(NETWORK).power_dbm, abs=1e-4
    )


def test_live_steps_between_decisions_do_not_change_a_score():
    def score(is_interrupted):
        env = wrappers.FrameStackObservation(make("NomaLpwaDynamic-v0"), 3)
        player = as_allocator(lambda frames: np.sin(99 * frames.sum(0)[:, :3]), env)

        def policy(network):
            if is_interrupted:
                env.reset()
            return player(network)

        return compare(policy, networks=1, env="NomaLpwaDynamic-v0", n_steps=4, **SMALL)[0]["score"]

    assert score(True) == score(False)


@pytest.mark.filterwarnings("error")
def test_a_model_needs_the_wrappers_that_it_was_trained_with(tmp_path):
    def trained(env):
        return A2C("MlpPolicy", env, device="cpu").learn(5)

    model = trained(VecNormalize(DummyVecEnv([make])))
    as_allocator(model, model.get_env())
    for policy in model, model.predict:
        with pytest.raises(InputError, match="trained with VecNormalize"):
            as_allocator(policy, make())
    with pytest.warns(SettingWarning, match="VecNormalize in env has no statistics"):
        as_allocator(model, VecNormalize(DummyVecEnv([make])))
    model.save(tmp_path / "model")
    with pytest.warns(SettingWarning, match="trained with VecNormalize"):
        as_allocator(A2C.load(tmp_path / "model"), make())
    with pytest.raises(InputError, match="trained with NormalizeObservation"):
        as_allocator(trained(wrappers.NormalizeObservation(make())), make())
    with pytest.warns(SettingWarning, match="trained with Masker"):
        as_allocator(trained(Masker(make())), make())
    as_allocator(trained(VecNormalize(DummyVecEnv([make]), norm_obs=False)), make())
