import base64
import re

import pytest

import fidiag
from tests.plot.pictures import HOSTILE, WIDE, log, model
from tests.report.browser import chromium

NAMES = HOSTILE + WIDE[4:]


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    folder = tmp_path_factory.mktemp("browser")
    with chromium(folder / "profile") as tab:
        faults = [(at, 9.0, 100 * at, 100 * at + 50) for at in (1, 2, 3)]
        data = log(NAMES, faults=faults)
        fidiag.report(model(NAMES), data, folder / "report.html")
        # The page must be safe by its escaping alone, with its policy as a second guard.
        tab.call("Page.setBypassCSP", enabled=True)
        tab.open(folder / "report.html")
        tab.evaluate("drawn")
        yield tab, folder / "report.html"


@pytest.mark.slow
def test_names_are_text_and_the_verdict_comes_first(opened):
    tab, _ = opened
    first = tab.evaluate("document.querySelector('header').innerText")
    assert "3 fault episodes" in first
    assert HOSTILE[1] in first
    assert HOSTILE[2] in first
    assert not tab.evaluate("document.querySelector('details').open")
    assert tab.evaluate("[document.scripts.length, typeof hacked]") == [2, "undefined"]
    assert tab.evaluate("document.compatMode") == "CSS1Compat"


def test_pictures_decode_and_nothing_is_fetched(opened):
    tab, path = opened
    widths = tab.evaluate(
        "Promise.all([...document.images].map(i => i.decode().then(() => i.naturalWidth)))"
    )
    assert len(widths) >= 3
    assert min(widths) > 500
    assert [url for url in tab.requests() if not url.startswith("data:")] == [path.as_uri()]


@pytest.mark.parametrize(("width", "media"), [(320, ""), (730, ""), (1280, ""), (680, "print")])
def test_nothing_overflows_sideways(opened, width, media):
    tab, _ = opened
    screen = {"height": 800, "deviceScaleFactor": 1, "mobile": False}
    tab.call("Emulation.setDeviceMetricsOverride", width=width, **screen)
    tab.call("Emulation.setEmulatedMedia", media=media)
    assert tab.evaluate("innerWidth") == width
    tab.evaluate(
        "Promise.all([...document.querySelectorAll('[data-chart]')].map(Plotly.Plots.resize))"
        ".then(() => 0)"
    )
    beyond = """[...document.querySelectorAll('html, body *:not([data-chart] *, svg)')]
        .filter(e => e.getBoundingClientRect().right > innerWidth || e.scrollWidth > innerWidth)
        .map(e => e.tagName)"""
    assert tab.evaluate(beyond) == []


def test_an_episode_shows_its_bias_and_a_drag_zooms_its_charts_together(opened):
    tab, _ = opened
    tab.call("Emulation.setEmulatedMedia", media="")
    tab.evaluate("var [first, second] = document.querySelectorAll('article [data-chart]')")
    tab.evaluate("var within = Math.round(first.layout.shapes[0].x0) + 25")
    measured, expected = tab.evaluate("first.data.map(line => line.y[line.x.indexOf(within)])")
    assert measured - expected == pytest.approx(9, abs=0.5)
    tab.evaluate("Plotly.Plots.resize(first).then(() => 0)")
    box = tab.evaluate("first.scrollIntoView(); first.getBoundingClientRect().toJSON()")
    before = tab.evaluate("second.layout.xaxis.range")
    for kind, share in (("Pressed", 0.4), ("Moved", 0.5), ("Moved", 0.6), ("Released", 0.6)):
        place = {"x": box["left"] + share * box["width"], "y": box["top"] + 60}
        tab.call("Input.dispatchMouseEvent", type=f"mouse{kind}", button="left", buttons=1, **place)
    after = tab.evaluate(
        "new Promise(go => setTimeout(go, 300)).then(() => second.layout.xaxis.range)"
    )
    assert before[0] < after[0] < after[1] < before[1]


def test_the_policy_lets_the_charts_be_drawn(opened):
    tab, path = opened
    tab.call("Page.setBypassCSP", enabled=False)
    tab.open(path)
    assert (
        tab.evaluate("drawn.then(() => document.querySelectorAll('article .js-line').length)") >= 9
    )


def test_it_prints_on_a_few_pages(opened):
    pdf = base64.b64decode(opened[0].call("Page.printToPDF")["data"])
    assert 1 <= len(re.findall(rb"/Type /Page\b", pdf)) <= 7
