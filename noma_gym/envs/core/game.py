"""`Game`: an environment's rules, for a batch of B episodes, and how it scores a policy.

`single` and `vector` put Gymnasium's two APIs over it. Benchmarks, training and agents ask a game
what to do, and never test which one it is. So a new environment needs no change in them.
"""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, fields
from inspect import Parameter
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.random import Generator

from noma_gym._util.arrays import Bools, Floats, Floats32, Ints
from noma_gym._util.checks import InputError, KeywordError, check_keywords
from noma_gym._util.files import PathLike
from noma_gym.envs.core.actions import ACTION_MODES, Actions, WholeActions
from noma_gym.envs.core.rows import with_rows
from noma_gym.model.allocation import Allocation, Allocator
from noma_gym.model.network import MAX_GAIN_DB, Network
from noma_gym.model.objectives import Objective
from noma_gym.model.sampling import Draw, GainModel, ModelSampler, Sampler
from noma_gym.model.scenario import (
    RADIO_KEYWORDS,
    Scenario,
    check_fit_for_measured,
    scenario_keywords,
)
from noma_gym.pictures.scene import Scene
from noma_gym.readers import read_deployment

Given = Sequence[Network | None] | None
Predict = Callable[[Floats32], Any]  # from a batch of observations to a batch of actions
DB_PER_UNIT = 10.0
MAX_OBSERVED_GAIN = MAX_GAIN_DB / DB_PER_UNIT


class Step(NamedTuple):
    """What a step gives each of B episodes.

    Attributes:
        observation: (B, ...), a new array.
        reward, terminated: (B,).
        info: a (B,) array for each of the game's `figures`; None if nothing was scored.
    """

    observation: Floats32
    reward: Floats
    terminated: Bools
    info: dict[str, Any] | None


class Networks(NamedTuple):
    """The networks of a batch.

    Attributes:
        draw: (B, N) gains as drawn. Where a network was given, its gains, with no fading.
        given: the network that was given for each episode, or None.
    """

    draw: Draw
    given: list[Network | None]


