"""`noma-gym benchmark`."""

from pathlib import Path
from typing import Any

import click

from noma_gym._util.files import check_new, open_descriptor
from noma_gym.agents import SHIPPED
from noma_gym.agents.description import agent_path, read_description
from noma_gym.baselines.names import VALID_NAMES
from noma_gym.baselines.paper.references import REFERENCES
from noma_gym.envs import ENV_IDS, FULL_ID
from noma_gym.experiments.benchmarks.compare import compare
from noma_gym.experiments.benchmarks.like import problem_like
from noma_gym.experiments.benchmarks.policies import split_name
from noma_gym.experiments.benchmarks.problems import SPLITS
from noma_gym.experiments.benchmarks.scoring import (
    scoring_of,
)
from noma_gym.experiments.benchmarks.suites import SUITE_ENVS, SUITE_POLICIES, SUITES
from noma_gym.experiments.commands import measured, options
from noma_gym.experiments.commands.options import COUNT, PATH, SEED

_POLICIES = f"""A policy is one of these.

A baseline: {VALID_NAMES}. explora, balance and least-cost are for packets;
chirpstack, tts and the adr- rules are for the closed loop;
hindsight and adr-oracle know what no real policy can.

Another receiver: {", ".join(REFERENCES)}.

An agent: {", ".join(SHIPPED)}, or a run folder; add @sampled for sampled actions, or
@guarded to play as its exported plugin does.

Your own: module:function or file.py:function, from Network to Allocation. In the closed loop it is
from ServerState to AdrSettings, and FILE.js is a ChirpStack plugin.

NAME=POLICY shows it under that name. Give one name several times for several seeds of one method.
"""


@click.command(epilog=_POLICIES)
@click.option("--policy", "policies", multiple=True, help="Repeatable.  [default: a few baselines]")
@click.option(
    "--nodes", type=int, multiple=True, help="Repeatable.  [default: 100; for packets, 1000]"
)
@click.option("--networks", type=COUNT, help="At each size.  [default: 50, or 1 as measured]")
@click.option("--suite", type=click.Choice(SUITES), help="A set of frozen scenarios.")
@click.option(
    "--env",
    type=click.Choice(ENV_IDS),
    help="The Assign, Selective and Sequential ids give every policy exact power.  "
    f"[default: {FULL_ID}]",
)
@click.option("--like", help="A run folder, whose environment, sizes and settings are taken.")
@options.module_option
@click.option(
    "--against",
    help="The policy that ratios are to.  [default: the environment's, such as paper-fast]",
)
@click.option(
    "--split",
    type=click.Choice(SPLITS),
    default="test",
    show_default=True,
    help="Tune on validation networks only.",
)
@click.option("--seed", type=SEED, default=0, help="For the policies; the networks are frozen.")
@click.option("--out", type=PATH, help="A CSV with a row for each policy and network.")
@click.option(
    "--network",
    type=PATH,
    multiple=True,
    help="Measured files; with --networks, under fresh fading.",
)
@measured.skip_unreachable_option
@options.overwrite_option
@options.quiet_option
@measured.reader_options
@options.env_options
def benchmark(
    policies: tuple[str, ...],
    nodes: tuple[int, ...],
    networks: int | None,
    suite: str | None,
    env: str | None,
    like: str | None,
    modules: tuple[str, ...],
    against: str | None,
    split: str,
    seed: int,
    out: Path | None,
    network: tuple[Path, ...],
    skip_unreachable: bool,
    overwrite: bool,
    quiet: bool,
    reading: dict[str, Any],
    keywords: dict[str, Any],
) -> None:
    """Score policies on the same frozen networks.

    \b
    noma-gym benchmark --policy paper --policy ppo --nodes 100 --networks 10 --out results.csv
    noma-gym benchmark --suite settings --policy bands --policy ppo-general
    """
    measured.check_network_options(network, nodes, skip_unreachable)
    keywords = measured.with_trace_options(keywords, network, reading)
    if out is not None:
        check_new(out, overwrite)
    env_id = env or (
        read_description(agent_path(like))["env"] if like else SUITE_ENVS.get(suite or "", FULL_ID)
    )
    if network:
        of_radio = problem_like(like, keywords | {"network": True})[2] if like else keywords
        site = measured.read_network(env_id, network, reading, of_radio, skip_unreachable)
        keywords |= {"network": site, "site": network[0].absolute().name}
    usual = SUITE_POLICIES.get(suite or "", scoring_of(env_id).default_policies)
    settings: dict[str, Any] = {"env": env, "like": like, "module": modules or None, "suite": suite}
    settings |= {"against": against, "split": split, "seed": seed, "progress": not quiet}
    settings |= {"out": out, "overwrite": overwrite}
    table = compare(_by_name(policies or usual), nodes or None, networks, **settings, **keywords)
    click.echo(table, err=out is not None and open_descriptor(out) == 1)


def _by_name(policies: tuple[str, ...]) -> dict[str, list[str]]:
    named: dict[str, list[str]] = {}
    for given in dict.fromkeys(policies):
        name, policy = split_name(given)
        named.setdefault(name, []).append(policy)
    return named
