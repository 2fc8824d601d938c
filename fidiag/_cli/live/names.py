"""Know a line of names wherever it turns up in a live log, even on the end of a torn row."""

import re
from collections.abc import Sequence

from fidiag._readers.formats.header import Header
from fidiag._readers.names import folded
from fidiag._readers.options import Options
from fidiag._readers.units import split_bracket

_SEPARATORS = "\t;|, "
_NUMBER = re.compile(r'[\s"]*[-+.]*\d')
_LETTER = re.compile(r"[^\W\d]")
_AROUND_A_NAME = " \t\"'#%/"


def begins_with_number(text: str) -> bool:
    return _NUMBER.match(text) is not None


def count_numbers(line: str) -> int:
    """How many cells of a line begin with a number, whichever its separator is."""
    count = 0
    for separator in _SEPARATORS:
        count = max(count, sum(map(begins_with_number, line.split(separator))))
        if count > 1:
            break
    return count


class KnownNames:
    """The model's channels, and the names in the log's latest header."""

    def __init__(self, channels: Sequence[str], options: Options) -> None:
        self._channels, self._headless = channels, options.header_row is False
        self._separators = options.separator or _SEPARATORS
        self.names: list[str] = []
        self._stems = _stems(channels)
        # The name of a last column of remarks, which a row may leave out.
        self._remark: str | None = None

    def learn(self, header: Header) -> None:
        self.names = [column.name for column in header.columns]
        self._stems = _stems([*self._channels, *self.names])
        self._remark = _stem(self.names[-1]) if header.ends_in_text else None

    def are_in(self, line: str) -> bool:
        """Whether a line has most of the names as cells. A remark that mentions them does not."""
        return self._separator_in(line) is not None

    def parted(self, line: str, row: str) -> tuple[str, str]:
        """What a logger had written of a row when it began again, and the names that follow it.

        `row` is a row below the names, and shows how many there must be.
        """
        separator = self._separator_in(line)
        assert separator is not None
        cells, below = _cells(line, separator), _cells(row, separator)
        while not cells[-1].strip():
            cells.pop()
        width = len(below) + (_stem(cells[-1]) == self._remark and begins_with_number(below[-1]))
        first = next(at for at, cell in enumerate(cells) if _stem(cell) in self._stems)
        # The names begin in the last cell of numbers, or after it if it was written to its end.
        numbers = [at for at in range(first) if begins_with_number(cells[at])]
        start = numbers[-1] + (not _LETTER.search(cells[numbers[-1]])) if numbers else 0
        if separator != " ":
            start = max(start, min(len(cells) - width, first))  # the row went on with words
        rest, name = self._unstuck(cells[start])
        if not start and not rest:
            return "", line
        names = [name, *cells[start + 1 :]]
        if separator != " " and len(names) == width - 1 and begins_with_number(below[-1]):
            names.insert(0, "")  # a column of row labels has no name
        return separator.join([*cells[:start], rest]), separator.join(names)

    def _unstuck(self, cell: str) -> tuple[str, str]:
        """Part a cell such as `0.25time`, which ends in a known name."""
        for at in range(len(cell)):
            if _stem(cell[at:]) in self._stems and cell[at:].count('"') % 2 == 0:
                return cell[:at], cell[at:]
        return "", cell

    def _separator_in(self, line: str) -> str | None:
        if self._headless or not _LETTER.search(line):
            return None
        for separator in self._separators:
            cells = _cells(line, separator)
            if len(cells) < len(self._channels):
                continue
            # Names may be numbers, but any row may hold those, so one must be a word.
            if not any(_stem(cell) in self._stems for cell in cells if _LETTER.search(cell)):
                continue
            found = [at for at, cell in enumerate(cells) if _stem(cell) in self._stems]
            if 2 * len(found) < len(self._channels):
                continue
            # Between names stand neither the values of tags nor, mostly, the words of a sentence.
            others = [cell for cell in cells[found[0] :] if cell and _stem(cell) not in self._stems]
            if separator != " ":
                others = list(filter(begins_with_number, others))
            if 2 * len(others) < len(found):
                return separator
        return None


def _stem(cell: str) -> str:
    return folded(split_bracket(cell.strip(_AROUND_A_NAME))[0])


def _stems(names: Sequence[str]) -> set[str]:
    return set(map(_stem, names)) - {""}


def _cells(line: str, separator: str) -> list[str]:
    """Quotes are paired from the right, since a torn row may leave one open."""
    cells: list[str] = []
    for piece in reversed(line.split(separator)):
        if cells and cells[-1].count('"') % 2:
            cells[-1] = piece + separator + cells[-1]
        else:
            cells.append(piece)
    return cells[::-1]
