"""What `fidiag inspect` prints of a collection's labels, and of the data behind a model."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fidiag import Diagnoser, catalog
from fidiag._cli import terminal
from fidiag._cli.wording import time_text
from fidiag._errors import counted
from fidiag._readers.options import in_utc

_ROWS_SHOWN, _BLOCKS_SHOWN = 20, 3


def print_catalog(data: xr.Dataset) -> None:
    table = catalog(data)
    if table.drop(columns="record").isna().all(axis=None):
        return
    timed, faults = data.attrs.get("time_unit") != "sample", table[table["channel"].notna()]

    def cell(name: str, value: Any) -> str:
        if np.ndim(value) == 0 and pd.isna(value):
            return ""
        if name in ("start", "end"):
            plain = value.to_numpy() if hasattr(value, "to_numpy") else value
            return time_text(plain, timed=timed, utc=in_utc(data))
        return f"{value:.6g}" if isinstance(value, float) else str(value)

    terminal.line()
    if len(faults):
        kinds = faults["kind"].fillna("of unknown kind").value_counts()
        told = ", ".join(f"{count:,} {kind}" for kind, count in kinds.items())
        terminal.say(f"{counted(len(faults), 'labelled fault')}: {told}", "bold")
    headings, first = list(map(str, table)), table.head(_ROWS_SHOWN).to_dict("records")
    rows = [[cell(*pair) for pair in row.items()] for row in first]
    # Rows that are too wide take a block of lines each.
    rows = rows if terminal.fits([headings, *rows]) else rows[:_BLOCKS_SHOWN]
    terminal.table(headings, rows)
    if len(table) > len(rows):
        terminal.line(f"and {len(table) - len(rows):,} more, which fidiag.catalog lists")


def provenance_fields(diagnoser: Diagnoser) -> Iterator[tuple[str, str]]:
    known = diagnoser.provenance
    for heading, each in [("data", known), *(("update", each) for each in known["updates"])]:
        if each["start"] is None:
            continue
        ends = (each["start"], each["end"])
        times = (np.datetime64(at) if isinstance(at, str) else at for at in ends)
        first, last = (time_text(x, timed=bool(diagnoser.dt), utc=each["utc"]) for x in times)
        digest = each.get("digest") if heading == "update" else ""
        yield heading, ", ".join(filter(None, [each["source"], f"from {first} to {last}", digest]))
