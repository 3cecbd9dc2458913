"""A whole benchmark in one call, for Python and for `noma-gym benchmark` alike."""

import html
import math
import sys
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from itertools import count
from numbers import Integral
from pathlib import Path
from typing import Any

from noma_gym._util.checks import InputError, SettingWarning, check_integer, warn_unused
from noma_gym._util.files import PathLike, check_new, is_stream, write_atomically
from noma_gym._util.naming import plain_name
from noma_gym.envs import FULL_ID, game_class
from noma_gym.experiments.benchmarks.like import escaped_wrappers, problem_like
from noma_gym.experiments.benchmarks.policies import module_of
from noma_gym.experiments.benchmarks.problems import Problem
from noma_gym.experiments.benchmarks.run import Policy, benchmark, scored_keywords, seeds_of
from noma_gym.experiments.benchmarks.scoring import (
    scoring_of,
)
from noma_gym.experiments.benchmarks.suites import N_NETWORKS, SUITE_ENVS, suite_problems
from noma_gym.experiments.progress import progress_bar
from noma_gym.experiments.results import Row, results_text

_USUAL_NETWORKS = 50


class Comparison(list[dict[str, Any]]):
    """A record for each policy and network, with the columns of `Row`.

    It prints as the table, and a notebook displays it as one.
    """

    def __init__(self, rows: list[Row], remarks: Sequence[str] = ()) -> None:
        super().__init__(map(asdict, rows))
        self.rows = rows
        self._remarks = list(remarks)  # what the rows do not record, shown with every table

    @property
    def records(self) -> list[dict[str, Any]]:
        return list(self)

    def to_csv(self, path: PathLike, overwrite: bool = False) -> None:
        """Write what `noma-gym report` reads.

        Args:
            path: the file.
            overwrite: replace it; false by default.
        """
        check_new(Path(path), overwrite or None)
        write_atomically(Path(path), results_text(self.rows))

    def to_latex(self, caption: str | None = None, label: str = "tab:comparison") -> str:
        """The mean ratios and their intervals, as the first table of `noma-gym report`.

        Args:
            caption: plain text. By default it states the networks, the method and any caveats.
            label: the key for references; "tab:comparison" by default.

        Returns:
            A floating table, which needs the packages booktabs and graphicx.
        """
        from noma_gym.experiments.reports.report import main_table  # Matplotlib is slow to load

        table, usual_caption = main_table(self.rows)
        return table.latex(
            " ".join([usual_caption, *self._remarks]) if caption is None else caption, label
        )

    def __repr__(self) -> str:
        from noma_gym.experiments.reports.terminal import summary  # SciPy is slow to load

        return "\n".join([summary(self.rows).removesuffix("\n"), *self._remarks])

    def _repr_html_(self) -> str:
        from noma_gym.experiments.reports.notebook import summary_html

        return summary_html(self.rows) + "".join(f"<p>{html.escape(x)}</p>" for x in self._remarks)


