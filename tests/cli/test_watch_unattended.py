"""`watch` with nobody looking: changed models, damaged files, full disks and silent loggers."""

import errno
import io
import json
import os
import re
import shlex
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import psutil
import pytest

import fidiag
from fidiag._api import files
from fidiag._api.history import read_history
from fidiag._cli.live import blindness, hook, memory, place, recent, stream
from fidiag._cli.live.troubles import Troubles
from tests.cli.live import append
from tests.released import record

STATE = ("--state", "state.json")
KEEP = shlex.join([sys.executable, "-c", "open('heard', 'a').write(open(0).read())"])


@pytest.fixture
def watch(run, model):
    def watch(table, *flags, model=model):
        table.to_csv("log.csv", index=False)
        return run("watch", model, "log.csv", "--no-follow", "--json", *flags)

    return watch


@pytest.fixture
def lines():
    return Path("today.csv").read_text().splitlines(keepends=True)


def gist(events):
    return [(e["event"], e["id"], e["channel"], e["start"]) for e in events]


def lines_in(path):
    return list(map(json.loads, Path(path).read_text().splitlines()))


def full(*_):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.mark.parametrize("exact", [True, False])
def test_a_drift_older_than_the_kept_samples_stays_a_drift(
    run, watch, model, healthy, monkeypatch, exact
):
    monkeypatch.setattr(recent, "_KEPT", 60)
    healthy["flow"] += np.maximum(healthy.index - 50, 0) / 200
    watch(healthy[:400], *STATE)
    if not exact:
        monkeypatch.setattr(memory, "__version__", "99")
    again = watch(healthy[:420], *STATE)
    (told,), (expected,) = again.json_lines, run("diagnose", model, "log.csv", "--json").episodes
    assert expected["kind"] == "drift"
    same = ("id", "start", "end", "channel", "kind", "confidence", *["samples", "size"] * exact)
    assert {key: told[key] for key in same} == pytest.approx({key: expected[key] for key in same})
    assert ("another version of fidiag" in again.err) != exact


@pytest.mark.slow
def test_an_updated_model_keeps_the_ids_and_the_open_episode(run, watch, model, faulty):
    watch(faulty[:350], *STATE)
    run("update", model, "healthy.csv", "-o", "new.zarr")
    again = watch(faulty[:380], *STATE, model="new.zarr")
    assert "the model has changed" in again.err
    assert gist(again.json_lines) == [("end", 2, "level", 600)]
    exact = watch(faulty, *STATE, model="new.zarr")
    assert "warning" not in exact.err
    assert gist(exact.json_lines) == [("end", 2, "level", 600)]


@pytest.mark.slow
def test_a_released_state_goes_on_with_an_updated_model(run):
    release = Path(__file__).parents[1] / "released" / "0.2.0"
    Path("state.json").write_bytes((release / "watch.json").read_bytes())
    fidiag.save(record.log(1000, 5, faulty=False), "more.zip")
    assert run("update", release / "sequential.zip", "more.zip", "-o", "new.zip").status == 0
    data = fidiag.load(release / "data.zip")
    news = record.watched("new.zip", data, record.WATCHED + 38, "state.json")
    assert gist(news)[-1:] == [("end", 1, "pump", "2024-01-01T00:06:20")]
    assert "begin" not in [each["event"] for each in news]


def test_a_state_that_cannot_be_stored_is_told_and_costs_no_id(watch, faulty, monkeypatch):
    take = stream.Stream.take

    def keeping_a_function(self, *arguments):
        self.foreign = len
        return take(self, *arguments)

    monkeypatch.setattr(stream.Stream, "take", keeping_a_function)
    assert "A restart will not be exact" in watch(faulty[:150], *STATE).err
    again = watch(faulty[:330], *STATE)
    assert "cannot be resumed exactly" in again.err
    assert gist(again.json_lines)[:2] == [("end", 1, "flow", 200), ("begin", 2, "level", 600)]


