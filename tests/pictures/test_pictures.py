import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import play
from matplotlib.colors import to_rgba
from pytest import approx
from stable_baselines3.common.vec_env import DummyVecEnv

from noma_gym import Network, evaluate
from noma_gym.baselines import make_allocator
from noma_gym.envs import ADR_ID, ENV_IDS, LOOP_IDS
from noma_gym.pictures import loop_figure
from noma_gym.pictures.figure import COLOURS, draw
from noma_gym.pictures.scene import Scene


def played(env_id, mode):
    env = gym.make(env_id, n_nodes=24, render_mode=mode)
    env.reset(seed=0)
    before = env.render()
    _, info = play(env, make_allocator("paper-fast")(env.unwrapped.network))
    return env, before, info


@pytest.mark.slow
def test_the_closed_loops_picture_shows_its_figures():
    env = gym.make(ADR_ID, n_nodes=24, n_frames=30, render_mode="rgb_array").unwrapped
    env.reset(seed=0)
    before = (env.render() == (0, 114, 178)).all(axis=2).sum()  # SF7's colour, in the legend
    for _ in range(3):
        _, info = play(env, make_allocator("tts")(env.network))
    assert (env.render() == (0, 114, 178)).all(axis=2).sum() > 10 * before
    sfs, delivery, energy = loop_figure.draw(scene := env.game.scene(0)).axes
    assert sfs.patches[0].get_data().values == approx(1)
    assert delivery.patches[0].get_data().values.mean() == approx(info["mean_delivery"])
    assert energy.patches[0].get_data().values.mean() == approx(info["mj_per_frame"])
    assert f"cost {info['cost']:.3f}" in scene.text()


@pytest.mark.parametrize("env_id", [x for x in ENV_IDS if x not in LOOP_IDS])
@pytest.mark.slow
def test_frames_and_text(env_id):
    env, before, _ = played(env_id, "rgb_array")
    frame = env.render()
    assert frame.shape == before.shape == (420, 1200, 3) and frame.dtype == np.uint8
    assert (frame == (0, 114, 178)).all(axis=2).any()  # SF7's colour
    assert not (before == (0, 114, 178)).all(axis=2).any()
    env, before, info = played(env_id, "ansi")
    assert "not allocated" in before
    if "worst_tenth" in info:
        assert f"delivers {info['worst_tenth']:.1%}" in env.render()
    else:
        assert f"minimum rate {info['min_rate_bps']:,.0f} bit/s" in env.render()


@pytest.mark.slow
def test_human_mode_keeps_one_window():
    plt.switch_backend("agg")
    env, _, _ = played("NomaLpwa-v0", "human")
    assert len(plt.get_fignums()) == 1
    env.close()
    assert not plt.get_fignums()


def test_vector_envs_render_each_episode():
    envs = gym.make_vec("NomaLpwaDynamic-v0", 2, n_nodes=9, render_mode="ansi")
    envs.reset(seed=0)
    rates = envs.step(np.zeros((2, 9, 3)))[4]["min_rate_bps"]
    assert all(
        f"{rate:,.0f} bit/s" in text for rate, text in zip(rates, envs.render(), strict=True)
    )


def test_the_panels_hold_the_data():
    network = Network.from_gain_db([5, -20, 9], position_m=[[1, 2], [3, 4], [5, 6]], n_channels=1)
    allocation = make_allocator("paper-fast")(network)
    rate_bps = evaluate(network, allocation).rate_bps
    figure = draw(Scene(network, allocation, rate_bps, ["a", "$far$", "c"]))
    places, received, rates = (panel.collections[0] for panel in figure.axes)
    assert places.get_offsets().tolist() == [[5, 6], [1, 2], [3, 4]]
    assert tuple(places.get_facecolors()[0]) == to_rgba(COLOURS[allocation.sf[0] - 7])
    assert received.get_offsets()[:, 1].tolist() == approx(network.gain_db + allocation.power_dbm)
    assert rates.get_offsets()[:, 1].tolist() == approx(rate_bps)
    assert figure.axes[0].collections[1].get_offsets().tolist() == [[3, 4]]
    assert figure.legends[0].get_texts()[-1].get_text() == "bottleneck: $far$"


def test_the_legend_counts_the_nodes_that_tie():
    """Max-min power levels a whole channel, and 100 nodes put 13 on each of the first four."""
    env = gym.make("NomaLpwa-v0", render_mode="ansi")
    env.reset(seed=0)
    play(env, make_allocator("paper-fast")(env.unwrapped.network))
    assert " (13 nodes tie)" in env.render()


def test_a_picture_says_when_a_reset_has_hidden_the_last_step():
    envs = DummyVecEnv([lambda: gym.make("NomaLpwa-v0", n_nodes=3, render_mode="ansi")])
    envs.reset()
    assert "DummyVecEnv" not in envs.env_method("render")[0]
    envs.step(np.zeros((1, 3, 3)))
    assert "DummyVecEnv" in envs.env_method("render")[0]
    (env,) = envs.envs
    env.step(np.zeros((3, 3)))
    assert "DummyVecEnv" not in env.render()
    env.reset()
    assert "DummyVecEnv" not in env.render()


def test_the_picture_of_downlinks_has_their_figures():
    env = gym.make("NomaLpwaAdr-v1", n_nodes=300, render_mode="ansi").unwrapped
    env.reset(seed=0)
    info = env.step([0, 0, 0, 1] * 300)[4]
    assert f"lost_gateway_sending {info['lost_gateway_sending']:.1%}" in env.render()
    *_, losses, downlinks, allowances = loop_figure.draw(env.game.scene(0)).axes
    assert losses.patches[2].get_data().values == pytest.approx([info["lost_gateway_sending"]])
    assert downlinks.patches[1].get_data().values == pytest.approx([info["downlinks_sent"]])
    assert allowances.patches[2].get_height() == info["used_rx2"] > 0
