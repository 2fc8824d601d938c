"""Cases to draw, and ways to read a drawn figure."""

from functools import cache
from itertools import combinations
from unittest.mock import patch

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.text import Text

import fidiag
from tests.plants import fit_quietly, random_plant

PLAIN = ("pump", "level", "flow", "pressure")
HOSTILE = (
    "_valve $x$ $\\frac{",
    "<script>window.hacked=1</script>",
    '"><img src=missing.png>[bold]',
    "温度\u202e\n" + "very long " * 20,
)
WIDE = tuple(f"transmitter {number}" for number in range(33))
HORIZON = 4


def log(names=PLAIN, samples=400, faults=(), *, seed=1, **labels):
    """One input and several outputs. `faults` holds (channel number, size, start, stop)."""
    plant = random_plant(3, 3, 1, len(names) - 1)
    known = [*plant.input_labels, *plant.output_labels]
    faults = [fidiag.Fault(known[at], "bias", size, start=a, stop=b) for at, size, a, b in faults]
    run = fidiag.simulate(plant, samples, u="white", noise=0.05**2, seed=seed, faults=faults)
    labels = {"dt": 1.0, "inputs": names[:1], "outputs": names[1:]} | labels
    data = fidiag.dataset(run["u"].values, run["y"].values, fault=run["fault"].values, **labels)
    return data.assign(fault_signal=(("time", "channel"), run["fault_signal"].values))


@cache
def model(names=PLAIN, **options):
    return fit_quietly(log(names, 4000, seed=0), horizon=HORIZON, **options)


def blank(width=9.0, height=7.0):
    return Figure((width, height), layout="constrained").add_subplot()


def pixels(figure):
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[::-1, :, :3] / 255


def shows(image, ax, x, y, colour):
    """Whether the colour is within two pixels of a point in the Axes' data coordinates."""
    column, row = np.round(ax.transData.transform((x, y))).astype(int)
    near = image[row - 2 : row + 3, column - 2 : column + 3]
    return bool((np.abs(near - to_rgb(colour)).max(axis=2) < 0.15).any())


def drawn_texts(figure):
    """Each text that reaches the canvas, with its box."""
    found, draw = [], Text.draw
    with patch.object(Text, "draw", lambda text, to: (found.append(text), draw(text, to))):
        FigureCanvasAgg(figure).draw()
    shown = [text for text in dict.fromkeys(found) if text.get_visible() and text.get_text()]
    return [(text, text.get_window_extent()) for text in shown]


def assert_legible(figure):
    texts = drawn_texts(figure)
    assert texts
    page = figure.bbox.padded(1)
    for text, box in texts:
        assert page.contains(*box.min) and page.contains(*box.max), f"clipped: {text}"  # noqa: PT018
    # The box of a slanted text is mostly empty.
    upright = [(text, box.padded(-1)) for text, box in texts if text.get_rotation() % 90 == 0]
    for (one, first), (other, second) in combinations(upright, 2):
        assert not first.overlaps(second), f"{one} overlaps {other}"


def rows(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]
