import re
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
import pytest
from helpers import DATA, csv_rows
from pytest import approx
from scipy import stats

from noma_gym.experiments.benchmarks.policies import optimises_min_rate
from noma_gym.experiments.reports import plots
from noma_gym.experiments.reports.markup import Table
from noma_gym.experiments.reports.sources import load_results
from noma_gym.experiments.reports.statistics import interquartile_mean, mean_over_networks
from noma_gym.experiments.reports.terminal import summary
from noma_gym.experiments.results import Row, read_results, results_text

NAME = r"_my|$x^$ 50% & <b>\bad"


def rows_of(ratios, policy="p", **fields):
    """`ratios` is indexed by seed and network."""
    fields = {
        "n_nodes": 10,
        "env": "e",
        "scenario": "",
        "split": "test",
        "decision_s": 0.1,
    } | fields
    return [
        Row(
            policy=policy,
            seed=seed,
            network=network,
            min_rate_bps=2 * float(ratio),
            reference="r",
            reference_rate_bps=2.0,
            **fields,
        )
        for (seed, network), ratio in np.ndenumerate(ratios)
    ]


def test_seeds_do_not_count_as_more_networks():
    ratios = [1.0, 1.5, 1.1, 0.7, 1.2]
    half = stats.ttest_1samp(ratios, 0).confidence_interval().high - 1.1
    want = 1.1 * np.exp([0, -half / 1.1, half / 1.1])
    assert mean_over_networks(rows_of([ratios] * 3))[:3] == approx(want)


def test_an_interval_covers_the_seeds_however_many_networks_there_are():
    seeds, networks = np.array([1.25, 1.12, 0.80]), np.linspace(-0.05, 0.05, 50)
    halves = [stats.sem(x) * stats.t.ppf(0.975, len(x) - 1) for x in (seeds, networks)]
    value, low, high, each = mean_over_networks(rows_of(seeds[:, None] + networks))
    assert each == approx(seeds) and low < 0.80 and high > 1.25
    assert (value, value * np.log(high / value)) == approx((seeds.mean(), np.hypot(*halves)))
    assert mean_over_networks(iter(rows_of(seeds[:, None] + networks))) == (value, low, high, each)


@pytest.mark.parametrize("spread", [0.05, 0.5])
def test_intervals_of_ratios_are_positive_and_cover_the_true_mean(spread):
    samples = np.random.default_rng(0).lognormal(-(spread**2) / 2, spread, (400, 1, 5))
    low, high = np.array([mean_over_networks(rows_of(x))[1:3] for x in samples]).T
    assert low.min() > 0 and np.mean((low < 1) & (high > 1)) == approx(0.95, abs=0.03)


def test_scores_of_either_sign_get_a_plain_t_interval():
    scores = [-1.0, 2.0, 0.5, 1.5, 3.0]
    estimate = mean_over_networks(rows_of([[1] * 5]), lambda row: scores[row.network])
    assert estimate[1:3] == approx(stats.ttest_1samp(scores, 0).confidence_interval())


@pytest.mark.parametrize("estimate", [mean_over_networks, interquartile_mean])
def test_too_few_networks_give_no_interval(estimate):
    few, enough = (rows_of([[1.0] * count, [1.2] * count]) for count in (4, 5))
    assert (estimate(few).text(), estimate(few).seed_range()) == ("1.100", "1.000 to 1.200")
    assert estimate(enough).text().startswith("1.100 [")
    assert "no confidence interval" in summary(few) and "no confidence" not in summary(enough)


@pytest.mark.slow
def test_a_report_keeps_names_as_text(cli):
    rows = [
        row
        for n in (10, 20)
        for name in (NAME, "=cmd")
        for row in rows_of([[1, 2, 3]], name, n_nodes=n)
    ]
    Path("results.csv").write_text(results_text(rows))
    assert read_results(
        Path("results.csv")
    ) == rows and ",=" not in f",{results_text(rows[-1:])}".replace("\n", ",")
    cli("report .")
    markdown = Path("report/report.md").read_text()
    latex = Path("report/benchmark-ratio.tex").read_text()
    assert r"| \_my\|\$x^\$ 50% \& \<b\>\\bad | 2.000 |" in markdown
    assert (
        r"\_my\textbar{}\$x\textasciicircum{}\$ 50\% \& "
        r"\textless{}b\textgreater{}\textbackslash{}bad &" in latex
    )
    for figure in ("ratio-against-nodes", "quality-against-time"):
        assert Path(f"report/benchmark-{figure}.pdf").read_bytes().startswith(b"%PDF")
    figure = plots.lines(plots.series_of(rows, lambda row: row.n_nodes), "x", "y")
    assert [text.get_text() for text in figure.legends[0].get_texts()] == [NAME, "=cmd"]
    assert figure.axes[0].lines[0].get_xydata().tolist() == [[10, 2], [20, 2]]
    cli("report .", fails_with="already exists")


