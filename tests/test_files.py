import os

import pytest
from hypothesis import given
from hypothesis import strategies as st

from noma_gym.files import csv_text, unguarded, write_atomically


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
