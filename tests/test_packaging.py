import ast
import configparser
import pickle
import re
import shutil
import subprocess
import sys
import zipfile
from importlib import import_module

import pytest
from helpers import DATA, ROOT

from noma_gym._compat.aliases import MOVED

SETUP = configparser.ConfigParser()
SETUP.read(ROOT / "setup.cfg")
FOLDERS = [ROOT / name for name in ("noma_gym", "baselines", "agents", "experiments")]


def test_every_import_is_declared_and_pinned():
    wanted = [SETUP["options"]["install_requires"], *SETUP["options.extras_require"].values()]
    declared = set(re.findall(r"^[\w-]+", "\n".join(wanted), re.MULTILINE))
    imported = set()
    for path in (path for folder in FOLDERS for path in folder.rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                module = getattr(node, "module", None) or node.names[0].name
                imported.add(module.split(".")[0])
    outside = {name.replace("_", "-") for name in imported - sys.stdlib_module_names}
    outside = {{"quickjs": "quickjs-ng"}.get(name, name) for name in outside}
    pinned = set(re.findall(r"^([\w-]+)==", (ROOT / "constraints.txt").read_text(), re.MULTILINE))
    assert outside - {"noma-gym"} <= declared <= pinned


@pytest.mark.slow
def test_a_clone_runs_with_links_and_without(tmp_path):
    for folder in FOLDERS:
        shutil.copytree(folder, tmp_path / folder.name, True, shutil.ignore_patterns("__pycache__"))
    code = "import noma_gym.baselines.bound as bound; print(bound.__file__)"

    def imported_from():
        return subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)

    assert imported_from().strip() == str(tmp_path / "noma_gym" / "baselines" / "bound.py")
    for folder in FOLDERS[1:]:
        link = tmp_path / "noma_gym" / folder.name
        assert link.resolve() == tmp_path / folder.name
        link.unlink()
        link.write_text(f"../{folder.name}")
    assert imported_from().strip() == str(tmp_path / "baselines" / "bound.py")


def test_released_module_names_still_import():
    from noma_gym.experiments.benchmark import benchmark
    from noma_gym.experiments.problems import Problem

    from noma_gym.experiments.results import Row

    assert isinstance(next(benchmark(["adr"], [Problem()], [0])), Row)


@pytest.mark.parametrize("name", (DATA / "released_modules.txt").read_text().split())
def test_a_released_import_path_is_its_new_module(name):
    assert import_module(name) is import_module(MOVED.get(name, name))


@pytest.mark.slow
def test_the_names_that_the_manual_gave_work_after_a_plain_import():
    names = ["allocation.Allocation", "sampling.Sampler", "scenario.Scenario.noise_dbm"]
    names += ["lora.OVERLAP", "rates.fill_sinr", "rates.evaluate", "constraints.repair"]
    names += ["model.scenario.Scenario", "model.power.with_exact_power", "packets.simulate"]
    names += ["baselines.stages.unfair_sfs", "baselines.solver.bisect_power_dbm", "readers.Survey"]
    code = f"import noma_gym; {', '.join(f'noma_gym.{name}' for name in names)}"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    "path",
    [
        # What NodePPO.save pickled, and the entry points in a stored EnvSpec.
        "agents.policy:NodePolicy",
        "scenario:Scenario",
        "compiled:Radio",
        "model.scenario:Scenario",
        "packets.scenario:PacketScenario",
        "envs.static:NomaLpwaEnv",
        "envs.static:NomaLpwaAssignVectorEnv",
        "envs.adr:NomaLpwaAdrEnv",
        "envs.dynamic:NomaLpwaDynamicEnv",
        "envs.dynamic:NomaLpwaDynamicVectorEnv",
        "envs.sequential:NomaLpwaSequentialEnv",
        "envs.sequential:NomaLpwaSequentialVectorEnv",
    ],
)
def test_a_class_that_was_stored_by_name_loads(path):
    module, name = path.split(":")
    assert pickle.loads(f"cnoma_gym.{module}\n{name}\n.".encode()).__name__ == name


@pytest.mark.slow
def test_the_wheel_holds_the_four_folders_and_nothing_else(tmp_path):
    for folder in [*FOLDERS, ROOT / "docs/tools"]:
        copy = tmp_path / folder.relative_to(ROOT)
        shutil.copytree(folder, copy, True, shutil.ignore_patterns("__pycache__"))
    for name in "setup.cfg", "pyproject.toml", "README.md", "LICENSE":
        shutil.copy(ROOT / name, tmp_path)
    wanted = set()
    for folder in (tmp_path / x.name for x in FOLDERS):
        top = "/".join(dict.fromkeys(["noma_gym", folder.name]))
        files = (path for path in folder.rglob("*") if path.is_file())
        wanted |= {f"{top}/{path.relative_to(folder).as_posix()}" for path in files}
    build = "from setuptools.build_meta import build_wheel; build_wheel('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=tmp_path, check=True, capture_output=True)
    held = zipfile.ZipFile(next((tmp_path / "dist").iterdir())).namelist()
    assert sorted(x for x in held if ".dist-info/" not in x) == sorted(wanted)
