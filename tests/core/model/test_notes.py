"""Each note says what is so of the data."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import fidiag
from fidiag import FidiagError
from fidiag._api.options import options_of
from fidiag._core.data.flat import flat_stretches
from fidiag._core.data.signals import Signals
from fidiag._core.fitting.fit import fit_model
from fidiag._core.fitting.healthy import prepared
from fidiag._core.fitting.pilot import Pilot
from fidiag._plugins.registry import resolve
from fidiag._words.notes import noted
from tests.plants import fit_quietly


def rig(samples=2000, seed=0):
    """Two inputs and three noisy sensors, as sample × signal."""
    rng = np.random.default_rng(seed)
    u = lfilter([0.3], [1, -0.9], rng.standard_normal((samples, 2)), axis=0)
    y = lfilter([0, 0.4], [1, -0.6], u @ [[1, 0.5, -1], [0.3, 1, 1]], axis=0)
    return 20 + np.hstack([u, y + 0.02 * rng.standard_normal((samples, 3))])


def as_data(values, inputs=2):
    return fidiag.dataset(values[:, :inputs], values[:, inputs:])


def quick(data, **options):
    return fit_quietly(data, horizon=6, support=(), **options)


def test_a_frozen_stretch_is_named_first_and_fitted_as_missing():
    frozen, blank = rig(), rig()
    frozen[500:1200, 3], blank[500:1200, 3] = frozen[500, 3], np.nan
    found = quick(as_data(frozen))
    assert "'y2' was frozen at" in found.notes[0]
    assert "from sample 500 to 1199" in found.notes[0]
    np.testing.assert_array_equal(found.kernel, quick(as_data(blank)).kernel)
    pytest.importorskip("dask")
    np.testing.assert_allclose(quick(as_data(frozen).chunk(time=333)).threshold, found.threshold)


def test_a_frozen_stretch_of_long_data_is_followed_beyond_what_is_examined():
    values = rig(200_000)
    values[20_000:70_000, 2] = 20.1
    (flat,) = prepared(Signals.of(as_data(values)), None, ()).aside
    assert (flat.channel, flat.start, flat.stop) == (2, 20_000, 70_000)


def test_an_input_is_set_aside_only_if_it_is_a_measurement():
    values = rig()
    values[800:, 1] = 20.2
    assert "list it as trusted" in quick(as_data(values)).notes[0]
    assert "That was set aside" in quick(as_data(values), trusted="u2").notes[0]


def test_a_signal_at_rest_is_not_frozen():
    def kinds(values):
        return {flat.kind for flat in flat_stretches(values, np.array([0, 1])) if flat.channel > 1}

    stopped, shut, clipped, settled = (rig() for _ in range(4))
    stopped[300:700, 2] = 0.03
    assert kinds(stopped) == {"stand-by"}
    shut[300:700, 0], shut[303:702, 2] = 19.5, 20.1
    assert kinds(shut) == {"stand-by"}
    clipped[300:700, 2] = clipped[:, 2].max()
    assert kinds(clipped) == {"clipped"}
    settled[300:700, 2] = 20 + 0.9 ** np.arange(400)
    assert kinds(np.round(settled, 3)) == set()


def test_pumps_that_switch_together_are_tied_and_not_short_of_moves():
    values = rig()
    pump = np.repeat(np.random.default_rng(0).integers(0, 2, 1000), 2)
    notes = " ".join(quick(as_data(np.column_stack([pump, pump, values]), 4)).notes)
    assert "only ever switch together: 'u1', 'u2'." in notes
    assert "persistently" not in notes


def test_a_recipe_is_not_said_to_move_under_feedback():
    signals = Signals.of(as_data(rig()))
    choices = {"false_alarm_rate": 1e-3, "max_faults": 1, "trusted": (), "support": ()}
    options = options_of(signals.layout, "angle", **choices)
    fit = fit_model(signals, 6, resolve("generator", "nullspace"), options)
    fit = replace(
        fit,
        model=replace(fit.model, entangled=("u1", "u2")),
        excitation=replace(fit.excitation, feedback=np.array([True, False])),
    )
    assert "only smoothly, 'u1' under feedback," in " ".join(noted(fit).notes)


def test_a_log_without_gaps_is_not_refused_for_breaks():
    values = rig(140)
    values[10::19, 3] = 9999
    with pytest.raises(FidiagError, match="codes or spikes spoil"):
        fidiag.fit(as_data(values), horizon=12)


def test_a_daily_schedule_is_no_dead_time(shared_data):
    pytest.importorskip("pyarrow")
    fleet = pd.read_parquet(shared_data / "fleet/terminal_units.parquet")
    for box in ("A", "W", "Y"):
        table = fleet[fleet["box"] == box][["time", "DmprPos", "HtgPct", "AirFlow", "RmTemp"]]
        data = fidiag.Source(table, inputs=["DmprPos", "HtgPct"], end="2025-02-18")
        signals = Signals.of(data.read())
        # A damper moves air at once.
        assert not [x for x in Pilot.of(signals).dead_times if (x.input, x.output) == (0, 2)]


@pytest.mark.parametrize("size", [1e-320, 1e-310, 1e-200])
def test_numbers_too_small_to_square_are_refused_by_name(size):
    with pytest.raises(FidiagError, match="'y2' never exceeds"):
        fidiag.fit(as_data(rig(300) * [1, 1, 1, size, 1]))


def test_a_model_of_data_with_every_tenth_value_missing_can_learn():
    healthy, leaking = rig(), rig(500, seed=1)
    healthy[::10, 3] = np.nan
    leaking[200:, 2:] += [1, -1, 0.5]
    taught = fit_quietly(as_data(healthy)).learn(as_data(leaking), name="leak")
    assert fidiag.events(taught.diagnose(as_data(leaking)))["channel"].tolist() == ["leak"]


def test_only_a_wild_value_is_called_a_spike_and_warned_of():
    mild, wild = rig(), rig()
    mild[700:710, 3] += np.linspace(2, 5, 10) * mild[:, 3].std()
    wild[700, 3] += 20 * wild[:, 3].std()
    (note,) = fidiag.fit(as_data(mild), horizon=6, support=()).notes
    assert note.startswith("Short excursions")
    with pytest.warns(fidiag.FidiagWarning, match="codes or spikes.*'y2', at sample 700"):
        fidiag.fit(as_data(wild), horizon=6, support=())
