"""The estimated fault signal."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from fidiag._api.inputs import signals_of
from fidiag._errors import FidiagError
from fidiag.plot import _canvas as canvas
from fidiag.plot._canvas import BLUE, INK, PALE
from fidiag.plot._text import legend, literal, short
from fidiag.plot._timeline import Timeline

PANEL_HEIGHT = 1.2
_MOST_PANELS = 12
_DEVIATIONS = 2
_BAND = "#bcdcf0"
# A smaller hidden share is not worth a warning.
_HIDDEN = 0.05


def estimate(
    estimate: xr.DataArray,
    data: Any = None,
    *,
    ax: Axes | Sequence[Axes] | None = None,
    channels: str | Sequence[str] | None = None,
) -> list[Axes]:
    """Draw the estimated fault of each channel, with twice its uncertainty on either side.

    Parameters
    ----------
    estimate
        What `Diagnoser.estimate` returned, or a part of it.
    data
        The data that it came from. They add the true fault signal where they hold one.
    ax
        One Axes to split up, or one for each channel.
    channels
        Those to draw, at most 12. By default all.
    """
    if isinstance(estimate, xr.DataArray) and estimate.ndim == 1 and "channel" in estimate.coords:
        estimate = estimate.expand_dims("channel")
    estimate = canvas.variable(estimate, "fault", ("time", "channel"), "Diagnoser.estimate")
    if channels is not None:
        estimate = estimate.isel(channel=canvas.picked(channels, list(estimate["channel"].values)))
    names = estimate["channel"].values.tolist()
    if not 0 < len(names) <= _MOST_PANELS:
        raise FidiagError(
            f"One picture holds 1 to {_MOST_PANELS} estimates, not {len(names)}. Name the channels "
            "that the diagnosis blames with channels=."
        )
    line, truth = Timeline(estimate), None
    if data is not None:
        labelled = line.cut(signals_of(data).data)
        line = Timeline(labelled)
        if "fault_signal" in labelled:
            truth = labelled["fault_signal"].reindex(channel=names)
    axes = canvas.panels(ax, [PANEL_HEIGHT] * len(names))
    for at, (one, name) in enumerate(zip(axes, short(names), strict=True)):
        true = None if truth is None else truth.isel(channel=at)
        _draw(one, line, estimate.isel(channel=at), true, name)
    line.label(axes)
    return axes


def _draw(
    ax: Axes, line: Timeline, signal: xr.DataArray, truth: xr.DataArray | None, name: str
) -> None:
    def qualifier(key: str, default: Any) -> Any:
        return np.broadcast_to(signal.coords.get(key, default), 1).tolist()[0]

    canvas.heading(ax, f"Estimate for {name}", **literal(name))
    (unit,) = short([qualifier("unit", "")], 16)
    ax.set_ylabel(unit, fontsize="small", **literal(unit))
    ax.axhline(0, color=PALE, linewidth=0.8, zorder=0)
    low, high = line.extremes(signal)
    if np.isnan(low).all():
        invisible = np.isinf(qualifier("uncertainty", 0))
        canvas.remark(ax, "this fault cannot be seen" if invisible else "no whole window")
        return
    entries: list[tuple[Artist, str]] = [(line.line(ax, low, high, color=BLUE), "estimate")]
    if margin := _DEVIATIONS * qualifier("uncertainty", 0):
        line.band(ax, low - margin, high + margin, color=_BAND)
        entries.append((Patch(color=_BAND), f"±{margin:.2g} from noise"))
    if truth is not None:
        low, high = line.extremes(truth)
        if not np.isnan(low).all():
            entries.append((line.line(ax, low, high, color=INK, linestyle="--"), "true"))
    legend(ax, entries, **canvas.above(3))
    if (hidden := qualifier("hidden", 0)) >= _HIDDEN:
        bottom, top = ax.get_ylim()
        ax.set_ylim(bottom - 0.25 * (top - bottom), top)
        share = "all" if hidden > 0.995 else f"up to {100 * hidden:.0f} per cent"
        text = f"A zero of the plant can hide {share} of a fault, depending on its shape."
        ax.text(0.01, 0.03, text, transform=ax.transAxes, color=INK, size="small", style="italic")
