import os
import shlex

import pytest
from click.testing import CliRunner
from hypothesis import settings

from noma_gym import read_deployment
from noma_gym.experiments.cli import main

# Before PyTorch loads. Its threads stall each other where two workers share two cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run `noma-gym` in a scratch folder. A traceback fails the test."""
    monkeypatch.chdir(tmp_path)

    def run(command, fails_with=None):
        result = CliRunner().invoke(main, shlex.split(command), catch_exceptions=False)
        assert (result.exit_code == 0) == (fails_with is None), result.output
        assert (fails_with or "") in result.stderr
        return result

    return run


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        path = tmp_path / "file"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_deployment(path, **options)

    return write_and_read
