import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager, nullcontext
from pathlib import Path

import pytest
from dask import config
from distributed import Client, LocalCluster
from helpers import DATA, csv_rows

from noma_gym.agents import SHIPPED, SHIPPED_FOLDER
from noma_gym.experiments.benchmarks.problems import Problem
from noma_gym.experiments.benchmarks.run import benchmark
from noma_gym.experiments.settings import CONFIGS
from noma_gym.experiments.sweeps.code import OWN_DIGEST
from noma_gym.experiments.sweeps.grid import plan
from noma_gym.experiments.sweeps.tasks import Training, run_task
from noma_gym.experiments.training.folder import RunFolder

STUDY = """
[[train]]
name = "tiny"
seeds = [0, 1]
set = { env = "NomaLpwaAssign-v0", nodes = 9, steps = 1000, validation.networks = 2 }

[[benchmark]]
name = "grid"
policies = ["random", "runs/tiny", "runs/tiny/untrained@sampled"]
nodes = [9, 20]
networks = 11
seeds = [0, 1]
scenario = { n_channels = [2, 3] }
"""
RULES = """
import os, pathlib, time, warnings
from noma_gym.baselines import make_allocator

def broken(network):
    return 1 / 0

def fatal(network):
    os._exit(3)

def doubtful(network):
    warnings.warn("unsure")
    return make_allocator("interleave")(network)

def held(network):
    here = pathlib.Path(__file__).parent
    (here / f"started-{os.getpid()}").touch()
    while (here / "hold").exists():
        time.sleep(0.05)
    return make_allocator("interleave")(network)
"""


def without_times(folder):
    return [row | {"decision_s": ""} for row in csv_rows(Path(folder, "results.csv"))]


def write_config(*policies, networks=2):
    Path("rules.py").write_text(RULES)
    table = f'[[benchmark]]\nname = "b"\npolicies = {list(policies)}\nnetworks = {networks}\n'
    Path("c.toml").write_text(table)


def start_sweep(*arguments, **settings):
    return subprocess.Popen(
        [sys.executable, "-m", "noma_gym.experiments", "sweep", "c.toml", "--quiet", *arguments],
        **settings,
    )


def wait_for(pattern):
    deadline = time.monotonic() + 240
    while not (found := list(Path().glob(pattern))):
        assert time.monotonic() < deadline, f"no {pattern}"
        time.sleep(0.05)
    return found[0]


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_local_results(cli, tmp_path):
    Path("rules.py").write_text(RULES)
    Path("c.toml").write_text(
        STUDY.replace('"random"', f'"random", "{tmp_path.as_posix()}/rules.py:held"')
    )
    cli("sweep c.toml --out local --workers 1")
    wait_for("started-*").unlink()
    Path("hold").touch()
    with cluster_of(2) as cluster, Client(cluster) as client:
        workers = set(client.run(os.getpid).values())
        with start_sweep("--out", "remote", "--scheduler", cluster.scheduler_address) as sweep:
            try:
                busy = int(wait_for("started-*").name.removeprefix("started-"))
                assert busy in workers
                os.kill(busy, 9)
            finally:
                Path("hold").unlink()
        assert sweep.returncode == 0
    assert without_times("remote") == without_times("local")
    assert len(without_times("local")) == 4 * 2 * 11 * 2 * 2

    cli("report local")
    assert "random" in Path("local/report/grid-iqm.tex").read_text()  # or bold would mislead
    assert {"grid-iqm.tex", "learning-curves.pdf"} <= {
        path.name for path in Path("local/report").iterdir()
    }


@pytest.mark.slow
def test_after_a_kill_only_what_is_missing_runs(cli):
    write_config("adr", "rules.py:held")
    Path("hold").touch()
    with start_sweep("--out", "out", "--workers", "1") as sweep:
        try:
            wait_for("started-*")
            saved = wait_for("out/tasks/[!.]*/results.csv")
        finally:
            sweep.kill()
    Path("hold").unlink()
    before = saved.read_bytes()  # holds decision times, which no second run would repeat
    assert "2 of 2 tasks are done, 1 of them now" in cli("sweep c.toml --out out").stdout
    assert saved.read_bytes() == before and len(without_times("out")) == 4


@pytest.mark.slow
def test_a_changed_config_is_noticed(cli):
    write_config("adr", networks=10)
    cli("sweep c.toml --out out")
    write_config("adr", networks=12)
    cli("sweep c.toml --out out", fails_with="has changed")
    assert "1 of them now" in cli("sweep c.toml --out out --update").stdout
    assert [int(row["network"]) for row in without_times("out")] == list(range(12))


def test_an_edited_policy_is_a_changed_task(cli):
    write_config("rules.py:held")
    before = plan(Path("c.toml"))
    Path("rules.py").write_text(RULES.replace("interleave", "adr"))
    assert before[0].output != plan(Path("c.toml"))[0].output


