"""What the API page lists describes its arguments and its result.

The form is Google's: under `Args:` (or a class's `Attributes:`), a line `name: ...` or
`first, second: ...` for every argument; and `Returns:` or `Yields:` unless the result is None.
A `Settings` class describes each field where it declares it.
"""

import inspect
import re

import pytest
from gymnasium.envs.registration import load_env_creator
from helpers import ROOT

from docs.site import api
from noma_gym._util.settings import Settings, about
from noma_gym.envs import ENTRY_POINTS
from noma_gym.experiments.benchmarks.compare import Comparison

SECTION = re.compile(r"^(Args|Attributes):\n((?:(?: {4}.*)?\n)+)", re.MULTILINE)
ENTRY = re.compile(r"^ {4}([\w*, ]+): \S", re.MULTILINE)


def is_ours(thing):
    is_code = inspect.isclass(thing) or inspect.isroutine(thing)
    return is_code and thing.__module__.startswith("noma_gym")


def listed():
    found = {k: x for names in api.public_names(ROOT).values() for k, x in names.items()}
    found |= {path: load_env_creator(path) for paths in ENTRY_POINTS.values() for path in paths}
    promised = api.public_attributes((ROOT / api.PAGE).read_text("utf-8"))
    promised |= {path: ["reset", "encode"] for paths in ENTRY_POINTS.values() for path in paths}
    for name, members in promised.items():
        owner = Comparison if name == "Comparison" else found[name]
        found |= {f"{name}.{member}": getattr(owner, member, None) for member in members}
    return {name: thing for name, thing in found.items() if is_ours(thing)}


def gaps(thing):
    """What a docstring leaves out. A class may rely on its bases."""
    if not (text := inspect.getdoc(thing)):
        return ["a docstring"]
    if inspect.isclass(thing):
        if issubclass(thing, Settings):
            return [name for name, one in about(thing).items() if not one.meaning]
        text = "\n\n".join(inspect.getdoc(base) or "" for base in thing.__mro__ if is_ours(base))
    entries = ENTRY.findall("".join(body for _, body in SECTION.findall(text + "\n")))
    described = {name.strip(" *") for entry in entries for name in entry.split(",")}
    signature = inspect.signature(thing)
    missing = [x for x in signature.parameters if x not in {*described, "self"}]
    has_result = not inspect.isclass(thing) and signature.return_annotation not in (None, "None")
    takes_some = set(signature.parameters) - {"self"}  # else the first line is the result
    if has_result and takes_some and not re.search(r"^(Returns|Yields):\n {4}\S", text, re.M):
        missing.append("its result")
    return missing


LISTED = listed()


@pytest.mark.parametrize("name", LISTED)
def test_every_argument_and_result_is_described(name):
    assert gaps(LISTED[name]) == []


def test_the_check_finds_what_is_left_out():
    def rate(sinr, bandwidth_hz) -> float:
        """Shannon's rate, which also mentions bandwidth_hz.

        Args:
            sinr: linear.
        """

    assert gaps(rate) == ["bandwidth_hz", "its result"]
    assert {"evaluate", "NodePPO", "Network.from_gain_db", "Comparison.to_csv"} <= set(LISTED)
