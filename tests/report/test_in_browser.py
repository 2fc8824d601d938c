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
        yield tab, folder / "report.html"


def test_names_are_text_and_the_verdict_comes_first(opened):
    tab, _ = opened
    first = tab.evaluate("document.querySelector('header').innerText")
    assert "3 fault episodes" in first
    assert HOSTILE[1] in first
    assert HOSTILE[2] in first
    assert not tab.evaluate("document.querySelector('details').open")
    assert tab.evaluate("[document.scripts.length, typeof hacked]") == [0, "undefined"]
    assert tab.evaluate("document.compatMode") == "CSS1Compat"


def test_pictures_decode_and_nothing_is_fetched(opened):
    tab, path = opened
    widths = tab.evaluate(
        "Promise.all([...document.images].map(i => i.decode().then(() => i.naturalWidth)))"
    )
    assert len(widths) >= 5
    assert min(widths) > 500
    assert [url for url in tab.requests() if not url.startswith("data:")] == [path.as_uri()]


@pytest.mark.parametrize(("width", "media"), [(320, ""), (730, ""), (1280, ""), (680, "print")])
def test_nothing_overflows_sideways(opened, width, media):
    tab, _ = opened
    screen = {"height": 800, "deviceScaleFactor": 1, "mobile": False}
    tab.call("Emulation.setDeviceMetricsOverride", width=width, **screen)
    tab.call("Emulation.setEmulatedMedia", media=media)
    assert tab.evaluate("innerWidth") == width
    beyond = """[...document.querySelectorAll('html, body *')]
        .filter(e => e.getBoundingClientRect().right > innerWidth || e.scrollWidth > innerWidth)
        .map(e => e.tagName)"""
    assert tab.evaluate(beyond) == []


def test_it_prints_on_a_few_pages(opened):
    pdf = base64.b64decode(opened[0].call("Page.printToPDF")["data"])
    assert 1 <= len(re.findall(rb"/Type /Page\b", pdf)) <= 7
