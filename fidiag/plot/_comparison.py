"""A comparison of methods."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from fidiag._core.assessment.verdicts import OUTCOMES
from fidiag._errors import FidiagError
from fidiag.plot import _canvas as canvas
from fidiag.plot._canvas import BLUE, GREY, INK, ORANGE, PALE, SKY, VERMILION
from fidiag.plot._text import legend, name_ticks, short

MOST_ROWS = 80
WIDTHS = (3, 1, 1)
_COLOURS = dict(zip(OUTCOMES, (BLUE, SKY, PALE, ORANGE, VERMILION), strict=True))
_SIDES = {"false_rate": "False episodes\nin 100,000 samples", "delay": "Median delay,\nsamples"}


def comparison(comparison: pd.DataFrame, *, ax: Sequence[Axes] | None = None) -> list[Axes]:
    """Draw each method's outcomes, false episodes and delay, with their 95 % intervals.

    Parameters
    ----------
    comparison
        What `fidiag.compare` returned, or up to 80 of its rows.
    ax
        Three Axes, side by side.
    """
    if not isinstance(comparison, pd.DataFrame) or not {*OUTCOMES, *_SIDES} <= {*comparison}:
        raise FidiagError("Pass the table that fidiag.compare returned.")
    if not 0 < len(comparison) <= MOST_ROWS:
        raise FidiagError(f"One picture holds 1 to {MOST_ROWS} rows, not {len(comparison)}.")
    table, places, names = _arranged(comparison)
    axes = _three(ax, size(table))
    _outcomes(axes[0], table, places)
    for one, (name, title) in zip(axes[1:], _SIDES.items(), strict=True):
        canvas.heading(one, title)
        _intervals(one, table, name, places, 1)
        one.plot(table[name].to_numpy(float), places, "o", color=INK, markersize=4, clip_on=False)
        one.set_xlim(0, max(one.get_xlim()[1], 1))
        one.set_yticks([])
    for one in axes:
        one.set_ylim(places[-1] + 0.6, -0.6)
    name_ticks(axes[0].yaxis, places, names)
    return axes


def _arranged(table: pd.DataFrame) -> tuple[pd.DataFrame, Any, list[str]]:
    """The methods on one plant go together, with a gap before the next plant."""
    if table.index.nlevels == 1:
        return table, np.arange(len(table)), short(table.index)
    groups = pd.factorize(table.index.get_level_values(1))[0]
    order = np.argsort(groups, kind="stable")
    names = short((f"{plant}: {method}" for method, plant in table.index[order]), 36)
    return table.iloc[order], np.arange(len(table)) + 0.6 * groups[order], names


def size(table: pd.DataFrame) -> tuple[float, float]:
    return 10, 1.6 + 0.3 * _arranged(table)[1][-1]


def _three(ax: Any, inches: tuple[float, float]) -> list[Axes]:
    if ax is None:
        figure = canvas._new_figure(inches)
        return list(figure.subplots(1, 3, width_ratios=WIDTHS))
    given = list(np.ravel(np.asarray(ax, dtype=object)))
    if len(given) != 3 or not all(isinstance(one, Axes) for one in given):
        raise FidiagError("ax must be three Matplotlib Axes.")
    return given


def _outcomes(ax: Axes, table: pd.DataFrame, places: Any) -> None:
    canvas.heading(ax, "Faults, %")
    counts = table[list(OUTCOMES)].astype(float).fillna(0).to_numpy()
    shares = 100 * counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    for at, colour in enumerate(_COLOURS.values()):
        ax.barh(places, shares[:, at], 0.7, left=shares[:, :at].sum(axis=1), color=colour)
    _intervals(ax, table, "named_share", places, 100)
    for place, failure, count in zip(places, table["failure"], counts.sum(axis=1), strict=True):
        if not count:
            word = "failed" if failure else "no faults"
            ax.text(1, place, word, va="center", color=GREY, fontsize="small")
    ax.set_xlim(0, 100)
    entries = [(Patch(color=colour), name) for name, colour in _COLOURS.items()]
    legend(ax, entries, **canvas.above(len(entries)))


def _intervals(ax: Axes, table: pd.DataFrame, name: str, places: Any, scale: float) -> None:
    ends = [scale * table[f"{name}_{end}"].to_numpy(float) for end in ("low", "high")]
    ax.plot(ends, [places, places], color=INK, linewidth=1, marker="|", markersize=4)
