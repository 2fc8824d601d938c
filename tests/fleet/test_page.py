import json
import re

import pytest

import fidiag
from tests.fleet.cases import fleet, later
from tests.plot.pictures import HOSTILE
from tests.report.browser import chromium

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    path = tmp_path_factory.mktemp("fleet") / "fleet.html"
    data = later() | dict.fromkeys(HOSTILE, "nowhere.csv")
    told = {"event": "end", "id": 1, "start": 5, "end": 9, "channel": "flow", "verdict": "isolated"}
    blind = {"event": "blind", "start": 20, "ongoing": True, "text": HOSTILE[1]}
    (watched := path.with_name("b.jsonl")).write_text(f"{json.dumps(told)}\n{json.dumps(blind)}\n")
    history = {"b": watched, "c": path.with_name("absent.jsonl")}
    fidiag.fleet_report(fleet(), data, path, title=HOSTILE[1], history=history)
    return path


@pytest.fixture(scope="module")
def tab(page):
    with chromium(page.parent / "profile") as tab:
        phone = {"width": 360, "height": 640, "deviceScaleFactor": 1, "mobile": True}
        tab.call("Emulation.setDeviceMetricsOverride", **phone)
        tab.open(page)
        yield tab


def text(tab, selector):
    return " ".join(tab.evaluate(f"document.querySelector('{selector}').innerText").split())


def test_the_first_screen_of_a_phone_has_the_visits_and_one_line_of_weather(tab):
    first = text(tab, "header")
    assert "2 of 11 plants to visit. 4 could not be judged" in first
    assert "f: new level" in first
    assert "g: flow has always" in first
    assert first.count("shared event") == 1
    assert "pressure" not in first
    assert tab.evaluate("document.querySelector('header').getBoundingClientRect().bottom") < 640


def test_each_section_has_its_plants(tab):
    assert re.match(r"New in this period f: level", text(tab, "#new"))
    assert re.match(r"Ended a: flow", text(tab, "#ended"))
    assert HOSTILE[2] in text(tab, "#unjudged")
    assert text(tab, "#shared").count("Episodes began in 5 plants") == 1


def test_a_history_is_listed_and_a_bad_one_stops_nothing(tab):
    found = tab.evaluate("[...document.querySelectorAll('.history')].map(e => e.textContent)")
    bad, good = sorted((" ".join(each.split()) for each in found), key=lambda x: "2 events" in x)
    assert f"blind still on {HOSTILE[1]} isolated flow from 5 to 9 id 1" in good
    assert "absent.jsonl cannot be read" in bad


def test_a_click_opens_a_plants_charts_which_fit_the_phone(tab, page):
    assert tab.evaluate("document.querySelectorAll('[data-chart]').length") == 0
    tab.evaluate("document.querySelector('#new a.plant').click(); drawn")
    assert text(tab, ".each[open] summary").startswith("f ")
    assert tab.evaluate("document.querySelectorAll('.each[open] .js-line').length") >= 8
    assert (
        0
        <= tab.evaluate("document.querySelector('.each[open]').getBoundingClientRect().top + 1")
        < 9
    )
    assert tab.evaluate("document.documentElement.scrollWidth") == 360
    assert {url.partition("#")[0] for url in tab.requests()} <= {page.as_uri(), "data:,"}


def test_names_are_text_without_the_policy_too(tab, page):
    tab.call("Page.setBypassCSP", enabled=True)
    tab.open(page)
    found = tab.evaluate("[document.scripts.length, document.images.length, typeof hacked]")
    assert found == [3, 0, "undefined"]
