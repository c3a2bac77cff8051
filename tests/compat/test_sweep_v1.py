from pathlib import Path

import numpy as np
import xarray as xr

from oeim.sweeps import load_sweep

SWEEP = Path(__file__).with_name("sweep-v1.h5")  # killed after its last point, which only the journal holds


def test_a_sweep_file_of_version_1_still_opens_in_xarray():
    data = xr.load_dataset(SWEEP, engine="h5netcdf")
    assert data.status.values.tolist() == [["done", "failed"], ["done", "pending"]]
    assert data["product"].sel(problem="ring:4", gain=0.5) == 2


def test_a_sweep_and_its_journal_of_version_1_still_load():
    data = load_sweep(SWEEP)
    np.testing.assert_array_equal(data["product"], [[1.5, np.nan], [2, 8]])
    np.testing.assert_array_equal(data["count"][:, 0], [[0, 1, 2, np.nan], [0, 1, 2, 3]])
    assert data.dims("count") == ("problem", "gain", "spin") and data["echo"][1, 1] == data.fixed["note"] == "é"
    assert data.failures == [({"problem": "ring:3", "gain": 2.0}, "ValueError: no light")]
