import json
from pathlib import Path

import pandas as pd
import pytest

import fidiag
from fidiag._api.history import read_history


def told(event, number, start, channel, **more):
    row = {"event": event, "id": number, "start": start, "end": None, "channel": channel}
    return row | {"samples": 3, "record": 0, "confirmed": True, "ongoing": event != "end"} | more


def history(*rows, tail=""):
    Path("history.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows) + tail)
    return read_history("history.jsonl")


@pytest.mark.parametrize("dated", [False, True])
def test_a_history_reads_as_the_table_of_events(run, model, faulty, dated):
    if dated:
        faulty["time"] = pd.to_datetime(faulty["time"], unit="s", utc=True)
    faulty.to_csv("log.csv", index=False)
    found = history(*run("watch", model, "log.csv", "--no-follow", "--json").json_lines)
    diagnoser = fidiag.load(model)
    expected = fidiag.events(diagnoser.diagnose(fidiag.read("log.csv", **diagnoser.read_options)))
    expected.loc[1, "end"] = None  # it is still on
    pd.testing.assert_frame_equal(found, expected, rtol=1e-4)
    assert found.attrs.get("timezone") == expected.attrs.get("timezone")


def test_the_last_telling_holds_with_all_its_channels():
    table = history(
        told("begin", 1, 10, "a"),
        told("update", 1, 8, "b", text="b"),
        told("update", 1, 8, "c", text="c and d"),
        told("update", 1, 8, "d", text="c and d"),
        {"event": "blind", "id": None, "start": 20},
        told("begin", 2, 30, "a"),
        told("end", 2, 30, "a", end=40),
        told("begin", 2, 30, "a"),
        told("end", 2, 30, "a", end=60),
    )
    assert table[["id", "channel", "end"]].fillna(-1).values.tolist() == [
        [1, "c", -1],
        [1, "d", -1],
        [2, "a", 60],
    ]


def test_events_told_again_count_once_and_an_id_used_again_is_another_episode():
    first = [told("begin", 1, 10, "a"), told("end", 1, 8, "a", end=20)]
    table = history(*first, *first, told("begin", 1, 500, "b"), told("end", 1, 490, "b", end=600))
    assert table[["channel", "start", "end"]].values.tolist() == [["a", 8, 20], ["b", 490, 600]]


def test_a_torn_line_costs_only_itself_and_other_files_are_refused():
    with pytest.warns(fidiag.FidiagWarning, match="1 damaged line left out, from line 2"):
        assert len(history(told("begin", 1, 10, "a"), tail='{"event": "en')) == 1
    assert history().empty
    with pytest.raises(fidiag.FidiagError, match="mixes dates"):
        history(told("begin", 1, 10, "a"), told("begin", 2, "2024-01-01", "a"))
    for path, cause in (("today.csv", "is no history"), ("absent", "cannot be read")):
        with pytest.raises(fidiag.FidiagError, match=cause):
            read_history(path)
