import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT
from pytest import approx

from noma_gym._compat.kernel_cache import fingerprint
from noma_gym.model import constraints, power

SCORE = """
from noma_gym import Allocation, Network, evaluate
from noma_gym.model import rates
network = Network.from_gain_db([20, 10], n_channels=1)
result = evaluate(network, Allocation([0, 0], [8, 7], [0, 0]))
sinr = result.sinr[0] * (result.rate_bps[0] > 0)
print(sinr, sum(rates.fill_sinr.stats.cache_hits.values()))
"""


@pytest.fixture
def installed(tmp_path):
    leave_out = shutil.ignore_patterns("__pycache__", "agents", "baselines", "experiments")
    return shutil.copytree(ROOT / "noma_gym", tmp_path / "noma_gym", ignore=leave_out)


def score(package, first="", **variables):
    """The stronger node's SINR if it is decoded, and whether its kernel came from the cache."""
    variables = os.environ | {"NUMBA_CACHE_DIR": ""} | variables
    command = [sys.executable, "-B", "-c", first + SCORE]
    out = subprocess.check_output(command, cwd=package.parent, env=variables, text=True)
    return [float(x) for x in out.split()]


@pytest.mark.slow
def test_an_upgrade_that_changes_only_a_table_is_compiled_again(installed):
    before = 100 / (1 + 10 * (128 / 7) / (256 / 8))
    assert score(installed) == approx([before, 0]) and score(installed) == approx([before, 1])
    lora = installed / "model" / "lora.py"
    times = lora.stat()
    lora.write_text(lora.read_text().replace("[-7.5, -10.0,", "[-7.5, +30.0,"))  # SF8's threshold
    os.utime(lora, ns=(times.st_atime_ns, times.st_mtime_ns))
    assert score(installed) == [0, 0]


@pytest.mark.slow
def test_an_installed_package_leaves_nothing_for_pip_to_miss(installed, tmp_path):
    package = shutil.copytree(installed, tmp_path / "site-packages" / "noma_gym")
    before = set(package.rglob("*"))
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"), str(tmp_path / "home"))
    assert [score(package, **homes)[1] for _ in range(2)] == [0, 1]
    assert set(package.rglob("*")) == before


@pytest.mark.slow
def test_kernels_compile_with_no_writable_folder(installed):
    blocked = installed / "__pycache__"
    blocked.write_text("a file, which stops even root")
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "LOCALAPPDATA"), str(blocked))
    assert score(installed, **homes) == approx([100 / (1 + 10 * 4 / 7), 0])


def flip_a_bit_of_machine_code(data):
    at = data.find(b"\x7fELF") + 200
    return data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]


@pytest.mark.slow
def test_a_damaged_file_is_compiled_again_and_replaced(installed):
    sinr = score(installed)[0]
    for pattern, damage in [
        ("*.nbi", lambda data: data[:40]),
        ("*.nbc", lambda data: data[:40]),
        ("*.nbc", flip_a_bit_of_machine_code),
    ]:
        for path in installed.rglob(pattern):
            path.write_bytes(damage(path.read_bytes()))
        assert [score(installed) for _ in range(2)] == [[sinr, 0], [sinr, 1]]


@pytest.mark.slow
def test_kernels_compile_without_numbas_private_names(installed):
    first = "import numba.core.caching as caching; del caching.CompileResultCacheImpl"
    assert score(installed, first) == approx([100 / (1 + 10 * 4 / 7), 0])
    assert not list(installed.rglob("*.nbi"))


PLAY = """
from noma_gym.envs import ENV_IDS
from noma_gym.experiments import compare
for env in ENV_IDS:
    short = {"n_steps": 3} if "Dynamic" in env else {}
    policies = ["paper-fast", "adr", "greedy"]
    if "Adr" in env:
        short, policies = {"n_frames": 40}, ["tts", "adr-estimate", "adr-oracle"]
    table = compare(policies, 12, 1, env=env, n_channels=2, **short)
    print(*(row["score"] for row in table))
"""


@pytest.mark.slow
def test_scores_are_the_same_with_the_compiler_off():
    def scores(is_off):
        variables = os.environ | {"NUMBA_DISABLE_JIT": is_off}
        out = subprocess.check_output([sys.executable, "-c", PLAY], env=variables, text=True)
        return [float(x) for x in out.split()]

    assert scores("1") == approx(scores("0"))


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (power, "THRESHOLD", np.ones(6)),
        (constraints, "NEPERS_PER_DB", 0.25),
        (power, "order_group", constraints.lifted_sf),
        (power.Radio, "_fields", power.Radio._fields[::-1]),
    ],
)
def test_the_key_follows_tables_constants_callees_and_tuples(monkeypatch, owner, name, value):
    before = fingerprint(power.worst_sinr)
    monkeypatch.setattr(owner, name, value)
    assert fingerprint(power.worst_sinr) != before
