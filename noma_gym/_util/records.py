"""Dataclasses from the tables of a TOML or JSON file, with every key and type checked."""

import types
import typing
from dataclasses import MISSING, fields, is_dataclass
from typing import Any, TypeVar

from noma_gym._util.checks import InputError, check_keywords

Settings = TypeVar("Settings")


def build(kind: type[Settings], table: Any, where: str) -> Settings:
    """Fill a dataclass. A misspelt, missing or mistyped key is an error.

    Its fields may be dataclasses and lists in turn. `where` names the table in messages.
    """
    if not isinstance(table, dict):
        raise InputError(f"{where} must be a table, got {table!r}")
    hints = typing.get_type_hints(kind)
    check_keywords(f"key in {where}:", table, hints)
    for field in fields(kind):  # type: ignore[arg-type]
        is_required = field.default is MISSING and field.default_factory is MISSING
        if is_required and field.name not in table:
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
