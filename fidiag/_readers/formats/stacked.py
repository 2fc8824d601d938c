"""Give each tag a column, in an export with a row for each time and tag."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from fidiag._core.checks import Floats
from fidiag._errors import FidiagError, listing
from fidiag._readers.flags import coded
from fidiag._readers.formats import tags
from fidiag._readers.formats.grid import require_same_names
from fidiag._readers.formats.widening import Long
from fidiag._readers.names import asked_names, matches
from fidiag._readers.options import Options
from fidiag._readers.table import Batch, Cells, Notes, Table, is_text
from fidiag._readers.time.column import find_time, repeating_time

_MOST_COLUMNS = 64
_ROWS_TO_JUDGE = 20


def unstacked(table: Table, options: Options) -> Table:
    """The time columns and then the tags, unless it is another table or is asked for as it is."""
    numbers = range(len(table.columns))
    uneven = table.clocks or len(set(table.lengths or ())) > 1
    if options.transpose is False or uneven or not 2 < len(numbers) <= _MOST_COLUMNS:
        return table
    asked = asked_names(options)
    own = {number for name in asked for number in matches(name, table.columns)}
    if own and (options.unordered or options.time is False):
        return table
    candidates = [n for n in numbers if n not in own and tags.may_be_key(table, n)]
    if not candidates:
        return table
    time = find_time(table, options, (), Notes()) if options.time not in (None, False) else []
    if not (time := time or repeating_time(table)):
        return table
    candidates = [number for number in candidates if number not in time]
    named = [] if own else _named(table, candidates, asked)
    keys, _ = _keys(table, table.first_rows(numbers), time, candidates, named, options)
    if not (keys.numbers or _starts_again(table, time, candidates, options)):
        return table
    notes = Notes()
    batch = _joined(list(table.batches(numbers, notes)))
    require_same_names(notes)
    keys, seconds = _keys(table, batch, time, candidates, named, options)
    long = Long(table, batch, time, seconds, keys.numbers) if keys.numbers else None
    if not long or not long.signals:
        return table
    names = [signal.column.name for signal in long.signals]
    if not own:
        # One tag beside several quantities is only the title of an ordinary table.
        titled = long.tag_count == 1 < len(names) and not asked
        return table if titled else long.widened(options, notes.messages())
    cause = (
        f"It has a row for each time and {' and '.join(map(table.label, keys.numbers))}, so "
        f"{table.label(min(own))} holds several signals. Ask for them by name: {listing(names)}."
    )
    if keys.needed:
        raise FidiagError(cause)
    return (
        replace(table, remarks=(*table.remarks, cause)) if len(seconds) >= _ROWS_TO_JUDGE else table
    )


def _named(table: Table, candidates: Sequence[int], asked: Sequence[str]) -> list[int]:
    """The columns that hold a name which is asked for, or are called tag beside a value."""
    valued = any(tags.names_value(table, number) for number in range(len(table.columns)))
    return [
        number
        for number in candidates
        if (valued and tags.names_tag(table, number))
        or not set(asked).isdisjoint(coded(table.head[number])[1])
    ]


def _keys(
    table: Table,
    batch: Batch,
    time: list[int],
    candidates: list[int],
    named: list[int],
    options: Options,
) -> tuple[tags.Keys, Floats]:
    """The keys that some rows show, and the times of those rows."""
    seconds = tags.moments(table, time, batch, replace(options, timezone=None))
    timed = ~np.isnan(seconds)
    if not timed.any():
        return tags.Keys([], needed=False), seconds
    keys = tags.Search(table, batch.where(timed).cells, time, seconds[timed], candidates).keys(
        named
    )
    return keys, seconds


def _starts_again(table: Table, time: list[int], candidates: list[int], options: Options) -> bool:
    """Whether time goes back where a column first changes that stood still in the first rows.

    That is how the second tag begins in an export that is sorted by tag.
    """
    still = {
        number: table.head[number][:1]
        for number in candidates
        if (tags.kind_of(table.head[number]) == "words" or tags.names_tag(table, number))
        and len(coded(table.head[number])[1]) == 1
    }
    last: Batch | None = None
    for batch in table.batches([*time, *still], Notes()) if still else ():
        batch = _joined([last, batch]) if last else batch
        for number in list(still):
            places = coded(_concatenated([still[number], batch.cells[number]]))[0][1:]
            if places.any():
                at = int(np.argmax(places > 0))
                # Headers and markers may stand between two tags.
                near = np.abs(np.arange(len(places)) - at) < 10
                seconds = tags.moments(table, time, batch.where(near), options)
                steps = np.diff(seconds[~np.isnan(seconds)])
                if (steps > 0).any() and (steps < 0).any():
                    return True
                del still[number]
        if not still:
            break
        last = batch.where(np.arange(len(batch.rows)) >= len(batch.rows) - 10)
    return False


def _joined(batches: Sequence[Batch]) -> Batch:
    cells = {n: _concatenated([batch.cells[n] for batch in batches]) for n in batches[0].cells}
    return Batch(np.concatenate([batch.rows for batch in batches]), cells)


def _concatenated(parts: Sequence[Cells]) -> Cells:
    if isinstance(parts[0], pd.Index):
        return parts[0].append(list(parts[1:]))
    return pa.concat_arrays(parts) if is_text(parts[0]) else np.concatenate(parts)
