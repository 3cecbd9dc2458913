"""What `make docs` runs."""

import shutil
import tempfile
from pathlib import Path

import click
from sphinx.cmd.build import build_main

from docs.site import api, sources

HERE = Path(__file__).parent
ROOT = HERE.parents[1]


@click.group()
def main() -> None:
    """Build the site, and keep the API page up to date."""


@main.command()
def build() -> None:
    """Build the site into build/site. Any warning, such as a broken link, fails it."""
    out = ROOT / "build/site"
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch, "source")
        cache = Path(scratch, "cache")
        sources.write(ROOT, source)
        shutil.rmtree(out, ignore_errors=True)
        options = ["--quiet", "--fail-on-warning", "--conf-dir", HERE, "--doctree-dir", cache]
        if status := build_main([*map(str, [*options, source, out])]):
            raise SystemExit(status)
    click.echo(f"open {out / 'index.html'}")


@main.command("api")
def write_api() -> None:
    """Write the list of names in docs/api.md from the docstrings."""
    page = ROOT / api.PAGE
    page.write_text(api.filled(page.read_text("utf-8"), ROOT), "utf-8")


if __name__ == "__main__":
    try:
        main(prog_name="python -m docs.site")
    except sources.SiteError as error:
        raise SystemExit(f"Error: {error}") from None
