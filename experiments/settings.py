"""Finding and reading TOML configs."""

import copy
import tomllib
import warnings
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from noma_gym._util.checks import InputError, SettingWarning, check_choice
from noma_gym.agents.training.sections import RECIPES

CONFIGS = Path(__file__).with_name("configs")


def find_config(name: str, beside: Path = Path()) -> Path:
    """The file for `name`: a path from `beside`, or a config's name in `experiments/configs`."""
    own, ours = beside / name, CONFIGS / f"{name}.toml"
    if own.is_file() and ours.is_file() and Path(name).name == name:
        message = f"took {name!r} as the file {own}, and not as our config; that is {ours}"
        warnings.warn(message, SettingWarning, stacklevel=1)
    for path in (own, ours):
        if path.is_file():
            return path
    shipped = ", ".join(sorted(path.stem for path in CONFIGS.glob("*.toml")))
    raise InputError(f"no config {name!r}: give a TOML file, or one of {shipped}")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML in UTF-8: {error}") from None


def read_config(path: Path) -> dict[str, Any]:
    """A training config's table, laid over the `recipe` that it names, if any."""
    table = read_toml(path)
    if "recipe" not in table:
        return table
    recipe = RECIPES[check_choice("recipe", table.pop("recipe"), RECIPES)]
    return merged({name: asdict(section) for name, section in recipe.items()}, table)


def merged(base: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    """A new config with `over` laid over `base`, table by table."""
    tables = (k for k in over if isinstance(over[k], dict) and isinstance(base.get(k), dict))
    return base | over | {key: merged(base[key], over[key]) for key in tables}


def assigned(table: dict[str, Any], assignments: Iterable[str]) -> dict[str, Any]:
    """A new config with each `key=value` or `table.key=value` added. None may be set twice.

    A value is TOML, or `null` for None. Anything else is a string, so that a word needs no quotes.
    """
    table = copy.deepcopy(table)
    for assignment in assignments:
        key, equals, text = (x.strip() for x in assignment.partition("="))
        if not (key and equals):
            raise InputError(f"--set takes key=value, as in ppo.epochs=3; got {assignment!r}")
        *path, name = key.split(".")
        inner = table
        for part in path:
            inner = inner.setdefault(part, {}) if isinstance(inner, dict) else inner
        value = _value_in(text)
        is_free = isinstance(inner, dict) and inner.get(name, {}) in ({}, value)
        if not is_free:
            raise InputError(f"--set {key} contradicts another flag that sets it")
        inner[name] = value
    return table


def _value_in(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError) as error:
        if text.startswith(("[", "{")):
            raise InputError(f"--set: {text:.60} is not valid TOML: {error}") from None
        return {"null": None, "True": True, "False": False}.get(text, text)
