import json
import shlex
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.cli.live import append

KEEP = "import sys; open('heard', 'a').write(sys.stdin.read()); print(sys.argv[1:])"
CLOCKS = {
    "seconds": lambda table: table,
    "dates": lambda table: table.assign(time=pd.to_datetime(table["time"] + 1.7e9, unit="s")),
    "none": lambda table: table.drop(columns="time"),
}


def gist(events):
    return [(e["event"], e["channel"], e["start"], e["end"]) for e in events if not stopped(e)]


def stopped(event):
    return event["event"] == "end" and event["ongoing"]


@pytest.fixture
def watch(run, model):
    def watch(table, *flags):
        table.to_csv("log.csv", index=False)
        return run("watch", model, "log.csv", "--no-follow", "--json", *flags)

    return watch


@pytest.mark.parametrize(
    ("clock", "rotated"), [("seconds", False), ("none", False), ("seconds", True), ("dates", True)]
)
@pytest.mark.slow
def test_restarts_change_no_event(watch, faulty, clock, rotated):
    table, events = CLOCKS[clock](faulty), []
    # A new dated file may repeat some rows.
    back = 20 * (clock == "dates")
    for first, stop in ((0, 50), (50, 150), (150, 303), (303, 400)):
        part = table[max(first - back, 0) * rotated : stop]
        events += watch(part, "--state", "state.json").json_lines
    whole = watch(table).json_lines
    assert gist(events) == gist(whole) != []
    assert events[-1] == whole[-1] | {"size": pytest.approx(whole[-1]["size"])}


def test_ctrl_c_keeps_the_place_of_a_watch_from_the_end(following):
    lines = Path("today.csv").read_text().splitlines(keepends=True)
    append(lines[:51])()
    flags = ("--from-end", "--state", "state.json")
    first = following(append(lines[51:151]), flags=flags).json_lines
    append(lines[151:281])()
    events = gist([*first, *following(flags=flags).json_lines])
    assert [event[:3] for event in events] == [("begin", "flow", 200), ("end", "flow", 200)]


def test_a_foreign_state_is_refused_and_left_alone(run, watch, faulty):
    for text in ("mine", "[]", '{"format": "fidiag watch 1"}'):
        Path("state.json").write_text(text)
        assert "not a state file" in watch(faulty, "--state", "state.json").error
        assert Path("state.json").read_text() == text
    assert "also uses" in watch(faulty, "--state", "log.csv").error
    watch(faulty[:50], "--state", "own.json")
    run("fit", "healthy.csv", "--inputs", "valve", "--horizon", 4, "-o", "other.zarr")
    assert "another model" in run("watch", "other.zarr", "log.csv", "--state", "own.json").error


def test_the_command_gets_each_beginning_and_end_and_meets_no_shell(watch, faulty):
    command = f"{shlex.join([sys.executable, '-c', KEEP])} > made"
    printed = watch(faulty, "--on-episode", command).json_lines
    heard = list(map(json.loads, Path("heard").read_text().splitlines()))
    assert heard[0].pop("text").startswith("flow has been reading")
    assert heard[0] == printed[0]
    assert [event[:2] for event in gist(heard)] == [
        *(("begin", "flow"), ("end", "flow"), ("begin", "level"))
    ]
    assert len(heard) == 3
    assert not Path("made").exists()


def test_a_failing_command_is_a_warning_and_an_unknown_one_an_error(watch, faulty):
    done = watch(faulty[:150], "--on-episode", shlex.join([sys.executable, "-c", "exit(7)"]))
    assert done.status == 0
    assert "ended with status 7" in done.err
    for command in ("", "./no-such-program", "'open"):
        assert "The command" in watch(faulty, "--on-episode", command).error
