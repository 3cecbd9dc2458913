"""Settings that are declared once: a field's default, meaning and limits stand together.

Checks, environments' keywords, the command line's flags and the API reference all read them here.
"""

from collections.abc import Collection
from dataclasses import dataclass, field, fields
from typing import Any, Literal, NamedTuple, Self

from noma_gym._util.checks import (
    check_choice,
    check_flag,
    check_integer,
    check_keywords,
    check_number,
)

Affects = Literal["gains", "score", "learning", "other"]


class About(NamedTuple):
    meaning: str
    limits: tuple[Any, Any] | None
    choices: Collection[str] | None
    affects: Affects
    has_flag: bool


def setting(
    default: Any,
    meaning: str,
    limits: tuple[Any, Any] | None = None,
    *,
    choices: Collection[str] | None = None,
    affects: Affects = "other",
    has_flag: bool = True,
) -> Any:
    """Declare a field of a `Settings` class.

    `meaning` is a phrase for users, without a full stop. `limits` are a number's lowest and highest
    value, and `choices` a string's allowed values. With `has_flag` the command line gets a flag of
    the same name. `affects` is:

    - "gains" if it only shapes how gains are drawn, so it is refused where they are given.
    - "score" if it changes what an allocation of given gains scores, so a network passed to `reset`
      must have the environment's value.
    - "learning" if it changes what an agent sees or earns but not the problem, so results do not
      record it.
    - "other", the default, if it is part of the problem and none of these holds.
    """
    return field(
        default=default, metadata={"about": About(meaning, limits, choices, affects, has_flag)}
    )


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Refuses unknown keywords, and values outside their fields' limits or choices."""

    def __new__(cls, *_: Any, **keywords: Any) -> Self:
        # The __init__ of a dataclass would not list the valid ones.
        check_keywords("keyword", keywords, about(cls))
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for one in fields(self):
            value = getattr(self, one.name)
            declared = about(type(self))[one.name]
            if declared.choices is not None:
                check_choice(one.name, value, declared.choices)
            elif one.type is bool:
                self._store(one.name, check_flag(one.name, value))
            elif declared.limits is not None:
                check = check_integer if one.type is int else check_number
                self._store(one.name, check(one.name, value, *declared.limits))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle may hold cached values of an earlier release, so only the fields are kept."""
        vars(self).update({name: x for name, x in state.items() if name in about(type(self))})

    @classmethod
    def describe(cls) -> str:
        """Every keyword on a line, with its default, its meaning and its limits."""
        lines = []
        for one in fields(cls):
            meaning, limits, *_ = about(cls)[one.name]
            span = f"; from {limits[0]:g} to {limits[1]:g}" if limits else ""
            lines.append(f"{one.name}={one.default!r}: {meaning}{span}.")
        return "\n".join(lines)

    @property
    def keywords(self) -> dict[str, Any]:
        """The keywords that make these settings again."""
        return {one.name: getattr(self, one.name) for one in fields(self)}

    def _store(self, name: str, value: Any) -> None:
        """For `__post_init__`, since the class is frozen."""
        object.__setattr__(self, name, value)


_ABOUT: dict[type, dict[str, About]] = {}


def about(kind: type[Settings]) -> dict[str, About]:
    """What was declared of each field. One that only gets a new default keeps its declaration."""
    if kind not in _ABOUT:
        declared = {one.name: About("", None, None, "other", False) for one in fields(kind)}
        for base in reversed([base for base in kind.__mro__ if issubclass(base, Settings)]):
            declared |= {
                one.name: one.metadata["about"]
                for one in fields(base)
                if "about" in one.metadata and one.name in declared
            }
        _ABOUT[kind] = declared
    return _ABOUT[kind]


def names_affecting(what: Affects, *kinds: type[Settings]) -> list[str]:
    return [name for kind in kinds for name, one in about(kind).items() if one.affects == what]
