"""Results say which release scored them."""

import json
import shutil
import warnings
from dataclasses import replace
from pathlib import Path

import pytest
from helpers import DATA, ROOT

from noma_gym import __version__
from noma_gym.agents import description
from noma_gym.experiments import compare, results
from noma_gym.experiments.reports import report
from noma_gym.experiments.results import read_results, results_text
from noma_gym.experiments.sweeps import folder as sweep_folder


def test_the_citation_has_the_version():
    assert f"\nversion: {__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_results_record_it_and_older_files_have_a_blank(tmp_path):
    table = compare(["random", "bands"], nodes=8, networks=2, out=tmp_path / "r.csv")
    assert {row.noma_gym_version for row in read_results(tmp_path / "r.csv")} == {__version__}
    assert " ".join(str(table).split()).count(f"noma-gym {__version__}") == 1
    assert {row.noma_gym_version for row in read_results(DATA / "v2/results.csv")} == {""}


@pytest.mark.parametrize(
    ("other", "named"), [(__version__, None), ("9.9.9", "9.9.9"), ("", "an unrecorded version")]
)
def test_a_report_states_it_once_and_warns_of_a_mix(tmp_path, monkeypatch, other, named):
    monkeypatch.setattr(report, "figure_files", lambda stem, figure: {})
    first, *rows = compare("random", nodes=8, networks=3).rows
    (tmp_path / "r.csv").write_text(results_text([replace(first, noma_gym_version=other), *rows]))
    with warnings.catch_warnings(record=True, action="always") as caught:
        text = report.report_files(tmp_path / "r.csv")["report.md"]
    assert text.count(f"noma-gym {__version__}") == 1
    assert [named in str(x.message) and named in text for x in caught] == [True] * bool(named)


def test_a_sweep_of_an_earlier_version_keeps_its_results(cli):
    shutil.copytree(DATA / "v1/sweep", "sweep")
    Path("c.toml").write_text(json.loads(Path("sweep/sweep.json").read_text())["config"])
    assert "0 of them now" in cli("sweep c.toml --out sweep").stdout
    assert {row.noma_gym_version for row in read_results(Path("sweep/results.csv"))} == {""}


def test_the_manual_states_the_formats_that_this_release_writes():
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    written = {
        "format": f"version that {__version__} writes",
        "agent": description.VERSION,
        "run folder": description.RUN_VERSION,
        "results": results.VERSION,
        "sweep folder": sweep_folder.VERSION,
    }
    assert [name for name, x in written.items() if f"| {name} | {x} |" not in page] == []
