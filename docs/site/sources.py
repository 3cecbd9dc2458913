"""What Sphinx reads: the pages, their navigation, and a page for each file that they link to.

The layout is the repository's, so relative links and the line numbers in Sphinx's messages hold.
"""

import json
import posixpath
import re
import shutil
from pathlib import Path
from urllib.parse import unquote

from docs.site import api

_RESULTS = "rates", "selective", "episodes", "packets", "adr", "speed"
# Pages in docs/, by section. Sphinx refuses a page that is missing here.
NAVIGATION = {
    "Start": ["quickstart", "model", "your-algorithm"],
    "Run a study": ["environments", "baselines", "training", "sweeps", "open-problems"],
    "Results": ["results", "paper", *(f"results/{x}" for x in _RESULTS)],
    "Extensions": ["packets", "your-data", "adr", "chirpstack"],
    "Look up": ["api", "architecture"],
}
# Code and equations come first, so that what looks like a link in them is left alone.
_LINK = re.compile(
    r"^ *```.*?^ *```|`[^`\n]*`|\$\$.*?\$\$|\$[^$\s][^$\n]*(?<!\s)\$"
    r"|\]\((?P<path>[^)#:\s]+)(?P<anchor>#[^)\s]*)?\)",
    re.DOTALL | re.MULTILINE,
)
_INTERVAL = re.compile(r"\[[-\d.]+, [-\d.]+\]|\([\d.]+ to [\d.]+\)")
_LANGUAGES = {".py": "python", ".toml": "toml", ".cfg": "ini", ".cff": "yaml", ".js": "javascript"}
_SHOWN = {*_LANGUAGES, ".txt", ""}
_OUTSIDE_NAVIGATION = "---\norphan: true\nnosearch: true\n---\n\n"


class SiteError(Exception):
    """A page links to something that the repository lacks."""


def write(root: Path, target: Path) -> None:
    """Write the site's sources, from the clone at `root`, into the new folder `target`."""
    docs = root / "docs"
    for path in [root / "README.md", *docs.rglob("*.md"), *docs.glob("*.ipynb")]:
        name = path.relative_to(root).as_posix()
        text = path.read_text("utf-8")
        if path.suffix == ".ipynb":
            text = _notebook(path, text)
            _copy(path, target / name)
        if name == api.PAGE:
            text = api.filled(text, root, for_site=True) + _toctree("", _reference(root, target))
        text = _unbroken_intervals(with_links(text, name, root, target))
        if name == "README.md":
            text += "".join(_toctree(k, [f"docs/{x}" for x in v]) for k, v in NAVIGATION.items())
        _write(target / _staged(name, root, target), text)


def with_links(text: str, page: str, root: Path, target: Path) -> str:
    """Point a page's relative links into the site, and add the files that they lead to.

    `text` is the page's Markdown, and `page` its path in the repository. `root` and `target` are as
    for `write`. Anchors are left for Sphinx to check.
    """
    folder = posixpath.dirname(page)

    def link(match: re.Match[str]) -> str:
        if not match["path"]:
            return match[0]
        name = posixpath.normpath(posixpath.join(folder, unquote(match["path"])))
        if name.startswith(("..", "/")) or not (root / name).exists():
            raise SiteError(f"{page} links to {match['path']}, which is not in the repository")
        staged = posixpath.relpath(_staged(name, root, target), folder or ".")
        return f"]({staged}{match['anchor'] or ''})"

    return _LINK.sub(link, text)


def _unbroken_intervals(text: str) -> str:
    """Let a narrow table break a line between a figure and its interval, but not inside that."""
    return "".join(
        _INTERVAL.sub(lambda x: x[0].replace(" ", "\N{NO-BREAK SPACE}"), line)
        if line[0] == "|"
        else line
        for line in text.splitlines(keepends=True)
    )


def _staged(name: str, root: Path, target: Path) -> str:
    """Where a file is among the sources. One that is not a page of the manual is put there."""
    path = root / name
    if name == "README.md":
        return "index.md"
    if path.suffix in (".md", ".ipynb"):
        return f"{name.removesuffix(path.suffix)}.md"
    if path.is_dir():
        inside = (x for x in sorted(path.iterdir()) if not x.name.startswith((".", "__pycache__")))
        body = "".join(f"- `{x.name}{'/' if x.is_dir() else ''}`\n" for x in inside)
    elif path.suffix in _SHOWN:
        body = f"``````{_LANGUAGES.get(path.suffix, 'text')}\n{path.read_text('utf-8')}\n``````\n"
    else:  # a picture, or data to download
        _copy(path, target / name)
        return name
    _write(target / f"files/{name}.md", f"{_OUTSIDE_NAVIGATION}# `{name}`\n\n{body}")
    return f"files/{name}.md"


def _reference(root: Path, target: Path) -> list[str]:
    pages = api.reference(root)
    for name, text in pages.items():
        _write(target / f"docs/reference/{name}.rst", text)
    return [f"reference/{name}" for name in pages]


def _notebook(path: Path, text: str) -> str:
    """A notebook's cells as a page, which offers the notebook itself below its first cell."""
    parts = []
    for cell in json.loads(text)["cells"]:
        source = "".join(cell["source"])
        parts.append(f"```ipython3\n{source}\n```" if cell["cell_type"] == "code" else source)
    parts.insert(1, f"{{download}}`Download this notebook <{path.name}>` to run it.")
    return "\n\n".join(parts) + "\n"


def _toctree(caption: str, pages: list[str]) -> str:
    options = [":hidden:"]
    if caption:
        options.append(f":caption: {caption}")
    return "\n".join(["", "```{toctree}", *options, "", *pages, "```", ""])


def _write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, "utf-8")


def _copy(path: Path, copy: Path) -> None:
    copy.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(path, copy)
