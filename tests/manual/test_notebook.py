"""The quickstart runs in a real kernel, and a comparison displays as a table."""

import base64
import os
from dataclasses import replace
from xml.etree import ElementTree

import nbformat
import pytest
from helpers import ROOT
from nbclient import NotebookClient

from noma_gym import __version__
from noma_gym.experiments import compare
from noma_gym.experiments.benchmarks.compare import Comparison

NOTEBOOK = ROOT / "docs/quickstart.ipynb"


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def test_the_notebook_is_stored_without_outputs():
    notebook = nbformat.read(NOTEBOOK, 4)
    nbformat.validate(notebook)
    assert not any(cell.outputs or cell.execution_count for cell in code_cells(notebook))


@pytest.mark.slow
def test_the_notebook_runs(tmp_path):
    notebook = nbformat.read(NOTEBOOK, 4)
    (training,) = (cell for cell in code_cells(notebook) if "learn(700_000)" in cell.source)
    training.source = training.source.replace("700_000", "1")

    # With no kernels of the user's in sight, Jupyter starts this Python.
    client = NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}})
    client.km = client.create_kernel_manager()
    client.km.kernel_spec_manager.kernel_dirs = []
    client.execute(env=os.environ | {"IPYTHONDIR": str(tmp_path / "ipython")})

    shown = [x.data for cell in code_cells(notebook) for x in cell.outputs if "data" in x]
    paper, agent = (base64.b64decode(x["image/png"]) for x in shown if "image/png" in x)
    assert paper.startswith(b"\x89PNG") and paper != agent
    names = [row[0].text for row in ElementTree.fromstring(shown[-1]["text/html"]).iter("tr")]
    assert names == ["policy", "paper", "my agent", "greedy", "(upper bound)"]


def test_a_comparison_displays_escaped_with_its_heading_and_caveats():
    name = '<script>"a" & b</script>'
    table = compare({name: "paper-fast"}, nodes=8, networks=2, objective="sum_rate")
    rows = [replace(row, scenario="network=<i>") for row in table.rows]
    heading, body, caveats = ElementTree.fromstring(Comparison(rows)._repr_html_())
    assert "sum_rate, scenario network=<i>; 2 test networks." in heading.text
    assert __version__ in heading.text
    assert f"optimise the minimum rate only, not sum_rate: {name}" in caveats.text
    cells = ["".join(cell.itertext()) for cell in body.find("tbody/tr")]
    assert cells[:2] == [name, "8"] and cells[2] in str(table)
