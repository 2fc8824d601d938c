"""The scripts behind the manual's pictures."""

import re
import runpy
from pathlib import Path

import pytest
from matplotlib import image, pyplot

from fidiag import paper
from tests.plot.pictures import assert_legible

ROOT = Path(__file__).parents[1]


@pytest.fixture
def run(tmp_path):
    def script(name, **options):
        figure = runpy.run_path(str(ROOT / name))["main"](str(tmp_path / "out.png"), **options)
        assert image.imread(tmp_path / "out.png").std() > 0.05
        assert_legible(figure)
        return figure

    yield script
    pyplot.close("all")


def test_scenario1_shades_the_ambiguous_stretch(run, capsys):
    figure = run("examples/scenario1.py")
    assert capsys.readouterr().out == "Suspects from sample 74 to 130: u1 and y2\n"
    for ax in figure.axes:
        assert tuple(ax.patches[0].get_bbox().intervalx) == (73.5, 130.5)


def test_scenario2_reaches_the_published_accuracy(run, capsys):
    run("examples/scenario2.py", runs=3)
    accuracy = re.match(r"Accuracy over 3 runs: ([\d.]+)%", capsys.readouterr().out)[1]
    assert float(accuracy) >= 100 * paper.PUBLISHED_ACCURACY


def test_the_readme_picture_can_be_remade(run):
    assert len(run("docs/images/diagnosis.py").axes) == 4


@pytest.mark.parametrize("name", ["diagnosis", "scenario1", "scenario2"])
def test_committed_pictures_are_small(name):
    assert (ROOT / "docs" / "images" / f"{name}.png").stat().st_size < 150_000
