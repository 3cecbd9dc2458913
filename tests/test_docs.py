"""The manual's examples run, and its links and names lead somewhere."""

import pkgutil
import re
import shutil
from pathlib import Path

import pytest
from helpers import ROOT

from noma_gym.scenario import KEYWORDS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@each([page for page in PAGES if BLOCK.search(page.read_text("utf-8"))])
def test_examples_run(page, cli, capsys):
    """In order, in one folder. A block that starts with a file's name is saved as that file."""
    shutil.copytree(ROOT / "docs", "docs")
    names, printed = {}, ""
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if file_name := re.match(r"# (\w+\.(py|toml))\n", code):
            Path(file_name[1]).write_text(code)
        elif language == "python":
            exec(code, names)
        else:
            printed += "".join(
                cli(line).output for line in re.findall(r"^noma-gym (.*)", code, re.M)
            )
    assert printed + capsys.readouterr().out


@each(PAGES)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_model_page_names_real_functions():
    table = (ROOT / "docs/model.md").read_text("utf-8").split("## ")[1]
    names = re.findall(r"`(\w+(?:\.\w+)+)`", table)
    assert len(names) > 12
    for name in names:
        pkgutil.resolve_name(f"noma_gym.{name}")


def test_every_keyword_is_documented():
    page = (ROOT / "docs/environments.md").read_text("utf-8")
    assert [name for name in KEYWORDS if f"`{name}`" not in page] == []
