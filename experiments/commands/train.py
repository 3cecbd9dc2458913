"""`noma-gym train`."""

import shlex
import sys
from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import Any

import click

from noma_gym._util.checks import InputError, require_extra
from noma_gym._util.files import check_new
from noma_gym.agents.description import RUN_RECORD
from noma_gym.agents.registry import ALGORITHMS, KINDS
from noma_gym.agents.training.config import TrainConfig
from noma_gym.envs import ENV_IDS
from noma_gym.experiments.commands import measured, options
from noma_gym.experiments.commands.options import COUNT, PATH, SEED
from noma_gym.experiments.settings import assigned, find_config, merged
from noma_gym.experiments.training.config import load_config
from noma_gym.experiments.training.folder import RunFolder
from noma_gym.experiments.training.validation import reference_title
from noma_gym.model.network import Network


@click.command()
@click.option("--config", help="A TOML file, or the name of one that ships, such as alone.")
@click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="KEY=VALUE",
    help="Any key of a config, such as ppo.learning_rate=4e-3; repeat for more.",
)
@click.option("--env", type=click.Choice(ENV_IDS), help="The environment.")
@click.option(
    "--algorithm",
    type=click.Choice(ALGORITHMS),
    help="Stable-Baselines3's; a config's [stock] changes its settings.",
)
@click.option(
    "--policy",
    type=click.Choice(KINDS),
    help="The kind of agent; mlp is the stock MlpPolicy.",
)
@click.option(
    "--module", metavar="MODULE:CLASS", help="Your PyTorch module, for the node policy's choices."
)
@click.option("--from", "start", help="Start from the weights of a shipped agent or a folder.")
@click.option("--nodes", type=int, multiple=True, help="Nodes in a network; repeat to mix sizes.")
@click.option(
    "--steps",
    type=COUNT,
    help="The length of training, after any warm start, rounded up to whole rollouts. A step is an "
    "environment's for --policy node and mlp, and else one node's decision.",
)
@click.option("--seed", type=SEED, help="The same seed gives the same run.")
@click.option("--device", help="cpu, cuda, cuda:1, mps or auto.")
@click.option("--out", type=PATH, help="A new folder for the run.")
@click.option("--resume", type=PATH, help="Go on with a run; only --steps and --device may change.")
@click.option(
    "--network", type=PATH, multiple=True, help="Train on measured files, with fresh fading."
)
@measured.skip_unreachable_option
@options.quiet_option
@measured.reader_options
@options.training_env_options
def train(out: Path | None, resume: Path | None, quiet: bool, **flags: Any) -> None:
    """Train an agent. Flags override the config.

    The folder gets the best agent on validation networks, a checkpoint, TensorBoard logs, and the
    config, command and versions.

    \b
    noma-gym train --seed 0 --out runs/alone
    noma-gym train --env NomaLpwaAssign-v0 --nodes 100 --steps 100000 --out runs/assign
    noma-gym train --config quick --set ppo.epochs=3 --out runs/quick
    noma-gym train --from ppo-general --sic-residual 0.01 --out runs/tuned
    noma-gym train --env NomaLpwaSequential-v0 --algorithm dqn --out runs/dqn
    """
    require_extra("train", "Training")
    given = {name: x for name, x in flags.items() if x is not False and x not in (None, (), {})}
    if resume is not None:
        if out or set(given) - {"steps", "device", "module"}:
            raise InputError(
                "--resume takes its settings from the run, except --steps and --device"
            )
        folder = RunFolder(resume)
        config, commands = folder.read_record()
        if "module" in given and config.module is None:
            raise InputError(f"--resume cannot honour --module: {resume} was trained without one")
        config = replace(config, **given)
    elif out is None:
        raise InputError("give --out DIR for a new run, or --resume DIR")
    else:
        if (out / RUN_RECORD).exists():
            raise InputError(f"{out} already holds a run; choose another folder, or use --resume")
        check_new(out, overwrite=None, folder=True)
        folder = RunFolder(out)
        config = _new_config(**given)
        commands = []

    from noma_gym.experiments.training.run import train as run

    try:
        progress = run(config, folder, [*commands, shlex.join(["noma-gym", *sys.argv[1:]])], quiet)
    except KeyboardInterrupt:
        click.echo(f"\nto go on: noma-gym train --resume {shlex.quote(str(folder.path))}", err=True)
        raise
    reference = reference_title(config.env)
    first = fmean(row["ratio"] for row in progress.history if row["steps"] == 0)
    is_worse = progress.best_ratio is not None and progress.best_ratio < first - 1e-9
    click.echo(
        f"{folder.path}: {progress.steps:,} steps; validation ratio to {reference} "
        f"{first:.3f} {'at the start' if config.start else 'untrained'}, "
        f"{progress.best_ratio:.3f} {'after training' if is_worse else 'best'} (higher is better)"
    )
    if is_worse:
        click.echo(f"no checkpoint beat the untrained agent, which is in {folder.path}/untrained")
    if progress.clip_fractions:
        click.echo(f"clip fraction {fmean(progress.clip_fractions):.3g}, on average over the run")


def _new_config(
    config: str | None = None,
    network: tuple[Path, ...] = (),
    skip_unreachable: bool = False,
    nodes: tuple[int, ...] = (),
    reading: dict[str, Any] | None = None,
    keywords: dict[str, Any] | None = None,
    assignments: tuple[str, ...] = (),
    **overrides: Any,
) -> TrainConfig:
    measured.check_network_options(network, nodes, skip_unreachable)
    path = None if config is None else find_config(config)
    overrides["scenario"] = measured.with_trace_options(keywords or {}, network, reading or {})
    if nodes:
        overrides["nodes"] = list(nodes)
    overrides = assigned(overrides, assignments)
    if network:
        if "nodes" in overrides:
            raise InputError("a measured network sets the number of nodes; leave out nodes")
        asked = load_config(path, overrides)
        site = measured.read_network(
            asked.env, network, reading or {}, asked.scenario, skip_unreachable
        )
        if type(site) is not Network:  # a config holds one gain for each node, and no more
            raise InputError(f"training on {asked.env} cannot honour --network; give a gain model")
        overrides |= {"nodes": [site.n_nodes], "gain_db": site.gain_db.tolist()}
    if "nodes" in overrides:  # validate at those sizes too
        overrides = merged({"validation": {"nodes": []}}, overrides)
    return load_config(path, overrides)
