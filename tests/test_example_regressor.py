"""examples/fidiag-sklearn, once installed, diagnoses with any regressor."""

import os
from importlib.metadata import entry_points

import numpy as np
import pytest

import fidiag
from tests.plants import fit_quietly, random_plant, record


def test_a_regressor_names_the_fault_and_is_refused_at_save(tmp_path):
    if not entry_points(group="fidiag", name="sklearn"):
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop("the example plugin is not installed: pip install -e examples/fidiag-sklearn")
    from sklearn.linear_model import BayesianRidge

    plant = random_plant(3, 3, 2, 4)
    generator = fidiag.generator("sklearn", regressor=BayesianRidge())
    model = fit_quietly(record(plant, 1200, 0, noise=0.05), horizon=10, generator=generator)
    today = record(plant, 300, 1, noise=0.05, faults={3: 2.0 * (np.arange(300) >= 100)})
    assert fidiag.events(model.diagnose(today)).channel.tolist() == ["y2"]
    with pytest.raises(fidiag.FidiagError, match="'sklearn' cannot be stored"):
        fidiag.save(model, tmp_path / "model.zarr")
