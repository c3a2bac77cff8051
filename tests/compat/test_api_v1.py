"""A program written against the first release. It must keep running as it stands."""

import json

import dimod
import numpy as np
import pytest

import oeim

pytestmark = pytest.mark.filterwarnings("ignore::oeim.SamplingWarning")

NAMES = """Calibration Exact Feedback InputError Interrupted Ising LimitError Limits Machine MachineError OeimError Run
SamplingWarning Schedule Solution State TemperedRun calibrate compare connect lattice load_run random_regular
read_problem ring sample_restarts solve spin_glass sweep temper write_problem"""


def test_the_names():
    assert set(NAMES.split()) <= set(oeim.__all__)


@pytest.mark.parametrize("name", ["sim", "twin"])
def test_a_script_on_a_machine(name, tmp_path, need_tool):
    if name == "twin":
        need_tool("g++")
    problem = oeim.Ising(-np.ones((3, 3)) + np.eye(3), b=None, offset=0.0)
    oeim.write_problem(problem, tmp_path / "triangle.oeim")
    problem = oeim.read_problem(tmp_path / "triangle.oeim")
    with oeim.connect(name) as machine:
        run = machine.run(problem, oeim.Feedback(alpha=0.7, beta=0.5, noise=0.9), iterations=50, replicas=1, seed=1)
        assert run.spins.shape == (1, 50, 3) and run.spins.dtype == np.int8
        cooling = oeim.Feedback.gibbs(oeim.Schedule([3, 0.1], "geometric"))
        assert machine.run(problem, cooling, 50, initial=run.state).energies[0, -1] == -1
        run = machine.sample(problem, temperature=2.0, samples=500, replicas=2, thin=1, mode="gibbs", seed=1)
        best = oeim.solve(machine, problem, seconds=0.2, seed=1)
        rbm = oeim.learning.RBM(
            n_components=3, machine=machine, mode="gibbs", learning_rate=0.2, batch_size=2, n_iter=2
        )
        assert rbm.fit(np.eye(4)).transform(np.eye(4)).shape == (4, 3)
    assert best.energy == problem.energy(best.spins) == -1
    run.save(tmp_path / "run.h5")
    np.testing.assert_array_equal(oeim.load_run(tmp_path / "run.h5").energies, problem.energy(run.spins))


def test_the_simulators_options_and_the_dimod_sampler():
    assert oeim.connect("sim", model="sigmoid", x_sat=0.4, step=0.1).snapshot()["model"] == "sigmoid"
    best = oeim.ocean.MachineSampler().sample(dimod.BQM({0: 1}, {(0, 1): 1}, 0, "SPIN"), num_reads=4, seed=1).first
    assert (best.sample, best.energy) == ({0: -1, 1: 1}, -2)


def test_the_command_line(cli):
    flags = ["--temperature", 2, "--mode", "gibbs", "--samples", 100, "--machine", "sim", "--out", "run.h5", "--json"]
    result = json.loads(cli("sample", "ring:4", *flags)[1])
    assert {"spins", "samples", "replicas", "seed", "temperature", "mean_energy", "kl", "warnings"} <= set(result)
    assert [cli(command, "run.h5")[0] for command in ("show", "plot", "export")] == [0, 0, 0]
    assert json.loads(cli("solve", "ring:4", "--seconds", 0.2, "--json")[1])["energy"] == -4