class Game(ABC):
    """The rules of an environment. The class attributes below say how it is used.

    Args:
        network: a measured network to play, or the path of a log or table. Default: drawn ones.
        gain_model: a function `(rng, n_nodes) -> gains in dB`, or its name as `module:function`,
            that draws the networks in place of the scenario's path loss.
        preset: "paper" or "eu868", the settings that the other keywords override.
        keywords: those of `scenario_type`.
    """

    env_id: ClassVar[str]
    scenario_type: ClassVar[type[Scenario]] = Scenario
    # The settings that the spaces depend on, and so a policy with fixed layers too.
    space_settings: ClassVar[tuple[str, ...]] = (
        "n_nodes",
        "n_channels",
        "power_step_db",
        "max_power_dbm",
        "min_power_dbm",
    )
    # The entries of `info`, each with the zero of its type.
    figures: dict[str, float] = {  # noqa: RUF012
        "min_rate_bps": 0.0,
        "bottleneck": 0,
        "sum_rate_bps": 0.0,
        "jain_index": 0.0,
        "total_power_mw": 0.0,
        "n_repaired": 0,
    }
    # A benchmark takes ratios to `reference_policy`, and to `rule_policy` too if there is one.
    reference_policy: ClassVar[str] = "paper-fast"
    rule_policy: ClassVar[str | None] = None
    default_policies: ClassVar[tuple[str, ...]] = ("paper-fast", "interleave", "adr", "random")
    # Whether a benchmark of one episode plays a measured network as it is, with no new fading.
    replays_measured: ClassVar[bool] = True
    # Other ids in which a policy that was trained here gets the same score.
    scores_alike_in: ClassVar[tuple[str, ...]] = ()
    # The keys of a training config that this environment sets, unless the user does.
    default_training: ClassVar[Mapping[str, str]] = {}
    # Where stock algorithms train with a row for each device: the settings that suit that.
    device_training: ClassVar[Mapping[str, Any]] = {}

    node_rates = False  # whether `info` has each node's rate too
    objective: Any = Objective()  # on the class, the default one
    actions: Actions
    observation_space: spaces.Box
    given: Network | None = None  # what every episode starts on, where reset gives no other
    state: Any = None  # of the episodes, in the form that `rows` describes

    def __init__(
        self, network: Network | PathLike | None = None, gain_model: Any = None, **keywords: Any
    ) -> None:
        if "frameskip" in keywords:  # TorchRL offers it, and withdraws it only on these words
            raise KeywordError("got an unexpected keyword argument 'frameskip'")
        if keywords.keys() - {field.name for field in fields(self.scenario_type)}:
            check_keywords("keyword", keywords, (*self.parameters(), "render_mode"))
        if gain_model is not None and network is not None:
            raise InputError("give a gain_model or a measured network, not both")
        self.sampler = self._sampler(network, gain_model, keywords)
        self.scenario = self.sampler.scenario

    @classmethod
    def parameters(cls) -> dict[str, Parameter]:
        """Every keyword that the game takes: its scenario's, and those of each `__init__`."""
        preset = inspect.signature(cls.scenario_type.from_preset)
        signatures = map(inspect.signature, cls.__mro__[: cls.__mro__.index(Game) + 1])
        return {
            name: parameter.replace(kind=Parameter.KEYWORD_ONLY)
            for signature in (inspect.signature(cls.scenario_type), preset, *signatures)
            for name, parameter in signature.parameters.items()
            if parameter.kind != Parameter.VAR_KEYWORD
        }

    @property
    def keywords(self) -> dict[str, Any]:
        """What makes a game with the same rules, on drawn networks."""
        return asdict(self.scenario)

    @property
    def size_in_nodes(self) -> int:
        """The memory of one episode, as the nodes of a one-step one that would take as much."""
        return self.scenario.n_nodes

    # Playing.

    def reset(self, rngs: Sequence[Generator], given: Given, rows: Ints | None = None) -> Floats32:
        """Start new episodes.

        Args:
            rngs: a generator for each of the B episodes.
            given: a network for each, or None where one is to be drawn.
            rows: the episodes to restart. Default: all.

        Returns:
            (B, ...) observations of all episodes.
        """
        given = given or [self.given] * len(rngs)
        if rows is None or rows.size == len(rngs):
            self.state = self._start(self._networks(rngs, given), rngs)
        else:
            rngs, given = [rngs[row] for row in rows], [given[row] for row in rows]
            self.state = with_rows(self.state, rows, self._start(self._networks(rngs, given), rngs))
        return self.observe()

    @abstractmethod
    def _start(self, networks: Any, rngs: Sequence[Generator]) -> Any:
        """The `state` of new episodes, on what `_networks` returned."""

    @abstractmethod
    def observe(self) -> Floats32:
        """A new (B, ...) array of what the agent sees now."""

    @abstractmethod
    def step(self, actions: Any) -> Step:
        """Play one step. Episodes that are over must draw no random numbers.

        Args:
            actions: (B, ...), from `Actions.checked`.

        Returns:
            The step. The caller drops the rows of episodes that were over.
        """

    def action_masks(self) -> Bools | None:
        """(B, actions), true for each action that is allowed; or None if all are."""
        return None

    @abstractmethod
    def network(self, row: int) -> Network:
        """What an allocator needs to choose the next action.

        Args:
            row: the episode, from 0.

        Returns:
            The network as the agent sees it now.
        """

    @abstractmethod
    def scene(self, row: int) -> Scene:
        """What to draw.

        Args:
            row: the episode, from 0.

        Returns:
            The last step, or the bare network before the first.
        """

    def allocation(self, row: int) -> Allocation | None:
        """What was last played.

        Args:
            row: the episode, from 0.

        Returns:
            The repaired allocation, in the order of the network that was shown; None before one.
        """
        return self.scene(row).allocation

    def encode(self, allocation: Allocation, row: int) -> Any:
        """Turn an allocation into an action.

        Args:
            allocation: for `network(row)`.
            row: the episode, from 0.

        Returns:
            The next action, with no batch axis.
        """
        return self.actions.encode(allocation)

    # Scoring.

    @abstractmethod
    def score_episode(self, allocator: Allocator) -> dict[str, Any]:
        """Play the first episode from its reset to its end. A one-step episode is left unplayed.

        Args:
            allocator: is called with `network(0)` for each decision.

        Returns:
            Columns of a results file: `score`, the objective's value; `min_rate_bps`, which may be
            None; and any others that the model has.
        """

    @property
    def has_rate_bound(self) -> bool:
        """Whether the score is one allocation's minimum rate, to which bounds and OMA apply."""
        return False

    @classmethod
    def unscored_keywords(cls, keywords: Mapping[str, Any]) -> dict[str, str]:
        """Find the keywords that were set, but have no effect on `score_episode`.

        Args:
            keywords: the environment's.

        Returns:
            The reason for each, by name.
        """
        is_discrete = keywords.get("action_mode") == "discrete"
        return {"action_mode": "it scores allocations, not actions"} if is_discrete else {}

    @classmethod
    def read_network(
        cls,
        paths: Sequence[Path],
        options: dict[str, Any],
        keywords: dict[str, Any],
        skip_unreachable: bool,
        report: Callable[[list[str]], object],
    ) -> Network:
        """Read measured files as a network that this game can play.

        Args:
            paths: logs or tables.
            options: `read_deployment`'s, for the files.
            keywords: the environment's.
            skip_unreachable: leave out the nodes that no SF reaches, and do not refuse them.
            report: is given the reader's notes, before any node is refused.

        Returns:
            The network, for the keyword `network`.
        """
        deployment = read_deployment(paths, **options, **scenario_keywords(keywords))
        report(deployment.notes)
        return deployment.network(skip_unreachable)

    # Policies of observations, as allocators.

    @classmethod
    def action_mode_of(cls, space: spaces.Space[Any]) -> str:
        """Name the way in which a policy acts, for `agent.json`.

        Args:
            space: the policy's action space.

        Returns:
            "continuous" or "discrete".
        """
        return "continuous" if isinstance(space, spaces.Box) else "discrete"

    def policy_spaces(self, action_mode: str) -> tuple[Any, Any]:
        """The spaces that a policy's layers are made for.

        Args:
            action_mode: from `action_mode_of`.

        Returns:
            Its observation space and its action space.
        """
        return self.observation_space, self.actions.space

    @classmethod
    def allocate(
        cls, network: Network, predict: Predict, action_mode: str, trained: Any
    ) -> Allocation:
        """Let a policy of this environment decide for a network, with no environment made.

        Args:
            network: any network that the policy's layers fit.
            predict: from a batch of one observation to a batch of one action.
            action_mode: from `action_mode_of`.
            trained: the scenario that the policy was trained on.

        Returns:
            Its allocation, before repair.
        """
        observation, rows = cls._observation_of(network)
        actions = cls._actions_for(network.scenario, action_mode)
        action = actions.checked(predict(observation[None]).reshape(actions.space.shape), ())
        return Allocation(*(x[0, rows] for x in actions.decode(action)))

    @property
    def steps_per_allocation(self) -> int:
        """How many steps make one allocation."""
        return 1

    def showing(self, network: Network) -> "Game":
        """Make a game like this one, for a user's wrappers to play.

        Args:
            network: what each of its episodes starts on, under the network's own settings.

        Returns:
            The new game.
        """
        game = type(self)(**self.keywords | self._settings_of(network))
        game.given = network
        return game

    def follows(self, state: Any) -> bool:
        """Tell the next step of an episode from the first of a new one.

        Args:
            state: that in which another game from `showing` was left.

        Returns:
            Whether this game goes on from there.
        """
        return False

    @staticmethod
    def _observation_of(network: Network) -> tuple[Floats32, Ints | slice]:
        """What an agent would see of `network`, and the row that each node has in it."""
        return observed_gain(network.gain_db), slice(None)

    @staticmethod
    def _actions_for(scenario: Any, action_mode: str) -> WholeActions:
        return ACTION_MODES[action_mode](scenario)

    @classmethod
    def _settings_of(cls, network: Network) -> dict[str, Any]:
        return {x.name: getattr(network.scenario, x.name) for x in fields(cls.scenario_type)}

    # Where networks come from.

    def given_networks(self, options: dict[str, Any] | None, count: int) -> Given:
        """Check the networks in `reset`'s options.

        Args:
            options: may have a `network`: one for all episodes, or a list with one or None each.
            count: the number of episodes.

        Returns:
            `given`, for `reset`.
        """
        check_keywords("reset option", options or (), ("network",))
        if not options or (given := options["network"]) is None:
            return None
        networks = list(given) if isinstance(given, list | tuple) else [given] * count
        if len(networks) != count or not all(isinstance(one, Network | None) for one in networks):
            raise InputError(f"options['network'] must be a Network, or a list of {count}")
        for scenario in {network.scenario for network in networks if network} - {self.scenario}:
            self._check_same(scenario, ("n_nodes", *RADIO_KEYWORDS))
        return networks

    def _first_network(self, networks: Networks, row: int) -> Network:
        return networks.given[row] or self.sampler.network(networks.draw, row)

    def _check_same(self, given: Scenario, names: Sequence[str]) -> None:
        for name in names:
            if (theirs := getattr(given, name)) != (ours := getattr(self.scenario, name)):
                raise InputError(
                    f"the network has {name}={theirs!r} and the environment {ours!r}; "
                    "make both with the same keywords"
                )

    def _sampler(self, network: Any, gain_model: Any, keywords: dict[str, Any]) -> Sampler:
        if gain_model is not None:
            check_fit_for_measured(keywords, "a gain_model", "radius_m", "noise_figure_db")
            model = GainModel(gain_model)
            return ModelSampler(Scenario.from_preset(**keywords), model=model)
        if network is None:
            return Sampler(Scenario.from_preset(**keywords))
        if isinstance(network, Network):
            check_fit_for_measured(keywords)
            measured = network.with_settings(**keywords)
        elif isinstance(network, str | Path):
            measured = read_deployment(network, **keywords).network()
        else:
            raise InputError(f"network must be a Network or a path, not {type(network).__name__}")
        return Sampler(measured.scenario, measured)

    def _networks(self, rngs: Sequence[Generator], given: Sequence[Network | None]) -> Any:
        if not any(given):
            return Networks(self.sampler.draw(rngs), list(given))
        ones = np.ones((len(given), self.scenario.n_nodes))
        draw = Draw(np.stack([one.gain_db if one else ones[0] for one in given]), ones, ones)
        if drawn := [row for row, one in enumerate(given) if one is None]:
            draw = with_rows(draw, np.array(drawn), self.sampler.draw([rngs[row] for row in drawn]))
        return Networks(draw, list(given))


def observed_gain(gain_db: Floats) -> Floats32:
    """Scale gains for a neural network.

    Args:
        gain_db: normalized gains, of any shape.

    Returns:
        `gain_db / 10`.
    """
    return (gain_db / DB_PER_UNIT).astype(np.float32)


def no_figures(game: Game, n_rows: int) -> dict[str, Any]:
    """The `info` of a batch in which nothing was scored.

    Args:
        game: has the names and types.
        n_rows: B.

    Returns:
        (B,) zeros for each of the game's `figures`, and (B, N) for any rates of nodes.
    """
    info = {name: np.zeros(n_rows, type(zero)) for name, zero in game.figures.items()}
    if game.node_rates:
        info["rate_bps"] = np.zeros((n_rows, game.scenario.n_nodes))
    return info
