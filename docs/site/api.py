"""The API, from the docstrings: the list of names in docs/api.md, and the site's reference."""

import inspect
import re
from collections.abc import Iterator
from dataclasses import fields
from functools import cached_property
from importlib import import_module
from pathlib import Path
from textwrap import indent
from typing import Any

import click
from gymnasium.envs.registration import load_env_creator, registry

from noma_gym._util.settings import Settings, about
from noma_gym.envs import ENV_IDS, game_class
from noma_gym.envs.core.single import SingleEnv
from noma_gym.experiments.benchmarks.compare import Comparison
from noma_gym.experiments.cli import main

PAGE = "docs/api.md"
_NAMES = re.compile(r"(<!-- names:.*?-->\n).*?(<!-- end of names -->)", re.DOTALL)
# A type alias cannot have a docstring.
_ALIASES = {"Allocator": "The type of any function from `Network` to `Allocation`."}
# Classes that are in no `__all__`, but that a module's functions return.
_RETURNED = {"noma_gym.experiments": [Comparison]}
# The modules whose docstrings have the equations or the formats of a public name.
_BACKGROUND = {
    "upper_bound_bps": "baselines.bound",
    "NodePPO": "agents.node.credit",
    "read_deployment": "readers.json readers.tables readers.fields.roles "
    "readers.uplinks readers.io",
    "NomaLpwaSequential-v0": "envs.sequential.steps model.interference model.sinr_target",
    "NomaLpwaAdr-v0": "packets.loop.server envs.closed_loop.actions",
    "NomaLpwaAdr-v1": "packets.loop.view",
}
_ENV_MEMBERS = "reset network networks allocation allocations encode action_masks"


def public_names(root: Path) -> dict[str, dict[str, Any]]:
    """By module, what its `__all__` lists."""
    modules = (
        ".".join(dict.fromkeys(["noma_gym", *path.relative_to(root).with_suffix("").parts]))
        for folder in ("noma_gym", "agents", "baselines", "experiments")
        for path in (root / folder).rglob("*.py")
        if "\n__all__ = " in path.read_text("utf-8")
    )
    found = map(import_module, sorted({name.removesuffix(".__init__") for name in modules}))
    return {x.__name__: {name: getattr(x, name) for name in x.__all__} for x in found}


def public_attributes(text: str) -> dict[str, list[str]]:
    """By class, the attributes that the API page promises."""
    table = text.partition("\n## Attributes\n")[2].partition("\n## ")[0]
    rows = re.findall(r"^\| `(\w+)` \|(.*)", table, re.MULTILINE)
    return {owner: re.findall(r"`(\w+)`", cell) for owner, cell in rows}


def filled(text: str, root: Path, for_site: bool = False) -> str:
    """The API page with its list of names, which link to the source or to the site's reference."""

    def row(shown: str, role: str, target: str, thing: Any, summary: str = "") -> str:
        if for_site:
            link = f"{{{role}}}`{shown} <{target}>`"
        elif shown in _ALIASES:
            link = f"`{shown}`"
        else:
            path = Path(inspect.getfile(inspect.unwrap(thing))).resolve()
            link = f"[`{shown}`](../{path.relative_to(root.resolve()).as_posix()})"
        summary = summary or _ALIASES.get(shown) or _first_paragraph(thing.__doc__)
        return f"- {link}: {summary[0].upper()}{summary[1:]}"

    sections = {
        module: [row(name, "py:obj", f"{module}.{name}", x) for name, x in names.items()]
        for module, names in public_names(root).items()
    }
    sections["Environments"] = [
        row(env_id, "py:obj", _path(x), x, _first_paragraph(x.__doc__).partition("`: ")[2])
        for env_id in ENV_IDS
        for x in _classes(env_id)[:1]
    ]
    sections["Commands"] = [
        row(name, "ref", f"noma-gym-{name}", x.callback, _first_paragraph(x.help))
        for name, x in sorted(main.commands.items())
    ]
    parts = ("\n".join([f"## {title}", "", *rows]) for title, rows in sections.items())
    return _NAMES.sub(
        lambda match: "\n".join([match[1], *(f"{x}\n" for x in parts), match[2]]), text
    )


