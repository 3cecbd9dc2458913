"""What a table or figure must say beside its numbers: what was scored, and the caveats."""

from collections.abc import Sequence

from noma_gym.baselines.names import HINDSIGHT, ORACLE
from noma_gym.envs import ASSIGN_ID, SELECTIVE_ID, SEQUENTIAL_ID
from noma_gym.experiments.benchmarks.policies import optimises_min_rate
from noma_gym.experiments.benchmarks.suites import SUITES, scenario_name
from noma_gym.experiments.reports.markup import Table
from noma_gym.experiments.reports.statistics import (
    MIN_NETWORKS,
    can_be_capped,
    grouped,
    has_ratios,
    on_shared_networks,
)
from noma_gym.experiments.results import Row
from noma_gym.model.objectives import COST, MIN_RATE

# The baselines that know what no real policy can, and what that is.
ILLEGAL = {HINDSIGHT: "knows the true gains of every step", ORACLE: "knows each link's true state"}
BOLD = "Bold marks the best result for each setting, among policies with no hidden knowledge."
_MOST_LISTED = 4
_MANY_NETWORKS = 20
_MEANINGS = {
    "gap to best": "the shortfall from the best allocation on record",
    "at bound": "the networks on which it reaches the upper bound, and so is optimal",
    "(upper bound)": "no allocation is better, and it may be that none comes near",
}
_OBJECTIVE_CAVEATS = {
    COST: "Lower is better, for the cost and for its ratio.",
    "energy_efficiency": "energy_efficiency is the sum of the rates over the power that all radios "
    "draw while they send. Unlike the energy of a packet, it ignores airtime, so it does not "
    "charge for a slow SF.",
    "bits_per_joule": "bits_per_joule is highest when the weak nodes are abandoned: "
    "read it with the worst tenth.",
}


def heading(rows: Sequence[Row]) -> str:
    """The environment, objective, scenario and networks of rows from one study."""
    shared = " ".join(shared_settings(rows))
    if len({row.scenario for row in rows}) > 1:
        scenario = "scenarios as labelled"
        if shared:
            scenario += f", all with {shared}"
    else:
        scenario = f"scenario {shared}" if shared else "default scenario"
    counts = _network_counts(rows)
    fewest, most = min(counts), max(counts)
    count = f"{fewest} to {most}" if fewest < most else str(most)
    networks = f"{count} {rows[0].split} {'networks' if most > 1 else 'network'}"
    return f"{rows[0].env}, objective {rows[0].objective}, {scenario}; {networks}."


def shared_settings(rows: Sequence[Row]) -> list[str]:
    """The "keyword=value" parts that every row's scenario has."""
    first, *others = grouped(rows, lambda row: row.scenario)
    return [x for x in first.split() if all(x in other.split() for other in others)]


def is_suite(rows: Sequence[Row]) -> bool:
    """Whether the rows are shown as shares of the best-known rate, and not as ratios."""
    return all(row.study in SUITES and row.best_known_bps and scenario_name(row) for row in rows)


def versions(rows: Sequence[Row]) -> list[str]:
    """The releases that scored the rows, each once."""
    found = sorted({row.noma_gym_version for row in rows})
    return [f"noma-gym {x}" if x else "an unrecorded version of noma-gym" for x in found]


def scored_by(rows: Sequence[Row]) -> str:
    """A sentence that names those releases."""
    return f"Scored by {' and '.join(versions(rows))}."


def illegal(rows: Sequence[Row]) -> dict[str, str]:
    """By the name shown, what hidden knowledge a policy or the reference has."""
    stems = ((name, source.partition("@")[0]) for name, source in _sources(rows))
    return {name: ILLEGAL[stem] for name, stem in stems if stem in ILLEGAL}


def caveats(rows: Sequence[Row]) -> list[str]:
    """A sentence for each way in which the ranking could mislead."""
    found = [f"{name} {why}, which no real policy can." for name, why in illegal(rows).items()]
    objective = rows[0].objective
    others = dict.fromkeys(name for name, source in _sources(rows) if optimises_min_rate(source))
    if others and objective != MIN_RATE:
        found.append(f"These optimise the minimum rate only, not {objective}: {', '.join(others)}.")
    if all(map(_has_exact_power, rows)):
        found.append("A solver sets every policy's powers.")
    if objective in _OBJECTIVE_CAVEATS:
        found.append(_OBJECTIVE_CAVEATS[objective])
    found += _missing_ratios(rows) + _uneven_seeds(rows) + _uneven_policies(rows)
    if min(_network_counts(rows)) < MIN_NETWORKS:
        found.append(f"Fewer than {MIN_NETWORKS} networks give no confidence interval.")
    return found


