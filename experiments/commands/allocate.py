"""`noma-gym allocate`."""

import warnings
from pathlib import Path
from typing import Any

import click
import numpy as np

from noma_gym._util.checks import InputError, check_choice, warn_unused
from noma_gym._util.files import check_new, write_atomically
from noma_gym.experiments.benchmarks.policies import find_policy, module_of
from noma_gym.experiments.commands import measured, options
from noma_gym.experiments.commands.options import PATH, SEED
from noma_gym.experiments.planning.certainty import reading_warnings
from noma_gym.experiments.planning.rates import Plan
from noma_gym.model.network import KEYWORDS
from noma_gym.packets import PacketScenario
from noma_gym.readers import read_deployment
from noma_gym.readers.packet_site import read_site

_PICTURE_TYPES = (".png", ".pdf", ".svg")


@click.command()
@click.argument("files", metavar="FILE...", type=PATH, nargs=-1, required=True)
@click.option(
    "--model",
    type=click.Choice(["paper", "packets"]),
    default="paper",
    show_default=True,
    help="The paper's SIC receiver, or packets at today's gateways.",
)
@click.option("--policy", help="As in benchmark.  [default: paper-fast; for packets, least-cost]")
@click.option("--region", help="Packets: EU868, US915, AU915 or AS923.  [default: the log's]")
@click.option(
    "--target-delivery",
    type=click.FloatRange(0.01, 0.9999),
    help="Packets: spend the least energy that gives each node this.",
)
@click.option("--out", type=PATH, help="The plan, as CSV.  [default: stdout]")
@click.option("--plot", type=PATH, help="A picture of the plan: .png, .pdf or .svg.")
@click.option("--seed", type=SEED, default=0, help="For the policy's random choices.")
@options.module_option
@options.overwrite_option
@measured.reader_options
@options.scenario_options(PacketScenario)
def allocate(
    files: tuple[Path, ...],
    model: str,
    policy: str | None,
    region: str | None,
    target_delivery: float | None,
    out: Path | None,
    plot: Path | None,
    seed: int,
    modules: tuple[str, ...],
    overwrite: bool,
    reading: dict[str, Any],
    keywords: dict[str, Any],
) -> None:
    """Plan channels, SFs and powers for a real network.

    FILE is a table of gains or RSSI, a network server's JSON log, a workbook, or a folder or an
    archive of them. A summary goes to stderr.

    For a real network, give --model packets. The power limits, the payload and the traffic then
    come from the log and its region, in place of the defaults below; the summary names them.

    \b
    noma-gym allocate uplinks.json --model packets --out plan.csv --plot plan.png
    """
    outputs = [path for path in (out, plot) if path is not None]
    distinct = {path.resolve() for path in outputs} - {path.resolve() for path in files}
    if len(distinct) < len(outputs):
        raise InputError("FILE, --out and --plot must be different files")
    for path in outputs:
        check_new(path, overwrite)
    if plot is not None:
        check_choice("picture type", plot.suffix.lower(), _PICTURE_TYPES)
    if out is not None and out.suffix.lower() in (".xlsx", ".xls", ".ods", ".json"):
        warnings.warn(f"{out} will hold CSV text, whatever its name", stacklevel=2)
    if modules and not module_of(policy or "adr", modules):
        warn_unused("this plan", ["--module"], "its policy was not trained with one")
    plan: Any
    if model == "packets":
        from noma_gym.experiments.planning.packets import PacketPlan

        if target_delivery is not None and policy not in (None, "balance"):
            raise InputError(f"policy {policy!r} cannot honour --target-delivery; balance can")
        policy = f"balance@{target_delivery}" if target_delivery else policy or "least-cost"
        if "energy_price" in keywords and policy not in ("least-cost", "balance"):
            warn_unused(f"policy {policy!r}", ["--energy-price"], "it is for least-cost")
        allocator = find_policy(policy, modules)(np.random.default_rng([seed, 1]))
        if policy.startswith("balance@"):  # the same goal as --target-delivery
            target_delivery = float(policy.removeprefix("balance@"))
        with measured.read_aloud(reading) as (given, report):
            site = read_site(files, given, keywords, region and region.upper(), target_delivery)
            report(site.notes)
        plan = PacketPlan.make(site, allocator, seed, target_delivery)
    else:
        given = keywords | {"region": region, "target_delivery": target_delivery}
        refused = [k for k, x in given.items() if x is not None and k not in (*KEYWORDS, "preset")]
        if refused:
            raise InputError(f"the paper's model cannot honour {refused[0]}; give --model packets")
        policy = policy or "paper-fast"
        allocator = find_policy(policy, modules)(np.random.default_rng(seed))
        with measured.read_aloud(reading) as (given, report):
            deployment = read_deployment(files, **given, **keywords)
            report(deployment.notes + reading_warnings(deployment.survey))
        plan = Plan.make(deployment, allocator)
    if out is None:
        click.echo(plan.csv().encode(), nl=False)
    else:
        write_atomically(out, plan.csv())
    click.echo("\n".join([f"policy: {policy}", *plan.summary()]), err=True)
    if plot is not None:
        from noma_gym.experiments.reports.plots import figure_bytes
        from noma_gym.pictures import figure, packet_figure

        draw: Any = packet_figure.draw if model == "packets" else figure.draw
        write_atomically(plot, figure_bytes(draw(plan.scene), plot.suffix.lower()[1:]))
