"""NodePPO and save_agent, called as Stable-Baselines3's users call them."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers
from pytest import approx
from stable_baselines3 import PPO
from stable_baselines3.common import env_util, vec_env

from noma_gym.agents import NodePolicy, NodePPO, load_agent, make_vec_env, save_agent


def grouped(env_id="NomaLpwaAssign-v0", seed=0, **keywords):
    return make_vec_env(env_id, 8, seed, 4, **{"n_nodes": 6} | keywords)


def weights(model):
    return torch.cat([x.detach().ravel() for x in model.policy.parameters()]).tolist()


def test_set_env_trains_on_the_new_environment(tmp_path):
    old, new = grouped(), grouped(n_nodes=9, n_channels=2)
    model = NodePPO(NodePolicy, old).learn(8)
    state = old.batch.game.state
    model.set_env(new)
    save_agent(model.learn(8), tmp_path)
    assert old.batch.game.state is state and new.batch.game.state is not None
    assert load_agent(tmp_path).scenario == new.batch.scenario
    assert model.predict(new.reset())[0].shape == (8, 18)
    with pytest.raises(ValueError, match="cannot play NomaLpwa-v0"):
        model.set_env(grouped("NomaLpwa-v0"))


def test_each_environment_is_played_under_its_own_scenario():
    assert NodePPO(NodePolicy, [grouped(), grouped(n_channels=1)]).learn(16).num_timesteps == 16


def test_the_seed_reaches_every_environment():
    def first_gains(seed, env_seed):
        envs = [grouped(seed=env_seed, n_nodes=n) for n in (6, 7, 6)]
        NodePPO(NodePolicy, envs, seed=seed)
        return [env.reset()[0, 0] for env in envs]

    assert first_gains(1, 0) == first_gains(1, 5)
    assert len({*first_gains(1, 0), *first_gains(2, 0)}) == 6


@pytest.mark.parametrize(
    "setting",
    [
        {"gamma": 0.99},
        {"gae_lambda": 0.9},
        {"vf_coef": 0.5},
        {"clip_range_vf": 0.1},
        {"use_sde": True},
        {"n_steps": 64},
        {"batch_size": 3},
    ],
    ids=str,
)
def test_a_setting_with_no_effect_is_named(setting, tmp_path):
    with pytest.warns(UserWarning, match=f"ignores {next(iter(setting))}"):
        NodePPO(NodePolicy, grouped(), **setting).learn(8).save(tmp_path / "m")
    with pytest.warns(UserWarning, match=f"ignores {next(iter(setting))}"):
        NodePPO.load(tmp_path / "m", **setting)


def test_so_are_the_stock_policys_layers():
    with pytest.warns(UserWarning, match="ignores net_arch"):
        NodePPO(NodePolicy, grouped(), policy_kwargs={"net_arch": [8]})


@pytest.mark.filterwarnings("error")
def test_target_kl_and_normalize_advantage_are_honoured():
    def learned(**settings):
        return weights(NodePPO(NodePolicy, grouped(n_channels=2), seed=0, **settings).learn(8))

    assert learned(n_epochs=5, target_kl=1e-9) == learned(n_epochs=1) != learned(n_epochs=5)
    assert learned(n_epochs=5, target_kl=10) == learned(n_epochs=5)
    assert learned(normalize_advantage=False) != learned()


@pytest.mark.filterwarnings("error")
def test_a_model_loads_without_an_environment(tmp_path):
    model, observation = NodePPO(NodePolicy, grouped(), ent_coef=0.3).learn(8), grouped().reset()
    model.save(tmp_path / "m")
    loaded = NodePPO.load(tmp_path / "m")
    want = model.predict(observation, deterministic=True)[0]
    assert (loaded.predict(observation, deterministic=True)[0] == want).all()
    with pytest.raises(ValueError, match="set_env"):
        loaded.learn(8)
    again = NodePPO.load(tmp_path / "m", [grouped(n_nodes=3), grouped()]).learn(16)
    assert (again.num_timesteps, again.ent_coef) == (24, 0.3)


def test_vec_monitor_sees_the_episodes_and_changes_nothing(tmp_path):
    monitored = vec_env.VecMonitor(grouped(n_channels=2), str(tmp_path / "log"))
    models = [
        NodePPO(NodePolicy, env, seed=0).learn(16) for env in (monitored, grouped(n_channels=2))
    ]
    assert weights(models[0]) == weights(models[1]) and monitored.episode_count == 16
    save_agent(models[0], tmp_path)
    monitored.close()
    with pytest.raises(ValueError, match="cannot honour VecNormalize"):
        NodePPO(NodePolicy, vec_env.VecNormalize(grouped()))


def test_each_new_model_has_its_own_log_folder(tmp_path):
    for _ in range(2):
        NodePPO(NodePolicy, grouped(), tensorboard_log=str(tmp_path)).learn(8).learn(8)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["PPO_1", "PPO_2"]


class Halved(gym.Wrapper):
    def step(self, action):
        return self.env.step(action / 2)


class Counted(gym.Wrapper):
    n_steps = 0

    def step(self, action):
        self.n_steps += 1
        return self.env.step(action)


class VecShifted(vec_env.VecEnvWrapper):
    def reset(self):
        return self.venv.reset() + 1

    def step_wait(self):
        observation, *rest = self.venv.step_wait()
        return observation + 1, *rest


@pytest.mark.parametrize(
    ("wrap", "name"),
    [
        (wrappers.FlattenObservation, "FlattenObservation"),
        (wrappers.NormalizeObservation, "NormalizeObservation"),
        (lambda env: wrappers.RescaleAction(env, np.float32(0), np.float32(1)), "RescaleAction"),
        (lambda env: wrappers.FrameStackObservation(env, 2), "FrameStackObservation"),
        (lambda env: wrappers.RecordEpisodeStatistics(Halved(env)), "Halved"),
        (lambda env: vec_env.VecNormalize(vec_env.DummyVecEnv([lambda: env])), "VecNormalize"),
        (lambda env: VecShifted(vec_env.DummyVecEnv([lambda: env])), "VecShifted"),
    ],
)
def test_saving_refuses_wrappers_that_change_the_policy(tmp_path, wrap, name):
    model = PPO("MlpPolicy", wrap(gym.make("NomaLpwaDynamic-v0", n_nodes=3)))
    with pytest.raises(ValueError, match=f"cannot honour {name}:"):
        save_agent(model, tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_saving_sees_into_subprocesses(tmp_path):
    envs = env_util.make_vec_env(
        "noma_gym:NomaLpwa-v0",
        wrapper_class=wrappers.NormalizeObservation,
        vec_env_cls=vec_env.SubprocVecEnv,
        env_kwargs={"n_nodes": 3},
    )
    with pytest.raises(ValueError, match="cannot honour NormalizeObservation:"):
        save_agent(PPO("MlpPolicy", envs), tmp_path)
    envs.close()


@pytest.mark.filterwarnings("error")
def test_saving_takes_other_wrappers_and_leaves_them_alone(tmp_path):
    counted = Counted(gym.make("NomaLpwa-v0", n_nodes=3))
    model = PPO("MlpPolicy", wrappers.TransformReward(counted, lambda reward: 2 * reward))
    with pytest.warns(UserWarning, match="no training steps"):
        save_agent(model, tmp_path)
    observation, _ = counted.reset(seed=0)
    power_dbm = 10 + 10 * model.predict(observation, deterministic=True)[0][:, 2]
    assert load_agent(tmp_path)(counted.unwrapped.network).power_dbm == approx(power_dbm)
    assert counted.n_steps == 0


def test_saving_refuses_a_policy_that_took_its_environment_for_another(tmp_path):
    with pytest.raises(ValueError, match="assumes n_channels=8, and its environment has 3"):
        save_agent(PPO(NodePolicy, gym.make("NomaLpwa-v0", n_channels=3)), tmp_path)