def unfinished(missing: Sequence[str]) -> list[str]:
    """A sentence for all that is made from a sweep, if these of its tasks have no results."""
    return [f"The sweep is unfinished: it lacks {len(missing)} of its tasks."] if missing else []


def widening(rows: Sequence[Row]) -> list[str]:
    """Why the intervals of a small sample are lopsided."""
    if can_be_capped(rows) and MIN_NETWORKS <= min(_network_counts(rows)) < _MANY_NETWORKS:
        return ["Intervals are widened for rare networks, which so few can miss."]
    return []


def legend(table: Table) -> list[str]:
    """A sentence for each column or line of the table whose title does not explain itself."""
    titles = {*table.header, *(line[0] for line in table.body)}
    return [f"{title}: {meaning}." for title, meaning in _MEANINGS.items() if title in titles]


def _has_exact_power(row: Row) -> bool:
    """Whether the action has no power, so that the environment solves for it."""
    if row.env == SELECTIVE_ID:
        return not {"action_mode=continuous", "action_mode=discrete"} & {*row.scenario.split()}
    return row.env in (ASSIGN_ID, SEQUENTIAL_ID)


def _missing_ratios(rows: Sequence[Row]) -> list[str]:
    """Why a ratio's column, or some of its cells, are left out."""
    if is_suite(rows):
        return []
    undefined = {
        "budget": [row for row in rows if row.budget_rate_bps == 0],
        rows[0].reference: [row for row in rows if not has_ratios([row])],
    }
    found = []
    for name, own in undefined.items():
        by_setting = grouped(own, _setting)
        counts = [
            f"{len(_networks(by_setting[key]))} of {len(_networks(same))} networks"
            + _at(same[0], rows)
            for key, same in grouped(rows, _setting).items()
            if key in by_setting
        ]
        if counts:
            found.append(f"No ratio to {name}: its score is not positive on {_listed(counts)}.")
    return found


def _uneven_seeds(rows: Sequence[Row]) -> list[str]:
    found = []
    for own in _cells(rows):
        n_shared, n_all = len(_networks(on_shared_networks(own))), len(_networks(own))
        if n_shared < n_all:
            found.append(f"{own[0].policy} on {n_shared} of {n_all}{_at(own[0], rows)}")
    if not found:
        return []
    return [f"Seeds count alike, and only on the networks that they share: {_listed(found)}."]


def _uneven_policies(rows: Sequence[Row]) -> list[str]:
    found = []
    for same in _by_setting(rows):
        by_policy = grouped(same, lambda row: row.policy)
        scored = {name: _networks(on_shared_networks(own)) for name, own in by_policy.items()}
        every = set().union(*scored.values())
        found += [
            f"{name} has {len(own)} of {len(every)}{_at(same[0], rows)}"
            for name, own in scored.items()
            if own != every
        ]
    return [f"The policies' means are over different networks: {_listed(found)}."] if found else []


def _at(row: Row, rows: Sequence[Row]) -> str:
    """Words that name the row's setting, if `rows` have several."""
    if len(_by_setting(rows)) == 1:
        return ""
    shared = shared_settings(rows)
    return " ".join(
        [f" at N = {row.n_nodes}", *(x for x in row.scenario.split() if x not in shared)]
    )


def _listed(items: Sequence[str]) -> str:
    """The first few, so that a caption stays short."""
    n_more = len(items) - _MOST_LISTED
    return "; ".join(items[:_MOST_LISTED]) + (f"; and {n_more} more" if n_more > 0 else "")


def _by_setting(rows: Sequence[Row]) -> list[list[Row]]:
    return list(grouped(rows, _setting).values())


def _setting(row: Row) -> tuple[int, str]:
    return row.n_nodes, row.scenario


def _cells(rows: Sequence[Row]) -> list[list[Row]]:
    """The rows of each policy in each setting."""
    return list(grouped(rows, lambda row: (row.policy, row.n_nodes, row.scenario)).values())


def _networks(rows: Sequence[Row]) -> set[int]:
    return {row.network for row in rows}


def _network_counts(rows: Sequence[Row]) -> list[int]:
    """How many networks each policy's mean is over, in each setting."""
    return [len(_networks(on_shared_networks(own))) for own in _cells(rows)]


def _sources(rows: Sequence[Row]) -> list[tuple[str, str]]:
    """Each name shown, with what it really is. A reference with no rows is what its name says."""
    pairs = list(dict.fromkeys((row.policy, row.source) for row in rows))
    reference = rows[0].reference
    return pairs if reference in dict(pairs) else [*pairs, (reference, reference)]
