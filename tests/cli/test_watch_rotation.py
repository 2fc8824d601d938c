"""`watch` under loggers that rotate, crash and begin again in the middle of a line."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import fidiag
from fidiag._cli.live.watcher import Watcher
from tests.cli.live import append

CHANNELS = ["valve", "level", "flow", "pressure"]
LOG = Path("log.csv")


def dated(table, form):
    return table.assign(time=pd.to_datetime(table["time"] + 1.7e9, unit="s").dt.strftime(form))


DIALECTS = {
    "plain": (lambda table: table, {}),
    "no time": (lambda table: table.drop(columns="time"), {}),
    "zoned and quoted": (lambda t: dated(t, "%Y-%m-%dT%H:%M:%SZ"), {"quoting": csv.QUOTE_ALL}),
    "German": (
        lambda table: dated(table, "%d.%m.%Y %H:%M:%S"),
        {"sep": ";", "decimal": ",", "lineterminator": "\r\n"},
    ),
    "spaces": (lambda table: table, {"sep": " "}),
    "row labels": (lambda table: table, {"index": True}),
    "words first": (lambda t: t.assign(state="OK")[["state", *t.columns]], {"sep": "\t"}),
    "remarks": (lambda table: table.assign(note="flow high, level low"), {}),
}


@pytest.fixture
def diagnosed(monkeypatch):
    """The values of each sample that reaches the diagnoser, apart from the missing ones."""
    rows, step = [], Watcher._step

    def noting(watcher, values):
        if not np.isnan(values).all():
            rows.append(values.tolist())
        step(watcher, values)

    monkeypatch.setattr(Watcher, "_step", noting)
    return rows


def renamed(text):
    def act():
        LOG.replace("log.1")
        LOG.write_bytes(text.encode())

    return act


def truncated(text):
    return lambda: LOG.write_bytes(text.encode())


def pieces(table, dialect, goes_on):
    """Texts of four rows. Each is cut in its last row, one character later than the one before.

    The next `goes_on` with the rest of that row, with the next row, or with names in a new order.
    """
    change, style = DIALECTS[dialect]
    table, texts, rest = change(table), [], ""
    for count in range(1, len(table) // 4):
        names = goes_on == "names" or count == 1
        table = table.iloc[:, ::-1] if goes_on == "names" and count > 1 else table
        part = table[4 * count - 4 : 4 * count].to_csv(header=names, **{"index": False} | style)
        *whole, last = part.splitlines(keepends=True)
        if count > len(last.rstrip()):
            return [*texts, rest + part]
        texts.append(rest + "".join(whole) + last[:count])
        rest = last[count:] * (goes_on == "rest")
    pytest.fail("The table is too short.")


def assert_only_cut_rows_are_lost(watched, diagnosed, table, cuts, *, next_too=False):
    assert watched.json_lines == []
    rows = table[CHANNELS].values.tolist()[: 4 * cuts + 4]
    assert diagnosed == [row for row in rows if row in diagnosed]
    lost = {at % 4 for at, row in enumerate(rows) if row not in diagnosed}
    assert lost <= ({3, 0} if next_too else {3})


@pytest.mark.parametrize("goes_on", ["rest", "next row", "names"])
@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.slow
def test_a_rotation_may_cut_a_row_anywhere(following, diagnosed, healthy, dialect, goes_on):
    first, *later = pieces(healthy, dialect, goes_on)
    truncated(first)()
    watched = following(*((renamed, truncated)[at % 2](text) for at, text in enumerate(later)))
    # A whole row after a cut in the first cell cannot be told from the rest of the cut one.
    next_too = goes_on == "next row"
    assert_only_cut_rows_are_lost(watched, diagnosed, healthy, len(later), next_too=next_too)
    assert goes_on != "rest" or "new record" not in watched.err


@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.slow
def test_new_names_may_be_stuck_to_a_torn_row(following, diagnosed, healthy, dialect):
    texts = pieces(healthy, dialect, "names")
    truncated("".join(texts))()
    assert_only_cut_rows_are_lost(following(), diagnosed, healthy, len(texts) - 1)


@pytest.mark.parametrize("title", ["", "Tank log\nRate,0.5\n", "# "])
def test_new_names_may_follow_a_torn_row(following, diagnosed, healthy, title):
    texts = pieces(healthy, "plain", "names")[:20]
    truncated("".join(f"{title}{text}\n" for text in texts))()
    watched = following()
    assert watched.json_lines == []
    assert diagnosed == healthy[CHANNELS][:80].drop(range(3, 80, 4)).values.tolist()
    assert "19 bad rows" in watched.err  # the last waits for a row to follow it


@pytest.mark.parametrize("cut", [1, 5, 9, 30])
@pytest.mark.parametrize("again", [False, True])
def test_a_rotation_may_cut_the_names(following, diagnosed, healthy, cut, again):
    text = healthy[:20].to_csv(index=False)
    truncated(text[:cut])()
    assert following(renamed(text if again else text[cut:])).json_lines == []
    assert diagnosed == healthy[CHANNELS][:20].values.tolist()


def test_from_end_follows_the_latest_names(following, diagnosed, healthy):
    moved = healthy.iloc[:, ::-1]
    truncated(healthy[:50].to_csv(index=False) + moved[50:99].to_csv(index=False))()
    following(append(moved[99:120].to_csv(index=False, header=False)), flags=["--from-end"])
    assert diagnosed == healthy[CHANNELS][99:120].values.tolist()


def test_the_order_of_day_and_month_outlasts_new_names(following, diagnosed, healthy):
    dates = pd.date_range("2024-01-31 23:59:20", periods=40, freq="2s")
    table = healthy[:40].assign(time=dates.strftime("%d/%m/%Y %H:%M:%S"))
    truncated(table[:20].to_csv(index=False))()
    watched = following(renamed(table[20:].iloc[:, ::-1].to_csv(index=False)))
    assert "35 of 40 samples" in watched.err


def test_a_deleted_log_is_warned_of_and_waited_for(following, diagnosed, healthy):
    truncated(healthy[:20].to_csv(index=False))()
    back = truncated(healthy[20:40].to_csv(index=False))
    watched = following(LOG.unlink, lambda: None, lambda: None, back)
    assert watched.err.count("log.csv was deleted") == 1
    assert diagnosed == healthy[CHANNELS][:40].values.tolist()


@pytest.mark.parametrize("polls", [3, 60])
def test_a_renamed_log_is_read_on_and_missed_after_a_while(following, diagnosed, healthy, polls):
    lines = healthy[:40].to_csv(index=False).splitlines(keepends=True)
    append(lines[:20])()
    idle = [lambda: None] * polls
    watched = following(lambda: LOG.rename("old.csv"), append(lines[20:], "old.csv"), *idle)
    assert watched.err.count("moved away") == (polls == 60)
    assert diagnosed == healthy[CHANNELS][:40].values.tolist()


def test_a_link_that_is_pointed_at_the_next_file(following, diagnosed, healthy):
    lines = healthy[:40].to_csv(index=False).splitlines(keepends=True)
    Path("days").mkdir()
    append(lines[:20], "days/1.csv")()
    LOG.symlink_to("days/1.csv")

    def next_day():
        append(lines[20:30], "days/1.csv")()
        append(lines[30:], "days/2.csv")()
        LOG.unlink()
        LOG.symlink_to("days/2.csv")

    following(next_day)
    assert diagnosed == healthy[CHANNELS][:40].values.tolist()


def test_no_file_is_open_while_it_waits(following):
    shutil.copy("today.csv", LOG)
    held = []
    watched = following(lambda: held.extend(file.path for file in psutil.Process().open_files()))
    assert "395 of 400" in watched.err
    assert str(LOG.resolve()) not in held


def test_the_same_trouble_is_told_three_times_and_then_at_powers_of_ten(following, healthy):
    lines = healthy[:200].to_csv(index=False).splitlines(keepends=True)
    append(lines[:20])()
    files = ["".join([lines[at], "bus error\n", lines[at + 1]]) for at in range(20, 44, 2)]
    err = following(*map(renamed, files)).err
    assert err.count("'bus error'") == err.count("was rotated") == 4
    assert "That makes 10 rotations" in err


def test_names_that_are_numbers_may_move_too(run, diagnosed, healthy):
    table = healthy.set_axis(["time", "101", "102", "103", "104"], axis=1)
    fidiag.save(fidiag.fit(fidiag.read(table, inputs="101"), horizon=6), "numbered.zarr")
    moved = table[40:80].iloc[:, ::-1].to_csv(index=False)
    truncated(table[:40].to_csv(index=False) + "78.0,0.\n" + moved)()
    assert run("watch", "numbered.zarr", LOG, "--no-follow", "--json").json_lines == []
    assert diagnosed == healthy[CHANNELS][:80].values.tolist()
