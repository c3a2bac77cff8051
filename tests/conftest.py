import os
import shutil
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from oeim.cli import main

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=50, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

PUBLIC_PROBLEMS = Path(__file__).resolve().parents[2] / "shared" / "problems"


@pytest.fixture(scope="session")
def public_problems():
    """The folder of public problem files, which is kept beside the checkout and never in it."""
    if not PUBLIC_PROBLEMS.is_dir():
        pytest.skip("the public problem files are not in ../shared/problems")
    return PUBLIC_PROBLEMS


@pytest.fixture(scope="session")
def need_tool():
    """Returns the path of a program. If it is missing the test skips, or fails in CI."""

    def find(name):
        path = shutil.which(name, path=os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"]))
        if path is None:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed: run `make tools`")
        return path

    return find


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs `oeim ARGS` in this process, in an empty folder, and returns (exit code, stdout, stderr)."""
    monkeypatch.chdir(tmp_path)

    def run(*args):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(arg) for arg in args])
        return stop.value.code, *capsys.readouterr()

    return run
