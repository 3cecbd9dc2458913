"""Finding and reading TOML configs."""

import tomllib
from pathlib import Path
from typing import Any

from noma_gym._util.checks import InputError

CONFIGS = Path(__file__).with_name("configs")


def find_config(name: str, beside: Path = Path()) -> Path:
    """The file for `name`: a path from `beside`, or a config's name in `experiments/configs`."""
    for path in (beside / name, CONFIGS / f"{name}.toml"):
        if path.is_file():
            return path
    shipped = ", ".join(sorted(path.stem for path in CONFIGS.glob("*.toml")))
    raise InputError(f"no config {name!r}: give a TOML file, or one of {shipped}")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML in UTF-8: {error}") from None


def merged(base: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    """A new config with `over` laid over `base`, table by table."""
    tables = (k for k in over if isinstance(over[k], dict) and isinstance(base.get(k), dict))
    return base | over | {key: merged(base[key], over[key]) for key in tables}
