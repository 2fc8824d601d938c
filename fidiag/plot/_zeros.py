"""Transmission zeros in the complex plane."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Circle

from fidiag.plot import _canvas as canvas
from fidiag.plot._canvas import COLOURS, GREY, INK, PALE
from fidiag.plot._text import legend, short

SIZE = (8.0, 4.0)
_DIMS = ("channel", "other", "zero")
_MARKERS = "osD^vp<>"
# Zeros further out are drawn at this radius, so that the unit circle stays large.
_FURTHEST = 2.5


def zeros(table: xr.Dataset, *, ax: Axes | None = None) -> Axes:
    """Draw the zeros z at which a fault zᵏ is hidden, or looks the same on two channels.

    Inside the unit circle such a fault dies away; on it or outside, it lasts. An uncertain zero
    has a dotted circle as wide as its error.

    Parameters
    ----------
    table
        What `Diagnoser.discernibility` returned.
    ax
        The Axes to draw on. By default those of a new figure.
    """
    found = canvas.variable(table, "zeros", _DIMS, "Diagnoser.discernibility")
    values = found.values.astype(complex)
    errors = np.zeros(values.shape)
    if isinstance(table, xr.Dataset) and {"uncertain", "zero_error"} <= set(table.variables):
        errors = table["zero_error"].where(table["uncertain"], 0).transpose(*_DIMS).values
    ax = canvas.one_axes(ax, SIZE)
    canvas.heading(ax, "Zeros")
    ax.add_patch(Circle((0, 0), 1, fill=False, color=GREY, linewidth=1))
    ax.axhline(0, color=PALE, linewidth=0.8, zorder=0)
    ax.axvline(0, color=PALE, linewidth=0.8, zorder=0)

    known = np.isfinite(values)
    groups = _groups(found, known)
    # The zeros of the longest-lived faults matter most, so they get the names.
    ranked = sorted(groups, key=lambda cell: -np.abs(values[cell][known[cell]]).max())
    entries: dict[str, Artist] = {}
    for turn, cell in enumerate(ranked):
        points, doubts = values[cell][known[cell]], errors[cell][known[cell]]
        far = np.abs(points) > _FURTHEST
        drawn = points / np.maximum(np.abs(points) / _FURTHEST, 1)
        style = _style(turn)
        (marks,) = ax.plot(drawn.real, drawn.imag, linestyle="none", fillstyle="none", **style)
        if turn >= len(_MARKERS):
            entries[f"({len(ranked) - len(_MARKERS)} more)"] = marks
            continue
        space = "\n" if len(groups[cell]) > 28 else " "
        entries[f"{groups[cell]}:{space}{_listed(points)}{' ?' if doubts.any() else ''}"] = marks
        for point, doubt in zip(
            drawn[(doubts > 0) & ~far], doubts[(doubts > 0) & ~far], strict=True
        ):
            ring = Circle((point.real, point.imag), min(doubt, 1), fill=False, linestyle=":")
            ring.set(edgecolor=style["color"], in_layout=False)
            ax.add_artist(ring)
    if errors[known].any():
        entries["? uncertain"] = Line2D([], [], color=INK, linestyle=":")
    reach = np.abs(values[known]).max(initial=1)
    if reach > _FURTHEST:
        rim = Circle((0, 0), _FURTHEST, fill=False, color=PALE, linestyle="--", zorder=0)
        entries[f"at {_FURTHEST} or further out"] = ax.add_patch(rim)
    edge = 1.12 * min(reach, _FURTHEST)
    ax.set(xlim=(-edge, edge), ylim=(-edge, edge), aspect="equal", anchor="W")
    ax.locator_params(nbins=6, steps=[1, 5, 10])
    ax.set_xlabel("real part", fontsize="small")
    ax.set_ylabel("imaginary part", fontsize="small")
    if entries:
        pairs = [(mark, text) for text, mark in entries.items()]
        legend(ax, pairs, loc="upper left", bbox_to_anchor=(1, 1), labelspacing=0.6)
    else:
        canvas.remark(ax, "no finite zeros")
    return ax


def _groups(found: xr.DataArray, known: Any) -> dict[tuple[int, int], str]:
    """The cells that hold zeros, each pair once, with what the zeros do there."""
    rows, columns = (found[side].values.tolist() for side in _DIMS[:2])
    everyone = list(dict.fromkeys(rows + columns))
    names = dict(zip(everyone, short(everyone, 20), strict=True))
    groups, seen = {}, set()
    for row, column in np.argwhere(known.any(axis=2)).tolist():
        one, other = rows[row], columns[column]
        if (other, one) not in seen:
            seen.add((one, other))
            effect = "hidden" if one == other else f"like {names[other]}"
            groups[row, column] = f"{names[one]} {effect}"
    return groups


def _style(turn: int) -> dict[str, Any]:
    if turn >= len(_MARKERS):
        return {"marker": "x", "color": "#aaaaaa", "markersize": 4, "zorder": 1}
    # Sizes differ so that zeros in one place do not cover each other.
    size = 6 + 1.5 * (turn % 3)
    return {"marker": _MARKERS[turn], "color": COLOURS[turn % len(COLOURS)], "markersize": size}


def _listed(points: Any) -> str:
    if len(points) > 2 or (len(points) == 2 and not np.isclose(points[0], points[1].conjugate())):
        return f"{len(points)} zeros"
    zero = points[0]
    real = f"{round(zero.real, 3) + 0:.3g}"
    sign = "±" if len(points) == 2 else "+" if zero.imag > 0 else "-"
    return real if abs(zero.imag) < 5e-4 else f"{real} {sign} {abs(zero.imag):.2g}j"
