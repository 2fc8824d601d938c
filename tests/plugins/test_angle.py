import numpy as np

import fidiag
from tests import reference
from tests.plants import random_plant, record


def test_the_printed_projector_is_singular_for_a_strictly_proper_plant_and_ours_is_not():
    plant = random_plant(0)
    model = fidiag.fit(record(plant, 300, 0), horizon=6)
    dictionary = model.kernel.sel(channel="u1").values
    assert np.linalg.matrix_rank(dictionary.T @ dictionary) == 5

    data = record(plant, 50, 1, faults={0: np.cos(np.arange(50))})
    scores = model.diagnose(data)["score"].values[6:]
    expected = reference.cosines(model.kernel, model.residuals(data).values[6:])
    np.testing.assert_allclose(scores, expected, atol=1e-9)
    np.testing.assert_allclose(scores[:, 0], 1)