@pytest.mark.slow
def test_failures_are_reported_and_lose_nothing_else(cli):
    write_config("rules.py:broken", "rules.py:fatal", "adr")
    errors = cli("sweep c.toml --out out --workers 1", fails_with="2 tasks failed").stderr
    assert "ZeroDivisionError" in errors and "process died" in errors
    assert [row["policy"] for row in without_times("out")] == ["adr", "adr"]


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("networks = 11", "netwroks = 11", "'netwroks'; valid: name"),
        ("[[train]]", "[[training]]", "'training'"),
        ("n_channels", "channels", "unknown keyword 'channels'"),
        ("steps", "step", "'step'"),
        ('"random"', '"radnom"', "unknown policy"),
        ('"runs/tiny"', '"runs/tinny"', "valid: tiny"),
        ("untrained", "warm-start", "has no stage"),
        ('name = "grid"', "", "lacks the key 'name'"),
        ('"tiny"', '"../tiny"', "letters"),
    ],
)
def test_mistakes_are_found_before_any_work(cli, right, wrong, message):
    Path("c.toml").write_text(STUDY.replace(right, wrong))
    cli("sweep c.toml --out out", fails_with=message)
    assert not Path("out").exists()


@pytest.mark.slow
def test_the_results_configs_train_what_is_shipped():
    tasks = [task for path in CONFIGS.glob("results*.toml") for task in plan(path)]
    configs = [task.config for task in tasks if isinstance(task, Training)]
    for name in SHIPPED:
        assert RunFolder(SHIPPED_FOLDER / name).read_record()[0] in configs
    assert len(plan(CONFIGS / "sweep-speed.toml")) == 20


@contextmanager
def cluster_of(n_workers):
    settings = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    quiet = {"scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with (
        # Else LocalCluster gives up on a worker that happens to be restarting at the time-out.
        config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        LocalCluster(n_workers=n_workers, threads_per_worker=1, **settings, **quiet) as cluster,
    ):
        yield cluster


RULE = "from noma_gym.baselines import make_allocator\nf = make_allocator({})"


@pytest.mark.slow
def test_a_worker_that_stays_up_scores_the_edited_code(cli):
    Path("edited_file.py").touch()
    policies = ["edited_file.py:f", "edited_module:f", "edited_user:f"]
    write_config(*policies)
    Path("edited_user.py").write_text(
        "def f(n):\n    import edited_helper\n    return edited_helper.f(n)"
    )
    with cluster_of(1) as cluster:
        for name in "paper-fast", "interleave":  # as long as each other, to deceive bytecode caches
            for stem in "file", "module", "helper":
                Path(f"edited_{stem}.py").write_text(RULE.format(repr(name)))
                os.utime(f"edited_{stem}.py", (1e9, 1e9))
            cli(f"sweep c.toml --out out --update --scheduler {cluster.scheduler_address}")
            want = [str(row.min_rate_bps) for row in benchmark([name], [Problem()], range(2))]
            assert [row["min_rate_bps"] for row in without_times("out")] == want * 3


@pytest.mark.parametrize("is_remote", [False, True])
@pytest.mark.slow
def test_a_workers_warning_reaches_the_user_once_and_plainly(cli, is_remote):
    write_config("rules.py:doubtful", networks=30)
    with cluster_of(1) if is_remote else nullcontext() as cluster:
        where = ["--scheduler", cluster.scheduler_address] if cluster else ["--workers", "1"]
        with start_sweep("--out", "out", *where, stderr=subprocess.PIPE, text=True) as sweep:
            said = sweep.communicate()[1]
    assert sweep.returncode == 0
    assert [line for line in said.splitlines() if "unsure" in line] == ["warning: unsure"]


def test_a_task_fails_where_the_code_is_not_what_was_planned(cli):
    write_config("adr")
    Path("c.toml").write_text(Path("c.toml").read_text() + 'against = "rules.py:held"')
    (task,) = plan(Path("c.toml"))
    with pytest.raises(ValueError, match="another version of noma-gym"):
        run_task(task, {}, "0" * 64, print)
    Path("rules.py").write_text(RULES.replace("interleave", "random"))
    with pytest.raises(ValueError, match="is not what the sweep started with"):
        run_task(task, {}, OWN_DIGEST, print)
    assert plan(Path("c.toml"))[0].output != task.output


@pytest.mark.slow
def test_old_results_of_a_corrected_baseline_are_not_kept(cli):
    shutil.copytree(DATA / "v1" / "sweep-adr", "out")
    Path("c.toml").write_text(json.loads(Path("out/sweep.json").read_text())["config"])
    before = without_times("out")
    assert "1 of them now" in cli("sweep c.toml --out out").stdout
    old, new = ([float(r["min_rate_bps"]) for r in rows] for rows in (before, without_times("out")))
    assert new[0] == next(benchmark(["adr"], [Problem()], [0])).min_rate_bps != old[0]
    assert new[1] == old[1]


@pytest.mark.slow
def test_an_agents_results_on_sorted_rows_are_not_kept(cli):
    shutil.copytree(DATA / "v3" / "sweep-rows", "out")
    Path("c.toml").write_text(json.loads(Path("out/sweep.json").read_text())["config"])
    result = cli("sweep c.toml --out out --workers 1")
    assert "1 of them now" in result.stdout and "1 tasks run again" in result.stderr


@pytest.mark.slow
def test_a_cluster_without_workers_is_named_and_a_crash_fails_only_its_task(cli, tmp_path):
    write_config("rules.py:fatal", "adr", "random", "interleave")
    with (
        cluster_of(0) as cluster,
        start_sweep(
            "--out", "out", "--scheduler", cluster.scheduler_address, stderr=subprocess.PIPE
        ) as sweep,
    ):
        try:
            assert b"has no workers" in sweep.stderr.readline()
        finally:
            cluster.scheduler.allowed_failures = 1
            cluster.scale(1)
        assert b"1 tasks failed" in sweep.communicate()[1]
    assert {row["policy"] for row in without_times("out")} == {"adr", "random", "interleave"}
