"""Every Python block in the manual runs, page by page, in an empty folder."""

import re
import subprocess
import sys
from functools import partial
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

import fidiag
from fidiag._cli.demo_tank import tank_logs

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language="python"):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text("utf-8"))


def write_demo_logs():
    for name, log in tank_logs().items():
        log.to_csv(name, index=False)


@pytest.mark.filterwarnings("ignore::fidiag.FidiagWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
@pytest.mark.slow
def test_the_code_runs(page, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    if page.name in ("README.md", "tutorial.md"):
        write_demo_logs()
        # The whole search would take a minute.
        few = {"horizons": [20], "generators": "nullspace", "classifiers": "angle"}
        monkeypatch.setattr(fidiag, "tune", partial(fidiag.tune, **few))
    namespace = {"__name__": "__main__"}
    for number, block in enumerate(blocks(page), 1):
        exec(compile(block, f"{page.name}, block {number}", "exec"), namespace)
    plt.close("all")


@pytest.mark.slow
def test_the_readme_takes_a_newcomer_to_a_diagnosis(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_demo_logs()
    printed = {}
    for line in blocks(ROOT / "README.md", "sh")[1].splitlines():
        command = [sys.executable, "-m", *line.split()]
        printed[line.split()[1]] = subprocess.check_output(command, text=True)
    (shown,) = blocks(ROOT / "README.md", "text")
    assert " ".join(shown.split()) in " ".join(printed["diagnose"].split())
    assert "flow" in Path("report.html").read_text("utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]
