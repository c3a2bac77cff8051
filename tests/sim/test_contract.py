import pytest

import oeim
from oeim.testing import MachineContract


class TestSimulator(MachineContract):
    @pytest.fixture(
        scope="class",
        params=[{}, {"model": "hold"}, {"model": "sigmoid", "step": 0.5}],
        ids=["clipped", "hold", "sigmoid"],
    )
    def machine(self, request):
        with oeim.connect("sim", seed=0, **request.param) as machine:
            yield machine


class TestMetropolis(MachineContract):
    @pytest.fixture(scope="class")
    def machine(self):
        with oeim.connect("metropolis", seed=0) as machine:
            yield machine
