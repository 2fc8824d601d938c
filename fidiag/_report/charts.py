"""The charts over time, as numbers for charts.js to draw. Names stay in the page's text."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from fidiag._api.diagnoser import Diagnoser
from fidiag._core.checks import Floats
from fidiag._core.data.conversions import wrapped
from fidiag._core.data.layout import Layout
from fidiag._core.data.signals import Signals
from fidiag._core.episodes.episode import Episode
from fidiag._words.episodes import is_code
from fidiag._words.quantities import amount
from fidiag.plot._canvas import BLUE, GREEN, GREY, ORANGE, PURPLE, VERMILION
from fidiag.plot._overview import Overview
from fidiag.plot._timeline import Timeline

# The episodes of a page share this many bins, so that it does not grow with the data.
_BINS_A_PAGE, _MOST_BINS = 6000, 2000
# Of a longer episode the beginning is shown, where its cause is plainest.
_LONGEST = 20_000
# Expected values need a run-up, and the eye needs some healthy samples.
_LEAST_MARGIN = 200
_MOST_SIGNALS, _DIGITS = 8, 4


@dataclass(frozen=True)
class Chart:
    title: str
    #: The name and the colour of each line.
    legend: list[tuple[str, str]]
    numbers: dict[str, Any]
    note: str = ""


def of_episode(
    diagnoser: Diagnoser, data: xr.Dataset, found: Overview, episode: Episode, count: int
) -> Iterator[Chart]:
    """Measured against expected, and the symptoms. The page has `count` episodes."""
    signals = diagnoser._model.layout.channels
    symptoms = [name for name, _ in episode.symptoms] + [name for name, _, _ in episode.outside]
    shown = [name for name in episode.channels if name in signals]
    shown = shown or [name for name in (*episode.other_suspects, *symptoms) if name in signals][:1]
    rows = _surroundings(found.timeline, episode, diagnoser.horizon)
    part = data.isel(time=rows).compute()
    layout = diagnoser._model.layout
    measured, expected = _measured(part, layout), diagnoser.expected(_without(part, shown))
    # A code for no value would flatten the rest of its chart.
    for blame in filter(is_code, episode.blamed):
        coded = np.isclose(measured, blame.amount) & (measured["channel"] == blame.channel).values
        measured = measured.where(~coded)
    departures = measured - expected
    for each in (each for each in layout.conversions if each.period and not each.rate):
        column = departures.values[:, signals.index(each.channel)]
        column[:] = wrapped(column, each.period)
    departures /= expected["uncertainty"]
    if not shown:
        shown = [signals[int(np.argmax((departures**2).sum("time").values))]]
    kinds = {blame.channel: blame.kind for blame in episode.blamed}
    axis = _Axis(Timeline(part, bins=min(_BINS_A_PAGE // count, _MOST_BINS)))
    spans = [(episode.start - rows.start, min(episode.end + 1, rows.stop) - 1 - rows.start)]
    for name in shown:
        lines = [
            (
                "commanded" if name in diagnoser.inputs else "measured",
                BLUE,
                axis.reduced(measured.sel(channel=name)),
            ),
            ("expected from the other signals", ORANGE, axis.reduced(expected.sel(channel=name))),
        ]
        chart = axis.chart(_title(name, found.units[name]), lines, spans)
        first, last = spans[0]
        known = expected.sel(channel=name)[first : last + 1].dropna("time").values
        if len(known) and kinds.get(name) in ("frozen", "missing"):
            low, high = (amount(at, found.units[name]) for at in np.quantile(known, [0.02, 0.98]))
            chart = replace(
                chart, note=f"In the episode it should have read between {low} and {high}."
            )
        yield chart
    lines = [
        (name, colour, axis.reduced(departures.sel(channel=name)))
        for name, colour in zip(symptoms or shown, (VERMILION, GREEN, PURPLE), strict=False)
    ]
    if not any(blame.kind == "missing" or is_code(blame) for blame in episode.blamed):
        title = "Symptoms: departure from expected, in multiples of the usual error"
        yield axis.chart(title, lines, spans, limit=0)


def of_whole(data: xr.Dataset, found: Overview) -> Iterator[Chart]:
    """The evidence, and the signals: of many, those that the episodes name first."""
    axis = _Axis(found.timeline)
    spans = _merged(found.timeline, found.episodes)
    # Noise-free data give a statistic of zero, which a logarithmic axis cannot show.
    alarms = np.clip(np.array([found.low, found.high]) / found.threshold, 1e-3, 1e30)
    lines = [("single windows", GREY, (alarms[0], alarms[1]))]
    if found.sustained is not None:
        heard = np.where(found.sustained > 0, np.clip(found.sustained, 1e-3, 1e30), np.nan)
        lines.append(("sustained", GREEN, (heard, heard)))
    yield axis.chart("Evidence of a fault, where 1 is the limit", lines, spans, limit=1, log=True)
    layout = Signals.of(data).layout
    told = [name for each in found.episodes for name in (*each.channels, *each.other_suspects)]
    names = [name for name in dict.fromkeys([*told, *found.channels]) if name in layout.channels]
    for name in sorted(names[:_MOST_SIGNALS], key=found.channels.index):
        signal = data["u"].sel(input=name) if name in layout.inputs else data["y"].sel(output=name)
        yield axis.chart(
            _title(name, layout.units.get(name, "")), [("", BLUE, axis.reduced(signal))], spans
        )


class _Axis:
    def __init__(self, line: Timeline) -> None:
        self._line = line
        #: Each bin is drawn by its two extremes, unless it holds one sample.
        self._points = 1 + int(line.counts.max() > 1)

    def reduced(self, signal: xr.DataArray) -> tuple[Floats, Floats]:
        return self._line.extremes(signal)

    def chart(
        self,
        title: str,
        lines: Sequence[tuple[str, str, tuple[Floats, Floats]]],
        spans: Sequence[tuple[int, int]],
        **style: Any,
    ) -> Chart:
        line = self._line
        samples = np.column_stack([line.starts, line.starts + line.counts - 1])
        # An empty point before each break keeps a line from bridging it.
        breaks = self._points * np.searchsorted(line.starts, line.breaks)
        samples = np.insert(samples[:, : self._points].ravel(), breaks, line.breaks)
        drawn = []
        for _, colour, extremes in lines:
            values = np.insert(np.column_stack(extremes[: self._points]).ravel(), breaks, np.nan)
            drawn.append({"colour": colour, "y": _rounded(values, fine="log" in style)})
        counting = line.squeezed or line.unit == "sample"
        numbers = {
            "x": self._times(samples),
            "dated": line.dated and not line.squeezed,
            "unit": "sample" if counting else "UTC" * line.utc if line.dated else "time (s)",
            "lines": drawn,
            "spans": [self._times(np.array(span)) for span in spans],
        }
        return Chart(title, [(name, colour) for name, colour, _ in lines if name], numbers | style)

    def _times(self, samples: Any) -> list[Any]:
        line = self._line
        stamps = samples if line.squeezed else line.stamps[samples]
        # As text, since a browser would shift a number by its own time zone.
        dated = stamps.dtype.kind == "M"
        return list((np.datetime_as_string(stamps, "auto") if dated else stamps).tolist())


def _rounded(values: Floats, *, fine: bool) -> list[float | None]:
    """To a small share of their usual spread, or if `fine` of each value."""
    known = values[np.isfinite(values)]
    digits = _DIGITS
    if len(known) and not fine and (spread := np.ptp(np.quantile(known, [0.25, 0.75]))) > 0:
        digits += int(np.clip(np.log10(np.median(np.abs(known)) / spread + 1), 0, 12))
    return [float(f"{value:.{digits}g}") if np.isfinite(value) else None for value in values]


def _title(name: str, unit: str) -> str:
    said = not unit or name.endswith((f"[{unit}]", f"({unit})"))
    return name if said else f"{name} ({unit})"


def _measured(data: xr.Dataset, layout: Layout) -> xr.DataArray:
    """As the model judges them, so that a counter is its rate."""
    signals = Signals.of(data).matching(replace(layout, when=None))
    coords = {"time": data["time"].variable, "channel": list(signals.layout.channels)}
    return xr.DataArray(
        layout.as_logged(signals.block(0, len(signals)).values), coords, tuple(coords)
    )


def _without(data: xr.Dataset, faulty: list[str]) -> xr.Dataset:
    """Several faulty channels would spoil each other's expected values."""
    if len(faulty) < 2:
        return data
    return data.assign(
        u=data["u"].where(~data["input"].isin(faulty)),
        y=data["y"].where(~data["output"].isin(faulty)),
    )


def _surroundings(line: Timeline, episode: Episode, horizon: int) -> slice:
    end = min(episode.end + 1, episode.start + _LONGEST)
    margin = _LEAST_MARGIN + horizon + (end - episode.start) // 5
    start = max(episode.start - margin, 0, *line.breaks[line.breaks <= episode.start])
    return slice(start, min(end + margin, line.samples, *line.breaks[line.breaks >= end]))


def _merged(line: Timeline, episodes: Sequence[Episode]) -> list[tuple[int, int]]:
    """Episodes that lie too close to be seen apart are shaded as one."""
    spans: list[tuple[int, int]] = []
    for episode in episodes:
        if spans and episode.start - spans[-1][1] < line.samples / 200:
            spans[-1] = spans[-1][0], max(spans[-1][1], episode.end)
        else:
            spans.append((episode.start, episode.end))
    return spans
