import os

import pytest
from hypothesis import given
from hypothesis import strategies as st

from noma_gym.compiled import drop_stale_kernels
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


def test_an_edit_to_one_kernel_file_drops_the_caches_of_all(tmp_path):
    (tmp_path / "__pycache__").mkdir()
    for name, time_s in (
        ("a.py", 1),
        ("b.py", 1),
        ("plain.py", 9),
        ("__pycache__/a.f.nbi", 2),
        ("__pycache__/b.g.nbi", 2),
    ):
        (tmp_path / name).touch()
        os.utime(tmp_path / name, (time_s, time_s))
    drop_stale_kernels([tmp_path])
    assert len(list(tmp_path.glob("*/*.nbi"))) == 2
    os.utime(tmp_path / "a.py", (3, 3))
    drop_stale_kernels([tmp_path])
    assert not list(tmp_path.glob("*/*.nbi"))
