"""Fixtures for testing a lab's own scripts on the twin. In the top conftest.py, or in a test file:

pytest_plugins = ["sim_backend.twin.pytest_plugin"]

def test_my_script(twin):
    my_script.main(twin.path)
    assert twin.left_on() == []

@pytest.mark.twin(seed=3, laser="ctl200")
def test_on_another_bench(twin_machine): ...
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from oeim.bench import BenchMachine
    from sim_backend.twin import Twin


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "twin(**options): arguments of sim_backend.twin.Twin for the twin fixture")


@pytest.fixture
def twin(request: pytest.FixtureRequest) -> Iterator[Twin]:
    """A fresh virtual bench, switched off. `twin.path` is its bench.toml. The `twin` marker gives its arguments."""
    from sim_backend.twin import Twin

    options = {"seed": 0}
    for marker in reversed(list(request.node.iter_markers("twin"))):
        options |= marker.kwargs
    with Twin(**options) as served:  # type: ignore[arg-type]
        yield served


@pytest.fixture
def twin_machine(twin: Twin) -> Iterator[BenchMachine]:
    """A calibrated machine on that twin. Faults are mended before it is closed."""
    with twin.connect() as machine:
        yield machine
        twin.mend()
