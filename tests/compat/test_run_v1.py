from pathlib import Path

import numpy as np

import oeim

HERE = Path(__file__).parent


def test_a_version_1_run_opens_whole_and_can_be_continued():
    run = oeim.load_run(HERE / "run-v1.h5")
    assert run.problem == oeim.Ising.from_edges(
        3, [0, 1], [1, 2], [-1, 0.5], [0.25, 0, 0], 42, labels=["a", ("b", 1), 7]
    )
    assert run.spins[0].tolist() == [[1, 1, -1], [1, 1, -1], [-1, 1, -1], [-1, 1, -1], [-1, -1, 1], [1, -1, 1]]
    np.testing.assert_array_equal(run.energies, run.problem.energy(run.spins))
    assert run.amplitudes[1, -1].tolist() == [0.699999988079071, -0.6945785880088806, -0.6727480292320251]
    assert (run.complete, run.info.seed, run.info.temperature, run.info.machine["name"]) == (True, 1, 2, "sim")
    assert run.info.feedback == run.info.calibration.feedback(2) and run.problem.source == "three spins"
    assert oeim.connect("sim").run(run.problem, run.info.feedback, 5, initial=run.state).state.iteration == 715


def test_a_version_1_temperature_calibration_opens_whole():
    calibration = oeim.Calibration.load(HERE / "temperature-calibration-v1.json")
    assert calibration.feedback(1) == oeim.Feedback(1.0, 0.541, 0.5433094005044568)
    assert calibration == oeim.load_run(HERE / "run-v1.h5").info.calibration
