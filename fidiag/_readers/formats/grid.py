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
from fidiag._readers.formats.cells import Row, is_value, is_word
from fidiag._readers.formats.header import Header, find_header
from fidiag._readers.numbers import evident_mark
from fidiag._readers.options import Options
from fidiag._readers.table import HEAD_ROWS, Batch, Cells, Lazy, Notes, Table, row_numbers

_SUMMARY = re.compile(r"(?i)(?:grand |sub)?(?:totals?|sum|summe|gesamt|average|avg|mean):?")
_SUMMARY_ROWS = 12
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

    @classmethod
    def joined(cls, parts: Sequence["Rows"]) -> "Rows":
        parts = parts or [cls.of([])]
        numbers = np.concatenate([part.numbers for part in parts])
        return cls(numbers, pa.concat_arrays([part.cells for part in parts]))

    def listed(self) -> list[Row]:
        return list(zip(self.numbers.tolist(), self.cells.to_pylist(), strict=True))


def require_same_names(notes: Notes) -> None:
    if row := notes.first_row.get(RENAMING):
        raise FidiagError(f"The columns change at row {row}. Split the file there.")


def misshapen(cells: Sequence[str], header: Header, spaced: bool) -> bool:
    """Whether a row's cells cannot be trusted to stand in their columns."""
    width, last = max(header.width, len(header.columns)), len(header.columns) - 1
    if len(cells) > width:
        # A remark at the end may hold separators, but a number in its place was pushed there.
        remark = header.ends_in_text and not is_value(cells[last].strip())
        return not remark and any(cell.strip() for cell in cells[width:])
    no_remark = header.ends_in_text and len(cells) == last > 0 and is_value(cells[-1])
    return spaced and len(cells) < min(header.width, last + 1) and not no_remark


def _without_footer(rows: Rows, header: Header, notes: Notes) -> Rows:
    """Leave out totals, and whatever else has a label where the samples have a number."""
    tail = pc.list_slice(rows.cells[-_SUMMARY_ROWS:], 0, 200).to_pylist()
    tail = [[cell.strip() for cell in cells] or [""] for cells in tail]
    end = len(rows.numbers)
    if len(tail) > 1 and len(tail[-1]) == 1 < header.width and tail[-1][0].isalpha():
        tail, end = tail[:-1], end - 1  # a last word, such as EOF
    labelled = [any(map(_SUMMARY.fullmatch, cells)) for cells in tail]
    for at in reversed(range(len(tail)) if header.begins_with_value else ()):
        label, *rest = tail[at]
        # With a digit it may be a time that is spelled wrongly, which must be refused.
        if re.search(r"\d", label) or not (is_word(label) and any(map(is_value, rest))):
            break
        labelled[at] = True
    # A word that stands in every row is a value, such as the kind of aggregate.
    count = end - len(tail) + labelled.index(True) if any(labelled) and not labelled[0] else end
    notes.count("of totals or settings below the data were skipped", rows.numbers[count:end])
    return replace(rows, numbers=rows.numbers[:count], cells=rows.cells[:count])


def _renaming(
    rows: Rows, wanted: Iterable[int], names: list[str], words: Cells, spaced: bool
) -> list[int]:
    """The rows that are a header again, with another name over a wanted column.

    `words` holds those of the `names` that no row of data could begin with.
    """
    # Two cells of each row are enough to find a header, even behind a new column.
    offsets = np.asarray(rows.cells.offsets)
    wide = np.flatnonzero(np.diff(offsets) > 1)
    leading = rows.cells.values.take(np.r_[offsets[wide], offsets[wide] + 1])
    hits = pc.is_in(pc.ascii_trim_whitespace(leading), words)
    found = []
    for at in np.unique(np.r_[wide, wide][np.asarray(hits)]):
        cells = [cell.strip().lstrip("#%' ") for cell in rows.cells[at].as_py()]
        filled = [cell for cell in cells if cell]
        known = [name for name in names if name]
        if filled == known or (spaced and len(cells) != len(names)):
            continue
        named = sum(map(set(known).__contains__, filled))
        moved = any(cells[n : n + 1] != [names[n].lstrip("#%' ")] for n in wanted if names[n])
        if moved and 2 * named >= len(filled) and not any(map(is_value, filled)):
            found.append(int(rows.numbers[at]))
    return found


