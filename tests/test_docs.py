"""The manual's examples run, and its links and names lead somewhere."""

import inspect
import pkgutil
import re
import shutil
from pathlib import Path

import gymnasium as gym
import pytest
from helpers import ROOT

from noma_gym.baselines.names import NAMES
from noma_gym.envs import ENV_IDS
from noma_gym.experiments.cli import main
from noma_gym.model.scenario import KEYWORDS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def each(pages):
    return pytest.mark.parametrize(
        "page", pages, ids=lambda page: page.relative_to(ROOT).as_posix()
    )


@each([page for page in PAGES if BLOCK.search(page.read_text("utf-8"))])
def test_examples_run(page, cli, capsys):
    """In order, in one folder. A block that starts with a file's name is saved as that file."""
    Path("docs").mkdir()
    shutil.copy(ROOT / "docs/uplinks.json", "docs")
    names, printed = {}, ""
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if file_name := re.match(r"# (\w+\.(py|toml))\n", code):
            Path(file_name[1]).write_text(code)
        elif language == "python":
            exec(code.replace("learn(200_000)", "learn(1)"), names)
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


def api_sections():
    """By heading, the code in the first column."""
    parts = (ROOT / "docs/api.md").read_text("utf-8").split("\n## ")[1:]
    cells = {x.split("\n")[0]: " ".join(re.findall(r"^\| (`.*?) \|", x, re.M)) for x in parts}
    return {heading: re.findall(r"`([\w-]+)(\(.*?\))?`", text) for heading, text in cells.items()}


def public_modules():
    for folder in "noma_gym", "agents", "baselines", "experiments":
        for path in (ROOT / folder).rglob("*.py"):
            if "\n__all__ = " in path.read_text("utf-8"):
                parts = path.relative_to(ROOT).with_suffix("").parts
                yield ".".join(dict.fromkeys(["noma_gym", *parts])).removesuffix(".__init__")


def test_the_api_page_has_every_public_name_and_no_other():
    sections = api_sections()
    assert {name for name, _ in sections.pop("Commands")} == set(main.commands)
    env = gym.make("NomaLpwaSequential-v0").unwrapped
    assert {name for name, _ in sections.pop("On an environment")} <= set(dir(env))
    assert set(sections) == set(public_modules())
    for module_name, entries in sections.items():
        module = pkgutil.resolve_name(module_name)
        assert sorted(name for name, _ in entries) == sorted(module.__all__)
        for name, arguments in entries:
            if shown := re.findall(r"[(,] ?(\w+)", arguments):
                assert (
                    shown == list(inspect.signature(getattr(module, name)).parameters)[: len(shown)]
                )


def test_every_environment_and_baseline_is_documented():
    readme, *pages = (
        (ROOT / f"{x}.md").read_text("utf-8") for x in ("README", "docs/baselines", "docs/packets")
    )
    assert [name for name in ENV_IDS if f"| `{name}`" not in readme] == []
    assert [name for name in NAMES if f"| `{name}`" not in "".join(pages)] == []


def test_the_architecture_page_names_real_files():
    text = (ROOT / "docs/architecture.md").read_text("utf-8")
    paths = re.findall(r"`((?:noma_gym|agents|baselines|experiments|docs)/[\w/.]*)`", text)
    assert len(paths) > 15 and [x for x in paths if not (ROOT / x).exists()] == []