def compare(
    policies: Mapping[str, Policy | Sequence[Policy]] | Iterable[Policy] | Policy,
    nodes: Iterable[int] | int | None = None,
    networks: int | None = None,
    *,
    suite: str | None = None,
    env: str | None = None,
    like: Any = None,
    module: Any = None,
    against: str | None = None,
    split: str = "test",
    seed: int = 0,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = False,
    site: str = "measured",
    **keywords: Any,
) -> Comparison:
    """Score policies on the same frozen networks, as `noma-gym benchmark` does.

    Args:
        policies: names as for `--policy`, and functions from Network to Allocation; as a
            list, or as a mapping from the names to show. There, a list is
            several seeds of one method.
        nodes: the sizes; by default the scenario's.
        networks: how many of each size; 50 by default.
        suite: "settings" plays its named scenarios, and prints shares of the best-known rate;
            "downlinks" plays six of `NomaLpwaAdr-v1`, and "adr" five of v0.
        env: the environment's id; "NomaLpwa-v0" by default.
        like: an environment or a run folder, whose id, size and settings are taken. Other
            arguments override them.
        module: for run folders that were trained with a PyTorch module of yours: its class or
            `module:Class`, or a list of them.
        against: what ratios are to: one of `policies`, or any name. By default "paper-fast";
            "matching" with a gain for each channel, "adr" for packets, and "chirpstack" in the
            closed loop.
        split: "test" (the default), or "validation" for tuning.
        seed: for the policies' random choices, and the global generators of Python, NumPy and
            PyTorch; not for one that your function keeps. The networks are frozen.
        out: a CSV to write. If the run stops early, the finished rows go beside it.
        overwrite: replace that file; false by default.
        progress: show a progress bar; false by default.
        site: the name, in results, of a measured `network`.
        keywords: the environment's, such as `objective`, `gain_model` or `sic_residual`.

    Returns:
        A record for each policy and network. It prints as the table.
    """
    named = _named(policies)
    path = None if out is None else Path(out)
    if path is not None:
        check_new(path, overwrite)
    if not isinstance(against, str | None):
        raise InputError("against must be a name: a baseline's, or one of those in policies")
    if site != Problem.site and keywords.get("network") is None:
        warn_unused("a benchmark", ["site"], "it names a measured network")
    modules = [] if module is None else list(seeds_of(module))
    names = [
        x
        for given in [*named.values(), against or "adr"]
        for x in seeds_of(given)
        if isinstance(x, str)
    ]
    if any(all(module_of(name, modules) != x for name in names) for x in modules):
        warn_unused("a benchmark", ["a module"], "no policy was trained with it")
    remarks = escaped_wrappers(like)
    for remark in remarks:
        advice = "For imperfect knowledge on equal terms, use NomaLpwaDynamic-v0's delay_steps."
        warnings.warn(f"{remark} {advice}", SettingWarning, stacklevel=2)
    if like is not None:
        if suite is not None:
            raise InputError("a suite cannot honour like: its scenarios are frozen")
        like_env, sizes, keywords = problem_like(like, keywords)
        env = env or like_env
        if nodes is None and "n_nodes" not in keywords:
            nodes = sizes
    if suite is None:
        problems = _problems(env or FULL_ID, nodes, networks, split, site, keywords)
        usual = 1 if problems[0].as_measured else _USUAL_NETWORKS
        most = math.inf
    else:
        refused = list(keywords)
        if nodes is not None:
            refused.append("nodes")
        if env not in (None, SUITE_ENVS.get(suite)):
            refused.append("env")
        if refused:
            raise InputError(f"a suite cannot honour {refused[0]}: its scenarios are frozen")
        problems = suite_problems(suite, split)
        most = usual = N_NETWORKS[split]
    n_networks = check_integer("networks", usual if networks is None else networks, 1, most)
    seed = check_integer("seed", seed, 0)
    scored = benchmark(named, problems, range(n_networks), seed, against, modules)
    scored = (replace(row, study=suite or "") for row in scored)
    rows: list[Row] = []
    total = sum(len(seeds_of(x)) for x in named.values()) * len(problems) * n_networks
    try:
        rows.extend(progress_bar(scored, total=total, unit="row", quiet=not progress, delay=1))
    except BaseException:
        if path is not None and rows:
            _save_partial(path, rows)
        raise
    rows.sort(key=lambda row: (row.n_nodes, list(named).index(row.policy)))
    if path is not None:
        write_atomically(path, results_text(rows))
    return Comparison(rows, remarks)


def _named(policies: Any) -> dict[str, Any]:
    if isinstance(policies, Mapping):
        named = {str(name): policy for name, policy in policies.items()}
    else:
        named = {}
        is_one = isinstance(policies, str) or not isinstance(policies, Iterable)
        for policy in [policies] if is_one else policies:
            name = plain_name(policy)
            if named.setdefault(name, policy) != policy:
                raise InputError(f"two policies are called {name!r}; name them in a dictionary")
    if not named:
        raise InputError("give at least one policy")
    return named


def _problems(
    env: str, nodes: Any, networks: int | None, split: str, site: str, keywords: dict[str, Any]
) -> list[Problem]:
    rules = game_class(env)
    keywords = scored_keywords(env, keywords)
    if keywords.get("network") is not None:
        if nodes:
            raise InputError("a measured network sets the number of nodes; leave out nodes")
        return [
            Problem(
                env,
                keywords,
                split,
                (networks or 1) == 1 and scoring_of(env).replays_measured,
                site,
            )
        ]
    if nodes is not None and "n_nodes" in keywords:
        raise InputError("give nodes or n_nodes, not both")
    nodes = keywords.get("n_nodes", rules.scenario_type.n_nodes) if nodes is None else nodes
    sizes = dict.fromkeys([nodes] if isinstance(nodes, Integral) else nodes)
    if not sizes:
        raise InputError("nodes must have at least one size")
    return [Problem(env, keywords | {"n_nodes": n_nodes}, split) for n_nodes in sizes]


def _save_partial(out: Path, rows: list[Row]) -> None:
    paths = (out.with_name(f"{out.name}.partial{number or ''}") for number in count())
    path = out if is_stream(out) else next(path for path in paths if not path.exists())
    write_atomically(path, results_text(rows))
    print(f"\nthe {len(rows)} finished rows are in {path}", file=sys.stderr)