class _Cut:
    """Hands out the columns of some rows. A row whose cells have shifted is empty in them all."""

    def __init__(self, rows: Rows, header: Header, spaced: bool, notes: Notes) -> None:
        self.rows = rows = _without_footer(rows, header, notes) if rows.last else rows
        offsets = np.asarray(rows.cells.offsets)
        self._starts, self.widths = offsets[:-1], np.diff(offsets)
        odd = np.flatnonzero(self.widths != header.width)
        self.spoilt: Flags = np.zeros(len(self.widths), bool)
        if len(odd):
            listed = rows.cells.take(odd).to_pylist()
            self.spoilt[odd] = [misshapen(cells, header, spaced) for cells in listed]
        notes.count("with too many or too few cells count as missing", rows.numbers[self.spoilt])

    def column(self, number: int) -> Cells:
        absent = self.spoilt | (self.widths <= number)
        if not absent.any():
            return self.rows.cells.values.take(self._starts + number)
        places = pa.array(self._starts + number, mask=absent)
        return pc.fill_null(self.rows.cells.values.take(places), "")


def batch_of(
    rows: Rows, wanted: Iterable[int], header: Header, spaced: bool, notes: Notes
) -> Batch:
    cut = _Cut(rows, header, spaced, notes)
    columns = {number: cut.column(number) for number in wanted}
    short = ~cut.spoilt & (cut.widths < header.width) & (cut.widths <= max(columns, default=0))
    notes.count("end early, so their last cells count as missing", cut.rows.numbers[short])
    return Batch(cut.rows.numbers, columns, rows.bytes_read)


def grid_table(
    format: str,
    head: Sequence[Row],
    header: Header,
    blocks: Callable[[], Iterable[Rows]],
    *,
    spaced: bool = False,
) -> Table:
    """`head` holds the first rows, and `blocks` gives all the rows of data."""
    names = [(*column.aliases, "")[0] if column.name else "" for column in header.columns]
    words = pa.array([name for name in names[:1000] if name and not is_value(name)], pa.string())

    def batches(wanted: Sequence[int], notes: Notes) -> Iterator[Batch]:
        for rows in blocks():
            notes.count(RENAMING, _renaming(rows, wanted, names, words, spaced))
            yield batch_of(rows, wanted, header, spaced, notes)

    data = [row for row in head if row[0] >= header.first_row and any(map(str.strip, row[1]))]
    cells = Lazy(len(names), _Cut(Rows.of(data), header, spaced, Notes()).column)
    return Table(
        format,
        header.columns,
        cells,
        batches,
        decimal=evident_mark(text for column in cells[:200] for text in column[:20].to_pylist()),
        header_row=header.names_row,
        preamble=header.preamble,
    )


def whole_table(format: str, rows: Rows, options: Options) -> Table:
    """A table whose rows are all in memory, and none of them empty."""
    rows = _transposed(rows) if options.transpose else rows
    head = Rows(rows.numbers[:HEAD_ROWS], rows.cells[:HEAD_ROWS]).listed()
    header = find_header(head, options.header_row)
    first = int(np.searchsorted(rows.numbers, header.first_row))
    data = Rows(rows.numbers[first:], rows.cells[first:])
    table = grid_table(format, head, header, lambda: [data])
    if not table.headed:
        require_upright(len(data.numbers), len(table.columns), options)
    return table


def _transposed(rows: Rows) -> Rows:
    offsets = np.asarray(rows.cells.offsets)
    widths = np.diff(offsets)
    width = int(widths.max(initial=0))
    # Titles above the signals are short, and would turn into columns.
    long = 2 * widths > width
    along = np.arange(width, dtype=np.int32)[:, None]
    places = pa.array((offsets[:-1][long] + along).ravel(), mask=(along >= widths[long]).ravel())
    starts = np.arange(width + 1, dtype=np.int32) * np.int32(long.sum())
    cells = pa.ListArray.from_arrays(starts, rows.cells.values.take(places).fill_null(""))
    return Rows(row_numbers(width), cells)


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
