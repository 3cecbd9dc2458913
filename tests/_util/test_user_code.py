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
from noma_gym._util.naming import name_of
from noma_gym._util.user_code import load_function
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


def test_an_edit_that_cached_bytecode_would_miss_is_run_and_no_file_is_touched(folder):
    path = folder / "edited_quickly.py"
    path.write_text("f = lambda: 1")
    importlib.import_module(path.stem)
    assert load_function("edited_quickly:f")() == 1
    (bytecode,) = folder.rglob("*.pyc")
    before, written = bytecode.read_bytes(), path.stat()
    path.write_text("f = lambda: 2")
    os.utime(path, ns=(written.st_atime_ns, written.st_mtime_ns))
    assert load_function("edited_quickly:f")() == 2 and bytecode.read_bytes() == before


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


FUNCTIONS = """
from functools import partial
import numpy as np
from noma_gym._util.naming import name_of

def weighted(result, weight=1): return weight * result.min_rate_bps
def closure(weight):
    def inner(result): return weight
    return inner
class Scaled:
    def __init__(self, weight): self.weight, self.tags = np.full(2000, weight), {"a", "b", "c"}
    def __call__(self, result): return self.weight
    def method(self, result): return self.weight

print(name_of(lambda r: r.min_rate_bps), name_of(lambda r: r.sum_rate_bps))
for w in 1, 2:
    made = lambda r: w, partial(weighted, weight=w), closure(w), Scaled(w), Scaled(w).method
    print(*map(name_of, made))
"""


@pytest.mark.slow
def test_unnamed_functions_differ_by_code_and_values_and_not_by_process():
    def names(seed):
        variables = os.environ | {"PYTHONHASHSEED": seed}
        return subprocess.check_output([sys.executable, "-c", FUNCTIONS], env=variables).split()

    assert len(set(first := names("1"))) == 12 and names("2") == first
    assert [name_of(x) for x in (load_function, "a:b", 0.5)] == ["load_function", "a:b", "0.5"]


def test_two_lambda_objectives_stay_apart_and_a_policy_keeps_its_name():
    from noma_gym.baselines import make_allocator

    objectives = lambda r: r.min_rate_bps, lambda r: r.sum_rate_bps
    rows = [compare(lambda n: make_allocator("adr")(n), 4, 1, objective=x)[0] for x in objectives]
    assert rows[0]["objective"] != rows[1]["objective"] and rows[0]["policy"] == "<lambda>"


def test_a_function_that_keeps_a_log_has_one_name_in_a_table():
    log = []
    table = compare("adr", [4, 6], 2, gain_model=lambda rng, n: log.append(n) or rng.random(n))
    assert len({row["scenario"] for row in table}) == 1


MODELS = pytest.mark.parametrize(
    ("env_id", "shape"), [("NomaLpwa-v0", (4,)), ("NomaLpwaPackets-v0", (4, 1))]
)


@MODELS
def test_a_gain_model_that_a_seed_does_not_fix_is_refused(env_id, shape):
    own, turns = np.random.default_rng(0), itertools.cycle([10, 20])
    for model in (
        lambda rng, n: own.normal(10, 1, shape),
        lambda rng, n: rng.normal(10, 1, shape) + own.random(),
        lambda rng, n: np.full(shape, next(turns)),
    ):
        with pytest.raises(InputError, match=r"gain_model .* different gains for the same seed"):
            compare("adr", 4, 2, env=env_id, gain_model=model)
    assert len(compare("adr", 4, 2, env=env_id, gain_model=lambda rng, n: np.ones(shape))) == 2


@MODELS
def test_a_gain_model_is_told_its_split(env_id, shape):
    from noma_gym.experiments.benchmarks.problems import Problem

    def model(rng, n_nodes, split):
        return np.full(shape, {"train": 10, "validation": 20, "test": 30}[split])

    keywords = {"n_nodes": 4, "gain_model": model}
    assert (gym.make(env_id, **keywords).reset()[0] == 1).all()
    assert (Problem(env_id, keywords, "validation").network(0).gain_db == 20).all()
    assert (Problem(env_id, keywords, "test").network(0).gain_db == 30).all()
    bound = keywords | {"gain_model": partial(model, split="train")}
    assert (Problem(env_id, bound, "test").network(0).gain_db == 10).all()
