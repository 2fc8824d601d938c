"""Angles, counters, states and slow sensors. The truth is the fault that each log was given."""

import json
import warnings
from functools import cache

import control
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import fidiag
from fidiag import FidiagError, FidiagWarning
from fidiag._cli.live.watcher import Watcher
from fidiag._cli.options import RowReading
from fidiag._core.data.conversions import Conversion, converted
from tests.plants import fit_quietly

INPUTS = ["valve", "heater"]
ONSET = 300


def lagged(signal, pole):
    return lfilter([0, 1 - pole], [1, -pole], signal - signal[0]) + signal[0]


def log(seed, samples=1500, bias=0.0):
    """A rig with one signal of each type. The bias is on the heading."""
    rng = np.random.default_rng(seed)
    valve, heater = (np.repeat(rng.uniform(20, 80, samples), x)[:samples] for x in (19, 31))
    flow = lagged(0.3 * valve + 4, 0.5)
    noise = 0.05 * rng.standard_normal((5, samples))
    heading = lagged(valve - 50, 0.8) + noise[0] + bias * (np.arange(samples) >= ONSET)
    total = np.cumsum(flow + noise[1]) + 1000 * seed
    total[200:] -= total[199]
    table = {
        "time": np.arange(samples) * 2.0,
        "valve": valve,
        "heater": heater,
        "flow": flow + noise[2],
        "state": 2.0 + (heater > 50),
        "supply": lagged(heater - 0.2 * valve, 0.7) + noise[3],
        "level": np.where(np.arange(samples) % 3, np.nan, lagged(flow, 0.9) + noise[4]),
        "heading [deg]": heading % 360,
        "total [l]": total,
    }
    return pd.DataFrame(table)


def read(table, **options):
    return fidiag.read(table, inputs=INPUTS, **options)


@cache
def model():
    return fit_quietly(read(log(0)), horizon=10)


@cache
def later():
    table = log(1, 560, bias=120)
    table.loc[100:160, "state"] = 512
    return read(table)


@cache
def result():
    return model().diagnose(later())


def test_each_type_is_found_and_told():
    assert model().types == {"heading [deg]": "angle", "total [l]": "counter", "state": "state"}
    assert "state" not in model().channels
    notes = " ".join(model().notes)
    for words in ("wraps at 360", "by its rate", "values 2, 3", "'level' is logged only every"):
        assert words in notes


def test_a_bias_across_the_wrap_is_the_only_episode_despite_a_reset_and_a_new_code():
    (episode,) = fidiag.events(result()).itertuples()
    assert (episode.channel, episode.kind) == ("heading [deg]", "bias")
    assert episode.size == pytest.approx(120, abs=1)
    assert episode.start == pytest.approx(2 * ONSET, abs=8)


def test_expected_values_are_angles_and_rates():
    data = read(table := log(2, 200))
    expected = model().expected(data)[40:]
    heading = expected.sel(channel="heading [deg]").values
    assert 0 <= heading.min() < 30
    assert 330 < heading.max() < 360
    assert np.abs((heading - table["heading [deg]"][40:] + 180) % 360 - 180).max() < 1
    rate = expected.sel(channel="total [l]")
    assert rate["unit"] == "l/s"
    np.testing.assert_allclose(rate, table["flow"][40:] / 2, atol=0.2)


def test_a_stored_model_remembers_its_types(tmp_path):
    fidiag.save(model(), tmp_path / "model.zarr")
    loaded = fidiag.load(tmp_path / "model.zarr")
    assert loaded.types == model().types
    assert loaded._model.layout == model()._model.layout


def test_dask_gives_the_same_in_any_chunking():
    pytest.importorskip("dask")
    chunked = model().diagnose(later().chunk(time=67)).compute()
    np.testing.assert_allclose(chunked["statistic"], result()["statistic"], rtol=1e-6)
    np.testing.assert_array_equal(chunked["episode"], result()["episode"])


def test_a_monitor_gives_the_same_from_rows_as_they_were_logged():
    monitor = model().monitor()
    steps = [
        monitor.step(u, y) for u, y in zip(later()["u"].values, later()["y"].values, strict=True)
    ]
    np.testing.assert_allclose([x.statistic for x in steps], result()["statistic"], rtol=1e-6)
    np.testing.assert_array_equal([x.episode for x in steps], result()["episode"])


def test_a_python_control_system_gives_the_same():
    pytest.importorskip("control")
    system, data = model().to_nlsys(), later().sel(output=list(model().outputs))
    state, found = np.zeros(system.nstates), []
    for row in np.hstack([data["u"], data["y"]])[:40]:
        found.append(system.output(0, state, row)[2])
        state = system.dynamics(0, state, row)
    np.testing.assert_allclose(found, result()["statistic"][:40].fillna(0), rtol=1e-6)


