"""`noma-gym tune-rule`."""

from typing import Any

import click

from noma_gym.envs import DYNAMIC_ID
from noma_gym.experiments.benchmarks.problems import Problem
from noma_gym.experiments.commands import options
from noma_gym.experiments.commands.options import COUNT
from noma_gym.experiments.progress import progress_bar
from noma_gym.model.snapshot import Dynamics


@click.command("tune-rule")
@click.option("--nodes", default=100, show_default=True, help="Nodes in a network.")
@click.option("--episodes", type=COUNT, default=8, show_default=True, help="For each candidate.")
@click.option("--generations", type=COUNT, default=30, show_default=True, help="Of 28 candidates.")
@options.quiet_option
@options.scenario_options(Dynamics, gain_model=options.gain_model_option)
def tune_rule(
    nodes: int, episodes: int, generations: int, quiet: bool, keywords: dict[str, Any]
) -> None:
    """Tune the dynamic env's `budget` rule.

    Prints the settings of BudgetRule that do best on validation episodes.
    """
    from noma_gym.experiments.benchmarks.tuning import tune_rule as tune

    problem = Problem(DYNAMIC_ID, keywords | {"n_nodes": nodes})
    with progress_bar(total=generations, unit="generation", quiet=quiet) as bar:
        rule, rate_bps = tune(problem, episodes, generations, bar.update)
    click.echo(f"{rule}\nleast mean rate on validation episodes: {rate_bps:,.0f} bit/s")
