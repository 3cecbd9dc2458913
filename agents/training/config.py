"""The settings of a training run."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

from numpy.random import Generator

from noma_gym._util.checks import InputError, check_choice, check_integer
from noma_gym.agents.registry import KINDS, kind_named
from noma_gym.agents.training import limits
from noma_gym.agents.training.ranges import SIZES, check_ranges, draw
from noma_gym.agents.training.sections import (
    ONE_STEP,
    Architecture,
    AssignStart,
    Credit,
    Ppo,
    SoftMinStart,
    Validation,
)
from noma_gym.envs import FULL_ID, game_class
from noma_gym.envs.adapters.problem import DRAWING, as_text, settings_of
from noma_gym.envs.adapters.trained_for import TrainedFor
from noma_gym.envs.core.game import Game
from noma_gym.model.network import Network, scenario_keywords
from noma_gym.model.sampling import stream

_TRIAL_DRAWS = 300
# Every run uses these keys. `AgentKind.config_keys` says which of the others a kind uses.
_COMMON_KEYS = {"env", "policy", "nodes", "steps", "seed", "device", "threads", "checkpoints"}
_COMMON_KEYS |= {"scenario", "gain_db", "validation", "start"}
# Ignoring one of these would train something else than was asked for, so they are refused.
_DECISIVE_KEYS = {"algorithm", "module", "ranges", "hold_out"}
_DECISIVE_KEYS |= {"assign_start.steps", "soft_min_start.steps", "credit.copies"}


@dataclass(frozen=True)
class TrainConfig:
    """A training run. The fields are the keys of a TOML config.

    A file may also name a `recipe` of `sections.RECIPES`, whose tables its own keys override.

    Attributes:
        env: the environment's id.
        policy: the kind of agent, one of `registry.KINDS`.
        nodes: the sizes to train on, in turn.
        steps: the length of the last phase. Each kind's learner says what it counts as a step.
        seed: fixes the initial weights, the networks and all sampling.
        device, threads: PyTorch's.
        checkpoints: in each phase; each validates and saves.
        scenario: the environment's keywords.
        gain_db: (N,) a measured network to train on, with fresh fading each episode.
        architecture, assign_start, soft_min_start, ppo, credit, validation: see `sections`.
        algorithm: one of Stable-Baselines3's, in place of our own PPO.
        stock: that algorithm's keywords, and `n_envs` and `net_arch`.
        ranges, hold_out: settings to draw, and combinations never to draw; see `ranges`.
        legacy: train as the first release did: repeated sizes share their networks, and a power
            at a limit gets no gradient.
        module: a PyTorch module as `module:Class`, for the node policy's channels and SFs.
        module_keywords: further keywords for that class.
        start: a shipped agent or a folder, whose weights the run starts from.
    """

    env: str = FULL_ID
    policy: str = "node"
    nodes: list[int] = field(default_factory=lambda: [100])
    steps: int = 100_000
    seed: int = 0
    device: str = "cpu"
    threads: int = 1
    checkpoints: int = 10
    scenario: dict[str, Any] = field(default_factory=dict)
    gain_db: list[float] | None = None
    architecture: Architecture = field(default_factory=Architecture)
    assign_start: AssignStart = field(default_factory=AssignStart)
    soft_min_start: SoftMinStart = field(default_factory=SoftMinStart)
    ppo: Ppo = field(default_factory=Ppo)
    validation: Validation = field(default_factory=Validation)
    algorithm: str | None = None
    stock: dict[str, Any] = field(default_factory=dict)
    ranges: dict[str, Any] = field(default_factory=dict)
    hold_out: list[dict[str, Any]] = field(default_factory=list)
    legacy: bool = False
    module: str | None = None
    start: str | None = None
    credit: Credit = field(default_factory=Credit)
    module_keywords: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        check_choice("policy", self.policy, KINDS)
        for name in ("steps", "checkpoints"):
            check_integer(name, getattr(self, name), 1)
        check_integer("seed", self.seed, 0)
        check_integer("threads", self.threads, 1, 1024)
        check_integer("validation.networks", self.validation.networks, 1)
        check_integer("assign_start.steps", self.assign_start.steps, 0)
        check_integer("soft_min_start.steps", self.soft_min_start.steps, 0)
        if not self.nodes or {"n_nodes", "network"} & set(self.scenario):
            raise InputError("give the sizes in 'nodes', and a measured network with --network")
        limits.check_size(max(self.nodes + self.validation.nodes))

    def check(self) -> None:
        """Refuse, before any work, what this kind of agent cannot train. Loads PyTorch."""
        kind = kind_named(self.policy)
        games = [self.game(n_nodes) for n_nodes in sorted(self.nodes + self.validation.nodes)]
        if self.env not in kind.env_ids:
            raise InputError(
                f"{self.env} cannot honour policy {self.policy!r}, which is for "
                f"{' and '.join(kind.env_ids)}; 'mlp' trains on any id"
            )
        for key in (x for x in self._changed_keys() if not _is_among(x, kind.used_keys(self))):
            if decisive := next((x for x in _DECISIVE_KEYS if _is_among(key, [x])), None):
                others = [x for x in KINDS if _is_among(key, kind_named(x).config_keys)]
                raise InputError(
                    f"policy {self.policy!r} cannot honour {decisive}; it is for "
                    f"{' and '.join(map(repr, others))}. A model that you train yourself can be "
                    "scored on any id, with as_allocator"
                )
        kind.check(self, games[-1])
        if self.ranges or self.hold_out:
            for game in self._trial_games():
                kind.check(self, game)

    def _trial_games(self) -> Iterator[Game]:
        """Many draws from `ranges`, so that a bad combination is refused now."""
        check_ranges(game_class(self.env).scenario_type, self.ranges, self.hold_out)
        if in_both := self.ranges.keys() & self.scenario.keys():
            raise InputError(f"{min(in_both)} is in both scenario and ranges")
        if self.gain_db is not None and self.ranges.keys() & set(SIZES):
            raise InputError("a measured network sets the number of nodes; take it out of ranges")
        rng = stream("validation")
        for _ in range(_TRIAL_DRAWS):
            keywords = self.drawn_keywords(rng)
            limits.check_size(keywords["n_nodes"])
            yield game_class(self.env)(**keywords)

    def unused_keys(self) -> dict[str, str]:
        """Keys that have no effect in this run, each with the reason."""
        kind = kind_named(self.policy)
        used = kind.used_keys(self)
        unused = {}
        for table, ppo in ("ppo", self.ppo), ("assign_start", self.assign_start):
            if ppo.epochs * ppo.batches == 1 and not kind.splits_batches(self):
                unused[f"{table}.clip_range"] = f"{ONE_STEP}; raise {table}.batches or epochs"
        for key in self._changed_keys():
            table = key.partition(".")[0]
            if not _is_among(key, used):
                unused[key] = f"here policy {self.policy!r} uses {', '.join(used)}"
            elif getattr(getattr(self, table), "steps", None) == 0:
                unused[key] = f"{table}.steps is 0"
            elif table == "credit" and not self.credit.copies:
                unused[key] = "credit.copies is 0"
            elif key.endswith("_softness") and table == "credit" and self.credit.source == "reward":
                unused[key] = "credit.source is 'reward'"
        if self.ranges and self.validation.nodes:
            unused["validation.nodes"] = "validation draws from ranges"
        if self.ranges.keys() & set(SIZES) and self.nodes != TrainConfig().nodes:
            unused["nodes"] = "ranges has the size"
        return unused

    def _changed_keys(self) -> Iterator[str]:
        """Those that are not common and differ from their defaults, as `key` or `table.key`."""
        own = asdict(self)
        for name, default in asdict(TrainConfig()).items():
            if name in _COMMON_KEYS or own[name] == default:
                continue
            if isinstance(default, dict):
                yield from (f"{name}.{k}" for k, x in own[name].items() if x != default.get(k))
            else:
                yield name

    def keywords(self, n_nodes: int, **more: Any) -> dict[str, Any]:
        """Keywords for `gym.make`, with any measured network. `more` overrides `scenario`."""
        keywords = self.scenario | {"n_nodes": n_nodes} | more
        if self.gain_db is not None:
            keywords["network"] = Network.from_gain_db(self.gain_db, **scenario_keywords(keywords))
        return keywords

    def drawn_keywords(self, rng: Generator) -> dict[str, Any]:
        """The environment's keywords for one network, from `ranges` and one of `nodes`."""
        ranges = {"n_nodes": self.nodes} | self.ranges
        scenario_type = game_class(self.env).scenario_type
        drawn = draw(ranges, self.hold_out, self.scenario, rng, scenario_type)
        return self.keywords(**drawn) | self._read_traces

    @cached_property
    def _read_traces(self) -> dict[str, Any]:
        """Any `link_traces` as series, since reading their log takes longer than an episode."""
        if "link_traces" not in self.scenario:
            return {}
        return {"link_traces": self.game(self.nodes[0]).options.link_traces}

    def game(self, n_nodes: int) -> Game:
        """A new game under `scenario`, which has not been reset."""
        return game_class(self.env)(**self.keywords(n_nodes))

    def trained_for(self) -> TrainedFor:
        """The problem that the run trains on. The user's functions are named, and not imported."""
        keywords = self.keywords(self.nodes[0])
        named = {x: keywords.pop(x) for x in ("objective", "gain_model") if x in keywords}
        settings = settings_of(game_class(self.env)(**keywords))
        if "gain_model" in named:
            settings = {name: x for name, x in settings.items() if name not in DRAWING}
        return TrainedFor(self.env, as_text(settings | named), self.ranges)


def _is_among(key: str, keys: Any) -> bool:
    """Whether `keys` has the key, or its whole table."""
    return key in keys or key.partition(".")[0] in keys
