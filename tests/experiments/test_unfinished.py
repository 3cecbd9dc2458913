"""A report on a sweep that stopped early says what it lacks."""

import json
import warnings

import pytest
from test_reports import rows_of

from noma_gym.experiments.reports import report
from noma_gym.experiments.results import results_text
from noma_gym.experiments.sweeps.folder import SweepFolder
from noma_gym.experiments.sweeps.grid import plan

CONFIG = '[[benchmark]]\nname = "b"\npolicies = ["random"]\nnetworks = 10\nseeds = [0, 1]\n'
NOTE = "The sweep is unfinished: it lacks 1 of its tasks."
FILES = {"results.csv": results_text(rows_of([[1.0] * 10], decision_s=None)).encode()}


@pytest.fixture
def sweep(tmp_path, monkeypatch):
    """The folder of a sweep whose first task is done, and its second task."""
    monkeypatch.setattr(report, "figure_files", lambda stem, figure: {stem: figure.get_suptitle()})
    (tmp_path / "c.toml").write_text(CONFIG)
    first, second = plan(tmp_path / "c.toml")
    folder = SweepFolder(tmp_path / "out")
    folder.begin([first, second], CONFIG, update=False)
    folder.save(first, FILES)
    (folder.path / "results.csv").write_bytes(FILES["results.csv"])
    return folder, second


@pytest.mark.parametrize("source", [".", "results.csv"])
def test_every_table_and_figure_says_so(sweep, source):
    folder, _ = sweep
    with pytest.warns(UserWarning, match="unfinished sweep, which lacks 1 of its tasks"):
        files = report.report_files(folder.path / source)
    assert len(files) == 4 and all(NOTE in text for text in files.values())
    listed = [line for line in files["report.md"].splitlines() if line.startswith("- ")]
    assert listed == ["- b: random, seed 1, 100 nodes, networks 0-9"]


def test_a_finished_sweep_gets_no_such_note(sweep):
    folder, second = sweep
    folder.save(second, FILES)
    with warnings.catch_warnings(action="error", category=UserWarning):
        files = report.report_files(folder.path)
    assert not any("unfinished" in text or "Missing" in text for text in files.values())


def test_a_record_without_titles_names_the_missing_folder(sweep):
    folder, second = sweep
    record = json.loads(folder.record.read_text())
    for entry in record["tasks"]:
        del entry["title"]
    folder.record.write_text(json.dumps(record))
    assert folder.missing() == [second.output]


def test_results_open_beside_a_record_that_is_not_a_sweeps(sweep):
    folder, _ = sweep
    folder.record.write_text("{}")
    assert "1.000 [" in report.report_files(folder.path / "results.csv")["report.md"]
