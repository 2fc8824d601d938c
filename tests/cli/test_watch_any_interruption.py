"""Stops, kills and rotations at any byte of the log leave the episodes of `diagnose`."""

import gzip
import json
import os
import shutil
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fidiag._api.history import last_events
from fidiag._cli.live.stream import Stream
from tests.cli.live import append

LOG = Path("log.csv")
KEEPING = ("--state", "state.json", "--history", "history.jsonl")


def dates(table):
    return table.assign(time=pd.to_datetime(table["time"] + 1.7e9, unit="s"))


def late(table):
    return table.assign(time=table["time"] + 1.6 * (table.index % 7 == 3))


def twice(table):
    return dates(pd.concat([table, table.assign(time=table["time"] + 1)]).sort_values("time"))


def tag_by_tag(table):
    parts = table[["time", "valve", "level"]], table[["time", "flow", "pressure"]]
    return pd.concat(parts).sort_values("time", kind="stable")


def past_midnight(table):
    return table.assign(time=pd.to_datetime(table["time"] - 100, unit="s").dt.strftime("%T"))


LOGS = {
    "averaged": (twice, ("--resample", 2)),
    "late stamps": (late, ()),
    "held": (tag_by_tag, ("--resample", 2, "--hold", 5)),
    "no time": (lambda table: table.drop(columns="time"), ("--dt", 2)),
    "times of day": (past_midnight, ()),
    "records": (lambda table: dates(table).assign(record=table.index // 150), ()),
    "filled gap": (lambda table: table.drop(range(95, 105)), ("--gaps", "missing")),
    "delays": (dates, ("--on-delay", 3)),
}


class Killed(BaseException):
    pass


def rotate(how, header):
    """As logrotate does: the numbers move up, and a file keeps its time."""
    for path in sorted(Path().glob("log.csv.*"), reverse=True):
        _, _, number, *packed = path.name.split(".")
        path.rename(".".join(["log.csv", f"{int(number) + 1:02}", *packed]))
    if how == "rename":
        LOG.rename("log.csv.01")
    elif how == "copy":
        shutil.copy(LOG, "log.csv.01")
    else:
        Path("log.csv.01.gz").write_bytes(gzip.compress(LOG.read_bytes()))
        os.utime("log.csv.01.gz", ns=(LOG.stat().st_mtime_ns,) * 2)
        LOG.unlink()
    LOG.write_text(header)


def acts_of_a_logger(text, rng):
    """Pairs of a write, which may end within a row, and a rotation after it or None."""
    header, cuts = text[: text.index("\n") + 1], []
    for at in sorted(rng.integers(1, len(text) - 1, 9).tolist()):
        how = rng.choice(["", "", "rename", "copy", "compress"])
        cuts.append((text.index("\n", at) + 1 if how else at, how))
    cuts = [(0, ""), *sorted(dict(cuts).items()), (len(text), "")]
    return [
        (append(text[start:stop]), how and (how, header * int(rng.integers(2))))
        for (start, _), (stop, how) in pairwise(cuts)
    ]


def interrupted_at_random(run, following, model, monkeypatch, text, flags, rng):
    take, rows_left = Stream.take, [np.inf]

    def mortal(stream, *arguments):
        rows_left[0] -= 1
        if rows_left[0] < 0:
            raise Killed
        return take(stream, *arguments)

    def kill():
        raise Killed

    monkeypatch.setattr(Stream, "take", mortal)
    acts = acts_of_a_logger(text, rng)
    acts[0][0]()
    following(flags=flags)
    for (_, rotation), (write, _) in pairwise(acts):
        ending = rng.choice(["down", "stop", "to the end", "kill", "kill in a row"])
        rows_left[0] = rng.integers(40) if ending == "kill in a row" else np.inf
        steps = [lambda given=rotation: rotate(*given)] * bool(rotation) + [write]
        # The logger acts while the watch is down, or else while it waits.
        while steps and (ending in ("down", "to the end", "kill in a row") or rng.integers(2)):
            steps.pop(0)()
        with suppress(Killed):
            if ending == "to the end":
                with monkeypatch.context() as patched:
                    patched.setattr("fidiag._cli.live.tail._wait", lambda _: True)
                    assert run("watch", model, LOG, "--no-follow", *flags).status == 0
            elif ending != "down":
                done = following(*steps, *[kill] * (ending == "kill"), flags=flags)
                assert done.status == 0, done.err
                assert "exact" not in done.err
    rows_left[0] = np.inf
    monkeypatch.setattr("fidiag._cli.live.tail._wait", lambda _: True)


def assert_history_holds(episodes):
    told = [row for event in last_events("history.jsonl") for row in event]
    assert len(told) == len(episodes) > 0
    for row, episode in zip(told, episodes, strict=True):
        assert {key: row[key] for key in episode} == episode | {
            key: pytest.approx(episode[key]) for key in ("size", "confidence", "amount")
        }


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 8))]
)
def test_the_episodes_are_those_of_diagnose(run, following, model, faulty, monkeypatch, seed):
    change, flags = list(LOGS.values())[seed % len(LOGS)]
    text = change(faulty).to_csv(index=False, lineterminator="\n")
    Path("whole.csv").write_text(text)
    episodes = run("diagnose", model, "whole.csv", "--json", *flags).episodes
    rng = np.random.default_rng(seed)
    interrupted_at_random(run, following, model, monkeypatch, text, (*flags, *KEEPING), rng)
    assert run("watch", model, LOG, "--no-follow", *flags, *KEEPING).status == 0
    assert_history_holds(episodes)


@pytest.mark.slow
def test_a_process_that_is_killed_goes_on_from_its_last_save(run, start, model):
    lines = Path("today.csv").read_text().splitlines(keepends=True)
    append(lines[:150])()
    process = start("watch", model, str(LOG), "--json", *KEEPING)
    assert json.loads(process.stdout.readline())["event"] == "begin"
    process.kill()
    process.wait()
    append(lines[150:])()
    run("watch", model, LOG, "--no-follow", *KEEPING)
    assert_history_holds(run("diagnose", model, LOG, "--json").episodes)
