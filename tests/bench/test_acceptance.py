"""A lab's acceptance test: `pytest tests/bench/test_acceptance.py --bench=bench.toml`. It switches the laser on."""

import os
from pathlib import Path

import pytest

import oeim
from oeim.testing import MachineContract


@pytest.fixture(scope="module")
def machine(pytestconfig):
    path = pytestconfig.getoption("--bench")
    if path is None:
        pytest.skip("no --bench was given")
    if os.environ.get("PYTEST_XDIST_WORKER"):
        pytest.fail("a bench has one owner: run --bench without -n")
    with oeim.connect(Path(pytestconfig.invocation_params.dir, path)) as machine:
        yield machine


class TestBench(MachineContract):
    pass
