"""Reading what a stored agent says of itself, with no need for PyTorch."""

from pathlib import Path
from typing import Any

from noma_gym._util.checks import InputError
from noma_gym._util.files import PathLike, read_document, warn_if_also_a_path
from noma_gym._util.records import build
from noma_gym.agents import DESCRIPTION, SHIPPED, SHIPPED_FOLDER
from noma_gym.agents.training.config import TrainConfig
from noma_gym.envs import RATE_IDS

VERSION = 5
RUN_RECORD = "run.json"
RUN_VERSION = 5
STAGES = ("untrained", "warm-start")  # the agents that a run folder holds beside its best


def agent_path(source: PathLike) -> Path:
    """The folder that holds `agent.json`, given that folder or a name in SHIPPED."""
    folder = Path(source)
    if source in SHIPPED:
        warn_if_also_a_path(str(source), "shipped agent")
        folder = SHIPPED_FOLDER / source
    if not (folder / DESCRIPTION).is_file():
        raise InputError(
            f"no agent {str(source)!r}: give one of {', '.join(SHIPPED)}, or a folder that holds "
            f"{DESCRIPTION}, from train or save_agent"
        )
    return folder


def read_description(folder: Path) -> dict[str, Any]:
    """Read `agent.json`, of any format, into the present one.

    Formats 1 and 2 lack `settings` and `ranges`, so they are taken from the run's record; with
    none, only the scenario is known. Formats 1 to 4 lack `rate_model`, which was the paper's.
    """
    description = read_document(folder / DESCRIPTION, "agent", VERSION)
    for key, kind in ("env", str), ("scenario", dict), ("architecture", dict), ("policy", str):
        if not isinstance(description.get(key), kind):
            raise InputError(f"{folder / DESCRIPTION} is damaged: it has no valid {key!r}")
    if "settings" not in description:
        description |= _recorded_settings(folder, description["scenario"])
    if description["env"] in RATE_IDS and isinstance(description["settings"], dict):
        description["settings"] = {"rate_model": "paper"} | description["settings"]
    return description


def _recorded_settings(folder: Path, scenario: dict[str, Any]) -> dict[str, Any]:
    try:
        config = run_config(folder)
        trained = config.trained_for() if config else None
    except InputError:  # an agent opens without its record
        trained = None
    if trained is None:
        return {"settings": scenario, "ranges": {}}
    return {"settings": trained.settings, "ranges": trained.ranges}


def run_config(folder: Path) -> TrainConfig | None:
    """The config of a run folder, or of one of its STAGES.

    It is None if there is no `run.json`, as after `save_agent`.
    """
    path = (folder.parent if folder.name in STAGES else folder) / RUN_RECORD
    if not path.is_file():
        return None
    return build(TrainConfig, read_document(path, "run", RUN_VERSION).get("config"), str(path))
