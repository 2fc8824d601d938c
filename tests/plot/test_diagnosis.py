import matplotlib as mpl
import numpy as np
import pytest
import xarray as xr
from matplotlib import dates, pyplot
from matplotlib.figure import Figure

import fidiag
from fidiag import paper, plot
from fidiag.plot import _timeline
from fidiag.plot._canvas import BLUE, INK, PALE, VERMILION
from fidiag.plot._diagnosis import _SCORE, _SUSPECT, _UNEXPLAINED
from fidiag.plot._overview import Overview
from tests.plot.pictures import (
    HOSTILE,
    PLAIN,
    WIDE,
    assert_legible,
    blank,
    legend,
    log,
    model,
    pixels,
    rows,
    shows,
)

FAULT = [(2, 2.0, 100, 200)]


def draw(data, names=PLAIN, **options):
    return plot.diagnosis(model(names).diagnose(data), data, **options)


def test_a_fault_is_drawn_in_its_own_row_and_time():
    settings, backend = dict(mpl.rcParams), mpl.get_backend()
    _, statistic, scores, episodes = axes = draw(log(faults=FAULT))
    image = pixels(axes[0].figure)
    assert rows(episodes)[:4] == list(PLAIN)
    for ax, colour in ((episodes, VERMILION), (scores, _SCORE)):
        assert [shows(image, ax, 150, row, colour) for row in range(4)] == [0, 0, 1, 0]
        assert not shows(image, ax, 300, 2, colour)
    assert shows(image, episodes, 150, 2.4, INK)
    assert [model().threshold] * 2 in [list(line.get_ydata()) for line in statistic.lines]
    assert_legible(axes[0].figure)
    assert dict(mpl.rcParams) | {"backend": 0} == settings | {"backend": 0}
    assert mpl.get_backend() == backend


def test_an_exact_kernel_shows_its_ambiguous_stretch():
    result = fidiag.from_plant(paper.repaired_plant(), horizon=5).diagnose(paper.scenario1())
    result["statistic"][5] = 0
    statistic, _, episodes = plot.diagnosis(result)
    image = pixels(episodes.figure)
    assert [shows(image, episodes, k, 2, _SUSPECT) for k in (40, 100, 170)] == [0, 1, 0]
    bottom, top = statistic.get_ylim()
    assert 0 < bottom < statistic.lines[0].get_ydata()[10] < result["threshold"]
    assert top > result["statistic"].max() > 1e15
    assert "true fault" not in legend(episodes)


def test_what_nothing_explains_is_blamed_on_nobody():
    episodes = draw(log(faults=[(1, 5.0, 100, 200), (3, -5.0, 100, 200)]))[-1]
    image = pixels(episodes.figure)
    assert rows(episodes)[4] == "(unexplained)"
    assert shows(image, episodes, 150, 4, _UNEXPLAINED)
    assert not any(shows(image, episodes, 150, row, VERMILION) for row in range(4))


def test_one_sample_in_a_million_shows():
    short, spike = log(samples=1000), 654_321
    tiles = np.arange(10**6) % 1000
    data, result = (
        thing.isel(time=tiles).assign_coords(time=np.arange(1e6))
        for thing in (short, model().diagnose(short))
    )
    data["y"][spike, 0], result["statistic"][spike] = 1000, 1e9
    signals, statistic, *_ = plot.diagnosis(result, data)
    image = pixels(signals.figure)
    assert shows(image, statistic, spike, 1e7, VERMILION)
    assert shows(image, signals, spike, 0.8, BLUE)
    assert not shows(image, signals, spike + 20_000, 0.8, BLUE)
    assert max(len(line.get_xdata()) for line in signals.lines) < 4000


def test_of_many_channels_the_suspects_are_shown_and_the_rest_share_a_row():
    data = log(WIDE, faults=[(29, 2.0, 100, 200)]).drop_vars("fault")
    episodes = draw(data, WIDE)[-1]
    assert "transmitter 29" in rows(episodes)
    assert len(rows(episodes)) <= 10
    assert_legible(episodes.figure)
    episodes = draw(data, WIDE, channels=WIDE[3])[-1]
    assert rows(episodes)[:2] == ["transmitter 3", "(32 more)"]
    assert shows(pixels(episodes.figure), episodes, 150, 1, VERMILION)


def test_the_channel_of_a_spike_is_shown_among_many_weaker_alarms():
    faults = [(at, 2.0, 20 * at, 20 * at + 3) for at in range(1, 12)]
    data = log(WIDE, faults=[*faults, (30, 500.0, 350, 351)]).drop_vars("fault")
    assert "transmitter 30" in rows(draw(data, WIDE, on_delay=100)[0])


def test_names_and_units_stay_text():
    data = log(HOSTILE, faults=FAULT, units={HOSTILE[1]: "$\\bad{$ 度"})
    signals = draw(data, HOSTILE)[0]
    assert rows(signals)[0] == HOSTILE[0]
    assert_legible(signals.figure)


def test_dates_keep_their_place_and_a_gap_is_not_bridged():
    seconds = np.r_[0:200, 300:500]
    time = np.datetime64("2025-03-01T12:00") + seconds.astype("m8[s]")
    signals, statistic, _, episodes = draw(log(faults=[(2, 2.0, 250, 350)], time=time))
    image, gap = pixels(signals.figure), dates.date2num(time[0] + np.timedelta64(250, "s"))
    assert shows(image, episodes, dates.date2num(time[300]), 2, VERMILION)
    assert shows(image, statistic, gap, 1000, PALE)
    assert not any(shows(image, signals, gap, y, BLUE) for y in np.linspace(0.5, 3.4, 40))
    assert_legible(signals.figure)


