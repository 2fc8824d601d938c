"""Write or check one store of each kind.

    python tests/archive/make_fixtures.py write DIR
    python tests/archive/make_fixtures.py check DIR

Run the two under different Pythons to test that their stores are interchangeable. The stores in
fixtures/v1 to v3 were written this way. Once a format is released, never write its fixtures again.
"""

import sys
from pathlib import Path

import numpy as np
import xarray as xr

import fidiag

SAMPLES, ONSET = 120, 60


def plant_log(samples, onset):
    """Two first-order lags, with a bias on the second sensor from `onset`."""
    # Whole-number arithmetic gives the same numbers under every NumPy.
    draws = np.array([pow(48271, n + 9, 2**31 - 1) for n in range(3 * samples)]) / 2**30 - 1
    u, noise = draws[:samples], draws[samples:].reshape(samples, 2)
    y = np.zeros((samples, 2))
    for k in range(1, samples):
        y[k] = np.array([0.5, -0.25]) * y[k - 1] + u[k - 1]
    fault = np.zeros((samples, 3), bool)
    fault[onset:, 2] = True
    return fidiag.dataset(
        u,
        y + noise / 64 + fault[:, 1:],
        inputs=["=T-101"],
        outputs=["flow kg/s", "θ.1"],
        units={"θ.1": "°C"},
        time=np.datetime64("2024-01-01") + np.arange(samples) * np.timedelta64(2, "s"),
        fault=fault,
    )


def write(folder):
    data, model = plant_log(SAMPLES, ONSET), fidiag.fit(plant_log(3000, 3000), horizon=4)
    things = {"dataset.zarr": data, "diagnoser.zip": model, "result.zip": model.diagnose(data)}
    for name, thing in things.items():
        fidiag.save(thing, folder / name, overwrite=True)


def check(folder):
    data, result = fidiag.load(folder / "dataset.zarr"), fidiag.load(folder / "result.zip")
    xr.testing.assert_identical(data, plant_log(SAMPLES, ONSET))
    plain = xr.open_zarr(folder / "dataset.zarr", consolidated=False, chunks=None)
    for name in ("y", "time", "fault"):
        np.testing.assert_array_equal(plain[name].values, data[name].values)
    assert (result["faulty"].values[ONSET + 4 :] == [False, False, True]).all()
    assert result["alarm"].values[:ONSET].mean() < 0.1
    # Another machine's linear algebra may round differently.
    again = fidiag.load(folder / "diagnoser.zip").diagnose(data)
    # A later release may judge episodes better, so only what is said of them must stay.
    windows = [name for name in result if not name.startswith(("episode", "sustained", "judged"))]
    xr.testing.assert_allclose(again[windows], result[windows], rtol=1e-7, atol=1e-9)
    for each in (result, again):
        (episode,) = fidiag.events(each).itertuples()
        assert (episode.verdict, episode.channel) == ("isolated", "θ.1")


if __name__ == "__main__":
    if len(sys.argv) != 3 or sys.argv[1] not in ("write", "check"):
        sys.exit(__doc__)
    {"write": write, "check": check}[sys.argv[1]](Path(sys.argv[2]))