def test_latex_spells_out_greek_letters_and_symbols():
    latex = Table(["policy", "Δ"], [["PPO λ≤1 ±5%", "1"]]).latex("β", "tab:x")
    assert latex.isascii()
    assert r"PPO \ensuremath{\lambda}\ensuremath{\leq}1 \ensuremath{\pm}5\% & 1" in latex


def test_latex_wraps_a_title_that_is_wider_than_its_column():
    header = ["policy", "N = 4000", "N = 1000 n_gateways=4 radius_m=5000"]
    latex = Table(header, [["p", "1", "0.276 [0.259, 0.292]"]]).latex("", "tab:x")
    assert (
        r"{}policy & N = 4000 & \begin{tabular}[b]{@{}r@{}}"
        r"N = 1000\\{}n\_gateways=4\\{}radius\_m=5000\end{tabular} \\"
    ) in latex


@pytest.mark.slow
def test_a_numeric_setting_becomes_an_axis(cli):
    rows = [row for x in (0, 1e-05, 0.1) for row in rows_of([[1, 2]], scenario=f"sic_residual={x}")]
    Path("r.csv").write_text(results_text(rows))
    cli("report r.csv")
    assert "(benchmark-rate-against-sic_residual-10.png)" in Path("report/report.md").read_text()


@pytest.mark.slow
def test_bad_results(cli):
    cli("report .", fails_with="no results")
    text = results_text(rows_of([[1, 2]]))
    for damaged, message in (
        (text[:-20], "line 3: damaged"),
        (text[:-2] + "99\n", "upgrade"),
        ("a,b\n", "not a results"),
    ):
        Path("r.csv").write_text(damaged)
        cli("report r.csv", fails_with=message)


@pytest.mark.slow
def test_reproduce_draws_what_it_measured(cli):
    claims = cli("reproduce --out paper --nodes 30 --nodes 90 --networks 4").stdout
    assert len(list(Path("paper").glob("figure-*"))) == 3 * 2 * 3
    rows = [
        r
        for r in read_results(Path("paper/results.csv"))
        if (r.n_nodes, r.scenario) == (90, "placement=radius")
    ]
    full, oma, equal = (
        np.mean([r.min_rate_bps for r in rows if r.policy == p])
        for p in ("cluster+unfair+max", "oma", "oma-equal")
    )
    points = {
        (p["series"], p["n_nodes"]): p for p in csv_rows(Path("paper/figure-3-power-radius.csv"))
    }
    assert float(points["OMA", "90"]["mean_min_rate_bps"]) == approx(oma)
    assert re.search(rf"full power / OMA  .* {full / oma:.2f}\n", claims)
    assert float(points["equal OMA, by time", "90"]["mean_min_rate_bps"]) == approx(equal)
    assert re.search(rf"full power / equal OMA, by time .* {full / equal:.2f}\n", claims)


@pytest.mark.slow
def test_results_that_a_spreadsheet_saved_again(cli):
    cases = DATA / "cases"
    cli(f"report {cases / 'results_semicolons.csv'} --out a")
    assert "| mine | 1.200 " in Path("a/report.md").read_text()
    cli(f"report {cases / 'results_folder'} --out b")
    assert re.search(r"first \| 1.200.*\n.*second \| 1.500", Path("b/report.md").read_text())
    cli(f"report {cases / 'results_nan.csv'} --out c", fails_with="line 2: damaged (min_rate_bps")


