import json
import re
import signal
import sys
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from fidiag._cli.live import tail
from tests.cli.live import append

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and poll")


@pytest.fixture
def lines():
    """The header, then one line a sample."""
    return Path("today.csv").read_text().splitlines(keepends=True)


def assert_ends_are(events, episodes):
    ends = [event for event in events if event.pop("event") == "end"]
    assert len(events) == 2 * len(ends) > 0
    # An episode that returns is told again, and its last end holds.
    ends = list({(each["id"], each["channel"]): each for each in ends}.values())
    assert ends == [
        episode | {key: pytest.approx(episode[key]) for key in ("size", "confidence", "amount")}
        for episode in episodes
    ]


def late_dates(seconds):
    """The twelfth lasts for longer than the first bytes that are looked at."""
    return (pd.Timestamp("2024-03-12 23:50") + pd.to_timedelta(seconds, "s")).dt.strftime("%D %T")


CHANGES = {
    "clean": (lambda table: table, ()),
    "no time": (lambda table: table.drop(columns="time"), ()),
    "dt": (lambda table: table.drop(columns="time"), ("--dt", 2)),
    "dates": (lambda t: t.assign(time=pd.to_datetime(t["time"] + 1.7e9, unit="s")), ()),
    "zone": (lambda t: t.assign(time=pd.to_datetime(t["time"], unit="s", utc=True)), ()),
    "day shown late": (lambda t: t.assign(time=late_dates(t["time"])), ()),
    "garbage": (lambda table: table.astype(object).mask(table["time"] == 300, "?", axis=0), ()),
    "other rows": (
        lambda t: pd.concat([t, t[["time"]][::7] + t["time"].diff().median() / 3]).sort_values(
            "time"
        ),
        (),
    ),
    "flag": (lambda t: t.assign(valid=(t.index != 150) * 1), ()),
    "records": (lambda t: t.assign(record=t.index // 150), ()),
    "records alone": (lambda t: t.assign(record=t.index // 150).drop(columns="time"), ()),
    "row numbers": (lambda t: t.assign(record=t.index), ()),
    "word": (lambda t: t.assign(level=t["level"].astype(object).mask(t.index == 150, "Bad")), ()),
    "gap": (lambda table: table.drop(range(140, 150)), ()),
    "filled gap": (lambda table: table.drop(range(140, 150)), ("--gaps", "missing")),
    "repeat": (lambda t: pd.concat([t[:151], t[150:]]), ("--unordered", "drop")),
    "restart": (lambda t: t.assign(time=t["time"] % 300), ("--unordered", "split")),
    "delays": (lambda table: table, ("--on-delay", 1, "--off-delay", 0)),
    "renamed": (lambda table: table.rename(columns={"flow": "FT"}), ("--outputs", "flow=FT")),
}


@pytest.mark.parametrize("change", CHANGES)
def test_watch_gives_the_episodes_of_diagnose(run, model, faulty, change, monkeypatch):
    monkeypatch.setattr(tail, "_BYTES_PER_READ", 2000)
    edit, flags = CHANGES[change]
    edit(faulty).to_csv("log.csv", index=False)
    watched = run("watch", model, "log.csv", "--no-follow", "--json", *flags)
    assert_ends_are(
        watched.json_lines, run("diagnose", model, "log.csv", "--json", *flags).episodes
    )


SUBTLE = {
    "faint": (lambda t: t["flow"] + 0.07 * (t.index >= 400), "bias"),
    "frozen": (lambda t: t["flow"].mask(t.index.isin(range(400, 800)), 0.5), "frozen"),
    "missing": (lambda t: t["flow"].mask(t.index.isin(range(400, 800))), "missing"),
}


@pytest.mark.filterwarnings("ignore:Only .* could be judged")
@pytest.mark.parametrize("fault", SUBTLE)
@pytest.mark.slow
def test_watch_hears_what_raises_no_alarm_as_diagnose_does(run, model, healthy, fault):
    reads, kind = SUBTLE[fault]
    healthy.assign(flow=reads)[:1000].to_csv("log.csv", index=False)
    (episode,) = run("diagnose", model, "log.csv", "--json").episodes
    assert (episode["channel"], episode["kind"]) == ("flow", kind)
    first, *updates, last = run("watch", model, "log.csv", "--no-follow", "--json").json_lines
    assert [event["event"] for event in updates] == ["update"] * len(updates)
    assert_ends_are([first, last], [episode])


def test_text_gives_a_line_as_each_episode_begins_and_ends(run, model):
    done = run("watch", model, "today.csv", "--no-follow")
    begins, ends, _, last = done.out.splitlines()
    assert re.match(r"begins +\(isolated\) flow has been .* since 200 s\.", begins)
    assert re.match(r"ends +\(isolated\) flow was reading .* from 200 s to", ends)
    assert last.split(") ")[1] in run("diagnose", model, "today.csv").text
    assert last.startswith("still on")
    assert done.err == "stopped: 395 of 400 samples checked, 2 fault episodes.\n"


@pytest.mark.parametrize("bad", ["sensor bus error\n", "300,0.1\n", "300,1,2,3,4,5,6\n", "\1\2\n"])
@pytest.mark.slow
def test_a_bad_row_counts_as_missing(run, model, lines, bad):
    Path("log.csv").write_text("".join([*lines[:151], bad, *lines[152:]]))
    Path("hole.csv").write_text("".join([*lines[:151], "300,,,,\n", *lines[152:]]))
    watched = run("watch", model, "log.csv", "--no-follow", "--json")
    assert_ends_are(watched.json_lines, run("diagnose", model, "hole.csv", "--json").episodes)
    assert "counts as missing" in watched.err


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.slow
def test_a_repeated_header_may_move_the_columns(run, model, faulty, order, timed):
    table = faulty if timed else faulty.drop(columns="time")
    table.to_csv("whole.csv", index=False)
    parts = (table[:150], table[150:].iloc[:, ::order])
    Path("log.csv").write_text("".join(part.to_csv(index=False) for part in parts))
    watched = run("watch", model, "log.csv", "--no-follow", "--json")
    assert_ends_are(watched.json_lines, run("diagnose", model, "whole.csv", "--json").episodes)
    assert "bad row" not in watched.err


def test_a_new_header_without_a_channel_ends_the_watch(run, model, lines):
    Path("log.csv").write_text("".join([*lines[:50], "time,valve,level,T,pressure\n", *lines[50:]]))
    assert "no column 'flow'" in run("watch", model, "log.csv", "--no-follow").error


def test_a_log_is_followed_through_half_lines_rotation_and_truncation(run, model, lines, following):
    log, text = Path("log.csv"), "".join(lines[:130])

    def rotate():
        log.rename("old.csv")
        log.touch()

    log.touch()
    watched = following(
        append(text[:9]),
        append(text[9:-4]),
        append(text[-4:]),
        rotate,
        append(lines[130:140], "old.csv"),
        append([lines[0], *lines[140:160]]),
        # Emptied, and longer than before by the time that it is looked at again; and no header.
        lambda: log.write_text("".join(lines[160:320])),
        lambda: log.write_text(""),
        append([lines[0], *lines[320:]]),
    )
    assert "rotated or truncated" in watched.err
    assert_ends_are(watched.json_lines, run("diagnose", model, "today.csv", "--json").episodes)


def test_a_rotated_log_may_change_its_dialect_but_not_lose_a_channel(faulty, following):
    def replace(table, **dialect):
        return lambda: table.to_csv("log.csv", index=False, **dialect)

    replace(faulty[:150])()
    watched = following(replace(faulty[150:].iloc[:, ::-1], sep=";", decimal=","))
    begun = [event for event in watched.json_lines if event["event"] == "begin"]
    assert [(event["channel"], event["start"]) for event in begun] == [
        ("flow", 200),
        ("level", 600),
    ]
    replace(faulty[:50])()
    assert "no column" in following(replace(faulty[50:].set_axis(list("tabcd"), axis=1))).error


def test_from_end_skips_the_past(lines, following):
    append([*lines[:250], lines[250][:5]])()
    watched = following(append([lines[250][5:], *lines[251:]]), flags=["--from-end"])
    assert {event["channel"] for event in watched.json_lines} == {"level"}
    assert "146 of 151 samples" in watched.err


def test_what_can_never_be_diagnosed_is_refused_or_warned_of(run, model, faulty):
    def watch(table):
        table.to_csv("log.csv", index=False)
        return run("watch", model, "log.csv", "--no-follow")

    assert "sample time of 4 s" in watch(faulty[::2]).error
    assert "sample time of 2.1 s" in watch(faulty.assign(time=1.05 * faulty["time"])).error
    assert "no column 'flow'" in watch(faulty.drop(columns="flow")).error
    stamps = pd.date_range("2024-02-01", periods=400, freq="2s").strftime("%d/%m/%Y %H:%M:%S")
    assert "--day-first" in watch(faulty.assign(time=stamps)).error
    dead = watch(faulty.assign(flow="Bad"))
    assert "'flow' has no value" in dead.err
    assert "0 of 400 samples checked" in dead.err
    assert "flow has been missing since 0 s" in dead.out
    assert "absent.csv" in run("watch", model, "absent.csv").error


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.integers(1, 20),
)
def test_lines_do_not_depend_on_how_the_bytes_arrive(encoding, end, size):
    lines = ["time,T [°C],µ", "0,1.5,2", "", "1,2.5,3"]
    content, decoder = end.join(lines).encode(encoding), tail.Decoder(None)
    parts = [content[at : at + size] for at in range(0, len(content), size)]
    assert [line for part in parts for line in decoder.feed(part)] == lines[:-1]
    assert decoder.feed(b"", last=True) == lines[-1:]


@posix
@pytest.mark.parametrize("ending", ["Ctrl-C", "closed pipe"])
@pytest.mark.slow
def test_an_episode_is_printed_at_once_and_the_watch_ends_cleanly(start, model, lines, ending):
    process = start("watch", model, "--json")
    process.stdin.write("".join(lines[:130]).encode())
    process.stdin.flush()
    begun = json.loads(process.stdout.readline())
    assert (begun["event"], begun["start"], begun["end"]) == ("begin", 200, None)
    if ending == "Ctrl-C":
        process.send_signal(signal.SIGINT)
        assert json.loads(process.stdout.readline())["ongoing"]
    else:
        process.stdout.close()
    assert process.wait(timeout=60) == 0
    assert all(line.startswith(b"stopped: ") for line in process.stderr)


def test_another_unit_than_the_models_is_warned_of(run, healthy, faulty):
    healthy.rename(columns={"level": "level [m]"}).to_csv("a.csv", index=False)
    faulty.rename(columns={"level": "level [mm]"}).to_csv("b.csv", index=False)
    run("fit", "a.csv", "--inputs", "valve", "--horizon", 6, "-o", "m.zarr")
    assert run("watch", "m.zarr", "b.csv", "--no-follow").err.count("is in 'mm'") == 1
