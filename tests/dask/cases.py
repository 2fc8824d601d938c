"""Short records with everything that a cut can fall on: boundaries, holes and faults."""

from functools import cache

import numpy as np
import xarray as xr

import fidiag
from fidiag._core.model.protocols import Configured, Recipe
from tests.dask.total import Total
from tests.plants import fit_quietly, random_plant, record

HORIZON, SAMPLES = 6, 240
PLANT = random_plant(3, 3, 2, 5)


def _joined(parts, offset, holes):
    u, y = ([part[side].values + offset for part in parts] for side in "uy")
    for part, sample, column in holes:
        y[part][sample, column] = np.nan
    return fidiag.dataset(u, y, dt=1.0)


@cache
def healthy(noise=0.05, offset=0.0):
    parts = [record(PLANT, n, seed, noise=noise) for seed, n in enumerate([500, 4, 396])]
    return _joined(parts, offset, [(0, 299, 0), (2, 17, 3)])


@cache
def faulty(noise=0.05, offset=0.0):
    late, rng = np.arange(150) >= 30, np.random.default_rng(0)
    both = {0: 2 * rng.standard_normal(87), 4: 2 * rng.standard_normal(87)}
    parts = [
        record(PLANT, 150, 10, noise=noise, faults={3: 0.4 * late}),
        record(PLANT, 3, 11, noise=noise),
        record(PLANT, 87, 12, noise=noise, faults=both),
    ]
    return _joined(parts, offset, [(0, 70, 1), (0, 71, 1), (2, 40, 0)])


@cache
def model(noise=0.05, offset=0.0, classifier="angle", **options):
    if classifier == "total":
        classifier = Configured("classifier", Recipe("total"), Total())
    return fit_quietly(healthy(noise, offset), horizon=HORIZON, classifier=classifier, **options)


def assert_same_result(found, expected, exact=False):
    """The same labels and verdicts, and numbers that differ by rounding alone."""
    assert found.attrs == expected.attrs
    assert dict(found.dtypes) == dict(expected.dtypes)
    if exact:
        # Without noise, a healthy residual is rounding error, whose direction means nothing.
        found, expected = (
            each.assign(each[["score", "statistic"]].where(each["alarm"]))
            for each in (found, expected)
        )
    xr.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-9)
