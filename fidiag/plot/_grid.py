"""Pictures of a table of channels against channels."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.patches import Rectangle

from fidiag._core.checks import Floats
from fidiag._errors import FidiagError
from fidiag.plot import _canvas as canvas
from fidiag.plot._canvas import GREY, INK
from fidiag.plot._text import name_ticks, short

_PAIR = ("channel", "other")
# Up to this many channels, a cell has room for two lines; up to the next, for a number.
_ROOMY, _NUMBERED = 10, 45
_MOST_NAMES = 70
_NEAR = LinearSegmentedColormap.from_list(
    "near", [(0, "#8c2d04"), (0.08, "#e8792b"), (0.3, "#fde0c0"), (1, "white")]
).with_extremes(bad="#e8e8e8")
_SHARE = LinearSegmentedColormap.from_list(
    "share", [(0, "white"), (0.1, "#cfe2f2"), (0.5, "#5b9bcd"), (1, "#08407a")]
).with_extremes(bad="#e8e8e8")


def discernibility(table: xr.Dataset, *, ax: Axes | None = None, steady: bool = False) -> Axes:
    """Draw the smallest angle between each two channels' faults. Dark pairs can look alike.

    A cell also counts the fault shapes that the pair shares, and the diagonal gives the ranks.
    `steady` draws the angle between lasting faults instead: biases and sines.

    Parameters
    ----------
    table
        What `Diagnoser.discernibility` returned.
    ax
        The Axes to draw on. By default those of a new figure.
    """
    source = "Diagnoser.discernibility"
    dimension = canvas.variable(table, "dimension", _PAIR, source)
    angle = canvas.variable(table, "steady_angle" if steady else "angle", _PAIR, source)
    rows, columns = (dimension[side].values for side in _PAIR)
    own = rows[:, None] == columns
    degrees = np.where(own, np.nan, np.degrees(angle.values))
    ax = canvas.one_axes(ax, grid_size(columns))
    canvas.heading(ax, "Which lasting faults look alike" if steady else "Which faults look alike")
    _shade(ax, degrees, rows, columns, _NEAR, 90, "smallest angle (degrees)")
    roomy = max(own.shape) <= _ROOMY
    for cell, count in np.ndenumerate(dimension.values):
        if own[cell]:
            _write(ax, cell, f"rank\n{count}" if roomy else "", GREY, own.shape)
            continue
        lines = [_degrees(degrees.item(cell))] if roomy else []
        if count and not steady:
            lines.append(f"{count} shared" if roomy else str(count))
        if not np.isnan(degrees[cell]):
            _write(ax, cell, "\n".join(lines), "white" if degrees[cell] < 6 else INK, own.shape)
    keys = []
    if not (roomy or steady) and dimension.values[~own].any():
        keys.append("Numbers count the fault shapes that a pair shares.")
    if np.isnan(degrees[~own]).any():
        keys.append("Grey row: invisible or trusted.")
    ax.set_xlabel(" ".join(keys), fontsize="small")
    return ax


def confusion(scores: xr.Dataset | xr.DataArray, *, ax: Axes | None = None) -> Axes:
    """Draw how often each faulty channel was blamed on each, from `score` or `assess`.

    A row falls short of 100 by its samples that had no score, and is grey if it had no fault.

    Parameters
    ----------
    scores
        What either returned.
    ax
        The Axes to draw on. By default those of a new figure.
    """
    table = canvas.variable(scores, "confusion", ("channel", "blamed"), "score or assess")
    rows, columns = table["channel"].values, table["blamed"].values
    shares = 100 * table.values
    if ((shares < 0) | (shares > 100 + 1e-6)).any():
        raise FidiagError("confusion must hold shares from 0 to 1. Average runs; do not add them.")
    ax = canvas.one_axes(ax, grid_size(columns))
    canvas.heading(ax, "Confusion")
    _shade(ax, shares, rows, columns, _SHARE, 100, "per cent of the faulty samples")
    for (row, column), share in np.ndenumerate(shares):
        if rows[row] == columns[column]:
            ax.add_patch(Rectangle((column - 0.5, row - 0.5), 1, 1, fill=False, color=INK, lw=0.8))
        if share >= 0.5:
            # Rounding must not make a result look perfect.
            digits = int(max(shares.shape) <= _ROOMY)
            text = "100" if share > 100 - 1e-9 else f"{min(share, 100 - 0.1**digits):.{digits}f}"
            _write(ax, (row, column), text, "white" if share > 55 else INK, shares.shape)
    ax.set_xlabel("blamed", fontsize="small")
    ax.set_ylabel("faulty", fontsize="small")
    return ax


def grid_size(names: Any) -> tuple[float, float]:
    """Inches for a square table with these names on two sides."""
    side = float(np.clip(0.62 * len(names), 2.6, 6.2 if len(names) <= 24 else 7.2))
    margin = 0.075 * max(map(len, short(names)), default=0)
    return side + margin + 1.4, side + 0.8 * margin + 0.8


def _degrees(angle: float) -> str:
    return "<0.1°" if 0 < angle < 0.1 else f"{angle:.{int(0 < angle < 9.5)}f}°"


def _shade(
    ax: Axes, values: Floats, rows: Any, columns: Any, colours: Any, most: float, label: str
) -> None:
    image = ax.imshow(values, colours, Normalize(0, most), interpolation="nearest")
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.03, 1)))
    bar.set_label(label, fontsize="small")
    bar.ax.tick_params(labelsize="small")
    size = _font_size(values.shape)
    for axis, names in ((ax.yaxis, short(rows)), (ax.xaxis, short(columns))):
        style = _slant(names) if axis is ax.xaxis else {}
        every = -(-len(names) // _MOST_NAMES)
        name_ticks(axis, range(0, len(names), every), names[::every], fontsize=size, **style)
        axis.set_ticks(np.arange(len(names) + 1) - 0.5, minor=True)
    ax.set_axisbelow(True)
    ax.grid(which="major", visible=False)
    ax.grid(which="minor", color="#d0d0d0", linewidth=0.4)
    ax.tick_params(which="minor", length=0)
    ax.spines[:].set_visible(False)


def _slant(names: Sequence[str]) -> dict[str, Any]:
    if len(names) * (max(map(len, names)) + 1) <= 36:
        return {}
    if len(names) > 2 * _ROOMY:
        return {"rotation": 90}
    return {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}


def _font_size(shape: tuple[int, ...]) -> float:
    return float(np.clip(250 / max(shape), 5.5, 8.5))


def _write(ax: Axes, cell: tuple[int, ...], text: str, colour: str, shape: tuple[int, ...]) -> None:
    if text and max(shape) <= _NUMBERED:
        size = min(_font_size(shape), 220 / max(shape))
        style: dict[str, Any] = {"ha": "center", "va": "center", "in_layout": False}
        ax.text(cell[1], cell[0], text, color=colour, fontsize=size, **style)
