"""A setting is declared once, `help()` shows it, and a wrong keyword gets a useful error."""

import inspect
import pickle
import pydoc
from dataclasses import asdict, dataclass, replace

import click
import gymnasium as gym
import pytest
from click.testing import CliRunner
from gymnasium.envs.registration import load_env_creator

from noma_gym import Scenario
from noma_gym._util.checks import InputError
from noma_gym._util.settings import about, setting
from noma_gym.envs import ENV_IDS, game_class
from noma_gym.envs.noma_lpwa import NomaLpwaEnv, NomaLpwaGame
from noma_gym.experiments.commands.options import scenario_options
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
def test_an_environments_help_names_where_its_keywords_stand(env_id):
    game = game_class(env_id)
    text = pydoc.render_doc(load_env_creator(gym.spec(env_id).entry_point))
    for kind in game.scenario_type, game.options_type:
        assert f"`{kind.__name__}`" in text
        assert all(one.meaning for one in about(kind).values())
    with pytest.raises(TypeError, match=f"'nodes'; valid: n_nodes, .*{[*about(kind)][-1]}"):
        gym.make(env_id, nodes=3)


def test_one_declaration_gives_a_setting_its_checks_its_attribute_and_its_flag():
    @dataclass(frozen=True, kw_only=True)
    class Mine(Scenario):
        loss_db: float = setting(0.0, "A further loss", (0, 50), affects="score")

    class MyGame(NomaLpwaGame):
        scenario_type = Mine

    class MyEnv(NomaLpwaEnv):
        game_type = MyGame

    with pytest.raises(InputError, match="loss_db must be a number from 0 to 50"):
        MyEnv(loss_db=51)
    env = MyEnv(loss_db=3)
    env.loss_db += 1
    assert env.scenario == Mine(loss_db=4)

    command = click.command()(scenario_options(Mine)(lambda keywords: print(keywords)))
    assert CliRunner().invoke(command, "--loss-db 5").output == "{'loss_db': 5.0}\n"
    assert "A further loss.  [default: 0.0]" in CliRunner().invoke(command, "--help").output
