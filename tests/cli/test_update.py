import re
from pathlib import Path

import numpy as np


def test_a_nuisance_is_silenced_by_its_id_and_the_update_is_listed(run, model, healthy):
    healthy.assign(flow=healthy["flow"] + 2 * (healthy.index >= 700)).to_csv("may.csv", index=False)
    healthy.assign(flow=healthy["flow"] + 2)[:500].to_csv("june.csv", index=False)
    assert "no update" in run("update", model).text
    assert "[id 1]" in run("diagnose", model, "may.csv").text
    done = run("update", model, "may.csv", "--episode", 1, "-o", "new.zarr")
    assert "plain fault of flow" in done.err
    assert re.search(r"update 1 +800 samples of may.csv.* flow has moved by \+(2|1\.9)", done.text)
    assert run("diagnose", "new.zarr", "june.csv", "--fail-on-fault").status == 0
    assert "-o" in run("update", model, "may.csv").error


def test_unfamiliar_running_is_told_and_is_no_failure(run, model, healthy):
    log = healthy[:600].copy()
    # The three lags have these gains at rest.
    log[["valve", "level", "flow", "pressure"]] += 8 * np.array([1, 1 / 0.2, 1 / 0.7, 1 / 1.4])
    log.to_csv("far.csv", index=False)
    done = run("diagnose", model, "far.csv", "--fail-on-fault")
    assert done.status == 0
    assert re.search(r"valve has reached \S+, and the healthy log never passed 3\.", done.text)
    run("report", model, "far.csv")
    assert "outside its healthy range" in Path("report.html").read_text("utf-8")


def test_a_log_that_is_mostly_not_judged_says_so_first(run, model, healthy):
    log = healthy.copy()
    log.iloc[300:, 1:] = np.nan
    log.to_csv("blank.csv", index=False)
    assert run("diagnose", model, "blank.csv").text.startswith("Most of the log was not judged")
    assert run("diagnose", model, "blank.csv", "--fail-on-fault").status == 1


def test_what_matters_most_comes_first_and_the_rest_is_folded(run, model, healthy):
    log = healthy.copy()
    for at in range(6):
        log.loc[60 + 170 * at : 110 + 170 * at, ("level", "pressure")[at % 2]] += 0.8
    log.loc[1100:1400, "flow"] += 4
    log.to_csv("many.csv", index=False)
    text = run("diagnose", model, "many.csv").text
    assert re.search(r"isolated (\w+)", text)[1] == "flow"
    assert (text.count("[id "), text.count("Check that sensor")) == (7, 5)
    assert "fidiag update MODEL DATA --episode ID" in text
