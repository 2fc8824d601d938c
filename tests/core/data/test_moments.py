import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fidiag
from fidiag._core.data.moments import Gram, Triangle, merge
from fidiag._core.data.signals import Signals
from tests import reference


@pytest.mark.parametrize("kind", [Gram, Triangle])
@settings(max_examples=40)
@given(
    seed=st.integers(0, 10_000),
    channels=st.integers(1, 7),
    horizon=st.integers(1, 17),
    cuts=st.sets(st.integers(1, 399), max_size=5),
    records=st.sets(st.integers(1, 399), max_size=3),
    holes=st.sets(st.integers(0, 399), max_size=3),
    offset=st.sampled_from([0, 1e7]),
)
def test_merged_blocks_equal_the_dense_hankel_matrix(
    kind, seed, channels, horizon, cuts, records, holes, offset
):
    y = np.random.default_rng(seed).standard_normal((400, channels)) + offset
    y[list(holes), 0] = np.nan
    data = fidiag.dataset(None, np.split(y, sorted(records)))
    parts = []
    for start, stop in zip([0, *sorted(cuts)], [*sorted(cuts), 400], strict=True):
        block = Signals.of(data).block(start - horizon + 1, stop)
        if (whole := block.whole_windows(horizon)).any():
            parts.append(kind.of(block.values, whole, horizon))
    found = merge(parts)

    rows, _ = reference.hankel(data, horizon)
    assert found.count == len(rows)
    np.testing.assert_allclose(found.mean - offset, (rows - offset).mean(axis=0), atol=1e-8)
    expected = np.cov(rows - offset, rowvar=False, bias=True)
    np.testing.assert_allclose(found.factor().T @ found.factor(), expected, atol=1e-8)


def test_a_gram_matrix_refuses_data_whose_exact_relations_it_would_lose():
    u = np.random.default_rng(0).standard_normal(200)
    values, whole = np.column_stack([u[1:], u[:-1]]), np.ones(198, bool)
    with pytest.raises(np.linalg.LinAlgError):
        Gram.of(values, whole, 2).factor()
    assert np.linalg.svdvals(Triangle.of(values, whole, 2).factor())[-1] < 1e-14
