import json

import h5py
import numpy as np
import pytest
import xarray as xr

import oeim
from oeim.errors import InputError, LimitError, StorageError
from oeim.sweeps import load_sweep, sweep

GIBBS = {"problem": "ring:6", "mode": "gibbs", "samples": 50, "burn_in": 5}


class Product:
    """A measure that notes its calls, and raises at chosen values of `a`."""

    def __init__(self, **errors):
        self.calls, self.errors = [], errors

    def measure(self, machine, a, b=1):
        self.calls.append(a)
        if error := self.errors.get(f"at_{a}"):
            raise error
        return {"product": a * b}


def test_mean_energies_match_enumeration_at_their_labels(tmp_path):
    grid = {"problem": ["ring:6", "glass:8,fields=1"], "temperature": [1.5, 4], "seed": range(2)}
    sweep(grid | {"mode": "gibbs", "samples": 4000}, tmp_path / "s.h5")
    with xr.open_dataset(tmp_path / "s.h5", engine="h5netcdf") as data:
        assert data.mean_energy.dims == ("problem", "temperature", "seed")
        for problem in grid["problem"]:
            for temperature in grid["temperature"]:
                point = data.sel(problem=problem, temperature=temperature)
                exact = oeim.Exact(oeim.read_problem(problem), temperature).mean_energy
                assert (abs(point.mean_energy - exact) < 4 * point.mean_energy_error).all()
        assert len(data.to_dataframe()) == 8
    assert [path.name for path in tmp_path.iterdir()] == ["s.h5"]


def test_a_point_is_the_run_with_its_settings_and_seed(tmp_path):
    grid = {"model": ["clipped", "sigmoid"], "alpha": 0.7, "beta": 0.3, "noise": [0.4, 0.8], "seed": 5}
    data = sweep(grid | {"problem": oeim.ring(6), "samples": 200, "burn_in": 10, "runs": tmp_path / "runs"})
    run = oeim.connect("sim", model="sigmoid").run(oeim.ring(6), oeim.Feedback(0.7, 0.3, 0.4), 200, seed=5, burn_in=10)
    assert data["mean_energy"][1, 0] == run.energies.mean()
    assert data["abs_magnetisation"][1, 0] == pytest.approx(abs(run.spins.mean(axis=2)).mean())
    assert np.array_equal(oeim.load_run(tmp_path / "runs" / data["run_file"][1, 0]).spins, run.spins)


def test_kl_picks_out_the_noise_that_gives_the_temperature():
    common = {"problem": "ring:4", "temperature": 2, "alpha": 1.2, "beta": 0.5, "samples": 20_000}
    found = sweep(common | {"compare": True})
    noise = found["used_noise"].item()
    kl = sweep(common | {"noise": [0.7 * noise, noise, 1.5 * noise]})["kl"]
    assert 5 * max(kl[1], found["kl"]) < min(kl[0], kl[2])


def test_a_frozen_point_carries_its_warning():
    data = sweep(GIBBS | {"temperature": [0.01, 5], "samples": 500, "burn_in": 500})
    assert "frozen" in data["warnings"][0] and data["warnings"][1] == ""


def test_arrays_are_padded_and_text_stays_text(tmp_path):
    def measure(machine, n, name):
        return {"level": ("bin", np.arange(n)), "square": np.eye(n), "echo": name + "\0"}

    sweep({"n": [1, 3], "name": ["=1+1", "é<b>"]}, tmp_path / "s.h5", measure=measure)
    with xr.open_dataset(tmp_path / "s.h5", engine="h5netcdf") as data:
        assert data.square.dims == ("n", "name", "square_0", "square_1")
        np.testing.assert_array_equal(data.level.sel(name="=1+1"), [[0, np.nan, np.nan], [0, 1, 2]])
        assert data.echo.sel(n=3, name="é<b>") == "é<b>\\x00"
    with xr.open_dataset(tmp_path / "s.h5", engine="h5netcdf", group="log") as log:
        assert json.loads(log.machine[0, 0].item())["name"] == "sim"


def test_a_failed_point_is_recorded_and_alone_is_tried_again(tmp_path):
    grid, out = {"a": [1, 2, 3], "b": 10}, tmp_path / "s.h5"
    sweep(grid, out, measure=Product(at_2=ValueError("no light")).measure)
    stored = load_sweep(out)
    np.testing.assert_array_equal(stored["product"], [10, np.nan, 30])
    assert stored.failures == [({"a": 2}, "ValueError: no light")] and not stored.complete
    again = Product()
    assert sweep(grid, out, measure=again.measure)["product"].tolist() == [10, 20, 30]
    assert again.calls == [2] and load_sweep(out).errors.tolist() == ["", "", ""]


