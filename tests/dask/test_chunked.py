"""Dask-backed data give what the same data give in memory, and what the plain reference gives."""

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import fidiag
from fidiag._dask import diagnosis
from tests import reference
from tests.dask.cases import HORIZON, SAMPLES, assert_same_result, faulty, healthy, model
from tests.plants import fit_quietly


@pytest.fixture(autouse=True)
def _in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@st.composite
def chunkings(draw, samples=SAMPLES):
    """Uneven chunks in time, a run of them shorter than the horizon, and split signal axes."""
    cuts = draw(st.sets(st.integers(1, samples - 1), max_size=4))
    run = draw(st.integers(0, samples - 8))
    cuts |= {run + step for step in draw(st.sets(st.integers(0, 7), max_size=4))}
    time = tuple(np.diff(sorted({0, samples, *cuts})).tolist())
    return {"time": time, "input": draw(st.integers(1, 2)), "output": draw(st.integers(1, 5))}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"noise": 0.0},
        {"offset": 1e6},
        {"max_faults": 2},
        {"classifier": "sequential"},
        {"classifier": "total"},
    ],
    ids=str,
)
@settings(max_examples=6)
@given(chunks=chunkings())
@pytest.mark.slow
def test_any_chunking_gives_the_same_diagnosis(options, chunks):
    diagnoser = model(**options)
    data = faulty(options.get("noise", 0.05), options.get("offset", 0.0))
    expected = diagnoser.diagnose(data)
    assert expected["alarm"].any()
    assert not expected["valid"][HORIZON:].all()
    found = diagnoser.diagnose(data.chunk(chunks))
    assert found["score"].chunks[0] == chunks["time"]
    assert_same_result(found.compute(), expected, exact=options.get("noise") == 0)


@pytest.mark.parametrize("options", [{}, {"noise": 0.0}, {"offset": 1e6}], ids=str)
@settings(max_examples=4)
@given(chunks=chunkings(900))
def test_any_chunking_gives_the_same_fit(options, chunks):
    data = healthy(options.get("noise", 0.05), options.get("offset", 0.0))
    found, expected = fit_quietly(data.chunk(chunks), horizon=HORIZON), model(**options)
    assert found._model.provenance == expected._model.provenance
    assert found.threshold == pytest.approx(expected.threshold, rel=1e-9)
    np.testing.assert_allclose(found.kernel, expected.kernel, rtol=1e-7, atol=1e-9)
    np.testing.assert_allclose(found.operating_point, expected.operating_point, atol=1e-7)


@pytest.mark.parametrize("noise", [0.05, 0.0])
def test_a_deep_tree_gives_the_reference_kernel(noise, monkeypatch):
    monkeypatch.setattr("fidiag._core.data.signals._VALUES_PER_BLOCK", 1)
    monkeypatch.setattr("fidiag._core.data.signals._LEAST_BLOCK", 37)
    data, paper = healthy(noise, 1e3), fidiag.generator("nullspace", order=3, whiten=False)
    found = fit_quietly(data.chunk(time=101), horizon=HORIZON, generator=paper)
    in_turn = fit_quietly(data, horizon=HORIZON, generator=paper)
    assert found._model.provenance["digest"] == in_turn._model.provenance["digest"]
    # The rows of a kernel are arbitrary up to a rotation, which KᵀK does not see.
    ours, plain = (
        np.reshape(kernel, (len(kernel), -1))
        for kernel in (found.kernel.values, reference.nullspace_kernel(data, HORIZON, 3, False))
    )
    np.testing.assert_allclose(ours.T @ ours, plain.T @ plain, atol=1e-7)


@settings(max_examples=6)
@given(chunks=chunkings())
def test_residuals_and_scores_are_the_reference(chunks):
    diagnoser, data = model(offset=1e6), faulty(0.05, 1e6)
    plain = reference.residuals(diagnoser.kernel.values, diagnoser.operating_point.values, data)
    found = diagnoser.residuals(data.chunk(chunks))
    assert found.chunks[0] == chunks["time"]
    np.testing.assert_allclose(found, plain, atol=1e-7)
    xr.testing.assert_identical(
        found.coords.to_dataset(), diagnoser.residuals(data).coords.to_dataset()
    )
    scores = diagnoser.diagnose(data.chunk(chunks))["score"]
    np.testing.assert_allclose(scores, reference.cosines(diagnoser.kernel, plain), atol=1e-7)


@pytest.mark.parametrize("classifier", ["angle", "total"])
def test_pieces_join_up_to_the_whole_result(classifier, monkeypatch):
    monkeypatch.setattr(diagnosis, "_SCORES_AT_A_TIME", 7 * 70)
    diagnoser, data = model(classifier=classifier), faulty()
    signals = diagnoser._signals(data.chunk(time=25))
    pieces = list(diagnosis.diagnose_in_pieces(diagnoser._engine, signals))
    assert [piece.sizes["time"] for piece in pieces] == [25] * 9 + [15]
    assert not any(piece.chunks for piece in pieces)
    assert_same_result(xr.concat(pieces, "time", data_vars="minimal"), diagnoser.diagnose(data))


@pytest.mark.parametrize(
    "alter",
    [
        lambda data: data.isel(output=[4, 2, 0, 1, 3], input=[1, 0]),
        lambda data: data.transpose("output", "input", ...),
        lambda data: data.drop_vars("record"),
        lambda data: data.drop_isel(time=[59, 60, 200]),
        lambda data: data.isel(time=slice(3)),
        lambda data: data.assign(y=data["y"].astype("float32")),
        lambda data: data.assign_coords(time=np.arange(SAMPLES).astype("datetime64[s]")),
    ],
    ids=["reordered", "transposed", "no record", "gaps", "short", "float32", "dates"],
)
def test_datasets_that_were_reshaped(alter):
    data = alter(faulty())
    assert_same_result(model().diagnose(data.chunk(time=59)).compute(), model().diagnose(data))


@pytest.mark.parametrize("side", ["u", "y"])
def test_only_one_side_on_dask(side):
    data = faulty()
    found = model().diagnose(data.assign({side: data[side].chunk(time=(100, 0, 140))}))
    assert found["alarm"].chunks == ((100, 140),)
    assert_same_result(found.compute(), model().diagnose(data))


@pytest.mark.parametrize("horizon", [1, None])
def test_a_plant_without_inputs(horizon):
    data = healthy().isel(input=[])
    found, expected = (fit_quietly(each, horizon=horizon) for each in (data.chunk(time=400), data))
    assert_same_result(found.diagnose(data.chunk(time=250)).compute(), expected.diagnose(data))


def test_an_infinite_value_is_named_by_its_place_in_the_whole():
    data = faulty().copy(deep=True)
    data["y"][207, 1] = np.inf
    with pytest.raises(fidiag.FidiagError, match="'y2' is infinite at sample 207"):
        model().diagnose(data.chunk(time=50)).compute()