@pytest.mark.parametrize(
    ("delimiter", "cell", "other"),
    [(";", "1.234.567,5", "0,5"), (";", "1,2345675E+06", "0,5"), (",", '"1,234,567.5"', "0.5")],
)
def test_numbers_as_spreadsheets_format_them(tmp_path, delimiter, cell, other):
    header = (
        "Policy n_nodes network min_rate_bps reference reference_rate_bps env scenario split seed"
    )
    lines = [
        [*header.split(), "format_version"],
        ["p", "2", "0", cell, "r", other, "e", "", "test", "0", "1"],
    ]
    (tmp_path / "r.csv").write_text(
        "My results\n" + "".join(delimiter.join(x) + "\n" for x in lines)
    )
    (row,) = read_results(tmp_path / "r.csv")
    assert (row.min_rate_bps, row.reference_rate_bps) == (1234567.5, 0.5)


@pytest.mark.slow
def test_nothing_in_a_folder_is_dropped_or_mixed_in_silence(cli):
    Path("a.csv").write_text(results_text(rows_of([[1, 2]])))
    Path("b.CSV").write_text(results_text(rows_of([[3, 4]])))
    Path("gains.csv").write_text("node,gain_db\na,1\n")
    errors = cli("report .").stderr
    assert "left out gains.csv" in errors and "'p' has different rates" in errors


@pytest.mark.parametrize("is_old", [False, True])
@pytest.mark.slow
def test_two_measured_sites_of_one_size_stay_apart(cli, is_old):
    for name, gain_db, policy in (
        ("a", -20, "paper-fast"),
        ("b", 0, "paper-fast"),
        ("c", 0, "interleave"),
    ):
        Path("site.csv").write_text(f"node,gain_db\nx,30\ny,{gain_db}\n")
        cli(f"benchmark --network site.csv --policy {policy} --out all/{name}.csv")
        if is_old:
            path = Path(f"all/{name}.csv")
            path.write_text(re.sub(r"site.csv#\w+", "measured", path.read_text()))
    cli("report all")
    text = Path("all/report/report.md").read_text()
    assert f"| {125e3:,.0f} |" in text and f"| {125e3 * np.log2(101):,.0f} |" in text
    assert text.count("(upper bound)") == 2


def test_a_name_may_hold_a_line_break(tmp_path):
    rows = rows_of([[1, 2]], "two\nlines")
    (tmp_path / "r.csv").write_text(results_text(rows))
    assert read_results(tmp_path / "r.csv") == rows


@pytest.mark.parametrize(
    ("reference", "seed", "is_refused"),
    [("paper-fast", 0, True), ("paper-fast", 1, True), ("random", 0, True), ("random", 1, False)],
)
@pytest.mark.slow
def test_two_objectives_of_one_name_are_refused(cli, reference, seed, is_refused):
    (row,) = rows_of([[1]], objective="mine", score=1.0, reference_score=2.0)
    row = replace(row, reference=reference)
    other = replace(row, policy="q", seed=seed, reference_score=-3.0)
    Path("r.csv").write_text(results_text([row, other]))
    cli("report r.csv", fails_with="two objectives called 'mine'" if is_refused else None)


def test_only_built_in_policies_for_rates_are_said_to_optimise_the_minimum_rate():
    rates = ["paper", "search@0.03", "ppo", "ppo-general@sampled", "ppo-paced"]
    others = ["tts@5", "least-cost", "ppo-packets", "ppo-adr", "runs/mine"]
    assert [name for name in rates + others if optimises_min_rate(name)] == rates


@pytest.mark.parametrize("is_joined", [False, True])
def test_a_file_for_each_training_seed_counts_as_seeds(tmp_path, is_joined):
    rule = rows_of([[1.2] * 5], "rule")
    files = [rule + rows_of([[ratio] * 5], "mine") for ratio in (0.9, 1.0, 1.1)]
    for index, rows in enumerate([[*chain(*files)]] if is_joined else files):
        (tmp_path / f"{index}.csv").write_text(results_text(rows))
    with pytest.warns(UserWarning, match="'mine' .* count as 3 seeds"):
        rows, _ = load_results(tmp_path)
    estimate = mean_over_networks(x for x in rows if x.policy == "mine")
    assert estimate.seeds == approx([0.9, 1, 1.1]) and estimate.high - estimate.low > 0.45
    assert {x.seed for x in rows if x.policy == "rule"} == {0}
