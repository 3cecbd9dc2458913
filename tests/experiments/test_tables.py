"""Tables and figures say what was scored, and hide neither seeds nor caveats."""

import html
import re
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from test_reports import rows_of

from noma_gym.baselines import make_allocator
from noma_gym.experiments import compare
from noma_gym.experiments.reports import notes, plots, report, tables
from noma_gym.experiments.reports.notebook import summary_html
from noma_gym.experiments.reports.terminal import summary
from noma_gym.experiments.results import results_text

SEEDS = np.array([[1.25], [1.12], [0.80]]) + np.array([-0.01, 0, 0, 0, 0.01])


@pytest.fixture
def shown(tmp_path, monkeypatch):
    """From rows to all that shows them, by name: printed, Markdown, LaTeX, and figures' text."""

    def figure_text(stem, figure):
        labels = (
            figure.legends[0].get_texts() if figure.legends else figure.axes[0].get_yticklabels()
        )
        return {stem: " ".join([figure.get_suptitle(), *(x.get_text() for x in labels)])}

    def texts(rows):
        (tmp_path / "r.csv").write_text(results_text(rows))
        files = report.report_files(tmp_path / "r.csv") | {"printed": summary(rows)}
        files["notebook.html"] = html.unescape(summary_html(rows))
        return {name: " ".join(text.replace(r"\_", "_").split()) for name, text in files.items()}

    monkeypatch.setattr(report, "figure_files", figure_text)
    return texts


def test_everything_states_what_was_scored_and_shows_the_seeds(shown):
    texts = shown(rows_of(SEEDS, "mine", scenario="sic_residual=0.01"))
    assert "benchmark-by-policy" in texts
    for name, text in texts.items():
        assert "e, objective min_rate, scenario sic_residual=0.01; 5 test networks." in text
        is_table = "." in name or name == "printed"
        assert ("3 seeds: 0.800 to 1.250" if is_table else "mine (3 seeds)") in text
    for name in "printed", "report.md", "benchmark-ratio.tex", "benchmark-details.tex":
        assert "1.057 [0.613, 1.821]" in texts[name]


def test_every_figure_marks_each_seed():
    rows = rows_of(SEEDS)
    for figure, axis in (
        (plots.by_policy(rows, "x"), 0),
        (plots.quality_against_time(rows, "y"), 1),
        (plots.lines(plots.series_of(rows, lambda row: row.n_nodes), "x", "y"), 1),
    ):
        marks = figure.axes[0].collections[-1].get_offsets()
        assert marks[:, axis].tolist() == approx([1.25, 1.12, 0.80])


def test_the_worst_scenario_is_taken_seed_by_seed():
    fields = {"study": "settings", "best_known_bps": 2.0}
    rows = rows_of([[0.9], [0.5]], n_nodes=100, **fields) + rows_of(
        [[0.3], [0.9]], n_nodes=4000, **fields
    )
    assert tables.shares(rows).body[-1] == ["(worst)", "0.400 (2 seeds: 0.300 to 0.500)"]


def test_a_suite_shows_its_seeds_within_the_width(shown):
    fields = {"study": "settings", "best_known_bps": 4.0}
    rows = [
        row
        for name in "abcd"
        for row in rows_of(SEEDS, name, n_nodes=100, **fields)
        + rows_of(SEEDS * 0.8, name, n_nodes=4000, **fields)
    ]
    texts = shown(rows)
    assert "(worst) 0.423 (3 seeds: 0.320 to 0.500)" in texts["printed"]
    assert all("0.528 (3 seeds: 0.400 to 0.625)" in x and "min_rate" in x for x in texts.values())
    assert max(map(len, summary(rows).splitlines())) <= 100


def test_a_negative_reference_gives_scores_with_their_seeds(shown):
    rows = [
        replace(x, score=-x.score, objective="cost", reference_score=-2.0) for x in rows_of(SEEDS)
    ]
    texts = shown(rows)
    for name in "printed", "benchmark-ratio.tex":
        assert "-2.113 [" in texts[name] and "3 seeds: -2.500 to -1.600" in texts[name]


def test_caveats_follow_what_a_policy_is(shown):
    small = {"nodes": 6, "networks": 2, "env": "NomaLpwaDynamic-v0", "n_steps": 2}
    mine = {"hindsight": make_allocator("adr")}
    for text in shown(compare({"Oracle": "hindsight"} | mine, **small).rows).values():
        assert set(re.findall(r"(\w+) knows [\w ]+, which no real", text)) == {"Oracle"}
    assert "no real policy" not in str(compare(mine, against="hindsight", **small))
    assert "no real policy" in str(compare("adr", against="hindsight", **small))


def test_several_caveats_apply_at_once(shown, monkeypatch):
    monkeypatch.setitem(notes.ILLEGAL, "genie", "sees all")
    fields = {
        "objective": "bits_per_joule",
        "score": 9.0,
        "reference_score": 3.0,
        "worst_tenth": 0.125,
    }
    rows = rows_of([[1]], "A", source="genie@2", **fields)
    texts = shown(rows + rows_of([[1]], "B", source="search", **fields))
    for text in texts.values():
        assert "A sees all, which no real" in text and "not bits_per_joule: B." in text
        assert "highest when the weak nodes are abandoned" in text
    for name in "printed", "benchmark-ratio.tex", "benchmark-details.tex":
        assert "0.125" in texts[name]


