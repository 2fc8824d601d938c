"""Rows of text cells as a table, whether they come from a text file or a worksheet."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fidiag._core.checks import Flags, Indices
from fidiag._errors import FidiagError
from fidiag._readers.formats.header import Header, Row, find_header, is_value
from fidiag._readers.numbers import evident_mark
from fidiag._readers.options import Options
from fidiag._readers.table import HEAD_ROWS, Batch, Notes, Table

_SUMMARY = re.compile(r"(?i)(?:grand |sub)?(?:totals?|sum|summe|gesamt|average|avg|mean):?")
_SUMMARY_ROWS = 6
RENAMING = "name the columns again, in other places"
_PLAUSIBLE_COLUMNS = 64


@dataclass(frozen=True)
class Rows:
    """Row numbers, and a pyarrow list of cells for each. `last` marks the end of the file."""

    numbers: Indices
    cells: Any
    bytes_read: int = 0
    last: bool = True

    @classmethod
    def of(cls, rows: Sequence[Row]) -> "Rows":
        numbers = np.array([number for number, _ in rows], np.intp)
        return cls(numbers, pa.array([cells for _, cells in rows], pa.list_(pa.string())))

    def listed(self) -> list[Row]:
        return list(zip(self.numbers.tolist(), self.cells.to_pylist(), strict=True))


def misshapen(cells: Sequence[str], header: Header, spaced: bool) -> bool:
    """Whether a row's cells cannot be trusted to stand in their columns."""
    width, last = max(header.width, len(header.columns)), len(header.columns) - 1
    if len(cells) > width:
        # A remark at the end may hold separators, but a number in its place was pushed there.
        remark = header.ends_in_text and not is_value(cells[last].strip())
        return not remark and any(cell.strip() for cell in cells[width:])
    no_remark = header.ends_in_text and len(cells) == last > 0 and is_value(cells[-1])
    return spaced and len(cells) < min(header.width, last + 1) and not no_remark


def _without_summary(rows: Rows, notes: Notes) -> Rows:
    tail = rows.cells[-_SUMMARY_ROWS:].to_pylist()
    labelled = [any(_SUMMARY.fullmatch(cell.strip()) for cell in cells) for cells in tail]
    # A word that stands in every row is a value, such as the kind of aggregate.
    if not any(labelled) or labelled[0]:
        return rows
    count = len(rows.numbers) - len(tail) + labelled.index(True)
    notes.count("of totals below the data were skipped", rows.numbers[count:])
    return replace(rows, numbers=rows.numbers[:count], cells=rows.cells[:count])


def _renaming(rows: Rows, wanted: Iterable[int], header: Header, spaced: bool) -> list[int]:
    """The rows that are a header again, with another name over a wanted column."""
    names = [(*column.aliases, "")[0] if column.name else "" for column in header.columns]
    known = [name for name in names if name]
    words = pa.array([name for name in known if not is_value(name)], pa.string())
    # Two cells of each row are enough to find a header, even behind a new column.
    offsets = np.asarray(rows.cells.offsets)
    wide = np.flatnonzero(np.diff(offsets) > 1)
    leading = rows.cells.values.take(np.r_[offsets[wide], offsets[wide] + 1])
    hits = pc.is_in(pc.ascii_trim_whitespace(leading), words)
    found = []
    for at in np.unique(np.r_[wide, wide][np.asarray(hits)]):
        cells = [cell.strip().lstrip("#%' ") for cell in rows.cells[at].as_py()]
        filled = [cell for cell in cells if cell]
        if filled == known or (spaced and len(cells) != len(names)):
            continue
        named = sum(cell in known for cell in filled)
        moved = any(cells[n : n + 1] != [names[n].lstrip("#%' ")] for n in wanted if names[n])
        if moved and 2 * named >= len(filled) and not any(map(is_value, filled)):
            found.append(int(rows.numbers[at]))
    return found


def _batch(rows: Rows, wanted: Iterable[int], header: Header, spaced: bool, notes: Notes) -> Batch:
    if rows.last:
        rows = _without_summary(rows, notes)
    offsets = np.asarray(rows.cells.offsets)
    widths = np.diff(offsets)
    odd = np.flatnonzero(widths != header.width)
    spoilt: Flags = np.zeros(len(widths), bool)
    spoilt[odd] = [misshapen(cells, header, spaced) for cells in rows.cells.take(odd).to_pylist()]
    notes.count("with too many or too few cells count as missing", rows.numbers[spoilt])
    columns = {}
    for number in wanted:
        absent = spoilt | (widths <= number)
        places = pa.array(offsets[:-1] + number, mask=absent if absent.any() else None)
        columns[number] = pc.fill_null(rows.cells.values.take(places), "")
    short = ~spoilt & (widths < header.width) & (widths <= max(columns, default=0))
    notes.count("end early, so their last cells count as missing", rows.numbers[short])
    return Batch(rows.numbers, columns, rows.bytes_read)


def grid_table(
    format: str,
    head: Sequence[Row],
    header: Header,
    blocks: Callable[[], Iterable[Rows]],
    *,
    spaced: bool = False,
) -> Table:
    """`head` holds the first rows, and `blocks` gives all the rows of data."""

    def batches(wanted: Sequence[int], notes: Notes) -> Iterator[Batch]:
        for rows in blocks():
            notes.count(RENAMING, _renaming(rows, wanted, header, spaced))
            yield _batch(rows, wanted, header, spaced, notes)

    data = [row for row in head if row[0] >= header.first_row and any(map(str.strip, row[1]))]
    first = _batch(Rows.of(data), range(len(header.columns)), header, spaced, Notes())
    cells = list(first.cells.values())
    mark = evident_mark(text for column in cells[:200] for text in column[:20].to_pylist())
    return Table(format, header.columns, cells, batches, decimal=mark, header_row=header.names_row)


def whole_table(format: str, rows: Sequence[Row], options: Options) -> Table:
    """A table whose rows are all in memory."""
    rows = [row for row in rows if any(map(str.strip, row[1]))]
    if options.transpose:
        width = max((len(cells) for _, cells in rows), default=0)
        # Titles above the signals are short, and would turn into columns.
        long = [cells + [""] * (width - len(cells)) for _, cells in rows if 2 * len(cells) > width]
        rows = list(enumerate(map(list, zip(*long, strict=True)), start=1))
    header = find_header(rows[:HEAD_ROWS], options.header_row)
    data = [row for row in rows if row[0] >= header.first_row]
    table = grid_table(format, rows[:HEAD_ROWS], header, lambda: [Rows.of(data)])
    if not table.headed:
        require_upright(len(data), len(table.columns), options)
    return table


def require_upright(rows: int, width: int, options: Options) -> None:
    if options.transpose is None and width > max(rows, _PLAUSIBLE_COLUMNS):
        raise FidiagError(
            f"It has {rows} rows of {width} numbers, so each row looks like a signal. Pass "
            "transpose=True, or transpose=False if each row is a sample."
        )
    if options.transpose and width > max(10 * rows, _PLAUSIBLE_COLUMNS):
        raise FidiagError(
            f"Transposed, it would have {rows} samples of {width} signals, so its rows are "
            "samples already. Read it without transpose=True."
        )
