"""The manual's examples run, and its links and names lead somewhere."""

import inspect
import pkgutil
import re
import shutil
from collections import ChainMap
from pathlib import Path

import gymnasium as gym
import pytest
from docutils.core import publish_doctree
from helpers import ROOT

import noma_gym
from docs.site import api, sources
from docs.site.docstrings import as_rst
from noma_gym.baselines.names import NAMES
from noma_gym.envs import ENV_IDS
from noma_gym.experiments.benchmarks.compare import Comparison
from noma_gym.experiments.cli import main
from noma_gym.model.network import KEYWORDS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
API = (ROOT / api.PAGE).read_text("utf-8")
BLOCK = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def each(pages):
    return pytest.mark.parametrize(
        "page", pages, ids=lambda page: page.relative_to(ROOT).as_posix()
    )


@each([page for page in PAGES if BLOCK.search(page.read_text("utf-8"))])
@pytest.mark.slow
def test_examples_run(page, cli, capsys):
    """In order, in one folder. A block that starts with a file's name is saved as that file."""
    Path("docs").mkdir()
    shutil.copy(ROOT / "docs/uplinks.json", "docs")
    names, printed = {}, ""
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if file_name := re.match(r"# (\w+\.(py|toml))\n", code):
            Path(file_name[1]).write_text(code)
        elif language == "python":
            exec(re.sub(r"learn\((200|700|3_000)_000", "learn(1", code), names)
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


def test_the_papers_page_names_real_functions():
    table = (ROOT / "docs/paper.md").read_text("utf-8").split("## From equation to function")[1]
    names = re.findall(r"`(\w+(?:\.\w+)+)`", table)
    assert len(names) > 12
    for name in names:
        pkgutil.resolve_name(f"noma_gym.{name}")


def test_every_keyword_is_documented():
    page = (ROOT / "docs/environments.md").read_text("utf-8")
    assert [name for name in KEYWORDS if f"`{name}`" not in page] == []


def test_the_api_page_lists_the_names_as_the_docstrings_have_them():
    assert api.filled(API, ROOT) == API, "run `make api`"
    listed = re.findall(r"^- \[?`([\w-]+)`", API, re.M)
    assert {*noma_gym.__all__, "compare", "load_agent", *ENV_IDS, *main.commands} <= set(listed)


def test_the_attributes_that_the_api_page_promises_exist():
    classes = ChainMap({"Comparison": Comparison}, *api.public_names(ROOT).values())
    promised = api.public_attributes(API)
    assert len(promised) > 8
    for name, attributes in promised.items():
        found = {*dir(classes[name]), *inspect.signature(classes[name]).parameters}
        assert attributes and set(attributes) <= found, name
    cells = re.findall(r"^\| (`.*?) \|", API.split("\n## On an environment\n")[1], re.M)
    on_env = set(re.findall(r"`(\w+)", " ".join(cells)))
    assert "encode" in on_env and on_env <= set(dir(gym.make("NomaLpwaSequential-v0").unwrapped))


def test_a_docstring_keeps_its_equations_and_tables_in_the_site():
    docstring = """The |gain| of `a*b`.

    r = B * log2(1 + sinr)
      = rate

Reward: the least
    of them.

Args:
    low, high: in dB,
        or: none.

Returns:
    By name: rates."""
    page = publish_doctree(
        "\n".join(as_rst(docstring.splitlines())),
        settings_overrides={"halt_level": 2, "syntax_highlight": "none"},
    )
    text, equation, fields = page.children
    assert text.astext() == "The |gain| of a*b."
    assert equation.astext() == "r = B * log2(1 + sinr)\n  = rate"
    assert [" ".join(x.astext().split()) for x in fields] == [
        "Reward the least of them.",
        "Parameters low, high: in dB, or: none.",
        "Returns By name: rates.",
    ]


def test_links_to_files_lead_into_the_site(tmp_path):
    def moved(text):
        return sources.with_links(text, "docs/results/x.md", ROOT, tmp_path)

    assert moved("[a](../../README.md#b)") == "[a](../../index.md#b)"
    assert moved("[`a`](../../agents/kind.py)") == "[`a`](../../files/agents/kind.py.md)"
    assert "class AgentKind" in (tmp_path / "files/agents/kind.py.md").read_text("utf-8")
    for text in "[a](https://a.org)", "`f[0](x)`", "```python\nf[0](x)\n```", "$E[r](x)$":
        assert moved(text) == text
    with pytest.raises(sources.SiteError, match=r"x\.md links to gone\.py"):
        moved("[a](gone.py)")


def test_every_environment_and_baseline_is_documented():
    names = "baselines", "packets", "adr", "environments", "training"
    pages = "".join((ROOT / f"docs/{name}.md").read_text("utf-8") for name in names)
    assert [name for name in ENV_IDS if f"`{name}`" not in pages] == []
    assert [name for name in NAMES if f"| `{name}`" not in pages] == []


def test_the_architecture_page_names_real_files():
    text = (ROOT / "docs/architecture.md").read_text("utf-8")
    paths = re.findall(r"`((?:noma_gym|agents|baselines|experiments|docs)/[\w/.]*)`", text)
    assert len(paths) > 15 and [x for x in paths if not (ROOT / x).exists()] == []
