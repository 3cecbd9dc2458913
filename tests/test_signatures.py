"""`help()` and `inspect.signature` show the real keywords, and a wrong one gets a useful error."""

import inspect
import pickle
import pydoc
import re
from dataclasses import asdict, replace
from typing import get_type_hints

import gymnasium as gym
import pytest
from gymnasium.envs.registration import load_env_creator

from noma_gym import Scenario
from noma_gym._util.checks import InputError
from noma_gym.envs import ENV_IDS, rules_of
from noma_gym.envs.core import keywords
from noma_gym.packets import PacketScenario

scenarios = pytest.mark.parametrize("kind", [Scenario, PacketScenario])


@scenarios
def test_a_scenario_shows_its_keywords_and_defaults(kind):
    parameters = inspect.signature(kind).parameters
    assert {name: x.default for name, x in parameters.items()} == asdict(kind())
    assert {x.kind for x in parameters.values()} == {inspect.Parameter.KEYWORD_ONLY}
    assert f"n_nodes: int = {kind().n_nodes}," in pydoc.render_doc(kind)


@scenarios
def test_an_unknown_keyword_is_answered_with_the_valid_ones(kind):
    for build in kind, kind.from_preset, lambda **keywords: replace(kind(), **keywords):
        with pytest.raises(TypeError) as caught:
            build(nodes=3)
        assert isinstance(caught.value, InputError)
        assert str(caught.value) == f"unknown keyword 'nodes'; valid: {', '.join(asdict(kind()))}"


@scenarios
def test_a_scenario_survives_pickling(kind):
    assert pickle.loads(pickle.dumps(kind(n_nodes=3))) == kind(n_nodes=3)


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_help_and_editors_show_an_environments_keywords(env_id):
    kind = load_env_creator(gym.spec(env_id).entry_point)
    shown = set(inspect.signature(kind).parameters)
    assert shown == {*rules_of(env_id).parameters(), "render_mode"} > {"n_nodes", "gain_model"}
    typed = re.search(r"Unpack\[(\w+)\]", inspect.getsource(kind))[1]
    assert set(get_type_hints(getattr(keywords, typed))) == shown
