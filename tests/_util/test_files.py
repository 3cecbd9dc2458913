import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import csv_rows
from hypothesis import given
from hypothesis import strategies as st

from noma_gym._util.files import csv_text, unguarded, write_atomically


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError("no space left")

    (tmp_path / "result").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        write_atomically(tmp_path / "result", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@given(st.text("'=+-@ a1", min_size=1, max_size=5))
def test_guarded_text_is_no_formula_and_reads_back(text):
    cell = csv_text(["name"], [[text]]).splitlines()[1]
    assert not cell.lstrip().startswith(tuple("=+-@")) and unguarded(cell) == text


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_overwriting_keeps_the_mode(cli, mode):
    Path("r.csv").touch()
    Path("r.csv").chmod(mode)
    cli("benchmark --policy adr --networks 1 --out r.csv --overwrite")
    assert Path("r.csv").stat().st_mode & 0o777 == mode and len(csv_rows(Path("r.csv"))) == 1


@pytest.mark.parametrize("out", ["/dev/stdout", "/dev/fd/1 --overwrite"])
@pytest.mark.slow
def test_a_redirected_stream_is_added_to(tmp_path, out):
    log = tmp_path / "log"
    log.write_text("earlier\n")
    arguments = f"-m noma_gym.experiments benchmark --policy adr --networks 1 --out {out}"
    with log.open("a") as stdout:
        subprocess.run([sys.executable, *arguments.split()], stdout=stdout, check=True)
    assert [line.split(",")[0] for line in log.read_text().splitlines()] == [
        "earlier",
        "policy",
        "adr",
    ]