def test_ctrl_c_leaves_a_file_that_resumes(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        sweep({"a": [1, 2, 3]}, tmp_path / "s.h5", measure=Product(at_2=KeyboardInterrupt()).measure)
    with xr.open_dataset(tmp_path / "s.h5", engine="h5netcdf") as data:
        assert data.status.values.tolist() == ["done", "pending", "pending"]
    again = Product()
    assert sweep({"a": [1, 2, 3]}, tmp_path / "s.h5", measure=again.measure).complete
    assert again.calls == [2, 3]


def test_a_journal_cut_at_any_byte_loses_only_its_last_point(tmp_path):
    out, journal, seen = tmp_path / "s.h5", tmp_path / "s.h5.journal", []
    sweep({"a": [1, 2]}, out, measure=Product().measure, progress=lambda *_: seen.append(_bytes(out, journal)))
    stored, whole = seen[-1]
    out.write_bytes(stored)
    for length in range(0, len(whole) + 1, 7):
        journal.write_bytes(whole[:length])
        assert load_sweep(out).count("done") == max(0, whole[:length].count(b"\n") - 1)
    journal.write_bytes(whole[:-9])
    again = Product()
    assert sweep({"a": [1, 2]}, out, measure=again.measure)["product"].tolist() == [1, 2]
    assert again.calls == [2]


def _bytes(*paths):
    return [path.read_bytes() for path in paths]


def test_points_survive_a_file_that_cannot_be_written(tmp_path, mocker):
    def fill_the_disk(*_):
        mocker.patch("h5py.File", side_effect=OSError(28, "full"))

    with pytest.raises(StorageError, match="No space") as caught:
        sweep({"a": [1, 2]}, tmp_path / "s.h5", measure=Product().measure, progress=fill_the_disk)
    assert "s.h5.journal" in caught.value.__notes__[0]
    mocker.stopall()
    again = Product()
    assert sweep({"a": [1, 2]}, tmp_path / "s.h5", measure=again.measure).complete and not again.calls


def test_other_data_is_not_overwritten_unasked(tmp_path):
    out, matrix = tmp_path / "s.h5", tmp_path / "j.npy"
    np.save(matrix, oeim.ring(4).J.toarray())
    grid = GIBBS | {"problem": {"mine": oeim.Ising(np.load(matrix))}, "temperature": [1, 2]}
    sweep(grid, out)
    before = out.read_bytes()
    for change, cause in [
        ({"temperature": [1, 3]}, r"its temperature is \[1, 2\], not \[1, 3\]"),
        ({"seed": 1}, "its seed is unset, not 1"),
        ({"problem": {"mine": oeim.ring(5)}}, "the problem mine has changed"),
    ]:
        with pytest.raises(StorageError, match=cause):
            sweep(grid | change, out)
    with pytest.raises(StorageError, match="not an oeim-sweep file"):
        sweep(grid, matrix)
    assert out.read_bytes() == before and np.load(matrix).shape == (4, 4)
    sweep(grid | {"temperature": [3]}, out, overwrite=True)
    assert load_sweep(out).axes["temperature"].tolist() == [3]


def test_a_mistyped_sweep_does_not_block_the_corrected_one(tmp_path):
    with pytest.raises(InputError, match="no machine 'smi'"):
        sweep(GIBBS | {"temperature": 2}, tmp_path / "s.h5", machine="smi")
    assert sweep(GIBBS | {"temperature": 2}, tmp_path / "s.h5").complete


def test_two_sweeps_cannot_share_a_file(tmp_path):
    def second(*_):
        with pytest.raises(StorageError, match="another sweep is writing"):
            sweep({"a": [9]}, tmp_path / "s.h5", measure=Product().measure, overwrite=True)

    sweep({"a": [1, 2]}, tmp_path / "s.h5", measure=Product().measure, progress=second)
    assert load_sweep(tmp_path / "s.h5")["product"].tolist() == [1, 2]


def test_a_newer_or_damaged_file_is_named(tmp_path):
    sweep({"a": [1]}, out := tmp_path / "s.h5", measure=Product().measure)
    (tmp_path / "cut.h5").write_bytes(out.read_bytes()[:2000])
    with pytest.raises(InputError, match="damaged or cut short"):
        load_sweep(tmp_path / "cut.h5")
    with h5py.File(out, "r+") as file:
        file.attrs["version"] = 2
    with pytest.raises(InputError, match="upgrade oeim"):
        load_sweep(out)


@pytest.mark.parametrize(
    ("change", "error", "cause"),
    [
        ({"temperature": None}, InputError, "give a temperature"),
        ({"temperature": []}, InputError, "temperature has no values"),
        ({"temperature": [1, -1]}, InputError, "greater than 0"),
        ({"temperature": [1, 1.0]}, InputError, "twice"),
        ({"temperature": [1, np.nan]}, InputError, "finite"),
        ({"temperature": [1, "2"]}, InputError, "all numbers"),
        ({"temperature": {1, 2}}, InputError, "not a set"),
        ({"temprature": 2}, InputError, "temprature"),
        ({"noise": 1}, InputError, "needs alpha and beta"),
        ({"alpha": 1}, InputError, "no alpha or beta"),
        ({"model": ["clipped", "cubic"]}, InputError, "cubic"),
        ({"bias_v": [1, 2]}, InputError, "needs the twin or a bench"),
        ({"problem": [3]}, InputError, "a problem must be"),
        ({"seed": range(10**12)}, LimitError, "limit of 1,000,000"),
        ({"seed": range(2000), "thin": range(1, 2000)}, LimitError, "3,998,000 points"),
    ],
)
def test_a_bad_grid_is_refused_before_any_point(change, error, cause):
    with pytest.raises(error, match=cause):
        sweep(GIBBS | {"temperature": 2} | change, progress=lambda *_: pytest.fail("the sweep began"))


@pytest.mark.parametrize(
    ("result", "cause"),
    [
        (3.0, "must return a dict"),
        ({"status": 1}, "cannot name a result"),
        ({"a": 1}, "names more than one"),
        ({"x": 1j}, "real numbers"),
        ({"x": [1, 2]}, "other dimensions"),
        ({"y": np.zeros(2_000_000)}, "limit of 1,000,000 numbers"),
    ],
)
def test_a_bad_result_fails_its_point_only(result, cause):
    data = sweep({"a": [0, 1, 2]}, measure=lambda machine, a: result if a == 1 else {"x": a})
    assert data.status.tolist() == ["done", "failed", "done"] and cause in data.errors[1]