@pytest.mark.slow
def test_watch_gives_the_same(tmp_path, capsys):
    log(1, 560, bias=120).to_csv(tmp_path / "later.csv", index=False)
    path = str(tmp_path / "later.csv")
    Watcher(model(), path, RowReading(), as_json=True, skip_old=False).run(follow=False)
    last = json.loads(capsys.readouterr().out.splitlines()[-1])
    assert "heading [deg]" in json.dumps(last)
    assert (last["id"], last["start"]) == (1, fidiag.events(result())["start"][0])


def compasses(seed, samples, pace, bias=0.0):
    """A ship that turns all the way round, with a rate gyro and three compasses."""
    rng = np.random.default_rng(seed)
    rudder = np.repeat(rng.uniform(-0.5, 1, samples), 23)[:samples]
    turn = lagged(pace * rudder, 0.7)
    headings = np.cumsum(turn)[:, None] + [0, 5, -20] + 0.3 * rng.standard_normal((samples, 3))
    headings[ONSET:, 1] += bias
    outputs = np.column_stack([turn + 0.02 * rng.standard_normal(samples), headings % 360])
    return fidiag.dataset(rudder, outputs, outputs=["gyro", "a", "b", "c"])


@pytest.mark.slow
@pytest.mark.parametrize("pace", [3, 30])
def test_angles_that_go_all_round_are_compared_as_angles(pace):
    found = fit_quietly(compasses(0, 3000, pace), horizon=8)
    assert found.types == dict.fromkeys("abc", "angle")
    assert fidiag.events(found.diagnose(compasses(1, 1500, pace))).empty
    (episode,) = fidiag.events(found.diagnose(compasses(2, 700, pace, 120))).itertuples()
    assert (episode.channel, round(episode.size, -1)) == ("b", 120)


def test_an_angle_that_spins_alone_is_judged_by_its_rate():
    found = fit_quietly(compasses(0, 1500, 30).sel(output=["gyro", "a"]), horizon=8)
    assert any("only its rate is judged" in note for note in found.notes)
    assert fidiag.events(found.diagnose(compasses(1, 600, 30))).empty


def test_a_state_among_the_inputs_is_trusted_and_a_new_code_is_no_fault():
    options = {"inputs": [*INPUTS, "state"], "outputs": ["flow", "supply"]}
    found = fit_quietly(fidiag.read(log(0), **options), horizon=8)
    assert found._model.trusted == ("state",)
    assert fidiag.events(found.diagnose(later())).empty


def test_a_doubt_names_the_option_and_a_declared_type_settles_it():
    table = log(0, 1200)[["time", *INPUTS, "flow", "supply"]]
    table["x"] = np.round(lagged(table["heater"].to_numpy(), 0.95) / 12)
    with pytest.warns(FidiagWarning) as caught:
        assert fidiag.fit(read(table), horizon=6, support=()).types == {}
    assert "'x' may be a state code" in str(caught[0].message)
    assert "types=" in str(caught[0].message)
    for kind, outputs in (("plain", 3), ("state", 2)):
        found = fit_quietly(read(table, types={"X": kind}), horizon=6, support=())
        assert (found.types, len(found.outputs)) == ({"x": kind}, outputs)
        assert not any("may be a" in note for note in found.notes)


def test_declared_types_are_checked_and_kept(tmp_path):
    with pytest.raises(FidiagError, match="must be one of"):
        fidiag.dataset([1, 2], [3, 4], types={"y1": "angel"})
    with pytest.raises(FidiagError, match="heding"):
        read(log(0, 300), types={"heding": "angle"})
    with pytest.raises(FidiagError, match="must map"):
        read(log(0, 300), types="angle")
    fidiag.save(fidiag.dataset([1, 2], [3, 4], types={"y1": "angle"}), tmp_path / "data.zarr")
    again = fidiag.read(tmp_path / "data.zarr", outputs={"vane": "y1"}, inputs="u1")
    assert again["output_type"].values.tolist() == ["angle"]


def test_resampling_averages_angles_on_the_circle_and_never_mixes_codes():
    table = pd.DataFrame({"time": [0.0, 1, 2, 3], "vane [deg]": [350, 4, 10, 20.0]})
    table = table.assign(phase=[3.1, -3.0, 1, 2], gear=[1, 4, 4, 4.0])
    data = fidiag.read(table, resample=2, types={"phase": "angle", "gear": "state"})
    np.testing.assert_allclose(data["y"], [[357, 0.05 - np.pi, 1], [15, 1.5, 4]])


