"""Other objectives and other channel models, from the environment to the report."""

import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from helpers import csv_rows, play, random_allocation, short_episode, slow_rates, true_gain_db
from pytest import approx

from noma_gym.agents import make_vec_env
from noma_gym.envs import ENV_IDS
from noma_gym.experiments import compare

ONE_SHOT = "NomaLpwa-v0", "NomaLpwaAssign-v0", "NomaLpwaSequential-v0"
CURRENT_MA = [22, 23, 24, 24, 24, 25, 25, 25, 25, 26, 31, 32, 34, 35, 44, 82, 85, 90, 105, 115, 125]
BY_HAND = {
    "sum_rate": lambda rates, _: sum(rates),
    "proportional_fair": lambda rates, _: np.prod(rates) ** (1 / len(rates)),
    "energy_efficiency": lambda rates, dbm: (
        sum(rates) / sum(3e-3 * np.interp(dbm, range(21), CURRENT_MA))
    ),
}


def narrow(rng, n_nodes):
    return rng.uniform(50, 51, n_nodes)


@pytest.mark.parametrize("env_id", ONE_SHOT)
@pytest.mark.parametrize("name", [*BY_HAND, "own"])
def test_rewards(env_id, name):
    objective = (lambda result: -np.median(result.rate_bps)) if name == "own" else name
    env = gym.make(env_id, n_nodes=9, n_channels=2, objective=objective)
    env.reset(seed=0)
    network = env.unwrapped.network
    total, info = play(env, random_allocation(network, np.random.default_rng(0)))
    played = env.unwrapped.allocation
    rates = slow_rates(network.gain_db, played)
    want = -np.median(rates) if name == "own" else BY_HAND[name](rates, played.power_dbm)
    assert info["objective"] == approx(want, 1e-6) == total * (1 if name == "own" else 125e3)
    assert info["min_rate_bps"] == approx(rates.min(), 1e-6)


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        ("sum", "unknown objective 'sum'; valid: min_rate"),
        (lambda result: np.nan, "objective <lambda>#.{6} must return a finite number"),
        (lambda result: result.rate_bps, "must return a finite number"),
        (lambda result: result.speed, "objective <lambda>#.{6} raised AttributeError"),
    ],
)
def test_bad_objectives(objective, message):
    with pytest.raises(ValueError, match=message):
        compare("adr", 4, 1, objective=objective)


@pytest.mark.slow
def test_benchmark_and_report_rank_by_the_objective_and_show_no_bound(cli):
    policies = "--policy paper-fast --policy cluster+unfair+max"
    table = cli(f"benchmark {policies} --objective sum_rate --networks 2 --out r.csv").stdout
    cli("report r.csv")
    for text in table, Path("report/report.md").read_text():
        assert "bound" not in text and "gap" not in text and "minimum rate only" in text
        ranking = text.split("policy")[1]
        assert ranking.index("unfair+max") < ranking.index("paper-fast")
    for row in csv_rows(Path("r.csv")):
        assert row["score"] == row["sum_rate_bps"]
        assert row["upper_bound_bps"] == row["best_known_bps"] == ""
    cli("benchmark --env NomaLpwaDynamic-v0 --objective sum_rate", fails_with="'objective'")


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_a_gain_model_holds_across_autoresets(env_id):
    short = short_episode(env_id, 1)
    envs, seen = make_vec_env(env_id, 2, n_nodes=2, gain_model=narrow, **short), []
    envs.reset()
    for _ in range(6):
        envs.step(np.stack([envs.action_space.sample()] * 2))
        seen += [true_gain_db(network)[0] for network in envs.batch.networks]
    assert min(seen) >= 50 and max(seen) <= 51 and len(set(seen)) >= 8


def test_a_gain_model_has_frozen_streams_and_no_best_known_value():
    first, again, other = (
        compare("interleave", 100, 2, gain_model=narrow, split=split)
        for split in ("test", "test", "validation")
    )
    rates = [[row["min_rate_bps"] for row in one] for one in (first, again, other)]
    assert rates[0] == rates[1] and len({*rates[0], *rates[2]}) == 4
    assert first[0]["best_known_bps"] is None and first[0]["scenario"] == "gain_model=narrow"


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda rng, n: np.full(n, np.nan), "finite"),
        (lambda rng, n: np.zeros(n + 1), "shape"),
        (lambda rng, n: np.full(n, 1e9), "linear"),
        (lambda rng, n: rng.normal(-120, 1, n), "no SF can reach"),
        (lambda n: n, "raised TypeError"),
    ],
)
def test_bad_gains_name_the_model(model, message):
    with pytest.raises(ValueError, match=f"gain_model <lambda>.*{message}"):
        gym.make("NomaLpwa-v0", n_nodes=4, gain_model=model).reset()


def test_a_gain_model_refuses_the_settings_that_it_replaces():
    with pytest.raises(ValueError, match="cannot honour shadowing_db"):
        gym.make("NomaLpwa-v0", gain_model=narrow, shadowing_db=3)


@pytest.mark.slow
def test_a_sweep_sees_an_edit_to_the_gain_model(cli):
    Path("c.toml").write_text(
        '[[benchmark]]\nname = "b"\npolicies = "paper-fast"\nnodes = 1\nnetworks = 1\n'
        'scenario.gain_model = "site.py:gains"'
    )
    for gain_db in -20, -10:
        Path("site.py").write_text(f"def gains(rng, n):\n    return [{gain_db}] * n\n")
        if gain_db == -10:
            cli("sweep c.toml --out s", fails_with="has changed")
        cli("sweep c.toml --out s --update --workers 1")
        (row,) = csv_rows(Path("s/results.csv"))
        assert float(row["min_rate_bps"]) == approx(125e3 * np.log2(1 + 10 ** (gain_db / 10 + 2)))


def test_an_environment_with_lambdas_can_be_pickled():
    functions = {"objective": lambda r: r.jain_index, "gain_model": lambda rng, n: rng.random(n)}
    game = pickle.loads(
        pickle.dumps(gym.make("NomaLpwa-v0", n_nodes=1, **functions).unwrapped.game)
    )
    assert 0 < game.reset([np.random.default_rng(0)], None) < 0.1
    assert game.step(np.zeros((1, 1, 3))).reward == approx([1])