def reference(root: Path) -> dict[str, str]:
    """The pages of the reference in reStructuredText, by name."""
    promised = public_attributes((root / PAGE).read_text("utf-8"))
    pages = {}
    for module, names in public_names(root).items():
        parts = [_title(module, "="), f".. py:module:: {module}"]
        for name, thing in names.items():
            parts += _entry(module, name, thing, promised.get(name, []))
            parts += _background(name)
        for thing in _RETURNED.get(module, []):
            parts += _class(thing, promised[thing.__name__])
        pages[module] = parts
    pages["environments"] = [_title("Environment classes", "="), *_class(SingleEnv, [])]
    for env_id in ENV_IDS:
        pages["environments"].append(_title(env_id, "-"))
        for thing in _classes(env_id):
            pages["environments"] += _class(thing, _ENV_MEMBERS.split())
        pages["environments"].append(_settings_table(game_class(env_id).options_type))
        pages["environments"] += _background(env_id)
    pages["commands"] = [_title("Commands", "=")]
    for name, command in sorted(main.commands.items()):
        context = click.Context(command, info_name=f"noma-gym {name}", terminal_width=96)
        pages["commands"] += [f".. _noma-gym-{name}:", _title(f"noma-gym {name}", "-")]
        pages["commands"] += [".. code-block:: text", indent(command.get_help(context), "   ")]
    return {name: "\n\n".join(parts) + "\n" for name, parts in pages.items()}


def _entry(module: str, name: str, thing: Any, members: list[str]) -> Iterator[str]:
    if name in _ALIASES:
        yield f".. py:data:: {name}\n   :module: {module}\n\n   {_ALIASES[name]}"
    elif not inspect.isclass(thing):
        yield f".. autofunction:: {module}.{name}"
    elif name == thing.__name__:
        yield from _class(thing, members, f"{module}.{name}")
    else:  # Sphinx says only whose other name it is
        yield f".. autoclass:: {module}.{name}"
        yield from _class(thing, members)


def _class(owner: type, members: list[str], path: str = "") -> Iterator[str]:
    """A class with those members that are code. Its docstring describes the others."""
    yield f".. autoclass:: {path or _path(owner)}"
    if issubclass(owner, Settings):
        yield indent(_settings_table(owner), "   ")
    for name in members:
        member = inspect.getattr_static(owner, name, None)
        if isinstance(member, property | cached_property):
            yield f"   .. autoproperty:: {name}"
        elif inspect.isfunction(getattr(member, "__func__", member)):
            yield f"   .. automethod:: {name}"


def _settings_table(kind: type[Settings]) -> str:
    lines = [
        ".. list-table::",
        "   :header-rows: 1",
        "",
        "   * - keyword",
        "     - default",
        "     - meaning",
    ]
    for field in fields(kind):
        meaning = about(kind)[field.name].meaning
        lines += [f"   * - ``{field.name}``", f"     - ``{field.default!r}``", f"     - {meaning}."]
    return "\n".join(lines)


def _background(name: str) -> Iterator[str]:
    for module in _BACKGROUND.get(name, "").split():
        yield f"From `noma_gym.{module}`::"
        yield indent(import_module(f"noma_gym.{module}").__doc__ or "", "   ")


def _classes(env_id: str) -> list[Any]:
    spec = registry[env_id]
    return [load_env_creator(str(x)) for x in (spec.entry_point, spec.vector_entry_point)]


def _path(thing: type) -> str:
    return f"{thing.__module__}.{thing.__name__}"


def _title(text: str, rule: str) -> str:
    return f"{text}\n{rule * len(text)}"


def _first_paragraph(text: str | None) -> str:
    return " ".join((text or "").strip().split("\n\n")[0].split())
