"""TOML files as checked dataclasses."""

import tomllib
import types
import typing
from dataclasses import MISSING, fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar

from noma_gym._util.checks import InputError, check_keywords

CONFIGS = Path(__file__).with_name("configs")
Settings = TypeVar("Settings")


def find_config(name: str, beside: Path = Path()) -> Path:
    """A file, or the name of one that ships in `experiments/configs`."""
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
    """`over` laid on `base`, table by table."""
    tables = (k for k in over if isinstance(over[k], dict) and isinstance(base.get(k), dict))
    return base | over | {key: merged(base[key], over[key]) for key in tables}


def build(kind: type[Settings], table: Any, where: str) -> Settings:
    """A dataclass from a table. A misspelt, missing or mistyped key is an error."""
    if not isinstance(table, dict):
        raise InputError(f"{where} must be a table, got {table!r}")
    hints = typing.get_type_hints(kind)
    check_keywords(f"key in {where}:", table, hints)
    for field in fields(kind):  # type: ignore[arg-type]
        if field.name not in table and field.default is field.default_factory is MISSING:
            raise InputError(f"{where} lacks the key {field.name!r}")
    return kind(
        **{key: _typed(hints[key], value, f"{where}.{key}") for key, value in table.items()}
    )


def _typed(hint: Any, value: Any, where: str) -> Any:
    if isinstance(hint, types.UnionType):  # only ever `X | None`
        return None if value is None else _typed(hint.__args__[0], value, where)
    if is_dataclass(hint):
        return build(hint, value, where)  # type: ignore[arg-type]
    origin = typing.get_origin(hint) or hint
    if origin is list:  # one value stands for a list of one
        items = value if isinstance(value, list) else [value]
        return [_typed(hint.__args__[0], item, where) for item in items]
    if origin is float and type(value) is int:
        return float(value)
    if origin is int and type(value) is float and value.is_integer():  # such as 2e6
        return int(value)
    if type(value) is not origin:
        raise InputError(f"{where} must be of type {origin.__name__}, got {value!r}")
    return value
