from sklearn.linear_model import RidgeCV

import fidiag
from fidiag.testing import check_generator


def test_conformance():
    # A fitted regressor is an object, and a store holds only arrays and JSON.
    check_generator(fidiag.generator("sklearn", regressor=RidgeCV()), skip="storage")
