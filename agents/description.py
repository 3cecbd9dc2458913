"""Reading what a stored agent says of itself, with no need for PyTorch."""

from pathlib import Path
from typing import Any

from noma_gym._util.checks import InputError
from noma_gym._util.files import PathLike, read_document
from noma_gym._util.records import build
from noma_gym.agents import DESCRIPTION, SHIPPED, SHIPPED_FOLDER
from noma_gym.agents.training.config import TrainConfig

VERSION = 4
RUN_RECORD = "run.json"
RUN_VERSION = 4
STAGES = ("untrained", "warm-start")  # the agents that a run folder holds beside its best


def agent_path(source: PathLike) -> Path:
    """The folder that holds `agent.json`, given that folder or a name in SHIPPED."""
    folder = SHIPPED_FOLDER / source if source in SHIPPED else Path(source)
    if not (folder / DESCRIPTION).is_file():
        raise InputError(
            f"no agent {str(source)!r}: give one of {', '.join(SHIPPED)}, or a folder that holds "
            f"{DESCRIPTION}, from train or save_agent"
        )
    return folder


def read_description(folder: Path) -> dict[str, Any]:
    """Read `agent.json`, of any format, into the present one.

    Formats 1 and 2 lack `settings` and `ranges`, so they are taken from the run's record; with
    none, only the scenario is known.
    """
    description = read_document(folder / DESCRIPTION, "agent", VERSION)
    for key, kind in ("env", str), ("scenario", dict), ("architecture", dict), ("policy", str):
        if not isinstance(description.get(key), kind):
            raise InputError(f"{folder / DESCRIPTION} is damaged: it has no valid {key!r}")
    if "settings" in description:
        return description
    try:
        config = run_config(folder)
        trained = config.trained_for() if config else None
    except InputError:  # an agent opens without its record
        trained = None
    if trained is None:
        return description | {"settings": description["scenario"], "ranges": {}}
    return description | {"settings": trained.settings, "ranges": trained.ranges}


def run_config(folder: Path) -> TrainConfig | None:
    """The config of a run folder, or of one of its STAGES.

    It is None if there is no `run.json`, as after `save_agent`.
    """
    path = (folder.parent if folder.name in STAGES else folder) / RUN_RECORD
    if not path.is_file():
        return None
    return build(TrainConfig, read_document(path, "run", RUN_VERSION).get("config"), str(path))
