import json
from pathlib import Path

import pytest

from oeim.bench import BenchCalibration, load_config
from oeim.bench.startup import calibration_path
from oeim.errors import InputError, StorageError

BENCH = Path(__file__).with_name("bench-v1.toml")
CALIBRATION = Path(__file__).with_name("bench-calibration-v1.json")  # measured on the twin


def test_a_bench_toml_of_version_1_still_opens():
    config = load_config(BENCH)
    assert (config.keep_warm, config.laser.current_limit_ma, config.laser.temperature_c) == (True, 30, 24.5)
    assert (config.bias.channel, config.bias.max_v, config.noise.route) == ("P25V", 12, "ch1")
    assert (config.board.host, config.board.slot_us, config.board.x_sat_v) == ("root@redpitaya.example", 5, 0.6)
    assert (config.calibration.correct_drift, calibration_path(config)) == (False, CALIBRATION)


def test_a_calibration_of_version_1_still_opens_and_means_the_same(tmp_path):
    calibration = BenchCalibration.load(CALIBRATION)
    assert (calibration.transfer.v_pi, calibration.current_ma) == (6.081958874482202, 20)
    loop = calibration.loop(0.7)
    assert (loop.gain, loop.dc_v, loop.tail) == pytest.approx((-7.1181225, 0.2436675, -0.01375566))
    assert (loop.noise_source, loop.noise_rms_v) == ("adc2", pytest.approx(0.1964268))
    calibration.save(tmp_path / "again.json")
    assert BenchCalibration.load(tmp_path / "again.json") == calibration
    with pytest.raises(StorageError, match="exists"):
        calibration.save(tmp_path / "again.json")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda stored: stored.update(version=2), "upgrade oeim"),
        (lambda stored: stored.update(format="oeim-temperature-calibration"), "not an oeim-bench-calibration"),
        (lambda stored: stored.pop("laser"), "laser is missing"),
        (lambda stored: stored["transfer"].update(v_pi="seven"), "transfer.v_pi must be a.* number"),
        (lambda stored: stored["transfer"].update(v_pi=float("nan")), "transfer.v_pi must be a finite number"),
        (lambda stored: stored["response"].update(slope=0), "the gain is zero"),
        (lambda stored: stored["response"].update(drive_limit_v=3), "drive_limit_v must be from"),
        (lambda stored: stored["timing"].update(average=3), "power of two"),
    ],
)
def test_a_damaged_calibration_is_refused_with_its_cause(tmp_path, damage, message):
    stored = json.loads(CALIBRATION.read_text())
    damage(stored)
    (tmp_path / "damaged.json").write_text(json.dumps(stored))
    with pytest.raises(InputError, match=rf"damaged\.json.*{message}"):
        BenchCalibration.load(tmp_path / "damaged.json")
