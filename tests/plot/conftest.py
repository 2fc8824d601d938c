import warnings

import pytest
from matplotlib import pyplot


@pytest.fixture(autouse=True)
def quiet_matplotlib():
    """A missing glyph or a collapsed layout is only a warning, and must fail a test."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        yield
    pyplot.close("all")
