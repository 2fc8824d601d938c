"""A planned test signal."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from fidiag._errors import FidiagError
from fidiag.plot import _canvas as canvas
from fidiag.plot._canvas import BLUE, GREY, INK, PALE
from fidiag.plot._text import literal, short
from fidiag.plot._timeline import Timeline

PANEL_HEIGHT = 0.8
MOST_PANELS = 24
_ANSWERS = {
    "yes": "its faults should be told apart",
    "perhaps": "its faults may be told apart",
    "no": "its faults will stay hard to tell apart",
    "": "trusted",
}


def experiment(
    experiment: xr.Dataset,
    *,
    ax: Axes | Sequence[Axes] | None = None,
    channels: str | Sequence[str] | None = None,
) -> list[Axes]:
    """Draw the signal to add to each command, with what the test should settle.

    Parameters
    ----------
    experiment
        What `fidiag.experiment` returned, or a stretch of it.
    ax
        One Axes to split up, or one for each command.
    channels
        The commands to draw, at most 24. By default all.
    """
    for name, dims in (("u", ("time", "input")), ("told_apart", ("input",))):
        canvas.variable(experiment, name, dims, "fidiag.experiment")
    if channels is not None:
        known = experiment["input"].values.tolist()
        experiment = experiment.isel(input=canvas.picked(channels, known))
    count = experiment.sizes["input"]
    if not 0 < count <= MOST_PANELS:
        raise FidiagError(
            f"One picture holds 1 to {MOST_PANELS} commands, not {count}. Name some with channels=."
        )
    line, axes = Timeline(experiment), canvas.panels(ax, [PANEL_HEIGHT] * count)
    for at, (one, name) in enumerate(zip(axes, short(experiment["input"].values), strict=True)):
        _draw(one, line, experiment.isel(input=at), name)
    line.label(axes)
    return axes


def _draw(ax: Axes, line: Timeline, command: xr.Dataset, name: str) -> None:
    canvas.heading(ax, f"Add to {name}", **literal(name))
    said = _ANSWERS[str(command["told_apart"].item())]
    ax.set_title(said, loc="right", fontsize="small", color=INK)
    (unit,) = short([command["input_unit"].item() if "input_unit" in command else ""], 16)
    ax.set_ylabel(unit, fontsize="small", **literal(unit))
    signal = command["u"].values
    size = float(np.abs(signal).max())
    if not size:
        ax.set_yticks([])
        canvas.remark(ax, "left alone")
        return
    ax.axhline(0, color=PALE, linewidth=0.8, zorder=0)
    # Only the switches are drawn, so that a long test stays a small picture.
    shown = np.append(np.flatnonzero(np.diff(signal, prepend=np.nan)), len(signal) - 1)
    ax.step(line.x[shown], signal[shown], where="post", color=BLUE, linewidth=0.8)
    ax.set_ylim(-1.25 * size, 1.25 * size)
    ax.set_yticks([-size, 0, size], [f"−{size:g}", "0", f"+{size:g}"])
    ax.tick_params(axis="y", color=GREY)