def test_a_counter_is_its_change_for_each_second_and_a_reset_is_a_hole():
    column = np.array([[5, 7, 11, 1, 2, 50, 51.0]]).T
    fresh = np.arange(7) == 5
    found = converted(column, fresh, [Conversion(channel="n", rate=True)], ["n"], 2.0)
    np.testing.assert_array_equal(found[:, 0], [np.nan, 1, 2, np.nan, 0.5, np.nan, 0.5])


@given(st.integers(0, 999), st.integers(0, 3), st.booleans(), st.integers(0, 4), st.integers(1, 59))
def test_a_converted_sample_rests_only_on_its_memory(seed, hold, rate, pause, cut):
    rng = np.random.default_rng(seed)
    logged = np.where(rng.random((60, 1)) < 0.4, np.nan, rng.uniform(0, 360, (60, 1)))
    fresh = rng.random(60) < 0.05
    each = Conversion(channel="a", hold=hold, rate=rate, period=360, pause=pause * (not rate))
    rows = slice(max(cut - each.memory, 0), cut + 1)
    part, whole = (converted(logged[x], fresh[x], [each], ["a"], 1) for x in (rows, slice(None)))
    np.testing.assert_array_equal(part[-1], whole[cut])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["heading", "totaliser", "state_code", "slow_sensor"])
def test_each_pair_of_logs_gives_its_one_episode(shared_data, name):
    healthy, today = (read(shared_data / f"quirks/{name}_{x}.csv") for x in ("healthy", "later"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FidiagWarning)
        (episode,) = fidiag.events(fidiag.fit(healthy).diagnose(today)).itertuples()
    channel, size = ("heading [deg]", 8) if name == "heading" else ("level", 1)
    assert (episode.verdict, episode.channel, episode.kind) == ("isolated", channel, "bias")
    assert episode.size == pytest.approx(size, rel=0.05)
    assert abs(episode.start - today["time"].values[1500]) <= pd.Timedelta(minutes=4)


@pytest.mark.slow
def test_a_report_compares_what_is_judged(tmp_path):
    pytest.importorskip("plotly")
    from fidiag._report.charts import _measured

    measured = _measured(later(), model()._model.layout)
    rate = later()["y"].sel(output="total [l]").diff("time")[:150] / 2
    np.testing.assert_allclose(measured.sel(channel="total [l]")[1:151], rate)
    fidiag.report(model(), later(), tmp_path / "page.html")
    assert "heading [deg]" in (tmp_path / "page.html").read_text("utf-8")


BOAT = control.ss(
    [[0.8, 0], [0, 0.5]], [[0.2], [0.1]], [[1, 0], [0, 1], [1, 2]], 0, 2.0,
    inputs="rudder", outputs=["heading", "heel", "load"],
)  # fmt: skip


def voyage(seed, samples, faults=(), **types):
    """The heading swings about north, and the load is logged as its total, if that is a counter."""
    data = fidiag.simulate(
        BOAT, samples, amplitude=20, hold=10, noise=0.01, faults=faults, seed=seed
    )
    y = data["y"].values.copy()
    y[:, 0] %= 360
    y[:, 2] = np.cumsum(2 * (y[:, 2] + 200)) if types.get("load") == "counter" else y[:, 2]
    names = {"inputs": ["rudder"], "outputs": BOAT.output_labels}
    return fidiag.dataset(data["u"].values, y, dt=2.0, types=types, **names)


@pytest.mark.filterwarnings("ignore:'heading' is taken as an angle")
@pytest.mark.parametrize(
    ("plant", "types"),
    [
        (BOAT, {}),
        (BOAT, {"heading": "angle", "load": "counter"}),
        (control.nlsys(BOAT.updfcn, BOAT.outfcn, inputs="rudder", outputs=BOAT.output_labels,
                       states=2, dt=2.0), {}),
    ],
)  # fmt: skip
def test_a_known_plant_takes_the_types_of_its_healthy_data(plant, types):
    known = fidiag.from_plant(plant, healthy=voyage(0, 1200, **types), horizon=6)
    assert known.types == {"heading": "angle", **types}
    bias = fidiag.Fault("heading", "bias", 3, start=ONSET)
    (episode,) = fidiag.events(known.diagnose(voyage(1, 450, bias, **types))).itertuples()
    assert (episode.channel, episode.size) == ("heading", pytest.approx(3, rel=0.1))


def test_a_known_plant_cannot_have_a_state_code_as_its_output():
    with pytest.raises(FidiagError, match=r"'heel' is a state.*out of the plant"):
        fidiag.from_plant(BOAT, healthy=voyage(0, 300, heel="state"))