@pytest.mark.parametrize("n_sizes", [2, 7])  # seven are transposed
def test_latex_is_a_whole_table_with_the_best_legal_result_in_bold(shown, n_sizes):
    rows = [
        row
        for n in range(1, n_sizes + 1)
        for name, value in (("hindsight", 9), ("a", 1.5), ("b", n))
        for row in rows_of([[value]], name, source=name, n_nodes=n)
    ]
    latex = shown(rows)["benchmark-ratio.tex"]
    assert re.search(
        r"begin{table}.*caption{.*ratio to r .*95\\%.*label{tab:benchmark-ratio}", latex
    )
    best = [float(x) for x in re.findall(r"textbf{(.*?)}", latex)]
    assert best == [1.5, *range(2, n_sizes + 1)]


@pytest.mark.slow
def test_a_table_of_long_names_fits_in_100_columns():
    run = "runs/demo-20261221-153000"
    policies = {"random": "random", f"{run}/untrained": "adr", run: "interleave"}
    table = compare(policies, [100, 4000], 20)
    assert max(map(len, str(table).splitlines())) <= 100
    assert f"{run}/untrained" in str(table) and "results file: airtime" in str(table)
    assert set(tables.COSTS) <= set(tables.details(table.rows).header)


def test_a_printed_table_explains_only_what_it_shows():
    assert "gap to best: the shortfall" in summary(rows_of(SEEDS, best_known_bps=4.0))
    assert "gap to best" not in summary(rows_of(SEEDS))


def test_seeds_count_alike_on_the_networks_that_they_share(shown):
    long = rows_of([[0.9] * 5 + [2.0] * 45], "mine")
    long = [replace(row, energy_j=1.0 if row.network < 5 else 9.0) for row in long]
    short = [replace(row, seed=1, energy_j=2.0) for row in rows_of([[0.6] * 5], "mine")]
    texts = shown(long + short)
    for name, text in texts.items():
        assert "; 5 test networks." in text and "that they share: mine on 5 of 50." in text
        if "." in name or name == "printed":
            assert "0.750 [" in text and "2 seeds: 0.600 to 0.900" in text
    assert tables.details(long + short).body[0][-2] == "1.50"  # joules
    for text in shown(long + short + rows_of([[1.0] * 50], "rule", decision_s=1.0)).values():
        assert "5 to 50 test networks" in text and "different networks: mine has 5 of 50." in text
    assert "networks:" not in summary(rows_of(SEEDS) + rows_of(SEEDS[:1], "rule"))


def test_policies_are_ranked_with_their_seeds_alike():
    def scored(ratios, policy):
        rows = rows_of(ratios, policy, objective="mine", reference_score=2.0)
        return [replace(row, score=row.min_rate_bps) for row in rows]

    uneven = [x for x in scored([[0.9] * 50, [0.6] * 50], "a") if x.seed == 0 or x.network < 5]
    assert tables.ranked(uneven + scored([[0.8] * 50], "b"))[0].policy == "b"


def test_seeds_that_share_no_network_get_no_mean(shown):
    apart = [row for row in rows_of(SEEDS, "mine", at_bound=0) if row.seed == row.network]
    for rows in apart, apart + rows_of([[1.0] * 5], "rule"):
        for text in shown(rows).values():
            assert "mine on 0 of 3" in text and "nan" not in text and "1.057" not in text


def test_a_reference_that_scores_zero_is_noted_and_scores_are_shown(shown):
    first, *others = rows_of([[1.0, 2.0, 3.0, 4.0, 5.0]])
    rows = [replace(first, reference_rate_bps=0.0), *others]
    for name, text in shown(rows).items():
        assert "No ratio to r: its score is not positive on 1 of 5 networks." in text
        assert "6.000 [" in text or not ("." in name or name == "printed")
    texts = shown(rows + rows_of([[1.5] * 5], n_nodes=20))
    assert all("on 1 of 5 networks at N = 10." in text for text in texts.values())
    assert "1.500 [" in texts["benchmark-ratio.tex"]
    assert "No ratio" not in summary(others)


def test_a_budget_rule_that_scores_zero_is_noted():
    first, *others = rows_of([[1.0] * 5], budget_rate_bps=1.0)
    text = summary([replace(first, budget_rate_bps=0.0), *others])
    assert "No ratio to budget: its score is not positive on 1 of 5" in text
    assert "No ratio to r" not in text and "No ratio" not in summary(others)


def test_energy_efficiency_is_defined_wherever_it_is_shown(shown):
    rows = rows_of([[1]], objective="energy_efficiency", score=3.0, reference_score=2.0)
    for text in shown(rows).values():
        assert "energy_efficiency is the sum of the rates over the power" in text
        assert "ignores airtime" in text
