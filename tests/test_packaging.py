import ast
import configparser
import re
import shutil
import subprocess
import sys
from importlib import import_module

from helpers import ROOT

from noma_gym.experiments.moved import MOVED

SETUP = configparser.ConfigParser()
SETUP.read(ROOT / "setup.cfg")
FOLDERS = [ROOT / name for name in ("noma_gym", "baselines", "agents", "experiments")]


def test_every_package_is_listed():
    found = [p.parent.relative_to(ROOT) for folder in FOLDERS for p in folder.rglob("__init__.py")]
    names = {".".join(dict.fromkeys(["noma_gym", *path.parts])) for path in found}
    assert names == set(SETUP["options"]["packages"].split())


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
    pinned = set(re.findall(r"^([\w-]+)==", (ROOT / "constraints.txt").read_text(), re.MULTILINE))
    assert outside - {"noma-gym"} <= declared <= pinned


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
    for old, new in MOVED.items():
        assert import_module(f"noma_gym.experiments.{old}").__name__.endswith(new)
