"""The settings of a training run."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gymnasium import spaces
from numpy.random import Generator

from noma_gym._util.checks import InputError, check_choice, check_integer, warn_unused
from noma_gym.envs import ASSIGN_ID, DYNAMIC_ID, FULL_ID, SEQUENTIAL_ID, rules_of
from noma_gym.envs.core.game import Game
from noma_gym.experiments.benchmarks.problems import Problem
from noma_gym.experiments.settings import CONFIGS, build, merged, read_toml
from noma_gym.experiments.training import limits
from noma_gym.experiments.training.ranges import SIZES, check_ranges, draw
from noma_gym.experiments.training.sections import (
    Architecture,
    AssignStart,
    Ppo,
    SoftMinStart,
    Validation,
)
from noma_gym.model.network import Network
from noma_gym.model.objectives import PACKET_TITLES
from noma_gym.model.sampling import stream
from noma_gym.model.scenario import scenario_keywords

_TRIAL_DRAWS = 300
POLICIES = ("node", "mlp", "general", "paced", "packets")
# Stable-Baselines3's stock algorithms, and the action space of those that need one kind.
ALGORITHMS = {"ppo": None, "a2c": None, "dqn": spaces.Discrete, "sac": spaces.Box}


@dataclass(frozen=True)
class TrainConfig:
    """`steps` counts environment steps, of the last PPO phase here and of its own in a warm start.

    Attributes:
        nodes: the sizes to train on, in turn.
        checkpoints: in each phase; each validates and saves.
        scenario: the environment's keywords.
        gain_db: a measured network to train on, with fresh fading each episode.
        algorithm: one of ALGORITHMS, in place of our own PPO.
        stock: that algorithm's keywords, and `n_envs` and `net_arch`.
        ranges, hold_out: settings to draw, and combinations never to draw; see `ranges`.
        legacy: train as the first release did: repeated sizes share their networks, and a power
            at a limit gets no gradient.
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

    def __post_init__(self) -> None:
        check_choice("policy", self.policy, POLICIES)
        check_integer("steps", self.steps, 1)
        check_integer("seed", self.seed, 0)
        check_integer("threads", self.threads, 1, 1024)
        check_integer("checkpoints", self.checkpoints, 1)
        check_integer("validation.networks", self.validation.networks, 1)
        assign_steps = check_integer("assign_start.steps", self.assign_start.steps, 0)
        soft_min_steps = check_integer("soft_min_start.steps", self.soft_min_start.steps, 0)
        if not self.nodes or {"n_nodes", "network"} & set(self.scenario):
            raise InputError("give the sizes in 'nodes', and a measured network with --network")
        self._check_sizes(max(self.nodes + self.validation.nodes))
        rules = self.problems("validation", self.nodes + self.validation.nodes)[0].game
        scenario = rules.scenario
        self._check_algorithm(rules)
        self._check_general(rules)
        if self.policy != "node" and (assign_steps or soft_min_steps):
            raise InputError(f"policy {self.policy!r} has no warm start")
        if self.policy == "mlp" and len(set(self.nodes)) > 1:
            raise InputError("policy 'mlp' trains on one number of nodes only")
        if self.policy == "mlp" and not rules.by_node and {*self.validation.nodes} - {*self.nodes}:
            raise InputError(f"policy 'mlp' validates on one number of nodes only in {self.env}")
        if self.policy != "mlp" and self.scenario.get("action_mode") == "discrete":
            raise InputError(
                f"policy {self.policy!r} cannot honour action_mode='discrete'; use 'mlp'"
            )
        if self.policy == "paced" and not rules.replans:
            raise InputError(f"policy 'paced' is for {DYNAMIC_ID}")
        if (assign_steps and rules.replans) or (
            rules.exact_power and (assign_steps or soft_min_steps)
        ):
            raise InputError(
                f"assign_start is for {FULL_ID}, and soft_min_start for that and {DYNAMIC_ID}"
            )
        if soft_min_steps and (scenario.power_step_db or scenario.power_order == "channel"):
            raise InputError("soft_min_start cannot honour power_step_db or power_order='channel'")
        if soft_min_steps and not rules.objective.is_min_rate:
            raise InputError("soft_min_start cannot honour an objective: it raises the least rate")

    def _check_sizes(self, n_nodes: int) -> None:
        limits.check_size(n_nodes)
        if self.policy != "mlp":
            limits.check_rollout("ppo", n_nodes, self.ppo.group_size, self.ppo.batch_nodes)
        if (start := self.assign_start).steps:
            limits.check_rollout("assign_start", n_nodes, start.group_size, start.batch_nodes)
        if self.soft_min_start.steps:
            limits.check_rollout("soft_min_start", n_nodes, 1, self.soft_min_start.batch_nodes)

    def _check_algorithm(self, rules: Game) -> None:
        if self.policy != "mlp" and (self.algorithm or rules.by_node):
            who = self.algorithm or self.env
            raise InputError(f"{who} cannot honour policy {self.policy!r}; use 'mlp'")
        if self.algorithm is None:
            return
        space = ALGORITHMS[check_choice("algorithm", self.algorithm, ALGORITHMS)]
        if space and not isinstance(rules.actions.space, space):
            example = SEQUENTIAL_ID if space is spaces.Discrete else FULL_ID
            raise InputError(
                f"algorithm {self.algorithm!r} needs {space.__name__} actions, as {example} has; "
                f"{self.env} has {type(rules.actions.space).__name__}"
            )

    def _check_general(self, rules: Game) -> None:
        if (self.policy == "packets") != rules.has_packets and self.policy != "mlp":
            raise InputError(f"{self.env} cannot honour policy {self.policy!r}")
        if self.policy not in ("general", "packets"):
            if self.ranges or self.hold_out:
                raise InputError(f"policy {self.policy!r} cannot honour ranges; use 'general'")
            return
        if rules.has_packets:
            check_choice("objective of policy 'packets':", rules.objective.given, PACKET_TITLES)
        elif not rules.exact_power or not rules.objective.is_min_rate:
            raise InputError(f"policy 'general' is for {ASSIGN_ID}, and the objective min_rate")
        check_ranges(rules.scenario_type, self.ranges, self.hold_out)
        for name in self.ranges.keys() & self.scenario.keys():
            raise InputError(f"{name} is in both scenario and ranges")
        if self.gain_db is not None and self.ranges.keys() & set(SIZES):
            raise InputError("a measured network sets the number of nodes; take it out of ranges")
        rng = stream("validation")
        for _ in range(_TRIAL_DRAWS):  # so that a bad combination is refused now
            self._check_sizes((keywords := self.drawn_keywords(rng))["n_nodes"])
            type(rules)(**keywords)

    def unused_keys(self) -> dict[str, list[str]]:
        """The keys that were changed and have no effect in this run, by the reason."""

        def changed(table: str, *keys: str) -> list[str]:
            own = getattr(self, table)
            keys = keys or tuple(vars(own))
            return [f"{table}.{k}" for k in keys if getattr(own, k) != getattr(type(own)(), k)]

        starts = ("assign_start", "soft_min_start")
        unused = {
            f"{table}.steps is 0": changed(table)
            for table in starts
            if not getattr(self, table).steps
        }
        if self.algorithm is None:
            unused["it needs an algorithm"] = [f"stock.{key}" for key in self.stock]
        if self.algorithm:
            unused["an algorithm's settings go in [stock]"] = changed("architecture") + changed(
                "ppo"
            )
        elif self.policy == "mlp":
            grouped = changed("ppo", "entropy", "group_size", "batch_nodes")
            unused["it is for policy 'node'"] = changed("architecture") + grouped
        elif self.policy in ("paced", "packets"):
            keys = ["power_rounds", *["power_std_db"] * (self.policy == "packets")]
            unused["it is for policy 'node'"] = changed("architecture", *keys)
        elif rules_of(self.env).exact_power:
            unused["power is exact"] = changed("architecture", "power_rounds", "power_std_db")
        if self.legacy and self.policy != "node":
            unused["only policy 'node' trained otherwise at first"] = ["legacy"]
        if self.ranges:
            unused["validation draws from ranges"] = changed("validation", "nodes")
        if self.ranges.keys() & set(SIZES) and self.nodes != TrainConfig().nodes:
            unused["ranges has the size"] = ["nodes"]
        return unused

    def drawn_keywords(self, rng: Generator) -> dict[str, Any]:
        """The environment's keywords for one network, from `ranges` and one of `nodes`."""
        ranges = {"n_nodes": self.nodes} | self.ranges
        return self.keywords(
            **draw(ranges, self.hold_out, self.scenario, rng, rules_of(self.env).scenario_type)
        )

    def keywords(self, n_nodes: int, **more: Any) -> dict[str, Any]:
        """The environment's keywords at one size."""
        keywords = self.scenario | {"n_nodes": n_nodes} | more
        if self.gain_db is not None:
            keywords["network"] = Network.from_gain_db(self.gain_db, **scenario_keywords(keywords))
        return keywords

    def problems(self, split: str, sizes: list[int]) -> list[Problem]:
        return [Problem(self.env, self.keywords(n_nodes), split) for n_nodes in sizes]


