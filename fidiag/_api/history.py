"""Read the history that `fidiag watch` keeps: JSON lines, with each event in the order told."""

import json
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fidiag._archive.files import real_path
from fidiag._core.data.dataset import date_unit
from fidiag._core.episodes.table import episode_table
from fidiag._errors import FidiagError, counted, warn

#: The events that begin and end a spell in which nothing could be checked.
BLIND, RECOVERED = "blind", "recovered"
_EVENTS = ("begin", "update", "end", BLIND, RECOVERED)
# The lines of one event, one for each blamed channel, agree in these.
_SHARED = ("event", "id", "start", "end", "samples", "verdict", "text")

Event = list[dict[str, Any]]


def read_history(path: str | os.PathLike[str]) -> pd.DataFrame:
    """The last telling of each episode, with the columns of `events`, in the order first told.

    `end` is missing for an episode that is still on. Blind spells are left out.
    """
    rows = [
        row | {"end": None} if row.get("ongoing") else row
        for event in last_events(path)
        for row in event
        if row["event"] not in (BLIND, RECOVERED)
    ]
    try:
        return _table(rows)
    except (ValueError, TypeError, OverflowError) as error:
        raise FidiagError(
            f"{path} is damaged, or mixes dates with other times. Keep one history for each log."
        ) from error


def last_events(path: str | os.PathLike[str]) -> list[Event]:
    """The last event of each episode and of each blind spell, in the order first told.

    A watch without a state file counts from 1 again. So an id that begins with a start that it
    never had is another episode, and not the return of one.
    """
    found: list[Event] = []
    by_id: dict[int | None, int] = {}
    by_start: dict[tuple[int | None, str | float], int] = {}
    for event in _events(path):
        number, start = event[0].get("id"), event[0]["start"]
        if event[0]["event"] in ("begin", BLIND) or number not in by_id:
            by_id[number] = by_start.get((number, start), len(found))
        at = by_start[number, start] = by_id[number]
        found[at : at + 1] = [event]
    return found


def _events(path: str | os.PathLike[str]) -> Iterator[Event]:
    event: Event = []
    for row in _rows(path):
        if event and (
            any(row.get(key) != event[0].get(key) for key in _SHARED)
            or any(row.get("channel") == each.get("channel") for each in event)
        ):
            yield event
            event = []
        event.append(row)
    if event:
        yield event


def _rows(path: str | os.PathLike[str]) -> Iterator[dict[str, Any]]:
    """A crash can leave half a line, which must not cost the rest."""
    if not isinstance(path, str | os.PathLike):
        raise FidiagError(f"A history is the path of a file, not {type(path).__name__}.")
    count, bad = 0, []
    try:
        with real_path(path).open(encoding="utf-8-sig", errors="replace") as file:
            for number, line in enumerate(file, 1):
                if row := _parsed(line):
                    count += 1
                    yield row
                elif line.strip():
                    bad.append(number)
    except OSError as error:
        raise FidiagError(f"The history {path} cannot be read: {error.strerror}.") from error
    if bad and not count:
        raise FidiagError(f"{path} is no history. Give the file of 'fidiag watch --history'.")
    if bad:
        warn(f"{path}: {counted(len(bad), 'damaged line')} left out, from line {bad[0]}.")


def _parsed(line: str) -> dict[str, Any] | None:
    try:
        row = json.loads(line)
    except (ValueError, RecursionError):
        return None
    if not isinstance(row, dict) or row.get("event") not in _EVENTS:
        return None
    numbered = isinstance(row.get("id"), int) != (row["event"] in (BLIND, RECOVERED))
    timed = isinstance(row.get("start"), str | int | float)
    return row if numbered and timed and not isinstance(row.get("id"), list | dict) else None


def _table(rows: list[dict[str, Any]]) -> pd.DataFrame:
    stamps = [row.get(name) for name in ("start", "end") for row in rows]
    times, zoned = _times(stamps), any(str(each).endswith("Z") for each in stamps)
    like = episode_table([], xr.Dataset(coords={"time": times[:0]}))
    cells = [
        [tuple(x) if isinstance(x, list) else x for x in map(row.get, like.columns)] for row in rows
    ]
    table = pd.DataFrame(cells, columns=like.columns, dtype=object)
    table["start"], table["end"] = times.reshape(2, -1)
    table = table.astype(like.dtypes.to_dict())
    table.attrs = {"timezone": "UTC"} if zoned else {}
    return table


def _times(stamps: list[Any]) -> Any:
    if not any(isinstance(each, str) for each in stamps):
        return np.array(stamps, float)
    texts = ["NaT" if each is None else str.removesuffix(each, "Z") for each in stamps]
    dates = np.array(texts, "datetime64[us]")
    return dates.astype(f"datetime64[{date_unit([dates])}]")
