"""A diagnosis over time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from fidiag._api.inputs import signals_of
from fidiag._core.checks import Flags, Floats
from fidiag._core.data.signals import Signals
from fidiag._core.episodes.episode import Episode
from fidiag.plot import _canvas as canvas
from fidiag.plot._canvas import BLUE, GREEN, GREY, INK, PALE, VERMILION
from fidiag.plot._overview import Overview
from fidiag.plot._text import legend, literal, name_ticks, short

_FEWEST_CHANNELS, _MOST_CHANNELS = 4, 8
# Noise-free data give a statistic of zero, which a logarithmic axis cannot show.
_FLOOR = 1e-4
_FAINT = 1e-2
_STRAY = 0.1
_SUSPECT, _UNEXPLAINED, _SCORE, _QUIET = "#f5c56b", "#6b4c9a", "#08407a", "#e4e4e4"
_UNFAMILIAR = "#0072B2"


def diagnosis(
    result: xr.Dataset,
    data: Any = None,
    *,
    ax: Axes | Sequence[Axes] | None = None,
    channels: str | Sequence[str] | None = None,
    on_delay: int | None = None,
    off_delay: int | None = None,
) -> list[Axes]:
    """Draw the signals, the evidence with its limits, the scores and the episodes.

    Parameters
    ----------
    result
        What `Diagnoser.diagnose` returned, or a stretch of it.
    data
        The data that were diagnosed. They add the signals, and the truth if they are labelled.
    ax
        One Axes to split up, or one for each panel: four with `data` and three without.
    channels
        Those to show. By default all, or of ten and more the 4 to 8 most suspected.
    on_delay, off_delay
        As in `events`.
    """
    picture = Diagnosis(Overview(result, on_delay=on_delay, off_delay=off_delay), data, channels)
    return picture.draw(ax)


class Diagnosis:
    def __init__(self, overview: Overview, data: Any, channels: str | Sequence[str] | None) -> None:
        self._found, self._line = overview, overview.timeline
        self._signals = None if data is None else Signals.of(self._line.cut(signals_of(data).data))
        self._truth = self._true_faults()
        known = overview.channels
        self._shown = self._notable() if channels is None else canvas.picked(channels, known)
        self._others = [at for at in range(len(known)) if at not in self._shown]
        self._names = short(known)
        measured = () if self._signals is None else self._signals.layout.channels
        self._lanes = [at for at in self._shown if known[at] in measured]
        self._puzzled = bool(overview.unexplained.any()) or any(
            episode.verdict == "unexplained" for episode in overview.episodes
        )
        self._rows = [(self._names[at], [at]) for at in self._shown]
        if self._others:
            self._rows.append((f"({len(self._others)} more)", self._others))

    @property
    def heights(self) -> list[float]:
        rows = len(self._rows)
        lanes = [] if self._signals is None else [0.42 * max(len(self._lanes), 2)]
        return [*lanes, 1.2, max(0.19 * rows, 0.6), 0.26 * max(rows + self._puzzled, 2)]

    def draw(self, ax: Any) -> list[Axes]:
        axes = canvas.panels(ax, self.heights)
        if self._signals is not None:
            self._draw_signals(axes[0], self._signals)
        self._draw_statistic(axes[-3])
        self._draw_scores(axes[-2])
        self._draw_episodes(axes[-1])
        self._line.label(axes)
        return axes

    def _true_faults(self) -> Flags:
        truth = np.zeros(self._found.suspected.shape, bool)
        if self._signals is not None and "fault" in self._signals.data:
            labels = self._signals.data[["fault"]]
            for rows, piece in self._line.pieces(labels):
                marks = piece["fault"].reindex(channel=self._found.channels, fill_value=False)
                self._line.fold(np.fmax, truth, rows, abs(marks.values) > 0)
        return truth

    def _notable(self) -> list[int]:
        found = self._found
        blamed = np.zeros(len(found.channels))
        for episode in found.episodes:
            blamed[[found.channels.index(name) for name in episode.channels]] += (
                episode.end - episode.start + 1
            )
        true, suspected = self._truth.any(axis=0), found.suspected.sum(axis=0)
        scores = found.standing.sum(axis=0)
        # In a long log, false alarms outnumber those of a spike.
        strongest = np.arange(len(blamed)) == found.peak[2]
        order = np.lexsort((-scores, -suspected, ~strongest, -blamed, ~true))
        involved = int((true | (blamed > 0) | (suspected > 0)).sum())
        count = np.clip(involved, _FEWEST_CHANNELS, _MOST_CHANNELS)
        return sorted((order if len(order) <= _MOST_CHANNELS + 1 else order[:count]).tolist())

    def _blaming(self, channels: list[int]) -> list[Episode]:
        names = {self._found.channels[at] for at in channels}
        return [episode for episode in self._found.episodes if names & set(episode.channels)]

    def _bars(
        self, ax: Axes, episodes: list[Episode], row: int, height: float, **style: Any
    ) -> None:
        first, last = np.array([(e.start, e.end) for e in episodes], int).reshape(-1, 2).T
        # The edge keeps an episode visible that is narrower than a pixel.
        place = (row - height / 2, height)
        ax.broken_barh(self._line.spans(first, last), place, linewidth=1, **style)

    def _draw_signals(self, ax: Axes, signals: Signals) -> None:
        part = f", {len(self._lanes)} of {len(signals.layout.channels)}"
        canvas.heading(ax, "Signals" + part * (len(self._lanes) < len(signals.layout.channels)))
        sides = [self._line.extremes(signals.data[side]) for side in "uy"]
        lows, highs = (np.concatenate(values, axis=1) for values in zip(*sides, strict=True))
        for lane, at in enumerate(self._lanes):
            name = self._found.channels[at]
            column = signals.layout.channels.index(name)
            low, high = lows[:, column], highs[:, column]
            least, most = np.fmin.reduce(low), np.fmax.reduce(high)
            middle, scale = (least + most) / 2, 0.84 / (most - least) if most > least else 0.0
            self._bars(ax, self._blaming([at]), lane, 1, facecolor=to_rgba(VERMILION, 0.18))
            colour = GREY if name in signals.layout.inputs else BLUE
            self._line.line(ax, *(lane - (v - middle) * scale for v in (low, high)), color=colour)
            (unit,) = short([signals.layout.units.get(name, "")], 10)
            ax.annotate(
                _range(least, most, unit),
                (1, lane),
                (4, 0),
                xycoords=("axes fraction", "data"),
                textcoords="offset points",
                va="center",
                fontsize="x-small",
                color=GREY,
                **literal(unit),
            )
        _name_rows(ax, [self._names[at] for at in self._lanes])

    def _draw_statistic(self, ax: Axes) -> None:
        found, line, threshold = self._found, self._line, self._found.threshold
        canvas.heading(ax, "Statistic")
        low, high = (np.clip(v, _FLOOR * threshold, 1e100) for v in (found.low, found.high))
        # Sustained evidence is drawn in thresholds, so that one line is the limit of both.
        sustained = np.full(len(low), np.nan)
        if found.sustained is not None:
            heard = found.sustained > 0
            sustained[heard] = threshold * np.clip(found.sustained[heard], _FAINT, 1e100)
        least = np.fmin.reduce([*low, *sustained, threshold])
        canvas.decades(ax, least, np.fmax.reduce([*high, *sustained, threshold]))
        line.line(ax, low, high, color=GREY)
        alarmed = np.where(high > threshold, high, np.nan)
        line.line(ax, np.minimum(np.maximum(low, threshold), alarmed), alarmed, color=VERMILION)
        entries: list[tuple[Artist, str]] = [
            (ax.axhline(threshold, color=INK, linewidth=1, linestyle="--"), "threshold"),
            (Line2D([], [], color=VERMILION), "alarm"),
        ]
        if np.isfinite(sustained).any():
            entries.append((line.line(ax, sustained, sustained, color=GREEN), "sustained"))
            shares = (lambda value: value / threshold, lambda share: share * threshold)
            right = ax.secondary_yaxis("right", functions=shares)
            right.set_yticks([1], ["1"], fontsize="small")
            right.set_yticks([], minor=True)
        blind = line.spans_where(2 * (found.valid + found.partly) < line.counts) + line.gaps()
        if blind:
            ax.broken_barh(blind, (0, 1), transform=ax.get_xaxis_transform(), color=PALE, zorder=0)
            entries.append((Patch(color=PALE), "not judged"))
        legend(ax, entries, **canvas.above(4))

    def _draw_scores(self, ax: Axes) -> None:
        canvas.heading(ax, "Scores")
        found = self._found
        if found.valid.any():
            # Scores mean little without an alarm, or with the stray ones that a long bin holds.
            loud = found.alarms > _STRAY * found.valid
            for episode in found.episodes:
                bins = self._line.bins(episode.start, episode.end + 1)
                loud[bins] = found.alarms[bins] > 0
            for sums, counts, colour in (
                (found.quiet_standing, (found.valid - found.alarms) * ~loud, _QUIET),
                (found.standing, found.alarms * loud, _SCORE),
            ):
                means = self._by_row(sums) / np.where(counts > 0, counts, np.nan)[:, None]
                self._line.mesh(ax, means, np.arange(len(self._rows) + 1) - 0.5, colour)
            shades = {"highest": _SCORE, "lower": _mixed(_SCORE, 0.3), "no alarm": _QUIET}
            legend(ax, [(Patch(color=c), text) for text, c in shades.items()], **canvas.above(3))
        else:
            canvas.remark(ax, "no sample could be judged")
        _name_rows(ax, [name for name, _ in self._rows])

    def _draw_episodes(self, ax: Axes) -> None:
        found, line, last = self._found, self._line, len(self._rows)
        canvas.heading(ax, "Episodes")
        shares = self._by_row(found.suspected) / line.counts[:, None]
        marks = [(row, shares[:, [row]], _SUSPECT) for row in range(last)]
        marks.append((last, (found.unexplained / line.counts)[:, None], _mixed(_UNEXPLAINED, 0.5)))
        for row, share, colour in marks:
            line.mesh(ax, np.where(share > 0, share, np.nan), [row - 0.3, row + 0.3], colour)
        for row, (_, members) in enumerate(self._rows):
            truth = line.spans_where(self._truth[:, members].any(axis=1))
            ax.broken_barh(truth, (row - 0.4, 0.8), facecolor="none", edgecolor=INK)
            names = {found.channels[at] for at in members}
            listing = [e for e in found.episodes if names & set(e.other_suspects)]
            self._bars(ax, listing, row, 0.25, color=_SUSPECT)
            self._bars(ax, self._blaming(members), row, 0.6, color=VERMILION)
            outside = [e for e in found.episodes if names & {name for name, *_ in e.outside}]
            self._bars(ax, outside, row, 0.12, color=_UNFAMILIAR)
        puzzles = [e for e in found.episodes if e.verdict == "unexplained"]
        self._bars(ax, puzzles, last, 0.6, color=_UNEXPLAINED)
        entries = [(Patch(color=VERMILION), "blamed"), (Patch(color=_SUSPECT), "not ruled out")]
        if any(episode.outside for episode in found.episodes):
            entries.append((Patch(color=_UNFAMILIAR), "unfamiliar"))
        if self._truth.any():
            entries.append((Patch(facecolor="none", edgecolor=INK), "true fault"))
        legend(ax, entries, **canvas.above(4))
        _name_rows(ax, [name for name, _ in self._rows] + ["(unexplained)"] * self._puzzled)
        if not found.episodes and not self._truth.any():
            canvas.remark(ax, "no episode" if found.valid.any() else "no sample could be judged")

    def _by_row(self, values: Floats) -> Floats:
        return np.column_stack([np.fmax.reduce(values[:, at], axis=1) for _, at in self._rows])


def _name_rows(ax: Axes, names: list[str]) -> None:
    name_ticks(ax.yaxis, range(len(names)), names)
    ax.set_ylim(max(len(names), 1) - 0.5, -0.5)
    for row in range(1, len(names)):
        ax.axhline(row - 0.5, color=PALE, linewidth=0.5)


def _range(least: float, most: float, unit: str) -> str:
    if np.isnan(least):
        return "missing"
    digits = next((n for n in range(3, 10) if f"{least:.{n}g}" != f"{most:.{n}g}"), 3)
    ends = dict.fromkeys(
        f"{float(f'{end:.{digits}g}'):.{max(digits, 6)}g}" for end in (most, least)
    )
    return "\n".join(f"{end} {unit}".strip() for end in ends)


def _mixed(colour: str, share: float) -> str:
    red, green, blue = 1 - share * (1 - np.array(to_rgba(colour)[:3]))
    return to_hex((red, green, blue))
