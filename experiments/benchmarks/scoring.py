"""How a benchmark scores an allocator in each environment, and what it compares it with."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from noma_gym._util.checks import check_choice
from noma_gym.envs import (
    ASSIGN_ID,
    DOWNLINKS_ID,
    DYNAMIC_ID,
    FULL_ID,
    LOOP_IDS,
    PACKETS_ID,
    SELECTIVE_ID,
    SEQUENTIAL_ID,
    check_every_id,
)
from noma_gym.envs.core.game import Game
from noma_gym.model.allocation import Allocation, Allocator, checked_copy
from noma_gym.model.constraints import repair
from noma_gym.model.network import Network
from noma_gym.model.power import with_exact_power
from noma_gym.model.rates import evaluate, jain_index
from noma_gym.packets.loop.episode import checked_settings

Columns = dict[str, Any]


@dataclass(frozen=True)
class EnvScoring:
    """How one id is benchmarked.

    Attributes:
        score: see `score_episode`.
        reference_policy, rule_policy: ratios are to the first, and to the second too if it is set.
        default_policies: those that `noma-gym benchmark` scores when it is given none.
        has_rates: whether an episode is one allocation under the paper's model.
        replays_measured: whether one episode plays a measured network as it is, with no new fading.
    """

    score: Callable[[Any, Allocator], Columns]
    reference_policy: str = "paper-fast"
    rule_policy: str | None = None
    default_policies: tuple[str, ...] = ("paper-fast", "interleave", "adr", "random")
    has_rates: bool = False
    replays_measured: bool = True


def score_episode(game: Game, allocator: Allocator) -> Columns:
    """Play a game's first episode from its reset to its end. A one-step episode is left unplayed.

    The result has columns of a results file: `score`, the objective's value; `min_rate_bps`, which
    may be None; and any others that the model has.
    """
    return SCORING[game.env_id].score(game, allocator)


def scoring_of(env_id: str) -> EnvScoring:
    return SCORING[check_choice("environment", env_id, SCORING)]


def has_rate_bound(game: Game) -> bool:
    """Whether the score is one allocation's minimum rate, to which bounds and OMA apply."""
    return SCORING[game.env_id].has_rates and game.objective.is_min_rate


def unscored_keywords(env_id: str, keywords: Mapping[str, Any]) -> dict[str, str]:
    """The keywords that were set but have no effect on a score, each with the reason."""
    unscored = {}
    # The multi-step environment plays allocations as actions, so there even action_mode counts.
    if env_id in (FULL_ID, ASSIGN_ID, PACKETS_ID) and keywords.get("action_mode") == "discrete":
        unscored["action_mode"] = "it scores allocations, not actions"
    if env_id == SEQUENTIAL_ID and keywords.get("shaping"):
        unscored["shaping"] = "it scores the true figures only"
    for name, env_ids in ("raw_history", LOOP_IDS), ("server_view", [DOWNLINKS_ID]):
        if env_id in env_ids and keywords.get(name):
            unscored[name] = "each policy sees what it was made to see"
    if env_id not in (PACKETS_ID, *LOOP_IDS) and keywords.get("node_rates"):
        unscored["node_rates"] = "it changes only what a step tells a learner"
    return unscored


def _with_own_power(game: Game, allocator: Allocator) -> Columns:
    network = game.network(0)
    return _rates(game, network, repair(network, allocator(network)))


def _with_exact_power(game: Game, allocator: Allocator) -> Columns:
    network = game.network(0)
    chosen = checked_copy(network.scenario, allocator(network))
    return _rates(game, network, with_exact_power(network, chosen.channel, chosen.sf))


def _by_action_mode(game: Game, allocator: Allocator) -> Columns:
    return (_with_own_power if game.actions.has_power else _with_exact_power)(game, allocator)


def _rates(game: Game, network: Network, allocation: Allocation) -> Columns:
    result = evaluate(network, allocation)
    connector_dbm = allocation.power_dbm - game.scenario.antenna_gain_db
    return {
        "score": game.objective.score(result, connector_dbm),
        "min_rate_bps": result.min_rate_bps,
        "sum_rate_bps": result.sum_rate_bps,
        "jain_index": result.jain_index,
        "total_power_mw": result.total_power_mw,
        "airtime_s": float(result.airtime_s.sum()),
        "energy_j": float(result.energy_j.sum()),
    }


def _mean_rates(game: Game, allocator: Allocator) -> Columns:
    infos: list[Any] = []
    while game.state.steps_left[0]:
        action = game.encode(allocator(game.network(0)), 0)
        infos.append(game.step(action[None]).info)
    rate_bps = game.state.delivered_bps[0]  # each node's mean over the episode
    by_step = "sum_rate_bps", "total_power_mw", "airtime_s", "energy_j"
    return {name: float(np.mean([info[name][0] for info in infos])) for name in by_step} | {
        "score": float(rate_bps.min()),
        "min_rate_bps": float(rate_bps.min()),
        "jain_index": float(jain_index(rate_bps.sum(), rate_bps @ rate_bps, rate_bps.size)),
    }


def _delivery(game: Any, allocator: Allocator) -> Columns:
    result = game.simulated(allocator(game.network(0)), 0).result
    return {
        "score": game.objective.score(result),
        "min_rate_bps": None,
        "worst_tenth": result.worst_tenth,
        "mean_delivery": result.mean_delivery,
        "bits_per_joule": result.bits_per_joule,
        "airtime_s": float(result.airtime_s.sum()),
        "energy_j": float(result.energy_j.sum()),
    }


def _cost(game: Game, allocator: Any) -> Columns:
    episode = game.state[0]
    while not episode.is_over:
        episode.step(checked_settings(allocator(episode.server_state()), game.scenario.n_nodes))
    figures = episode.figures()
    return {"score": -figures.pop("cost"), "min_rate_bps": None} | figures


SCORING = {
    FULL_ID: EnvScoring(_with_own_power, has_rates=True),
    ASSIGN_ID: EnvScoring(_with_exact_power, has_rates=True),
    SELECTIVE_ID: EnvScoring(
        _by_action_mode,
        # The paper chooses channels blindly, so one deep fade can set its rate, and a ratio to it.
        reference_policy="matching",
        default_policies=("paper-fast", "constant", "best-channel", "matching", "search@0.03"),
        has_rates=True,
    ),
    DYNAMIC_ID: EnvScoring(
        _mean_rates,
        rule_policy="budget",
        default_policies=("paper-fast", "budget", "adr", "random"),
        replays_measured=False,
    ),
    SEQUENTIAL_ID: EnvScoring(_with_exact_power, has_rates=True),
    PACKETS_ID: EnvScoring(
        _delivery,
        reference_policy="adr",
        default_policies=("paper-fast", "adr", "explora", "balance", "least-cost"),
    ),
    **dict.fromkeys(
        LOOP_IDS,
        EnvScoring(
            _cost,
            reference_policy="chirpstack",
            default_policies=("chirpstack", "tts", "adr-plus", "adr-estimate"),
        ),
    ),
}
check_every_id("SCORING", SCORING)