def load_config(path: Path, overrides: dict[str, Any]) -> TrainConfig:
    table, is_default = read_toml(path), path == CONFIGS / "default.toml"
    wanted = table | overrides
    by_node = isinstance(env := wanted.get("env"), str) and rules_of(env).by_node
    if by_node or wanted.get("algorithm"):
        if is_default:
            del table["ppo"]  # not the user's settings, so nothing to warn of
        table = {"algorithm": "ppo", "policy": "mlp"} | table
    is_packets = isinstance(env, str) and rules_of(env).has_packets and not wanted.get("algorithm")
    if (policy := wanted.get("policy", "packets" * is_packets)) in (
        "general",
        "paced",
        "packets",
    ):  # each is for one environment
        own = read_toml(CONFIGS / f"ppo-{policy}.toml")
        table = own if is_default else {"env": own["env"], "policy": policy} | table
    if isinstance(ranges := table.get("ranges"), dict):  # what is set outright is not drawn
        given = [*overrides.get("scenario", {}), *SIZES * ("nodes" in overrides)]
        table["ranges"] = {name: x for name, x in ranges.items() if name not in given}
    config = build(TrainConfig, merged(table, overrides), path.name)
    for why, keys in config.unused_keys().items():
        warn_unused("this run", keys, why)
    return config
