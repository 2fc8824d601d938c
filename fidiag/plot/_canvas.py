"""The Axes to draw on, and the look that the pictures share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fidiag._core.checks import name_list, position, require_distinct
from fidiag._errors import FidiagError

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE, VERMILION, GREEN, ORANGE = "#0072b2", "#d55e00", "#009e73", "#e69f00"
PURPLE, SKY = "#cc79a7", "#56b4e9"
INK, GREY, PALE = "#222222", "#777777", "#dddddd"
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, INK)


def one_axes(ax: Axes | None, size: tuple[float, float]) -> Axes:
    if ax is None:
        return _new_figure(size).add_subplot()
    if not isinstance(ax, Axes):
        raise FidiagError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}.")
    return ax


def panels(ax: Any, heights: Sequence[float], width: float = 9.0) -> list[Axes]:
    """One Axes a height, in inches: those given, the parts of the one given, or new ones."""
    given = [] if ax is None else list(np.ravel(np.asarray(ax, dtype=object)))
    fits = len(given) in (1, len(heights)) and all(isinstance(one, Axes) for one in given)
    if ax is not None and not fits:
        raise FidiagError(
            f"ax must be one Matplotlib Axes to split up, or {len(heights)} of them, one a panel."
        )
    if len(given) == len(heights):
        return given
    whole = given[0] if given else _new_figure((width, stack_height(heights))).add_subplot()
    figure, place = whole.figure, whole.get_subplotspec()
    shape: dict[str, Any] = {"nrows": len(heights), "ncols": 1, "height_ratios": heights}
    if figure.get_layout_engine() is None:
        shape["hspace"] = 0.4
    if place is None:
        left, bottom, right, top = whole.get_position().extents
        grid = figure.add_gridspec(**shape, left=left, bottom=bottom, right=right, top=top)
    else:
        grid = place.subgridspec(**shape)
    whole.remove()
    return list(grid.subplots(sharex=True, squeeze=False)[:, 0])


def stack_height(heights: Sequence[float]) -> float:
    """Inches for panels of these heights with their titles and one time axis."""
    return sum(heights) + 0.36 * len(heights) + 0.5


def _new_figure(size: tuple[float, float]) -> Figure:
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout="constrained")


def heading(ax: Axes, text: str, **style: Any) -> None:
    ax.set_title(text, loc="left", fontsize="medium", fontweight="bold", **style)
    # The colours are chosen against white, whatever the caller's style.
    ax.set_facecolor("white")
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize="small")


def decades(ax: Axes, least: float, most: float) -> None:
    """A logarithmic y axis around these values, with two to five labelled powers of ten."""
    bottom = int(np.floor(np.log10(least)))
    top = max(int(np.ceil(np.log10(most))), bottom + 1)
    ax.set_yscale("log")
    margin = 0.04 * (top - bottom)
    ax.set_ylim(10.0 ** (bottom - margin), 10.0 ** (top + margin))
    ax.set_yticks(10.0 ** np.arange(bottom, top + 1, -(-(top - bottom + 1) // 5)))
    ax.set_yticks([], minor=True)


def remark(ax: Axes, text: str) -> None:
    """Say in the middle of the Axes why it is empty."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color=GREY)


def above(columns: int) -> dict[str, Any]:
    """Where a legend goes to share a line with the heading."""
    place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": columns}
    return place | {"borderaxespad": 0.1, "borderpad": 0.2}


def variable(thing: object, name: str, dims: tuple[str, ...], source: str) -> xr.DataArray:
    """`thing[name]`, or `thing` itself if it is an array, over exactly these dimensions."""
    found = thing.get(name) if isinstance(thing, xr.Dataset) else thing
    if not isinstance(found, xr.DataArray) or set(found.dims) != set(dims):
        raise FidiagError(f"Expected {name}({', '.join(dims)}). Pass what {source} returned.")
    return found.transpose(*dims)


def picked(channels: str | Sequence[str], known: Sequence[str]) -> list[int]:
    names = name_list(channels, "channels")
    require_distinct(names)
    if not names:
        raise FidiagError("channels is empty. Name at least one, or leave it out.")
    return [position(name, known) for name in names]
