"""Every Python block in the manual runs, page by page, in an empty folder."""

import re
import subprocess
import sys
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language="python"):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text("utf-8"))


def write_tutorial_logs():
    exec(blocks(ROOT / "docs" / "tutorial.md")[0], {})


@pytest.mark.filterwarnings("ignore::fidiag.FidiagWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
def test_the_code_runs(page, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    if page.name == "README.md":
        write_tutorial_logs()
    namespace = {"__name__": "__main__"}
    for number, block in enumerate(blocks(page), 1):
        exec(compile(block, f"{page.name}, block {number}", "exec"), namespace)
    plt.close("all")


def test_the_readme_takes_a_newcomer_to_a_diagnosis(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_tutorial_logs()
    printed = {}
    for line in blocks(ROOT / "README.md", "sh")[1].splitlines():
        command = [sys.executable, "-m", *line.split()]
        printed[line.split()[1]] = subprocess.check_output(command, text=True)
    assert re.search(r"flow .*2026-03-09 10:00", printed["diagnose"])
    assert "flow" in Path("report.html").read_text("utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
