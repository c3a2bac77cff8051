"""A lab's own test of its own script, with no hardware: `pytest examples/test_lab_script.py`.

The `twin` fixture is a virtual bench with a bench.toml, so the script under test needs no change.
"""

from pathlib import Path

import numpy as np
import pytest

import oeim
from oeim.bench import BenchMachine, LightError, NoiseError
from oeim.instruments import InterlockError
from sim_backend.twin import Twin

pytest_plugins = ["sim_backend.twin.pytest_plugin"]

FIELDS = np.linspace(-2, 2, 9)
SAMPLES = 10_000


def measure_activation(bench: Path, out: Path) -> np.ndarray:
    """The script: the mean of a free spin against its field, at T = 1. A lab would import it from its own package."""
    with oeim.connect(bench) as machine:
        problem = oeim.Ising(np.zeros((len(FIELDS), len(FIELDS))), FIELDS)
        run = machine.run(problem, oeim.Feedback.gibbs(1.0), SAMPLES, out=out)
    return run.spins.mean(axis=(0, 1))


@pytest.fixture
def twin_options() -> dict[str, object]:
    return {"seed": 1, "laser": "ctl200", "bias": "dp832"}  # the lab's own models


def test_the_curve_is_a_tanh_and_the_bench_ends_safe(twin: Twin, tmp_path: Path) -> None:
    means = measure_activation(twin.path, tmp_path / "run.h5")
    np.testing.assert_allclose(means, np.tanh(FIELDS), atol=5 / SAMPLES**0.5)
    assert twin.left_on() == []
    assert max(output.current_ma for _, output in twin.laser.history) <= 20


def test_an_open_interlock_stops_the_script_before_any_light(twin: Twin, tmp_path: Path) -> None:
    twin.inject("interlock")
    with pytest.raises(InterlockError):
        measure_activation(twin.path, tmp_path / "run.h5")
    assert not any(output.current_ma for _, output in twin.laser.history)


def test_an_unplugged_fibre_leaves_no_data(twin: Twin, tmp_path: Path) -> None:
    twin.inject("fibre")
    with pytest.raises(LightError):
        measure_activation(twin.path, tmp_path / "run.h5")
    assert not (tmp_path / "run.h5").exists() and twin.left_on() == []


def test_noise_that_dies_in_mid_run_keeps_only_the_good_samples(twin: Twin, twin_machine: BenchMachine) -> None:
    with pytest.raises(NoiseError) as caught:
        twin_machine.run(
            oeim.ring(8), oeim.Feedback.gibbs(2.0), 1000, chunk_size=100, progress=lambda *_: twin.inject("dead_noise")
        )
    assert caught.value.run is not None and caught.value.run.n_samples == 100
