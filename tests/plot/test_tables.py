"""The pictures of a model, a discernibility table, scores and an estimate."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.patches import Circle

import fidiag
from fidiag import paper, plot
from tests.plot.pictures import (
    HOSTILE,
    PLAIN,
    WIDE,
    assert_legible,
    blank,
    legend,
    log,
    model,
    rows,
)


@pytest.fixture(scope="module")
def exact():
    return fidiag.from_plant(paper.repaired_plant(), horizon=5)


def cells(ax):
    return {text.get_position()[::-1]: text.get_text() for text in ax.texts}


def zero_table(names, zeros, errors=0.0):
    """Each channel hides one zero."""
    values = np.where(np.eye(len(names), dtype=bool), zeros, np.nan)[..., None]
    errors, dims = (
        np.broadcast_to(errors, values.shape[:2])[..., None],
        ("channel", "other", "zero"),
    )
    variables = {"zeros": values, "zero_error": errors, "uncertain": errors > 0}
    names = np.array(names, object)
    return xr.Dataset({k: (dims, v) for k, v in variables.items()}, dict.fromkeys(dims[:2], names))


def test_the_map_marks_the_papers_ambiguous_pair(exact):
    table = exact.discernibility()
    written = cells(plot.discernibility(table))
    assert {cell for cell, text in written.items() if "shared" in text} == {(0, 2), (2, 0)}
    assert written[0, 2] == "0°\n1 shared"
    assert written[1, 1] == "rank\n5"
    steady = plot.discernibility(table, steady=True).images[0].get_array()
    assert steady[0, 2] == pytest.approx(np.degrees(table["steady_angle"][0, 2]))


def test_the_papers_zero_is_drawn_once(exact):
    ax = plot.zeros(exact.discernibility())
    assert legend(ax) == ["u1 like y2: 0.95"]
    np.testing.assert_allclose(ax.lines[-1].get_xydata(), [[0.95, 0]], atol=1e-6)


def test_far_and_uncertain_zeros_are_marked():
    ax = plot.zeros(zero_table(["far", "vague"], [-40, 0.5j], [0, 0.2]))
    assert legend(ax)[:2] == ["far hidden: -40", "vague hidden: 0 + 0.5j ?"]
    assert ax.get_xlim()[0] < ax.lines[-2].get_xdata()[0] < -1
    assert ((0, 0.5), 0.2) in [(ring.center, ring.radius) for ring in ax.findobj(Circle)[:3]]
    assert plot.zeros(zero_table(["a"], [np.nan])).texts[0].get_text() == "no finite zeros"


def test_confusion_is_drawn_as_given_and_never_rounded_to_perfect():
    shares = [[0.9999, 0.0001, 0], [0.3, 0.5, 0], [np.nan] * 3]
    table = xr.DataArray(shares, {"channel": list("abc"), "blamed": list("abc")})
    ax = plot.confusion(table.T)
    assert cells(ax) == {(0, 0): "99.9", (1, 0): "30.0", (1, 1): "50.0"}
    assert (ax.get_ylabel(), ax.get_xlabel()) == ("faulty", "blamed")
    with pytest.raises(fidiag.FidiagError, match="shares"):
        plot.confusion(2 * table)


def test_confusion_takes_what_score_and_assess_give():
    data = log(faults=[(2, 2.0, 100, 200)])
    assert list(cells(plot.confusion(fidiag.score(model().diagnose(data), data)))) == [(2, 2)]
    assert rows(plot.confusion(model().assess(log(seed=4)))) == list(PLAIN)


def test_singular_values_with_their_order(exact):
    ax = plot.singular_values(model())
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), model().singular_values)
    assert ax.lines[1].get_xdata()[0] == model().order + 0.5
    assert plot.singular_values(exact).texts[0].get_text() == "this model has none"


def test_a_fault_response_is_relative_unless_asked():
    response = model().fault_response()
    level = response.sel(channel="level").values
    for relative, expected in ((True, level / level.max()), (False, level)):
        ax = plot.fault_response(response, channels="level", relative=relative)
        np.testing.assert_allclose(ax.lines[0].get_ydata(), expected)
    assert legend(plot.fault_response(response * [0, 1, 1, 1]))[0] == "pump (none)"


def test_an_estimate_has_its_band_the_truth_and_what_is_hidden():
    data = log(faults=[(2, 2.0, 100, 200)], units={"flow": "l/s"})
    estimate = model().estimate(data, channels="flow")
    estimate = estimate.assign_coords(hidden=("channel", [0.4]), unit=("channel", ["l/s"]))
    (ax,) = plot.estimate(estimate, data)
    _, estimated, true = ax.lines
    np.testing.assert_array_equal(estimated.get_ydata()[::2], estimate[:, 0])
    np.testing.assert_array_equal(true.get_ydata()[::2], data["fault_signal"][:, 2])
    top = max(path.vertices[:, 1].max() for path in ax.collections[0].get_paths())
    assert top == pytest.approx(estimate.max() + 2 * estimate["uncertainty"].item())
    assert "up to 40 per cent" in ax.texts[0].get_text()
    assert ax.get_ylabel() == "l/s"
    (ax,) = plot.estimate(estimate.sel(channel="flow") * np.nan)
    assert ax.texts[0].get_text() == "no whole window"


@pytest.mark.parametrize("names", [HOSTILE, WIDE], ids=["hostile", "wide"])
@pytest.mark.slow
def test_every_picture_is_legible(names):
    diagnoser, data = model(names), log(names, faults=[(1, 2.0, 100, 200)])
    spread = np.linspace(0.1, 0.9, len(names)) * np.exp(1j)
    for ax in (
        plot.discernibility(diagnoser.discernibility()),
        plot.zeros(zero_table(names, spread, 0.1)),
        plot.confusion(fidiag.score(diagnoser.diagnose(data), data)),
        plot.fault_response(diagnoser.fault_response()),
        plot.estimate(diagnoser.estimate(data), data, channels=names[:4], ax=blank(8))[0],
    ):
        assert_legible(ax.figure)


def test_each_draws_on_the_given_axes(exact):
    table = exact.discernibility()
    for draw, thing in (
        (plot.discernibility, table),
        (plot.zeros, table),
        (plot.confusion, table["angle"].rename(other="blamed") / 2),
        (plot.singular_values, model()),
        (plot.fault_response, exact.fault_response()),
    ):
        ax = blank()
        assert draw(thing, ax=ax) is ax
        with pytest.raises(fidiag.FidiagError, match="one Matplotlib Axes"):
            draw(thing, ax=[ax])
        with pytest.raises(fidiag.FidiagError, match="Expected"):
            draw(log())


def test_too_many_estimates_are_refused():
    with pytest.raises(fidiag.FidiagError, match="channels="):
        plot.estimate(model(WIDE).estimate(log(WIDE)))
