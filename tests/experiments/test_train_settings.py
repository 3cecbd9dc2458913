"""Where a run's settings come from, and that none is lost on the way."""

import json
from pathlib import Path

import pytest

PARENT = """
env = "NomaLpwaAssign-v0"
nodes = [12, 20]
steps = 32
checkpoints = 1
scenario = { n_channels = 2, sic_residual = 0.01 }
validation = { nodes = 12, networks = 1 }
ppo = { batch_nodes = 100, learning_rate = 0.004 }
"""


def config_of(folder):
    return json.loads(Path(folder, "run.json").read_text())["config"]


@pytest.fixture
def parent(cli):
    Path("parent.toml").write_text(PARENT)
    cli("train --config parent.toml --out parent")


def test_the_order_is_parent_then_config_then_flags(cli, parent):
    Path("empty.toml").write_text("")
    cli("train --from parent --out none")
    cli("train --from parent --config empty.toml --out empty")
    assert config_of("empty") == config_of("none")
    Path("c.toml").write_text("ppo.epochs = 3\nscenario = { n_channels = 3, radius_m = 500 }")
    cli("train --from parent --config c.toml --radius-m 700 --out run")
    config = config_of("run")
    assert config["scenario"] == {"n_channels": 3, "sic_residual": 0.01, "radius_m": 700}
    assert config["nodes"] == [12, 20]
    assert (config["ppo"]["epochs"], config["ppo"]["learning_rate"]) == (3, 0.001)
    Path("c.toml").write_text("nodes = 9")
    cli("train --from parent --config c.toml --out small")
    assert (config_of("small")["nodes"], config_of("small")["validation"]["nodes"]) == ([9], [])


def test_a_configs_ranges_displace_what_the_parent_had_fixed(cli):
    Path("c.toml").write_text(
        "steps = 1\nvalidation.networks = 1\nppo.group_size = 2\nscenario.n_gateways = 2\n"
        "ranges = { n_nodes = [5, 6], n_frames = [10, 20] }"
    )
    assert "warning" not in cli("train --from ppo-adr --config c.toml --out run").stderr
    assert config_of("run")["scenario"] == {"n_gateways": 2}


def test_resuming_to_fewer_steps_than_were_done_changes_nothing(cli, parent):
    def files():
        return {x: x.read_bytes() for x in Path("parent").rglob("*") if x.is_file()}

    before = files()
    cli("train --resume parent --steps 10", fails_with="has already trained for 32 steps")
    assert files() == before
    cli("train --resume parent --steps 32")  # a job that is run again


@pytest.mark.slow
def test_set_reaches_any_key(cli):
    cli(
        'train --config alone --set ppo.learning_rate=4e-3 --set "nodes=[8, 12]" --set steps=1 '
        "--set scenario.power_order=channel --set validation.networks=1 --n-channels 2 --out run"
    )
    config = config_of("run")
    assert (config["ppo"]["learning_rate"], config["ppo"]["entropy"]) == (4e-3, 0.1)
    assert config["scenario"] == {"power_order": "channel", "n_channels": 2}
    assert (config["nodes"], config["validation"]) == ([8, 12], {"nodes": [], "networks": 1})


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--set ppo.lr=1", "'lr'; valid: learning_rate, entropy, clip_range"),
        ("--set lr=1", "'lr'; valid: env, policy, nodes"),
        ("--set scenario.radius=1", "'radius'; valid: n_nodes, n_channels"),
        ("--set scenario=1", "scenario must be of type dict"),
        ("--set ppo.epochs=many", "ppo.epochs must be of type int"),
        ("--set steps", "takes key=value"),
        ("--set nodes=[1,", "not valid TOML"),
        ("--set seed=1 --seed 2", "--set seed contradicts"),
        ("--set seed.a=1 --seed 2", "--set seed.a contradicts"),
        ("--set scenario.n_channels=3 --n-channels 2", "contradicts"),
    ],
)
def test_a_wrong_set_is_named(cli, flags, message):
    cli(f"train {flags} --out run", fails_with=message)
