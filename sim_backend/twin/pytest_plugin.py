"""Fixtures for testing a lab's own scripts on the twin. In the top conftest.py, or in a test file:

pytest_plugins = ["sim_backend.twin.pytest_plugin"]

def test_my_script(twin):
    my_script.main(twin.path)
    assert twin.left_on() == []
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import pytest

from oeim.bench import BenchMachine
from oeim.instruments import SafeStateError
from sim_backend.twin import Twin


@pytest.fixture
def twin_options() -> dict[str, Any]:
    """The arguments of `Twin`. Define a fixture of this name, or parametrise it, to describe your own bench."""
    return {"seed": 0}


@pytest.fixture
def twin(twin_options: dict[str, Any]) -> Iterator[Twin]:
    """A fresh virtual bench, switched off. `twin.path` is its bench.toml."""
    with Twin(**twin_options) as served:
        yield served


@pytest.fixture
def twin_machine(twin: Twin) -> Iterator[BenchMachine]:
    """A calibrated machine on that twin. Faults are mended before it is closed."""
    with twin.connect() as machine:
        yield machine
        twin.mend()
        with suppress(SafeStateError):  # a test may have cut the link to the board
            machine.close()