@pytest.mark.parametrize(
    ("time", "label"),
    [
        (np.r_[0:200, 0:200], "0\nrecord 1"),
        (np.r_[0:200, 86400 : 86400 + 200].astype("M8[s]"), "1970-01-02\n00:00:00"),
    ],
    ids=["clocks restart", "far apart"],
)
def test_records_that_do_not_fit_one_axis_stand_side_by_side(time, label):
    data = log(faults=[(2, 2.0, 250, 350)]).assign_coords(time=time)
    data["record"][200:] = 1
    episodes = draw(data)[-1]
    image = pixels(episodes.figure)
    assert [shows(image, episodes, x, 2, VERMILION) for x in (100, 300)] == [0, 1]
    assert episodes.xaxis.get_major_formatter()(200) == label
    assert 200 in episodes.get_xticks()


@pytest.mark.parametrize(
    ("cut", "remark"),
    [(slice(0, 30), "no episode"), (slice(0, 1), "no sample could be judged")],
)
def test_an_empty_panel_says_why(cut, remark):
    episodes = draw(log().isel(time=cut))[-1]
    assert [text.get_text() for text in episodes.texts] == [remark]
    assert_legible(episodes.figure)


def test_constant_and_missing_signals_are_labelled():
    data = log()
    data["y"][:, 0], data["u"][:] = np.nan, 7
    signals = draw(data)[0]
    assert [text.get_text() for text in signals.texts[:2]] == ["7", "missing"]


def test_given_axes_are_used_and_no_figure_is_opened():
    data = log(faults=FAULT)
    own = Figure().subplots(4)
    assert draw(data, ax=own) == list(own)
    figure = Figure()
    for whole in (figure.add_subplot(1, 2, 2), figure.add_axes((0.1, 0.2, 0.3, 0.6))):
        room = whole.get_position().padded(1e-6)
        parts = draw(data, ax=whole)
        assert len(parts) == 4
        assert whole not in figure.axes
        assert all(room.contains(*c) for ax in parts for c in ax.get_position().corners())
    assert pyplot.get_fignums() == []


def test_lazy_and_reordered_data_draw_the_same(monkeypatch):
    data = log(samples=3000, faults=[(2, 2.0, 1000, 2000)])
    result = model().diagnose(data)
    expected = pixels(plot.diagnosis(result, data, ax=blank())[0].figure)
    monkeypatch.setattr(_timeline, "_SAMPLES_PER_PIECE", 1)
    other = data.isel(output=[2, 0, 1], channel=[3, 2, 1, 0]).chunk(time=1301)
    lazy = plot.diagnosis(result.chunk(time=1103).transpose("channel", ...), other, ax=blank())
    assert np.abs(pixels(lazy[0].figure) - expected).max() < 0.1


def test_a_stretch_of_the_result_takes_its_stretch_of_the_data():
    data = log(faults=FAULT)
    signals = plot.diagnosis(model().diagnose(data).sel(time=slice(90, 120)), data)[0]
    assert signals.get_xlim() == (89.5, 120.5)
    assert signals.texts[1].get_text().startswith(f"{data['y'][90:121, 0].max().item():.3g}")


def test_the_episodes_are_those_of_events():
    result = model().diagnose(log(faults=[*FAULT, (1, 9.0, 300, 301)]))
    for delays, count in (({}, 1), ({"on_delay": 4, "off_delay": 0}, 2)):
        drawn = [(e.start, e.end) for e in Overview(result, **delays).episodes]
        table = fidiag.events(result, **delays)
        assert drawn == list(zip(table["start"], table["end"], strict=True))
        assert len(drawn) >= count


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r, d: plot.diagnosis(d), "Expected a result"),
        (lambda r, d: plot.diagnosis(r.drop_vars("score")), "missing"),
        (lambda r, d: plot.diagnosis(r.isel(time=[])), "no samples"),
        (lambda r, d: plot.diagnosis(r, d.isel(time=slice(9))), "times"),
        (lambda r, d: plot.diagnosis(r, xr.Dataset()), "no variable"),
        (lambda r, d: plot.diagnosis(r, channels="levl"), "Did you mean 'level'"),
        (lambda r, d: plot.diagnosis(r, channels=[]), "empty"),
        (lambda r, d: plot.diagnosis(r, d, ax=Figure().subplots(3)), "or 4 of them"),
        (lambda r, d: plot.diagnosis(r, ax=Figure()), "or 3 of them"),
    ],
)
def test_bad_arguments_are_refused_before_a_figure_is_opened(call, message):
    data = log()
    with pytest.raises(fidiag.FidiagError, match=message):
        call(model().diagnose(data), data)
    assert pyplot.get_fignums() == []


def test_an_axis_in_utc_says_so():
    data = log().assign_attrs(timezone="UTC")
    data["time"] = np.datetime64("2024-03-14", "ns") + data["time"].values.astype("m8[s]")
    assert plot.diagnosis(model().diagnose(data))[-1].get_xlabel() == "time (UTC)"
