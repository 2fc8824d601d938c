"""The reduction of long signals, and the handling of names."""

from itertools import pairwise
from unittest.mock import patch

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from fidiag.plot import _timeline
from fidiag.plot._text import literal, short
from fidiag.plot._timeline import Timeline
from tests.plot.pictures import assert_legible, blank, pixels


@given(st.integers(1, 300), st.integers(1, 50), st.integers(0, 99))
def test_bins_hold_the_extremes_of_their_samples_and_span_no_break(samples, piece, seed):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random(samples) < 0.3, np.nan, rng.standard_normal(samples))
    record = np.sort(rng.integers(4, size=samples))
    data = xr.Dataset({"v": ("time", values), "record": ("time", record)}, {"time": range(samples)})
    with patch.multiple(_timeline, _BINS=10, _SAMPLES_PER_PIECE=piece):
        line = Timeline(data, bins=10)
        low, high = line.extremes(data["v"])
    assert line.starts[0] == 0
    assert len(low) <= 20
    for at, (start, stop) in enumerate(pairwise([*line.starts, samples])):
        known = [value for value in values[start:stop] if value == value] or [np.nan]
        np.testing.assert_equal((low[at], high[at]), (min(known), max(known)))
        assert record[start] == record[stop - 1]


@given(st.text(max_size=40), st.lists(st.text(max_size=5), min_size=1, max_size=5, unique=True))
def test_any_names_stay_short_and_distinct(stem, middles):
    names = short(stem + middle + stem for middle in middles)
    assert len(set(names)) == len(middles)
    assert all(len(name) <= 30 and name.isprintable() for name in names)


def test_long_names_are_cut_so_that_their_difference_shows():
    first, second = short(f"Plant.Area51.Line3.Reactor.{tag}.TemperatureSensor" for tag in "AB")
    assert ".A." in first
    assert ".B." in second


def test_a_glyph_comes_from_another_font_or_is_spelt_out():
    # Matplotlib ships STIX, which has the first letter; DejaVu Sans has not. U+0378 is unassigned.
    (name,) = short(["\U0001d49c\u0378°"])
    assert name == "\U0001d49c\\u0378°"
    ax = blank(2, 2)
    assert len(ax.set_title(name, **literal(name)).get_fontfamily()) == 2
    pixels(ax.figure)


@pytest.mark.parametrize(("x", "fault"), [(0.5, "overlaps"), (0.99, "clipped")])
def test_the_check_of_legibility_can_fail(x, fault):
    figure = blank(2, 2).figure
    figure.text(0.5, 0.5, "one")
    figure.text(x, 0.5, "other")
    with pytest.raises(AssertionError, match=fault):
        assert_legible(figure)
