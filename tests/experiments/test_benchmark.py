import hashlib
from pathlib import Path

import numpy as np
import pytest
from helpers import csv_rows, min_rate
from pytest import approx
from scipy import stats

from noma_gym import Scenario
from noma_gym._util.user_code import load_function
from noma_gym.baselines import make_allocator
from noma_gym.experiments.benchmarks import speed, timing
from noma_gym.experiments.benchmarks.best_known import best_known
from noma_gym.experiments.benchmarks.problems import Problem
from noma_gym.experiments.benchmarks.run import benchmark
from noma_gym.experiments.cli import main
from noma_gym.model.sampling import stream

MINE = """
import numpy as np
from noma_gym import Allocation

def flat(network):
    size = network.n_nodes
    return Allocation(np.arange(size) % 8, np.full(size, 7), np.full(size, 99))

def short(network):
    return Allocation([0], [7], [0])

def fussy(network):
    assert network.n_nodes < 9, "too many"
    return flat(network)
"""


def test_the_test_networks_are_frozen():
    problems = [Problem(keywords={"n_nodes": n}) for n in (24, 100, 1000, 4000)]
    gains_db = np.concatenate([p.network(i).gain_db for p in problems for i in range(10)])
    centi_db = np.rint(100 * gains_db).astype("<i8")  # coarse enough for any maths library
    assert hashlib.sha256(centi_db.tobytes()).hexdigest()[:16] == "6e65add742e935ba"


def test_seed_streams_are_separate():
    rngs = [stream(name, 100, i) for name in ("train", "validation", "test") for i in range(20)]
    rngs += [np.random.default_rng(seed) for seed in range(20)]
    assert len({Scenario().sample(rng).gain_db[0] for rng in rngs}) == 80


def test_rows_and_table(cli):
    table = cli(
        "benchmark --policy interleave --policy oma --nodes 9 --nodes 60 --networks 6 --out r.csv"
    ).stdout
    rows = csv_rows(Path("r.csv"))
    assert list(rows[0])[:4] == ["policy", "n_nodes", "network", "min_rate_bps"] and len(rows) == 24
    networks = [Problem(keywords={"n_nodes": 60}).network(i) for i in range(6)]
    ours, paper = (
        np.array([min_rate(n, make_allocator(name)) for n in networks])
        for name in ("interleave", "paper-fast")
    )
    assert [float(row["min_rate_bps"]) for row in rows[12:18]] == approx(ours)
    ends = np.array(stats.ttest_1samp(ours / paper, 1).confidence_interval())
    mean = ends.mean()
    low, high = mean * np.exp(ends / mean - 1)
    low = mean - np.hypot(mean - low, (1 - 0.05 ** (1 / 6)) * (mean - 1))  # for capped networks
    assert f"{ours.mean():,.0f}  {(ours / paper).mean():.3f} [{low:.3f}, {high:.3f}]" in table
    assert "(upper bound)" in table and "decision" in table


def test_a_result_does_not_depend_on_what_else_is_run():
    problems = [Problem(keywords={"n_nodes": n}) for n in (5, 30)]
    *_, among_others = benchmark(["adr", "random"], problems, range(4))
    (alone,) = benchmark(["random"], problems[1:], [3])
    (reseeded,) = benchmark(["random"], problems[1:], [3], seed=1)
    assert among_others.min_rate_bps == alone.min_rate_bps != reseeded.min_rate_bps
    assert alone.reference_rate_bps == reseeded.reference_rate_bps


@pytest.mark.parametrize("name", ["own_rules:flat", "own_rules.py:flat"])
def test_a_users_function_is_repaired_like_any_other(cli, name):
    Path("own_rules.py").write_text(MINE)
    cli(f"benchmark --policy {name} --against cluster+sf7+max --networks 2 --out r.csv")
    assert all(row["min_rate_bps"] == row["reference_rate_bps"] for row in csv_rows(Path("r.csv")))


def test_the_assign_env_gives_every_policy_exact_power():
    (row,) = benchmark(["cluster+unfair+max"], [Problem("NomaLpwaAssign-v0")], [0])
    assert row.min_rate_bps == row.reference_rate_bps


def test_a_measured_network(cli):
    Path("gains.csv").write_text("node,gain_db\na,5\nb,-20\nc,-60\n")
    cli("benchmark --network gains.csv", fails_with="'c' has a gain of -60.00 dB")
    cli("benchmark --network gains.csv --skip-unreachable --policy paper --out r.csv")
    (row,) = csv_rows(Path("r.csv"))
    assert float(row["min_rate_bps"]) == approx(125e3) and row["at_bound"] == "1"
    cli("benchmark --network gains.csv --skip-unreachable --policy adr --networks 3 --out f.csv")
    assert len({row["min_rate_bps"] for row in csv_rows(Path("f.csv"))}) == 3


def test_the_dynamic_env(cli):
    settings = "--policy interleave --networks 2 --nodes 20"
    cli(f"benchmark {settings} --out static.csv")
    still = "--env NomaLpwaDynamic-v0 --n-steps 3 --fading-correlation 1 --battery-j inf"
    cli(f"benchmark {settings} {still} --out still.csv")
    for static, still in zip(
        csv_rows(Path("static.csv")), csv_rows(Path("still.csv")), strict=True
    ):
        for name in ("min_rate_bps", "sum_rate_bps", "jain_index", "energy_j", "airtime_s"):
            assert float(still[name]) == approx(float(static[name]), 1e-5)


