"""Delimited and whitespace text: decode it, and hand out its rows a block at a time."""

import codecs
import gzip
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fidiag._core.checks import Indices
from fidiag._errors import FidiagError
from fidiag._readers.formats.cells import Row, is_value
from fidiag._readers.formats.code_pages import code_page_doubt
from fidiag._readers.formats.grid import Rows, grid_table, require_upright, whole_table
from fidiag._readers.formats.header import Header, find_header
from fidiag._readers.formats.separators import EMPTY_LINE, LINES_IN_A_CELL, cut, find_separator
from fidiag._readers.options import Options
from fidiag._readers.table import HEAD_ROWS, Table

BLOCK_CHARACTERS = 2**22
# A longer line, or one of more cells, would take a gigabyte to make sense of.
LONGEST_LINE = 2**23
_MOST_COLUMNS = 250_000
# On its side, a line holds a whole signal, and is cut up without Python's strings.
_LONGEST_SIGNAL, _MOST_SAMPLES = 2**26, 5_000_000
_HEAD_CHARACTERS = 2**23
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# Bytes that are not UTF-8 are read as Windows' code page, however late in a file they come.
codecs.register_error("fidiag-cp1252", _as_cp1252)


def find_encoding(start: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[:2000:2].count(0), start[1:2000:2].count(0)
    if max(even, odd) > len(start[:2000]) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


@contextmanager
def opened(path: Path, encoding: str | None) -> Iterator[tuple[io.TextIOWrapper, IO[bytes]]]:
    """The text, with every line end as a newline, and the file, which knows its position."""
    with path.open("rb") as file:
        stream: Any = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        encoding = encoding or find_encoding(stream.peek(2000))
        errors = "fidiag-cp1252" if encoding.startswith("utf-8") else "replace"
        yield io.TextIOWrapper(stream, encoding, errors), file


def tidy(text: str) -> str:
    """Text without the padding and the marks that are no part of any cell."""
    for mark in "\0\ufeff":
        # A search is many times as quick as a replacement that finds nothing.
        text = text.replace(mark, "") if mark in text else text
    return text


def first_lines(text: io.TextIOWrapper, longest: int = LONGEST_LINE) -> list[str]:
    lines: list[str] = []
    size = 0
    while len(lines) < HEAD_ROWS and size < _HEAD_CHARACTERS:
        if not (line := whole_line(text, longest)):
            break
        lines.append(tidy(line).rstrip("\n"))
        size += len(line)
    return lines


def whole_line(text: io.TextIOWrapper, longest: int = LONGEST_LINE, *, after: str = "") -> str:
    """The next line, or the rest of the one in which the text read so far, `after`, has ended."""
    room = max(longest - (len(after) - 1 - after.rfind("\n")), 0)
    line = text.readline(room)
    if len(line) == room:
        raise FidiagError(
            f"A line is over {longest:,} characters long. Export a table with a line for each "
            "sample"
            + (", or pass transpose=True if each is a signal." * (longest < _LONGEST_SIGNAL) or ".")
        )
    return line


def _require_few_cells(lines: Sequence[str], separator: str, most: int) -> None:
    for number, line in enumerate(lines, start=1):
        cells = line.count(separator) if len(line) > most else 0
        if separator == " " and cells > most:
            cells = pc.count_substring_regex(line, r"\S\s").as_py()
        if cells > most:
            raise FidiagError(
                f"Line {number} has over {most:,} cells. Export a table with a line for each "
                "sample"
                + (", or pass transpose=True if each is a signal." * (most < _MOST_SAMPLES) or ".")
            )


def lines_of(block: str) -> Any:
    """A pyarrow array of the tidy lines, without their ends."""
    text = tidy(block)
    lines = pc.split_pattern(pa.array([text], pa.string()), "\n").values
    return lines[:-1] if text.endswith("\n") else lines


def _block(lines: Any, first: int, separator: str, *, quoted: bool) -> Rows:
    numbers: Indices = np.arange(first, first + len(lines))
    keep = ~np.asarray(pc.match_substring_regex(lines, EMPTY_LINE))
    if quoted:
        # A line that only closes a quoted cell looks empty.
        keep |= np.asarray(pc.count_substring(lines, '"')) % 2 == 1
    if not keep.all():
        lines, numbers = lines.filter(keep), numbers[keep]
    if quoted:
        return Rows.of(cut(lines.to_pylist(), numbers.tolist(), separator))
    if separator == " ":
        return Rows(numbers, pc.utf8_split_whitespace(pc.utf8_trim_whitespace(lines)))
    return Rows(numbers, pc.split_pattern(lines, separator))


def _blocks(path: Path, options: Options, separator: str, first: int) -> Iterator[Rows]:
    longest = _LONGEST_SIGNAL if options.transpose else LONGEST_LINE
    with opened(path, options.encoding) as (text, file):
        for _ in range(first - 1):
            whole_line(text)
        ahead = text.read(BLOCK_CHARACTERS)
        while block := ahead:
            block += whole_line(text, longest, after=block)
            open_quote = '"' in block and block.count('"') % 2
            for _ in range(LINES_IN_A_CELL):
                if open_quote:
                    block += (line := whole_line(text, longest))
                    open_quote ^= line.count('"') % 2
            position, ahead = file.tell(), text.read(BLOCK_CHARACTERS)
            if len(ahead) < BLOCK_CHARACTERS:
                # A footer is known by its place at the end, so it must not be cut in two.
                block, ahead, position = block + ahead, "", file.tell()
            lines = lines_of(block)
            rows = _block(lines, first, separator, quoted='"' in block)
            if not ahead and not block.endswith("\n"):
                rows = _without_torn_cell(rows)
            yield replace(rows, bytes_read=position, last=not ahead)
            first += len(lines)


def _without_torn_cell(rows: Rows) -> Rows:
    """A short last line without a line end was cut while it was written, perhaps in a number."""
    widths = np.diff(rows.cells.offsets)[-2:]
    if len(widths) < 2 or widths[1] >= widths[0]:
        return rows
    last = pa.array([rows.cells[-1].as_py()[:-1]], rows.cells.type)
    return replace(rows, cells=pa.concat_arrays([rows.cells[:-1], last]))


def head_of(lines: Sequence[str], options: Options) -> tuple[str, list[Row], Header]:
    """The separator, the rows and the header that the first lines of a text show."""
    separator = find_separator(lines, options)
    _require_few_cells(lines, separator, _MOST_COLUMNS)
    rows = cut(lines, range(1, len(lines) + 1), separator)
    rows = [row for row in rows if not lines[row[0] - 1].lower().startswith(("sep=", "```"))]
    if separator == " ":
        rows = _with_spaced_names(rows, lines)
    header = find_header(rows, options.header_row, spaced=separator == " ")
    return separator, [row for row in rows if not re.match(EMPTY_LINE, lines[row[0] - 1])], header


def _with_spaced_names(rows: list[Row], lines: Sequence[str]) -> list[Row]:
    """In aligned columns, two spaces or a tab part the names, and one space does not."""
    width = Counter(len(cells) for _, cells in rows[len(rows) // 2 :] if cells).most_common(1)
    for index, (number, cells) in enumerate(rows[:100]):
        names = re.split(r"\s{2,}|\t", lines[number - 1].strip().lstrip("#% "))
        if width and len(names) == width[0][0] < len(cells) and not is_value(cells[0]):
            rows[index] = (number, names)
    return rows


def read_text(path: Path, options: Options) -> Table:
    with opened(path, options.encoding) as (text, _):
        lines = first_lines(text, _LONGEST_SIGNAL if options.transpose else LONGEST_LINE)
        encoding = text.encoding
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", "".join(line[:4000] for line in lines)[:4000])) > 20:
        raise FidiagError(
            "It is not a table of text, nor an Excel, Parquet, MATLAB, NumPy, TDMS, MDF or ULog "
            "file. Export it as CSV, or pass encoding= if it is text."
        )
    if re.match(r"(?i)\s*<(?:\?xml|!doctype|html|table)", "".join(lines[:5])):
        raise FidiagError("It is HTML or XML. Open it in a spreadsheet, and save it as .xlsx.")
    encoding, remarks = decoded_as(path, encoding, "\n".join(lines))
    if options.transpose:
        separator = find_separator(lines, options)
        _require_few_cells(lines, separator, _MOST_SAMPLES)
        table = whole_table("text", Rows.joined([*_blocks(path, options, separator, 1)]), options)
    else:
        separator, rows, header = head_of(lines, options)
        table = grid_table(
            "text",
            rows,
            header,
            lambda: _blocks(path, options, separator, header.first_row),
            spaced=separator == " ",
        )
        if len(lines) < HEAD_ROWS and not table.headed:
            require_upright(len(rows), len(table.columns), options)
    usual = usual_mark(table, separator)
    table = replace(table, remarks=(*remarks, *table.remarks))
    return replace(table, encoding=encoding, separator=separator, decimal=usual)


def usual_mark(table: Table, separator: str) -> str | None:
    """The decimal mark that the numbers show, or else the one that goes with the separator."""
    if table.decimal:
        return table.decimal
    cells = [text for column in table.head[:200] for text in column[:100].to_pylist()]
    commas = any(re.fullmatch(r"\s*-?\d+,\d+\s*", text) for text in cells)
    if separator == ";" and commas:
        return ","
    return "." if separator == "," and not commas else None


def decoded_as(path: Path, encoding: str, head: str) -> tuple[str, tuple[str, ...]]:
    """The encoding in which `head` was really read, and a warning if that seems wrong."""
    if not encoding.startswith("utf-8"):
        wrong = f"Some of its bytes are not {encoding}, so text is garbled. Check encoding=."
        return encoding, (wrong,) * ("\ufffd" in head)
    with opened(path, "latin-1") as (text, _):
        start = text.read(max(2**16, len(head))).encode("latin-1")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        doubt = code_page_doubt(head, start)
        return "cp1252" if encoding == "utf-8" else encoding, (doubt,) * bool(doubt)
    return encoding, ()
