"""`noma-gym benchmark`."""

from itertools import count
from pathlib import Path
from typing import Any

import click
from tqdm import tqdm

from noma_gym.envs import ENV_IDS, FULL_ID, rules_of
from noma_gym.experiments.benchmarks.problems import SPLITS, Problem
from noma_gym.experiments.benchmarks.run import PAPER
from noma_gym.experiments.benchmarks.run import benchmark as run
from noma_gym.experiments.commands import options
from noma_gym.experiments.commands.options import COUNT, PATH, SEED
from noma_gym.experiments.results import Row, results_text
from noma_gym.files import check_new, is_stream, open_descriptor, write_atomically


@click.command()
@click.option("--policy", "policies", multiple=True, help="Repeatable.  [default: a few baselines]")
@click.option("--nodes", type=int, multiple=True, help="Repeatable.  [default: 100]")
@click.option("--networks", type=COUNT, help="At each size.  [default: 50, or 1 as measured]")
@click.option(
    "--env",
    type=click.Choice(ENV_IDS),
    default=FULL_ID,
    show_default=True,
    help="Under NomaLpwaAssign-v0, every policy gets exact power.",
)
@click.option("--against", default=PAPER, show_default=True, help="The policy that ratios are to.")
@click.option(
    "--split",
    type=click.Choice(SPLITS),
    default="test",
    show_default=True,
    help="Tune on validation networks only.",
)
@click.option("--seed", type=SEED, default=0, help="For the policies; the networks are frozen.")
@click.option("--out", type=PATH, help="A CSV with a row for each policy and network.")
@click.option("--network", type=PATH, help="A measured file; with --networks, under fresh fading.")
@options.skip_unreachable_option
@options.overwrite_option
@options.quiet_option
@options.reader_options
@options.env_options
def benchmark(
    policies: tuple[str, ...],
    nodes: tuple[int, ...],
    networks: int | None,
    env: str,
    against: str,
    split: str,
    seed: int,
    out: Path | None,
    network: Path | None,
    skip_unreachable: bool,
    overwrite: bool,
    quiet: bool,
    reading: dict[str, Any],
    keywords: dict[str, Any],
) -> None:
    """Score policies on the same frozen networks.

    \b
    A policy is one of:
      a baseline    paper, paper-fast, interleave, search, search@EFFORT, optimal,
                    adr, adr@MARGIN, budget, random, or stages such as cluster+fair+max
      a reference   oma, no-sic
      an agent      ppo, ppo-assign, ppo-dynamic or a run folder; add @sampled
                    for sampled actions
      your own      module:function or file.py:function, Network to Allocation

    \b
    noma-gym benchmark --policy paper --policy ppo --nodes 100 --networks 10 --out results.csv
    """
    from noma_gym.experiments.reports.tables import details

    options.check_network_options(network, nodes, reading)
    if out is not None:
        check_new(out, overwrite)
    if network is None:
        problems = [
            Problem(env, keywords | {"n_nodes": n}, split) for n in dict.fromkeys(nodes or [100])
        ]
    else:
        measured = options.read_file(network, reading, keywords).network(skip_unreachable)
        as_measured = (networks or 1) == 1 and not rules_of(env).replans
        problems = [
            Problem(env, keywords | {"network": measured}, split, as_measured, network.name)
        ]
    n_networks = networks or (1 if problems[0].as_measured else 50)
    usual = PAPER, "budget" if rules_of(env).replans else "interleave", "adr", "random"
    names = list(dict.fromkeys(policies or usual))

    rows: list[Row] = []
    total = len(names) * len(problems) * n_networks
    scored = run(names, problems, range(n_networks), seed, against)
    try:
        rows.extend(tqdm(scored, total=total, unit="row", disable=quiet, delay=1, mininterval=1))
    except BaseException:
        if out is not None and rows:
            _save_partial(out, rows)
        raise
    rows.sort(key=lambda row: (row.n_nodes, names.index(row.policy)))
    click.echo(details(rows).plain(), nl=False, err=out is not None and open_descriptor(out) == 1)
    if out is not None:
        write_atomically(out, results_text(rows))


def _save_partial(out: Path, rows: list[Row]) -> None:
    paths = (out.with_name(f"{out.name}.partial{number or ''}") for number in count())
    path = out if is_stream(out) else next(path for path in paths if not path.exists())
    write_atomically(path, results_text(rows))
    click.echo(f"\nthe {len(rows)} finished rows are in {path}", err=True)
