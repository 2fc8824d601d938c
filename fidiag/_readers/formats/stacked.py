"""Give each tag a column, in an export with a row for each time and tag."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from fidiag._core.checks import Indices
from fidiag._errors import FidiagError
from fidiag._readers.names import as_list, matches, words_of
from fidiag._readers.options import Options
from fidiag._readers.table import HEAD_ROWS, Batch, Cells, Column, Notes, Table, is_text
from fidiag._readers.time.column import find_time
from fidiag._readers.units import unit_of

# Likeliest first, without spaces and in lower case.
_TAG = words_of(
    "tag tagname tagpath tagid varname variable point pointname entityid signal channel sensor "
    "sensorid parameter field metric item name"
)
_VALUE = words_of("value val varvalue floatvalue reading wert valeur valor")
_MOST_CELLS = 10**8


def unstacked(table: Table, options: Options) -> Table:
    """The time columns and then the tags, unless it is another table or is asked for as it is."""
    names = ["".join(words_of(column.name)) for column in table.columns]
    tag, value = (
        next((names.index(name) for name in kind if name in names), None) for kind in (_TAG, _VALUE)
    )
    if tag is None or value is None or not is_text(table.head[tag]):
        return table
    sides = (options.inputs, options.outputs)
    asked = [
        c for side in sides for c in as_list(side.values() if isinstance(side, Mapping) else side)
    ]
    if options.transpose is False or any(
        isinstance(c, str) and matches(c, table.columns) for c in asked
    ):
        return table
    time, notes = find_time(table, Options(), {tag, value}, Notes()), Notes()
    if not time:
        return table
    batches = list(table.batches([*time, tag, value], notes))
    cells = {n: _joined([batch.cells[n] for batch in batches]) for n in (*time, tag, value)}
    codes, tags = pd.factorize(pd.Series(np.asarray(cells[tag])).str.strip())
    named = [at for at, name in enumerate(tags) if name]
    if len(named) < 2:
        return table
    keys = pd.DataFrame({f"time {number}": np.asarray(cells[number]) for number in time})
    # A tag's second value at one time gets a row of its own, to be refused like any repeat.
    keys["repeat"] = keys.assign(tag=codes).groupby([*keys, "tag"], dropna=False).cumcount()
    rows = keys.groupby(list(keys), sort=False, dropna=False).ngroup().to_numpy()
    first = np.unique(rows, return_index=True)[1]
    if len(first) * len(tags) > _MOST_CELLS:
        raise FidiagError(
            f"Its {len(tags)} tags at {len(first)} times make too large a table. Export fewer, "
            "or pass transpose=False if each row is a sample."
        )
    places = np.full((len(tags), len(first)), -1)
    places[codes, rows] = np.arange(len(rows))
    if 2 * len(rows) <= places.size and not options.resample:
        notes.remarks.append(
            "Its tags are logged at different times, so most values are missing unless resample= "
            "and hold= put them on one time axis."
        )
    wide = [cells[number].take(first) for number in time]
    wide += [_taken(cells[value], places[at]) for at in named]
    numbers = np.concatenate([batch.rows for batch in batches])[first]

    def wide_batches(wanted: Sequence[int], told: Notes) -> Iterator[Batch]:
        told.remarks += [text for text in notes.messages() if text not in told.remarks]
        yield Batch(numbers, {number: wide[number] for number in wanted})

    return replace(
        table,
        columns=[table.columns[n] for n in time]
        + [Column(tags[at], unit_of(tags[at])) for at in named],
        head=[column[:HEAD_ROWS] for column in wide],
        batches=wide_batches,
        time=0 if len(time) == 1 else None,
        lengths=None,
    )


def _joined(parts: Sequence[Cells]) -> Cells:
    """Only text comes in several batches."""
    return pa.concat_arrays(parts) if len(parts) > 1 else parts[0]


def _taken(cells: Cells, places: Indices) -> Cells:
    if is_text(cells):
        return cells.take(pa.array(places, mask=places < 0)).fill_null("")
    return np.where(places < 0, np.nan, cells[places])
