"""Settings that are changed after an environment is made."""

import copy
import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.env_util import make_vec_env as make_dummy

from noma_gym import Scenario
from noma_gym._util.checks import InputError, SettingWarning
from noma_gym.agents import make_vec_env

STEPS = "NomaLpwaSequential-v0"
CHANGES = [
    ("shaping", 0.0),
    ("n_nodes", 5),
    ("max_power_dbm", 10),
    ("objective", "sum_rate"),
    ("gain_model", lambda rng, n: rng.normal(10, 8, n)),
    ("scenario", Scenario(n_nodes=4, radius_m=100)),
]


def rewards(env):
    if isinstance(env, gym.Env):
        env.reset(seed=0)
        return [env.step(0)[1] for _ in range(4)]
    if isinstance(env, gym.vector.VectorEnv):
        env.reset(seed=0)
    else:
        env.seed(0)
        env.reset()
    return [env.step(np.zeros(2, int))[1].tolist() for _ in range(4)]


def single(**keywords):
    return gym.make(STEPS, **keywords)


ROUTES = {
    "unwrapped": (single, lambda env, *x: setattr(env.unwrapped, *x)),
    "outermost": (single, setattr),
    "wrapper_attr": (single, lambda env, *x: env.set_wrapper_attr(*x)),
    "batch": (lambda **k: gym.make_vec(STEPS, 2, **k), setattr),
    "sync": (lambda **k: gym.make_vec(STEPS, 2, "sync", **k), None),
    "native": (lambda **k: make_vec_env(STEPS, 2, **k), None),
    "env_method": (
        lambda **k: make_dummy(STEPS, 2, env_kwargs=k),
        lambda env, *x: env.env_method("set_wrapper_attr", *x),
    ),
    "native env_method": (
        lambda **k: make_vec_env(STEPS, 2, **k),
        lambda env, *x: env.env_method("set_wrapper_attr", *x),
    ),
    "dummy": (lambda **k: make_dummy(STEPS, 2, env_kwargs=k), None),
}


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize(("name", "value"), CHANGES)
def test_a_changed_setting_plays_as_if_it_was_given_at_first(route, name, value):
    make, change = ROUTES[route]
    env = make(n_nodes=4)
    before = rewards(env)
    change(env, name, value) if change else env.set_attr(name, value)
    given = {"radius_m": 100} if name == "scenario" else {name: value}
    assert rewards(env) == rewards(make(**{"n_nodes": 4} | given)) != before


def test_a_running_episode_keeps_its_settings_and_autoreset_takes_the_new():
    envs = make_vec_env(STEPS, 2, n_nodes=2)
    envs.reset()
    envs.set_attr("n_nodes", 3)
    assert envs.get_attr("n_nodes") == [3, 3]
    assert [envs.step(np.zeros(2, int))[2][0] for _ in range(5)] == [0, 1, 0, 0, 1]
    with pytest.raises(InputError, match="shaping for some indices"):
        envs.set_attr("shaping", 0, indices=0)
    envs.set_attr("shaping", 0)
    with pytest.warns(SettingWarning, match="changed settings"):
        envs.batch.reset(options={"reset_mask": np.array([True, False])})


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("n_nodes", 5, "cannot set n_nodes: the observation or action space"),
        ("scenario", Scenario(n_nodes=5), "cannot set n_nodes"),
        ("scenario", {}, "scenario must be a Scenario"),
        ("sic_residual", 2, "sic_residual"),
        ("shaping", 0, "shaping"),
        ("preset", "eu868", "cannot set preset"),
        ("network", None, "cannot set network"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(name, value, message):
    env = gym.make("NomaLpwa-v0", n_nodes=4).unwrapped
    with pytest.raises(InputError, match=message):
        setattr(env, name, value)
    assert env.scenario == Scenario(n_nodes=4)
    envs = make_dummy("NomaLpwa-v0", env_kwargs={"n_nodes": 4})
    envs.set_attr(name, value)
    with pytest.raises(InputError, match=message):
        envs.reset()


def test_the_other_models_and_a_measured_network_take_changes():
    env = gym.make("NomaLpwaDynamic-v0", n_nodes=4).unwrapped
    env.n_steps = 1
    env.reset()
    assert env.step(env.action_space.sample())[2]
    env = gym.make("NomaLpwaPackets-v0", n_nodes=4).unwrapped
    env.scenario = replace(env.scenario, period_s=7)
    env.reset()
    assert env.network.scenario.period_s == 7
    measured = Scenario(n_nodes=4).sample(0)
    env = gym.make("NomaLpwa-v0", network=measured).unwrapped
    env.sic_residual = 1
    assert (env.game.source.sampler.measured.gain_db == measured.gain_db).all()


def test_a_wrappers_own_attribute_stays_its_own():
    class Bonus(gym.Wrapper):
        def __init__(self, env):
            super().__init__(env)
            self.shaping = 7

    env = Bonus(single(n_nodes=4))
    env.reset()
    assert (env.shaping, env.unwrapped.shaping) == (7, 1)


def test_a_copy_keeps_a_change_that_is_waiting():
    env = type(single().unwrapped)(n_nodes=4, gain_model=lambda rng, n: rng.random(n))
    env.reset()
    env.shaping = 0
    for twin in copy.deepcopy(env), pickle.loads(pickle.dumps(env)):
        assert rewards(twin)[:3] == [0, 0, 0]
