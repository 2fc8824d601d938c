import numpy as np
import pytest
import xarray as xr

import fidiag
from tests.archive.samples import INPUTS, OUTPUTS, labelled

DATES = np.datetime64("2024-01-01") + np.arange(40) * np.timedelta64(500, "ms")


def test_appending_equals_making_the_records_together(path, small_chunks):
    units = {"θ.1": "K"}
    parts = [labelled(21, 0, units=units), labelled(30, 1), labelled(3, 2, units=units)]
    fidiag.save(parts[0], path)
    fidiag.append(parts[1].isel(output=[1, 0], channel=[2, 0, 1]), path)
    fidiag.append(parts[2].transpose().chunk(time=2), path)
    u, y, fault = ([part[name].values for part in parts] for name in ("u", "y", "fault"))
    names = {"inputs": INPUTS, "outputs": OUTPUTS, "units": units}
    xr.testing.assert_identical(
        fidiag.load(path), fidiag.dataset(u, y, dt=0.5, fault=fault, **names)
    )


def test_dates_are_kept(path):
    fidiag.save(labelled(time=DATES), path)
    fidiag.append(labelled(time=DATES), path)
    np.testing.assert_array_equal(fidiag.load(path)["time"], np.tile(DATES, 2))
    np.testing.assert_array_equal(fidiag.load(path)["record"], np.repeat([0, 1], 40))


@pytest.mark.parametrize(
    ("new", "message"),
    [
        (labelled(outputs=["flow", "θ.1"]), "lack the output 'flow kg/s'"),
        (labelled(dt=1), "is 1 s, but the store's is 0.5 s"),
        (labelled(dt=None), "not given"),
        (labelled(units={"θ.1": "°C"}), "'°C'"),
        (labelled(fault=None), "Only the store has 'fault'"),
        (labelled(time=DATES), "are dates"),
        (labelled().assign(fault=0.5 * labelled().fault), "cannot hold"),
    ],
)
def test_records_that_do_not_fit(tmp_path, new, message):
    old = labelled(units={"θ.1": "K"})
    fidiag.save(old, tmp_path / "s")
    with pytest.raises(fidiag.FidiagError, match=message):
        fidiag.append(new, tmp_path / "s")
    xr.testing.assert_identical(fidiag.load(tmp_path / "s"), old)


def test_local_dates_are_not_appended_to_dates_in_utc(tmp_path):
    local = fidiag.dataset(np.ones(3), np.ones(3), time=np.arange(3).astype("M8[s]"))
    fidiag.save(local.assign_attrs(timezone="UTC"), tmp_path / "a.zarr")
    with pytest.raises(fidiag.FidiagError, match="the store's are in UTC"):
        fidiag.append(local, tmp_path / "a.zarr")
