"""The native vector env against a loop over single envs, and what other libraries need."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as wrappers
from helpers import short_episode, true_gain_db
from pytest import approx

from noma_gym.agents import make_vec_env
from noma_gym.envs import ENV_IDS, game_class
from noma_gym.envs.parallel import parallel_env

each_id = pytest.mark.parametrize("env_id", ENV_IDS)


def small(env_id):
    delay = {"delay_steps": 2} if "Dynamic" in env_id else {}
    return {"n_nodes": 4} | short_episode(env_id, 3) | delay


def assert_same_figures(ours, theirs):
    for name in (name for name in theirs if not name.startswith(("_", "final"))):
        rows = theirs[f"_{name}"]
        assert ours[f"_{name}"][rows].all() and ours[name].dtype == theirs[name].dtype
        assert ours[name][rows] == approx(theirs[name][rows], 1e-12)


@each_id
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.slow
def test_every_autoreset_mode_with_staggered_episodes(env_id, mode):
    native = gym.make_vec(env_id, 4, autoreset_mode=mode, **small(env_id))
    sync = gym.make_vec(env_id, 4, "sync", {"autoreset_mode": mode}, **small(env_id))
    assert native.metadata["autoreset_mode"] == mode
    assert (native.reset(seed=5)[0] == sync.reset(seed=5)[0]).all()
    rng, n_ended = np.random.default_rng(0), 0
    native.action_space.seed(0)
    for step in range(40):
        actions = native.action_space.sample()
        *ours, our_info = native.step(actions)
        *theirs, their_info = sync.step(actions)
        assert all((a == b).all() for a, b in zip(ours, theirs, strict=True))
        ended = ours[2] | ours[3]
        n_ended += ended.sum()
        assert_same_figures(*(info.get("final_info", info) for info in (our_info, their_info)))
        if "final_obs" in their_info:
            assert (our_info["_final_obs"] == ended).all()
            assert (our_info["final_obs"][ended] == np.stack(their_info["final_obs"][ended])).all()
        mask = (rng.random(4) < 0.15) | (ended & (mode == AutoresetMode.DISABLED))
        if mask.any():
            seed = [step, None, None, step + 1] if step % 3 else None
            ours, theirs = (
                x.reset(seed=seed, options={"reset_mask": mask}) for x in (native, sync)
            )
            assert (ours[0] == theirs[0]).all() and (ours[1][list(ours[1])[-1]] == mask).all()
            assert_same_figures(ours[1], theirs[1])
    assert n_ended > 10


def test_misuse_of_autoreset_is_named():
    with pytest.raises(ValueError, match="autoreset_mode 'later'; valid: 'NextStep'"):
        gym.make_vec("NomaLpwa-v0", 2, autoreset_mode="later")
    envs = gym.make_vec("NomaLpwa-v0", 2, autoreset_mode="Disabled")
    with pytest.raises(gym.error.ResetNeeded, match="reset_mask"):
        envs.reset(options={"reset_mask": np.array([True, False])})
    with pytest.raises(ValueError, match="2 booleans"):
        envs.reset(options={"reset_mask": np.array([0, 1])})
    envs.reset()
    envs.step(envs.action_space.sample())
    with pytest.raises(gym.error.ResetNeeded, match="episode 0 is over"):
        envs.step(envs.action_space.sample())


@each_id
def test_gymnasiums_wrappers_take_next_step(env_id):
    envs = gym.make_vec(env_id, 3, autoreset_mode=AutoresetMode.NEXT_STEP, **small(env_id))
    envs = wrappers.NormalizeObservation(wrappers.FlattenObservation(envs))
    envs = wrappers.RecordEpisodeStatistics(envs)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    total, info = 0, {}
    while "episode" not in info:
        _, reward, *_, info = envs.step(envs.action_space.sample())
        total += reward
    assert info["episode"]["r"] == approx(total) and total.any()


def test_an_old_gymnasium_is_warned_of_under_same_step(monkeypatch, recwarn):
    monkeypatch.setattr(gym, "__version__", "1.2.2")
    gym.make_vec("NomaLpwa-v0", 2, autoreset_mode="NextStep")
    make_vec_env("NomaLpwa-v0", 2)
    assert not recwarn
    with pytest.warns(UserWarning, match="RecordEpisodeStatistics"):
        gym.make_vec("NomaLpwa-v0", 2)


def test_a_seed_of_none_keeps_its_stream():
    envs, single = gym.make_vec("NomaLpwa-v0", 2), gym.make("NomaLpwa-v0")
    envs.reset(seed=3)
    single.reset(seed=4)
    assert (envs.reset(seed=[None, None])[0][1] == single.reset()[0]).all()
    assert (envs.reset(seed=[9, None])[0][1] == single.reset()[0]).all()


@each_id
@pytest.mark.parametrize("given", [0, 1])
def test_options_reach_the_rows_that_have_them(env_id, given):
    network, env, twin = (
        game_class(env_id).scenario_type(n_nodes=4).sample(7),
        *(make_vec_env(env_id, 2, n_nodes=4) for _ in "ab"),
    )
    env.set_options([{"network": network} if row == given else {} for row in range(2)])
    assert (env.reset()[1 - given] == twin.reset()[1 - given]).all()
    assert (true_gain_db(env.batch.networks[given]) == network.gain_db).all()
    env.set_options([{}, {"netwrok": network}])
    with pytest.raises(ValueError, match="netwrok"):
        env.reset()


def test_a_frame_shows_the_step_that_ended_an_episode():
    envs = gym.make_vec("NomaLpwa-v0", 2, n_nodes=9, render_mode="ansi")
    envs.reset(seed=0)
    rates = envs.step(np.zeros((2, 9, 3)))[4]["min_rate_bps"]
    assert all(f"{x:,.0f} bit/s" in text for x, text in zip(rates, envs.render(), strict=True))
    envs.reset(options={"reset_mask": np.array([False, True])})
    assert ["not allocated" in text for text in envs.render()] == [False, True]


def test_nothing_is_shown_before_reset():
    envs, nodes = gym.make_vec("NomaLpwa-v0", 2, render_mode="ansi"), parallel_env(n_nodes=2)
    for look in envs.render, lambda: envs.networks, nodes.state, nodes.render:
        with pytest.raises(gym.error.ResetNeeded):
            look()


@each_id
def test_reset_and_step_give_infos_of_one_form_as_minari_needs(env_id):
    env = gym.make(env_id, **small(env_id))
    first, second = env.reset(seed=0)[1], env.step(env.action_space.sample())[4]
    assert {k: type(v) for k, v in first.items()} == {k: type(v) for k, v in second.items()}
    assert first and not any(first.values())


@each_id
def test_frameskip_is_refused_in_the_words_that_torchrl_knows(env_id):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        gym.make(env_id, frameskip=1)


def test_settings_may_be_numpy_numbers():
    plain = {"delay_steps": 2, "n_steps": 3, "n_nodes": 5, "battery_j": 2, "fading_correlation": 1}
    steps = []
    for keywords in plain, {name: np.int64(value) for name, value in plain.items()}:
        envs = gym.make_vec("NomaLpwaDynamic-v0", np.int64(2), **keywords)
        envs.reset(seed=np.int64(1))
        steps.append(envs.step(np.zeros((2, 5, 3)))[0])
    assert (steps[0] == steps[1]).all()
