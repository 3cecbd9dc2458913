"""`noma-gym tune-rule`."""

from typing import Any

import click

from noma_gym._util.checks import InputError, check_choice
from noma_gym.baselines.closed_loop.downlink_estimate import (
    VIEW_RULE,
    DownlinkEstimate,
    ViewEstimate,
)
from noma_gym.baselines.closed_loop.estimate import Estimate, Oracle
from noma_gym.envs import DYNAMIC_ID
from noma_gym.experiments.benchmarks.problems import Problem
from noma_gym.experiments.benchmarks.suites import suite_problems
from noma_gym.experiments.commands import options
from noma_gym.experiments.commands.options import COUNT
from noma_gym.experiments.progress import progress_bar
from noma_gym.model.snapshot import Dynamics

# By name and then by suite, the rule with its present constants. The first suite is the default.
_COST_RULES: dict[str, dict[str, Any]] = {
    "adr-estimate": {"adr": Estimate(), "downlinks": DownlinkEstimate()},
    VIEW_RULE: {"downlinks": ViewEstimate()},
    "adr-oracle": {"adr": Oracle()},
}
_TRIALS_PER_GENERATION = 5


@click.command("tune-rule")
@click.option(
    "--rule", type=click.Choice(["budget", *_COST_RULES]), default="budget", show_default=True
)
@click.option(
    "--suite", help="For an ADR rule: adr or downlinks.  [default: the first that it has]"
)
@click.option("--nodes", type=int, help="Nodes in a network.  [default: 100]")
@click.option(
    "--episodes", type=COUNT, help="For each candidate.  [default: 8; for ADR, 1 a scenario]"
)
@click.option(
    "--generations",
    type=COUNT,
    default=30,
    show_default=True,
    help="Of 28 candidates; for ADR, of 5.",
)
@options.quiet_option
@options.scenario_options(Dynamics, gain_model=options.gain_model_option)
def tune_rule(
    rule: str,
    suite: str | None,
    nodes: int | None,
    episodes: int | None,
    generations: int,
    quiet: bool,
    keywords: dict[str, Any],
) -> None:
    """Tune a hand rule on validation episodes.

    Prints the settings that do best: of BudgetRule on the dynamic env, or of an ADR rule on the
    scenarios of a suite.
    """
    from noma_gym.experiments.benchmarks import tuning

    if rule in _COST_RULES:
        refused = list(keywords)
        if nodes is not None:
            refused.append("nodes")
        if refused:
            raise InputError(f"{rule} cannot honour {refused[0]}: it is tuned on a suite")
        by_suite = _COST_RULES[rule]
        suite = check_choice(f"suite for {rule}", suite or next(iter(by_suite)), by_suite)
        start = by_suite[suite]
        problems = suite_problems(suite, "validation")
        n_trials = _TRIALS_PER_GENERATION * generations
        with progress_bar(total=n_trials, unit="trial", quiet=quiet) as bar:
            best, cost = tuning.tune_cost_rule(start, problems, episodes or 1, n_trials, bar.update)
        click.echo(f"{best}\ngeometric mean cost on validation episodes: {cost:.4f}")
        return
    if suite is not None:
        raise InputError("budget cannot honour --suite: it is tuned on one scenario")
    problem = Problem(DYNAMIC_ID, keywords | {"n_nodes": 100 if nodes is None else nodes})
    with progress_bar(total=generations, unit="generation", quiet=quiet) as bar:
        best, rate_bps = tuning.tune_rule(problem, episodes or 8, generations, bar.update)
    click.echo(f"{best}\nleast mean rate on validation episodes: {rate_bps:,.0f} bit/s")
