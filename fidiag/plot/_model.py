"""What a diagnoser saw in its healthy data, and how strongly it responds to each fault."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fidiag._api.diagnoser import Diagnoser
from fidiag._errors import FidiagError
from fidiag.plot import _canvas as canvas
from fidiag.plot._canvas import BLUE, COLOURS, GREY, PALE
from fidiag.plot._text import legend, short

_DASHES = ("-", "--", ":", "-.")
_MOST_NAMED = 12
# Gains this far below a channel's peak are a notch, however deep rounding makes it.
_DEEPEST = 1e-4


def singular_values(diagnoser: Diagnoser, *, ax: Axes | None = None) -> Axes:
    """Draw the singular values that the generator examined, and the order that was read off.

    Parameters
    ----------
    diagnoser
        A fitted one.
    ax
        The Axes to draw on. By default those of a new figure.
    """
    if not isinstance(diagnoser, Diagnoser):
        raise FidiagError(f"Expected a Diagnoser, not {type(diagnoser).__name__}. Fit one first.")
    values, order = diagnoser.singular_values.values, diagnoser.order
    ax = canvas.one_axes(ax, (6, 3))
    canvas.heading(ax, "Singular values")
    if not (values > 0).any():
        canvas.remark(ax, "this model has none")
        ax.set(xticks=[], yticks=[])
        return ax
    values = np.maximum(values, values.max() * np.finfo(float).eps)
    canvas.decades(ax, values.min(), values.max())
    style = {"color": BLUE, "linewidth": 0.6, "markersize": 4 if len(values) < 80 else 2}
    ax.plot(np.arange(1, len(values) + 1), values, "o-", **style)  # type: ignore[arg-type]
    if order is not None and 0 < order < len(values):
        mark = ax.axvline(order + 0.5, color=GREY, linewidth=1, linestyle="--")
        legend(ax, [(mark, f"order {order}")], **canvas.above(1))
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    ax.set_xlabel("direction", fontsize="small")
    return ax


def fault_response(
    response: xr.DataArray,
    *,
    ax: Axes | None = None,
    channels: str | Sequence[str] | None = None,
    relative: bool = True,
) -> Axes:
    """Draw the gain from each fault to the residual. A dip is where that fault is hard to see.

    Parameters
    ----------
    ax
        The Axes to draw on. By default those of a new figure.
    response
        What `Diagnoser.fault_response` returned.
    channels
        Those to draw. Of more than 12, the 7 with the deepest dips are named and the rest grey.
    relative
        Divide each gain by its peak, since channels differ in their units.
    """
    dims = ("frequency", "channel")
    response = canvas.variable(response, "fault_response", dims, "Diagnoser.fault_response")
    if channels is not None:
        response = response.isel(channel=canvas.picked(channels, list(response["channel"].values)))
    response = response.sortby("frequency")
    ax = canvas.one_axes(ax, (7.5, 3.6))
    canvas.heading(ax, "Response to a fault")
    unit = response["frequency"].attrs.get("units")
    ax.set_xlabel(f"frequency ({unit})" if unit else "frequency", fontsize="small")
    ax.set_ylabel("gain / its peak" if relative else "gain", fontsize="small")
    peaks = response.values.max(axis=0, initial=0)
    seen = peaks > 0
    if not seen.any():
        canvas.remark(ax, "no fault reaches the residual")
        return ax
    shapes = np.maximum(response.values / np.where(seen, peaks, np.nan), _DEEPEST)
    gains = shapes if relative else shapes * peaks
    canvas.decades(ax, np.nanmin(gains), np.nanmax(gains))

    everyone = range(len(peaks))
    deepest = np.argsort(shapes.min(axis=0))[: len(COLOURS)]
    named = list(everyone) if len(peaks) <= _MOST_NAMED else sorted(deepest)
    names, frequency = short(response["channel"].values), response["frequency"].values
    entries: list[tuple[Artist, str]] = []
    for turn, at in enumerate(named):
        colour, dash = COLOURS[turn % len(COLOURS)], _DASHES[turn % len(_DASHES)]
        (curve,) = ax.plot(frequency, gains[:, at], color=colour, linestyle=dash, zorder=3)
        entries.append((curve, names[at] + ("" if seen[at] else " (none)")))
    if rest := [at for at in everyone if at not in named]:
        curves = ax.plot(frequency, gains[:, rest], color=PALE, linewidth=0.8)
        entries.append((curves[0], f"({len(rest)} more)"))
    ax.margins(x=0.01)
    legend(ax, entries, loc="upper left", bbox_to_anchor=(1, 1), handlelength=2.4)
    return ax
