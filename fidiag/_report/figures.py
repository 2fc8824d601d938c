"""The still pictures of the page's folded part, drawn without pyplot."""

import base64
import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr
from matplotlib import style
from matplotlib.figure import Figure
from PIL import Image

from fidiag import plot
from fidiag._api.diagnoser import Diagnoser
from fidiag.plot._canvas import stack_height
from fidiag.plot._diagnosis import Diagnosis
from fidiag.plot._grid import grid_size
from fidiag.plot._overview import Overview
from fidiag.plot._zeros import SIZE as ZEROS_SIZE

_WIDTH = 8.0
_DPI = 160
# Pixels on the page for an inch of figure.
_SHOWN_DPI = 110


@dataclass(frozen=True)
class Picture:
    source: str
    width: int
    height: int
    title: str
    caption: str


def over_time(data: xr.Dataset, found: Overview) -> Iterator[Picture]:
    with style.context("default"):
        diagnosis = Diagnosis(found, data, None)
    yield _picture(
        diagnosis.draw,
        (_WIDTH, stack_height(diagnosis.heights)),
        "The diagnosis over time",
        "Inputs are grey and outputs blue, each scaled to the range at its right. The statistic "
        "measures how far the plant is from its healthy behaviour, and raises an alarm above the "
        "threshold. Sustained evidence adds up small departures, and its limit is the same "
        "line. The scores compare the channels as its cause.",
    )


def look_alikes(table: xr.Dataset) -> Iterator[Picture]:
    yield _picture(
        partial(plot.discernibility, table),
        grid_size(table["channel"].values),
        "The smallest angle between two channels' faults",
        "At 0° some fault of one looks exactly like a fault of the other, if only for a few "
        "samples. The smaller the angle, the larger a fault must be to be told apart.",
    )
    if np.isfinite(table["zeros"].values).any():
        yield _picture(
            partial(plot.zeros, table),
            ZEROS_SIZE,
            "The zeros",
            "At a zero z, a fault that goes as zᵏ is hidden, or looks the same on two channels. "
            "Inside the circle such a fault dies away; at 1 it is constant.",
        )


def singular_values(diagnoser: Diagnoser) -> Iterator[Picture]:
    if diagnoser.singular_values.size:
        yield _picture(
            partial(plot.singular_values, diagnoser),
            (6, 2.8),
            "The singular values of the healthy data",
            "The plant's states raise the first of them above the noise.",
        )


def _picture(
    draw: Callable[..., object], size: tuple[float, float], title: str, caption: str
) -> Picture:
    # The page is white and must not need LaTeX, whatever style the caller plots in.
    with style.context("default"):
        figure = Figure(size, _DPI, layout="constrained")
        draw(ax=figure.add_subplot())
        pixels, png = io.BytesIO(), io.BytesIO()
        # The layout alone can clip the labels of square axes.
        figure.savefig(pixels, format="tiff", dpi=_DPI, bbox_inches="tight", pad_inches=0.03)
    # A palette makes the file a third of the size.
    image = Image.open(pixels).convert("RGB")
    image.quantize(255, Image.Quantize.MAXCOVERAGE).save(png, "png")
    source = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
    width, height = (round(dots * _SHOWN_DPI / _DPI) for dots in image.size)
    return Picture(source, width, height, title, caption)