def test_a_damaged_state_is_one_clear_error_and_is_left_alone(watch, faulty):
    watch(faulty[:20], *STATE)
    text, rng = Path("state.json").read_text(), np.random.default_rng(0)
    digits = rng.choice([found.start() for found in re.finditer("[1-8]", text)][1:], 4)
    changed = [f"{text[:at]}9{text[at + 1 :]}" for at in digits]
    for damaged in ("", text[: len(text) // 2], "[" * 10**5, "\0" * 99, '{"format": 2}', *changed):
        Path("state.json").write_text(damaged)
        assert "is damaged" in watch(faulty[:20], *STATE).error
        assert Path("state.json").read_text() == damaged
    Path("state.json").write_text(text.replace("watch 2", "watch 3"))
    assert "later release" in watch(faulty[:20], *STATE).error


def test_a_full_disk_is_a_warning_and_the_history_catches_up(following, lines, monkeypatch):
    append(lines[:20])()
    with monkeypatch.context() as disk:

        def fill():
            disk.setattr(os, "fsync", full)
            disk.setattr(files, "sync", full)

        acts = fill, append(lines[20:150]), disk.undo, append(lines[150:260])
        watched = following(*acts, flags=(*STATE, "--history", "history.jsonl"))
    for name in ("state.json", "history.jsonl"):
        assert f"{name} cannot be written: No space left" in watched.err
    assert gist(watched.json_lines) == [("begin", 1, "flow", 200), ("end", 1, "flow", 200)]
    assert gist(lines_in("history.jsonl")) == gist(watched.json_lines)
    assert not list(Path().glob(".*.part"))
    assert following(flags=STATE).json_lines == []


def test_output_on_a_full_disk_does_not_stop_the_command(watch, faulty, monkeypatch):
    class Full(io.StringIO):
        flush = full

    monkeypatch.setattr(sys, "stdout", output := Full())
    monkeypatch.setattr("fidiag._cli.terminal.abandon_output", lambda: None)
    monkeypatch.setattr("fidiag._cli.live.tail._wait", lambda _: True)
    watched = watch(faulty[:260], "--on-episode", KEEP)
    assert (watched.status, watched.err.count("cannot be printed")) == (0, 2)
    assert gist(lines_in("heard")) == gist(map(json.loads, output.getvalue().splitlines())) != []


def test_going_blind_and_recovering_reach_the_command_once(following, lines, monkeypatch):
    clock = SimpleNamespace(now=0.0, time=lambda: clock.now)
    monkeypatch.setattr(blindness, "time", clock)

    def wait(seconds):
        return lambda: setattr(clock, "now", clock.now + seconds)

    append(lines[:21])()
    flags = (*STATE, "--on-episode", KEEP)
    assert following(wait(59), flags=flags).json_lines == []
    (blind,) = following(wait(2), wait(100), flags=flags).json_lines
    blanks = [f"{2 * row},,,,\n" for row in range(30, 70)]
    later = following(wait(9), append([*lines[21:31], *blanks, *lines[71:95]]), flags=flags)
    told = [blind, *later.json_lines]
    assert [(e["event"], e["cause"], e["start"], e["ongoing"]) for e in told] == [
        ("blind", "no rows", 38, True),
        ("recovered", "no rows", 38, False),
        ("blind", "no valid rows", 58, True),
        ("recovered", "no valid rows", 58, False),
    ]
    assert told[1]["end"] == 40
    heard = lines_in("heard")
    assert "no row has come for 61 s" in heard[0]["text"]
    assert heard == [each | {"text": x["text"]} for each, x in zip(told, heard, strict=True)]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a shell and poll")
@pytest.mark.slow
def test_a_silent_pipe_is_blindness_too(start, model, lines):
    process = start("watch", model, "--json", "--blind-after", "0.5")
    assert json.loads(process.stdout.readline())["event"] == "blind"
    process.stdin.write("".join(lines[:30]).encode())
    process.stdin.flush()
    assert json.loads(process.stdout.readline())["event"] == "recovered"


@pytest.mark.skipif(sys.platform == "win32", reason="needs a shell")
def test_a_command_that_hangs_is_ended_with_its_children(monkeypatch):
    monkeypatch.setattr(hook, "_PATIENCE", 1)
    with pytest.warns(fidiag.FidiagWarning, match="stopped after 1 s"):
        hook.Hook("sh -c 'sleep 60 & echo $! > child; wait'", Troubles()).run({})

    def runs():
        try:
            return psutil.Process(int(Path("child").read_text())).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 20
    while runs():
        assert time.monotonic() < deadline


@pytest.mark.parametrize(
    ("log", "rotated", "foreign"),
    [
        ("box1.csv", ["box1.csv.2", "box1.csv.1"], "box2.csv.1"),
        ("box1.csv", ["box1-2024-03-14.csv", "box1-2024-03-15.csv"], "box2-2024-03-15.csv"),
        ("box1.csv", ["20240314-box1.csv", "20240315-box1.csv"], "20240315-box2.csv"),
        ("log.csv", ["old.csv"], "log-2.csv"),
    ],
)
def test_rotated_files_are_read_in_order_and_no_other_plants(lines, log, rotated, foreign):
    read = place.Place()
    append(lines[:10], log)()
    read.add(place.Lines([line.strip() for line in lines[:10]], status=Path(log).stat()))
    Path(log).rename(rotated[0])
    for at, name in enumerate([*rotated, log], 1):
        append(lines[10 * at : 10 * at + 10], name)()
    append(lines[200:], foreign)()
    with pytest.warns(fidiag.FidiagWarning, match="rotated meanwhile"):
        found = list(place.lines_from(read.mark(), log, None, Troubles(), follow=False))
    texts = [f"{text}\n" for each in found if not each.old for text in each.texts]
    assert texts == lines[10 : 20 + 10 * len(rotated)]


def test_rows_that_wait_in_the_next_file_are_no_silence(watch, faulty):
    watch(faulty[:20], *STATE)
    Path("log.csv").rename("log.csv.1")
    state = json.loads(Path("state.json").read_text())
    with pytest.MonkeyPatch.context() as later:
        later.setattr(blindness, "time", SimpleNamespace(time=lambda: time.time() + 3600))
        assert watch(faulty[20:40], *STATE).json_lines == []
    assert json.loads(Path("state.json").read_text()) != state


def test_a_rotated_file_that_is_gone_is_warned_of(watch, faulty):
    watch(faulty[:20], *STATE)
    assert "nor beside it" in watch(faulty[30:50], *STATE).err


@pytest.mark.parametrize("flags", [("--resample", 2), ("--resample", 2, "--hold", 3)])
def test_uneven_rows_are_resampled_as_diagnose_does(run, watch, model, faulty, flags):
    faulty["time"] += np.random.default_rng(0).uniform(-0.3, 0, len(faulty)).round(3) + 2
    events = faulty[["time", "valve"]][::9].assign(time=faulty["time"] - 0.3)
    watched = watch(pd.concat([faulty.drop(range(250, 260)), events]).sort_values("time"), *flags)
    ends = [each for each in watched.json_lines if each.pop("event") == "end"]
    episodes = run("diagnose", model, "log.csv", "--json", *flags).episodes
    assert [e["channel"] for e in episodes] == ["flow", "level"]
    assert ends == [
        each | {key: pytest.approx(each[key]) for key in ("size", "confidence", "amount")}
        for each in episodes
    ]


def test_what_cannot_be_resampled_is_refused(watch, faulty):
    assert "sample time of 4 s" in watch(faulty, "--resample", 4).error
    assert "--hold" in watch(faulty[::2], "--resample", 2).error
    assert "no time" in watch(faulty.drop(columns="time"), "--resample", 2).error


@pytest.mark.filterwarnings("ignore::fidiag.FidiagWarning")
@pytest.mark.slow
def test_an_air_handlers_historian_gives_the_episodes_of_diagnose(run, shared_data):
    log, reading = shared_data / "logs" / "AHU7.csv", ("--resample", 900)
    signals = ("--inputs", "1,2,3,6,10", "--outputs", "7,9,11,12", "--trusted", 10)
    run("fit", log, *signals, *reading, "--when", "#6 > 0", "--end", "2025-02-01", "-o", "m.zarr")
    run("watch", "m.zarr", log, "--no-follow", "--history", "history.jsonl", *reading)
    expected = pd.DataFrame(run("diagnose", "m.zarr", log, "--json", *reading).episodes)
    told = read_history("history.jsonl").sort_values("id")
    for name in ("id", "verdict", "samples", "record"):
        assert told[name].tolist() == expected.sort_values("id")[name].tolist()


@pytest.mark.slow
def test_the_report_shows_the_history_as_text(run, model, watch, faulty, monkeypatch):
    for name in ("over_time", "look_alikes", "singular_values"):
        monkeypatch.setattr(f"fidiag._report.figures.{name}", lambda *_: [])
    watch(faulty, "--history", "history.jsonl")
    spell = {"event": "recovered", "id": None, "start": 900, "text": "<b>no rows"}
    append(json.dumps(spell) + "\n", "history.jsonl")()
    assert run("report", model, "today.csv", "--history", "history.jsonl").status == 0
    page = " ".join(Path("report.html").read_text("utf-8").split())
    section = re.search('id="history">(.*?)</section>', page)[1]
    assert "2 episodes and 1 blind spell." in section
    assert re.search("still on.*id 2.*level has been.*&lt;b&gt;no rows.*id 1.*flow was", section)
    assert "is no history" in watch(faulty, "--history", "healthy.csv").error
    assert "also uses" in watch(faulty, "--history", "a.json", "--state", "a.json").error
