"""Making sure that a worker runs the code that a task was planned with."""

import importlib
from pathlib import Path

import noma_gym
from noma_gym._compat.reloading import forget_edited
from noma_gym._util.checks import InputError
from noma_gym._util.user_modules import digest, source_files
from noma_gym.agents import DESCRIPTION, WEIGHTS


def agent_digest(folder: Path) -> str:
    return digest([folder / DESCRIPTION, folder / WEIGHTS])


def _own_digest() -> str:
    packages = [f"noma_gym.{name}" for name in ("baselines", "agents", "experiments")]
    folders = [noma_gym.__path__[0], *(importlib.import_module(x).__path__[0] for x in packages)]
    patterns = "*.py", "*.safetensors"
    return digest({x.resolve() for f in folders for p in patterns for x in Path(f).rglob(p)})


# Taken at import, since an upgrade on disk does not reach a running worker.
OWN_DIGEST = _own_digest()


def load_as_planned(function_name: str, planned: str) -> None:
    """Refuse files that differ from the planned ones, and drop older versions from memory."""
    files = source_files(function_name)
    if digest(files.values()) != planned:
        raise InputError(
            f"the code of {function_name} on the worker is missing, or is not what the sweep "
            "started with; give the worker the same files, or run the sweep again with --update"
        )
    forget_edited(files, trust_imported=False)
