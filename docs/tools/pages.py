"""Filling the pages' tables, between `<!-- table: NAME -->` and `<!-- end -->`, and pictures."""

import hashlib
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from docs.tools import (
    adr,
    alone,
    claims,
    downlinks,
    episodes,
    faults,
    open_problems,
    overview,
    packets,
    rate_models,
    rates,
    selective,
)
from docs.tools.data import Data
from noma_gym._util.checks import check_choice
from noma_gym._util.files import write_atomically
from noma_gym.experiments.reports.plots import figure_bytes

TABLES = overview.TABLES | rates.TABLES | claims.TABLES | episodes.TABLES | packets.TABLES
TABLES |= alone.TABLES | downlinks.TABLES | open_problems.TABLES | faults.TABLES
TABLES |= rate_models.TABLES | selective.TABLES
IMAGES = Path("docs/images")
MARKED = re.compile(r"<!-- table: (\S+) -->\n.*?<!-- end -->", re.DOTALL)


def all_pages(root: Path) -> list[Path]:
    return [root / "README.md", *sorted((root / "docs").rglob("*.md"))]


def filled(text: str, data: Data) -> str:
    def block(match: re.Match[str]) -> str:
        table = TABLES[check_choice("table", match[1], TABLES)](data)
        return f"<!-- table: {match[1]} -->\n\n{table.markdown()}\n<!-- end -->"

    return MARKED.sub(block, text)


def pictures(data: Data) -> dict[str, Figure]:
    return (rates.pictures(data) | claims.pictures(data)) | {
        "allocation": overview.allocation(),
        "ppo-alone": alone.curves(data),
        "delivery-against-energy": adr.delivery_against_energy(data),
    }


def fingerprint(figure: Figure) -> str:
    """A hash of the plotted data and labels. Each PNG stores it, as pixels vary by machine."""
    parts = [text.get_text() for legend in figure.legends for text in legend.get_texts()]
    for panel in figure.axes:
        parts += [panel.get_title(), panel.get_xlabel(), panel.get_ylabel()]
        parts += [f"{x:.4g}" for line in panel.lines for x in np.ravel(line.get_xydata())]
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()


def write(root: Path) -> Iterator[Path]:
    """Write all tables and pictures under `root`, and yield the files that changed."""
    data = Data(root)
    files = {page: filled(page.read_text("utf-8"), data).encode() for page in all_pages(root)}
    for name, figure in pictures(data).items():
        metadata = {"Comment": fingerprint(figure)}
        files[root / IMAGES / f"{name}.png"] = figure_bytes(figure, "png", metadata)
    for path, content in files.items():
        if not path.exists() or path.read_bytes() != content:
            write_atomically(path, content)
            yield path
