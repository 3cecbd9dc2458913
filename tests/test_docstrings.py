"""Public functions and classes, and those that join two folders, describe arguments and results.

The form is Google's: under `Args:` (or a class's `Attributes:`), a line `name: ...` or
`first, second: ...` for every argument; and `Returns:` or `Yields:` unless the result is None.
"""

import ast
import inspect
import re
from importlib import import_module
from typing import is_typeddict

import click
import pytest
from gymnasium.envs.registration import load_env_creator, registry
from helpers import ROOT

from noma_gym.envs import ENV_IDS

SECTION = re.compile(r"^(Args|Attributes):\n((?:(?: {4}.*)?\n)+)", re.MULTILINE)
ENTRY = re.compile(r"^ {4}([\w*, ]+): \S", re.MULTILINE)


def source_files():
    for top in "noma_gym", "agents", "baselines", "experiments":
        for path in sorted((ROOT / top).rglob("*.py")):
            parts = path.relative_to(ROOT).with_suffix("").parts
            yield ".".join(dict.fromkeys(["noma_gym", *parts])).removesuffix(".__init__"), path


FOLDER_OF = {name: path.parent for name, path in source_files()}


def crossing(path):
    """What a file takes from other folders, by `from module import name` or as `module.name`."""
    tree = ast.parse(path.read_text("utf-8"))
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module in FOLDER_OF:
            for alias in node.names:
                if f"{node.module}.{alias.name}" not in FOLDER_OF:
                    yield getattr(import_module(node.module), alias.name)
                    continue
                module = import_module(f"{node.module}.{alias.name}")
                for use in ast.walk(tree):
                    if isinstance(use, ast.Attribute) and ast.unparse(use.value) == alias.name:
                        yield getattr(module, use.attr, None)


def home(thing):
    """The folder of a function or class of ours, or None."""
    thing = getattr(thing, "py_func", thing)
    is_code = inspect.isclass(thing) or inspect.isfunction(inspect.unwrap(thing))
    is_ours = is_code and not isinstance(thing, click.Command)
    return FOLDER_OF.get(thing.__module__) if is_ours else None


def to_be_described():
    found = [
        load_env_creator(getattr(registry[env_id], entry))
        for env_id in ENV_IDS
        for entry in ("entry_point", "vector_entry_point")
    ]
    for name, path in source_files():
        found += [thing for thing in crossing(path) if home(thing) not in (None, path.parent)]
        if "\n__all__ = " in path.read_text("utf-8"):
            found += [getattr(import_module(name), x) for x in import_module(name).__all__]
    found = [getattr(thing, "py_func", thing) for thing in found if home(thing)]
    named = {f"{thing.__module__}.{thing.__qualname__}": thing for thing in found}
    for owner in {base for x in found if inspect.isclass(x) for base in x.__mro__ if home(base)}:
        for name, member in vars(owner).items():
            is_method = inspect.isfunction(getattr(member, "__func__", member))
            if is_method and (name == "__call__" or not name.startswith("_")):
                named[f"{owner.__module__}.{owner.__qualname__}.{name}"] = getattr(owner, name)
    return dict(sorted(named.items()))


def gaps(thing):
    """What a docstring leaves out. A class may rely on its bases, and an override on its model."""
    if not (text := inspect.getdoc(thing)):
        return ["a docstring"]
    if inspect.isclass(thing):
        if issubclass(thing, BaseException | Warning) or is_typeddict(thing):
            return []
        text = "\n\n".join(inspect.getdoc(base) or "" for base in thing.__mro__ if home(base))
    elif thing.__doc__ is None and not is_modelled_here(thing):
        return []  # an override that a library documents
    entries = ENTRY.findall("".join(body for _, body in SECTION.findall(text + "\n")))
    described = {name.strip(" *") for entry in entries for name in entry.split(",")}
    signature = inspect.signature(thing)
    missing = [x for x in signature.parameters if x not in {*described, "self", "_", "__"}]
    has_result = not inspect.isclass(thing) and signature.return_annotation not in (None, "None")
    takes_some = set(signature.parameters) - {"self"}  # else the first line is the result
    says_result = re.search(r"^(Returns|Yields):\n {4}\S", text, re.MULTILINE)
    return missing + ["its result"] * bool(has_result and takes_some and not says_result)


def is_modelled_here(method):
    owner = getattr(import_module(method.__module__), method.__qualname__.split(".")[0])
    models = [x for x in owner.__mro__ if getattr(vars(x).get(method.__name__), "__doc__", None)]
    return not models or home(models[0])


DESCRIBED = to_be_described()


@pytest.mark.parametrize("module", sorted({x.__module__ for x in DESCRIBED.values()}))
def test_every_argument_and_result_is_described(module):
    own = {name: gaps(x) for name, x in DESCRIBED.items() if x.__module__ == module}
    assert {name: missing for name, missing in own.items() if missing} == {}


def test_the_check_finds_what_is_left_out():
    def rate(sinr, bandwidth_hz) -> float:
        """Shannon's rate, which also mentions bandwidth_hz.

        Args:
            sinr: linear.
        """

    assert gaps(rate) == ["bandwidth_hz", "its result"]
    assert {"noma_gym.model.rates.evaluate", "noma_gym.model.power.worst_sinr"} <= set(DESCRIBED)
