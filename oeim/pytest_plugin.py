"""`pytest --bench bench.toml` runs the machine contract suite on that bench, and nothing else."""

from pathlib import Path

import pytest

pytest.register_assert_rewrite("oeim.testing")


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption(
        "--bench", metavar="BENCH_TOML", help="run oeim's acceptance test on this bench; its laser goes on"
    )


def pytest_configure(config: pytest.Config) -> None:
    if config.getoption("--bench"):
        if getattr(config.option, "numprocesses", None):
            raise pytest.UsageError("a bench has one owner: run --bench without -n")
        config.args = [str(Path(__file__).parent / "bench" / "acceptance.py")]