@pytest.mark.slow
def test_best_known_values_cover_the_test_set_and_regenerate(cli):
    assert set(best_known()) == {(n, i) for n in (24, 100, 1000, 4000) for i in range(50)}
    want_bps, policy, seed = best_known()[24, 0]
    cli(f"benchmark --policy {policy} --seed {seed} --nodes 24 --networks 1 --out r.csv")
    row = csv_rows(Path("r.csv"))[0]
    assert float(row["best_known_bps"]) == want_bps == approx(float(row["min_rate_bps"]), 1e-3)
    cli("best-known r.csv --out best.json")
    assert f"24 0 {float(row['min_rate_bps']):.6f} {policy} {seed}" in Path("best.json").read_text()
    (other,) = benchmark(["adr"], [Problem(keywords={"n_nodes": 24, "n_channels": 4})], [0])
    assert other.best_known_bps is None


def test_finished_rows_survive_a_failure(cli):
    Path("rules.py").write_text(MINE)
    cli(
        "benchmark --policy rules.py:fussy --nodes 8 --nodes 9 --out r.csv", fails_with="too many ("
    )
    assert len(csv_rows(Path("r.csv.partial"))) == 1 and not Path("r.csv").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--policy papr", "valid: a run folder"),
        ("--policy nowhere:f", "No module named 'nowhere'"),
        ("--policy rules.py:short", "the allocation has 1 nodes"),
        ("--policy .", "agent.json"),
        ("--nodes 2000000", "1,000,000"),
        ("--sic-residual nan", "sic_residual"),
        ("--battery-j 1", "unknown keyword 'battery_j'"),
        ("--policy paper --preset eu868", "cannot honour power_step_db"),
        ("--policy oma --env NomaLpwaDynamic-v0", "one-step"),
        ("--policy ppo-dynamic", "NomaLpwaDynamic-v0"),
        ("--gateway g", "need --network"),
        ("--out rules.py", "already exists"),
    ],
)
def test_mistakes(cli, arguments, message):
    Path("rules.py").write_text(MINE)
    cli(f"benchmark {arguments}", fails_with=message)


def test_every_command_has_help(cli):
    for name in main.commands:
        assert name in cli("--help").stdout and f"{name} [OPTIONS]" in cli(f"{name} --help").stdout


@pytest.mark.slow
def test_speed_prints_the_ratio_of_its_two_sides(cli, monkeypatch):
    monkeypatch.setattr(timing, "_FOR_S", 0)
    monkeypatch.setattr(timing, "_LEAST_ROUNDS", 1)
    lines = cli("speed --nodes 8 --out s.csv").stdout.splitlines()[2:]
    rows = csv_rows(Path("s.csv"))
    assert len(lines) == len(rows) == speed.all_ratios(8, True, False)[1]
    for row in rows[3], rows[-1]:
        top, _, bottom, _ = row["measured"].replace(",", "").split()
        assert float(top) / float(bottom) == approx(float(row["ratio"]), 0.1)
    cli("speed --out s.csv", fails_with="already exists")


def test_tuning_reports_the_rate_of_its_rule(cli):
    from noma_gym.experiments.benchmarks.tuning import tune_rule

    problem = Problem("NomaLpwaDynamic-v0", {"n_nodes": 10, "n_steps": 3}, "validation")
    rule, rate_bps = tune_rule(problem, 1, 1, lambda: None)
    assert problem.score(lambda network: rule(network, None), 0)["min_rate_bps"] == rate_bps
    assert str(rule) in cli("tune-rule --nodes 10 --n-steps 3 --episodes 1 --generations 1").stdout


def test_files_of_one_name_in_two_folders_are_two_policies(tmp_path, monkeypatch):
    for folder, baseline in ("a", "paper-fast"), ("b", "interleave"):
        (tmp_path / folder).mkdir()
        monkeypatch.chdir(tmp_path / folder)
        code = f"from noma_gym.baselines import make_allocator\nf = make_allocator({baseline!r})"
        Path("same.py").write_text(code)
        (row,) = benchmark(["same.py:f"], [Problem()], [0], reference=baseline)
        assert row.min_rate_bps == row.reference_rate_bps


def test_a_users_policy_is_timed_warm_and_not_on_a_network_that_it_has_seen(cli, monkeypatch):
    Path("slow_start.py").write_text(
        "from noma_gym.baselines import make_allocator\nseen = []\n"
        "def f(network):\n    seen.append(network.gain_db[0])\n"
        "    return make_allocator('adr')(network)"
    )
    monkeypatch.syspath_prepend(".")
    seen = load_function("slow_start:f").__globals__["seen"]
    # A clock on which the first call alone takes time.
    monkeypatch.setattr("time.perf_counter", lambda: float(bool(seen)))
    rows = list(benchmark(["slow_start:f"], [Problem()], range(2)))
    assert [row.decision_s for row in rows] == [0, 0] and len(set(seen)) == len(seen) == 3


@pytest.mark.parametrize("command", ["benchmark --networks 1", "train --steps 1 --out run"])
@pytest.mark.slow
def test_skipping_without_a_network_is_warned_of(cli, command):
    assert "ignores --skip-unreachable" in cli(f"{command} --nodes 4 --skip-unreachable").stderr


@pytest.mark.slow
def test_a_sweep_names_a_keyword_that_changes_no_score(cli):
    Path("s.toml").write_text(
        '[[benchmark]]\nname = "a"\nenv = "NomaLpwaSequential-v0"\npolicies = ["adr"]\n'
        "nodes = 4\nnetworks = 1\nscenario = { shaping = 2 }"
    )
    assert "ignores shaping" in cli("sweep s.toml --out s --workers 1").stderr
