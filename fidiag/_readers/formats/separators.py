"""Find the separator of some lines of text, and cut them into cells."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice

from fidiag._readers.formats.cells import Row, is_value
from fidiag._readers.options import Options

# Lines that hold no data: nothing but separators, a comment, or a Markdown fence.
EMPTY_LINE = r'^[\s,;|"\x1a]*$|^\s*(?:[#%](?:\s|$)|//|```)'
LINES_IN_A_CELL = 50


def cut(lines: Sequence[str], numbers: Sequence[int], separator: str) -> list[Row]:
    """Rows of cells, where a quoted cell may hold separators and line ends."""
    if separator == " ":
        lines = [" ".join(line.split()) for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows: list[Row] = []
    done = skipped = 0
    while done < len(lines):
        try:
            cells, reached = next(reader), skipped + reader.line_num
        except csv.Error:
            cells, reached = [], len(lines) + LINES_IN_A_CELL
        spanned = lines[done : min(reached, done + 2)]
        like_rows = len(spanned) == 2 and 0 < spanned[0].count(separator) <= spanned[1].count(
            separator
        )
        if like_rows or reached - done > LINES_IN_A_CELL:
            # A quote that is never closed must not swallow the rows after it.
            cells, reached = [cell.strip('"') for cell in lines[done].split(separator)], done + 1
            skipped = reached
            rest = islice(lines, reached, None)
            reader = csv.reader(rest, delimiter=separator, skipinitialspace=True)
        elif reached - done > 1:
            ended = [f"{line} " for line in lines[done:reached]]
            cells = next(csv.reader(ended, delimiter=separator, skipinitialspace=True))
        rows.append((numbers[done], cells))
        done = reached
    return rows


def find_separator(lines: Sequence[str], options: Options) -> str:
    """The separator that leaves most digits in cells that are whole numbers or dates."""
    if options.separator:
        return options.separator
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?[,;\s]*', lines[0], re.IGNORECASE)):
        return declared[1]
    lines = [line[:2000] for line in lines]
    body = [line for line in lines if re.search(r"\d", line) and not re.match(EMPTY_LINE, line)]
    # Settings above a short table begin with a word, and must not outvote its rows.
    led = [line for line in body if re.match(r"\W*\d", line)]
    body = led if led and led[-1] == body[-1] else body
    body = body[len(body) // 3 :][-30:]
    digits = max(sum(map(str.isdigit, "".join(body))), 1)
    share = {}
    for separator in "\t;|, ":
        parted = [line for line in body if separator in line or (separator == " " and "\t" in line)]
        rows = [cells for _, cells in cut(parted, range(len(body)), separator) if len(cells) > 1]
        whole = (cell for cells in rows for cell in cells if not cell.endswith(","))
        values = "".join(cell for cell in whole if is_value(cell.strip()))
        share[separator] = sum(map(str.isdigit, values)) / digits
    if options.decimal == "," and not any('"' in line for line in body):
        share[","] = 0
    best = max(share, key=share.__getitem__)
    # In 08:00:00;900,20 either mark leaves values, and only the names tell which parts them.
    if best == ";" and 0 < share[";"] <= share[","] and not _also_in_names(";", lines, body):
        best = "," if _also_in_names(",", lines, body) and _semicolon_in_clocks(body) else best
    if best == " ":
        # Spaces also cut dates and remarks into numbers, so a real separator goes before them.
        real = [mark for mark in "\t;|" if share[mark] > 0.5 * share[" "]]
        real += [mark for mark in "\t;|," if share[mark] and _also_in_names(mark, lines, body)]
        best = real[0] if real else best
    if best == "," and _one_column_with_commas(lines):
        return ";"
    if best == "\t" and _aligned_with_tabs(body):
        return " "
    return best if share[best] else ";"


def _also_in_names(mark: str, lines: Sequence[str], body: Sequence[str]) -> bool:
    """Whether the first line with this mark is one of names, and has it as often as the rows."""
    names = next(line for line in lines if mark in line)
    return names.count(mark) == body[-1].count(mark) and not re.search(r"\d,\d|^\W*\d", names)


def _semicolon_in_clocks(body: Sequence[str]) -> bool:
    return all(line.count(";") == len(re.findall(r":\d\d;\d{3}(?!\d)", line)) for line in body)


def _one_column_with_commas(lines: Sequence[str]) -> bool:
    rows = [line.strip() for line in lines if line.strip()]
    named = "," not in rows[0] and not is_value(rows[0])
    return named and all(re.fullmatch(r"-?\d+(,\d+)?", row) for row in rows[1:])


def _aligned_with_tabs(body: Sequence[str]) -> bool:
    """Whether runs of tabs pad the columns, and do not stand for empty cells."""
    cells = Counter(len(line.split()) for line in body)
    return len(cells) == 1 and len({line.count("\t") for line in body}) > 1
