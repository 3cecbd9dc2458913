"""A user's functions: their edits, their names, and gain models."""

import importlib
import itertools
import os
import subprocess
import sys
from functools import partial

import gymnasium as gym
import numpy as np
import pytest

from noma_gym._util.checks import InputError
from noma_gym._util.user_code import load_function, name_of
from noma_gym.experiments import compare


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    yield tmp_path
    for name in [name for name in sys.modules if name.startswith("edited")]:
        del sys.modules[name]


RULES = """
from noma_gym import Allocation
from edited_parts import values
def policy(network): return Allocation([0], [7], [values.POWER])
def objective(result): return result.total_power_mw * 1
def gains(rng, n_nodes): return [values.GAIN]
"""


@pytest.mark.parametrize("module", ["edited", "edited.py"])
def test_compare_runs_the_code_as_it_now_stands(folder, module):
    def row():
        functions = {"objective": f"{module}:objective", "gain_model": f"{module}:gains"}
        return compare(f"{module}:policy", 1, 1, n_channels=1, **functions)[0]

    (folder / "edited_parts").mkdir()
    (folder / "edited_parts/__init__.py").touch()
    (folder / "edited_parts/values.py").write_text("POWER, GAIN = 10, 20")
    (folder / "edited.py").write_text(RULES)
    assert row()["score"] == pytest.approx(10)
    (folder / "edited.py").write_text(RULES.replace("* 1", "* 2"))
    assert row()["score"] == pytest.approx(20)
    (folder / "edited_parts/values.py").write_text("POWER, GAIN = 20, 30")
    assert row()["score"] == pytest.approx(200)
    assert row()["min_rate_bps"] == pytest.approx(125e3 * np.log2(1 + 1e5))


def test_an_edited_helper_reaches_every_module_that_uses_it(folder):
    for name in "ab":
        (folder / f"edited_{name}.py").write_text("from edited_c import X\nf = lambda: X")
    for value in 1, 2:
        (folder / "edited_c.py").write_text(f"X = {value}")
        first = [load_function(f"edited_{name}:f") for name in "ab"]
        assert [f() for f in first] == [value, value]
        assert [load_function(f"edited_{name}:f") for name in "ab"] == first


@pytest.mark.parametrize("is_edited", [False, True])
def test_a_module_that_the_user_imported_is_kept_until_it_is_edited(folder, is_edited):
    path = folder / f"edited_{is_edited}.py"
    path.write_text("X = 1\nf = lambda: X")
    importlib.import_module(path.stem).X = 5
    if is_edited:
        path.write_text("X = 2\nf = lambda: X")
        os.utime(path, (path.stat().st_mtime + 1,) * 2)
    assert load_function(f"{path.stem}:f")() == (2 if is_edited else 5)
