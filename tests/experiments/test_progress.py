import os
import subprocess
import sys
from itertools import count

import pytest

from noma_gym.experiments import progress


@pytest.fixture
def slow(monkeypatch):
    """Every look at the clock takes a minute."""
    clock = type("Clock", (), {"monotonic": count(0, 60).__next__})
    monkeypatch.setattr(progress, "time", clock)


def test_a_log_gets_ten_plain_lines(slow, capsys):
    assert sum(progress.progress_bar(range(1000), total=1000, unit="row", quiet=False)) == 499_500
    lines = capsys.readouterr().err.split("\n")
    assert lines == [f"{100 * n:,} of 1,000 rows after {2 * n:02}:00" for n in range(1, 11)] + [""]


def test_quick_or_quiet_work_says_nothing(capsys):
    for quiet in False, True:
        assert len(list(progress.progress_bar(range(99), total=99, unit="row", quiet=quiet))) == 99
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(("ci", "has_bar"), [("", True), ("true", False)])
def test_a_terminal_gets_a_bar_unless_it_is_a_ci_log(monkeypatch, capsys, ci, has_bar):
    monkeypatch.setenv("CI", ci)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    list(progress.progress_bar(range(3), total=3, unit="row", quiet=False))
    assert ("\r" in capsys.readouterr().err) == has_bar


@pytest.mark.parametrize(
    ("command", "last"),
    [
        ("benchmark --policy adr --networks 30", "30 of 30 rows"),
        ("train --nodes 4 --steps 100 --out run", "ppo: 100 of 100 steps"),
        ("tune-rule --nodes 4 --n-steps 2 --episodes 1 --generations 1", "1 of 1 generations"),
    ],
)
@pytest.mark.slow
def test_commands_write_plain_lines(cli, slow, command, last):
    errors = cli(command).stderr
    assert last in errors and "\r" not in errors and errors.count("\n") < 13


@pytest.mark.slow
def test_only_a_first_run_says_that_it_is_compiling(tmp_path):
    (table := tmp_path / "gains.csv").write_text("node,gain_db\na,3\nb,9\n")
    command = [sys.executable, "-m", "noma_gym.experiments", "allocate", table, "--policy", "adr"]
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    runs = [subprocess.run(command, env=variables, capture_output=True, text=True) for _ in "12"]
    assert [(x.returncode, x.stderr.count("compiling")) for x in runs] == [(0, 1), (0, 0)]
