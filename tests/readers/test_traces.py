"""`link_traces` with the options for reading. All data here is made up."""

from datetime import date
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from noma_gym._util.checks import InputError, SettingWarning
from noma_gym._util.records import build
from noma_gym.agents.training.config import TrainConfig
from noma_gym.envs import ADR_ID
from noma_gym.experiments.benchmarks.problems import Problem
from noma_gym.experiments.commands import train
from noma_gym.experiments.commands.measured import with_trace_options
from noma_gym.experiments.sweeps.grid import plan
from noma_gym.experiments.training.folder import RunFolder
from noma_gym.readers.traces import read_entry

WIDE = {"path": "log.csv", "wide": "gateways", "columns": {"node": "who"}}
LATE = WIDE | {"since": "2024-03-02"}
MARCH_S = 1_709_251_200
pytestmark = pytest.mark.filterwarnings("ignore:.*noise floor")


@pytest.fixture(autouse=True)
def log(tmp_path, monkeypatch):
    """Two days of 60 frames. One link swings by 2 dB, and then by 6; the other is rarely heard."""
    monkeypatch.chdir(tmp_path)
    rows = ["time,who,fcnt,rssi_a,snr_a,rssi_b,snr_b"]
    for n in range(120):
        snr_db = -3 - n % 2 * (2 if n < 60 else 6)
        rows.append(f"{MARCH_S + 1440 * n},n,{n},{-117 + n % 2},{snr_db},{'' if n else -117},-9")
    Path("log.csv").write_text("\n".join(rows))


def problem(link_traces):
    return Problem(ADR_ID, {"n_nodes": 2, "link_traces": link_traces})


def test_the_options_choose_what_is_replayed():
    assert problem(LATE).game.traces.values_db == approx([3, -3] * 30)
    assert problem([WIDE]).game.traces.lengths.tolist() == [120]
    assert problem(LATE | {"noise": "assumed"}).game.traces.values_db == approx([2.5, -2.5] * 30)


def test_results_name_the_options():
    assert problem([LATE, WIDE]).label == (
        "link_traces=log.csv[column.node:who,since:2024-03-02,wide:gateways]"
        "+log.csv[column.node:who,wide:gateways]"
    )


def test_the_assumed_power_counts_where_other_records_state_theirs():
    rows = (f"a,{n},-117,-5,{'10' * (n % 2)}" for n in range(60))
    Path("mixed.csv").write_text("node,fcnt,rssi,snr,tx_power\n" + "\n".join(rows))
    assert read_entry({"path": "mixed.csv", "tx_power_dbm": 2})[0] == approx([-7, -15] * 30)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (WIDE | {"gateway": "a"}, "cannot honour --gateway"),
        (WIDE | {"tx_power_dbm": 2}, "cannot honour --tx-power-dbm"),
        (WIDE | {"drop_copies": False}, "cannot honour drop_copies=False"),
        (WIDE | {"snice": "2024"}, "unknown key in link_traces: 'snice'; valid: path, since"),
        (WIDE | {"since": date(2024, 3, 1)}, "as its since; put it in quotes"),
        (WIDE | {"columns": "node=who"}, "as its columns"),
        ({"wide": "gateways"}, "needs a path"),
        ([WIDE, [1, 2]], "logs or arrays"),
    ],
)
def test_what_cannot_apply_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        problem(given)


def test_a_run_stores_the_options(monkeypatch):
    # The real one checks the kind of agent, which loads PyTorch.
    monkeypatch.setattr(train, "load_config", lambda _, table: build(TrainConfig, table, ""))
    reading = {"wide": "gateways", "columns": ("node=who",), "since": "2024-03-02"}
    keywords = {"link_traces": ("log.csv",)}
    config = train._new_config(env=ADR_ID, nodes=(2,), reading=reading, keywords=keywords)
    RunFolder(Path()).write_record(config, [])
    assert RunFolder(Path()).read_record()[0].game(2).traces.values_db == approx([3, -3] * 30)


def test_training_reads_a_log_once_for_all_its_networks():
    config = TrainConfig(env=ADR_ID, nodes=[2], scenario={"link_traces": [LATE]})
    rng = np.random.default_rng(0)
    config.drawn_keywords(rng)
    Path("log.csv").unlink()
    game = Problem(ADR_ID, config.drawn_keywords(rng)).game
    assert game.traces.values_db == approx([3, -3] * 30)


def test_a_sweep_takes_tables_as_an_axis():
    entry = '{path = "log.csv", wide = "gateways", columns = {node = "who"}, until = "%s"}'
    Path("sweep.toml").write_text(
        f'[[benchmark]]\nname = "b"\nenv = "{ADR_ID}"\nnodes = 2\nnetworks = 1\npolicies = "tts"\n'
        f"scenario = {{link_traces = [{entry % '2024-03-02'}, {entry % '2024-03-03'}]}}"
    )
    assert [x.problem.game.traces.lengths.tolist() for x in plan(Path("sweep.toml"))] == [
        [60],
        [120],
    ]


def test_with_a_network_the_options_are_for_its_files():
    keywords = {"link_traces": ("./log.csv", "other.json")}
    with pytest.warns(SettingWarning, match="--link-traces other.json ignores wide"):
        given = with_trace_options(
            keywords, [Path("log.csv")], {"wide": "nodes", "tx_power_dbm": 2}
        )
    assert given == {"link_traces": [{"path": "./log.csv", "wide": "nodes"}, "other.json"]}


def test_a_benchmark_passes_its_flags_on(cli):
    flags = f"--env {ADR_ID} --link-traces log.csv --wide gateways --column node=who"
    cli(f"benchmark {flags} --since 2024-03-02T12:00", fails_with="has no link to replay")


@pytest.mark.parametrize(("mhz", "region"), [(868.1, None), (904.1, "US915"), (923.2, "AS923")])
def test_a_log_of_another_region_is_warned_of(cli, mhz, region):
    rows = (f"a,{n},-117,{-n % 3},{mhz}" for n in range(60))
    Path("far.csv").write_text("node,fcnt,rssi,snr,freq\n" + "\n".join(rows))
    flags = f"--env {ADR_ID} --link-traces far.csv --nodes 2 --networks 1 --n-frames 10"
    summary = cli(f"benchmark {flags} --policy tts").stderr
    assert summary.count(f"far.csv ignores its region, {region}") == bool(region)
