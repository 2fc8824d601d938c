"""Parse the lines of a live log, through bad rows and new headers."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fidiag._api.diagnoser import Diagnoser
from fidiag._cli import columns
from fidiag._cli.live.names import KnownNames, begins_with_number, count_numbers
from fidiag._cli.live.tail import Lines, path_of
from fidiag._cli.live.troubles import Troubles
from fidiag._cli.options import RowReading
from fidiag._core.checks import Flags, Floats
from fidiag._errors import FidiagError, warn
from fidiag._readers.formats.header import NoRowsError
from fidiag._readers.formats.opening import open_table
from fidiag._readers.formats.text import head_of
from fidiag._readers.lines import LineReader, Sample, day_order
from fidiag._readers.log import Log
from fidiag._readers.options import Options
from fidiag._readers.table import HEAD_ROWS
from fidiag._readers.time.clock import DayOrderError
from fidiag._readers.time.sampling import first_steps

_LONGEST_HEADER = 50
# When this many rows fail before any has been read, the fault is in the options.
_PATIENCE = 20
# New names wait this many lines for a row without holes, which shows the dialect best.
_LINES_TO_WAIT = 10
_KEPT = ("waiting", "held", "skipped", "restarted", "begun", "numbers_first")


class Rows:
    """Gives a sample for each row, and None for each bad one."""

    def __init__(
        self,
        model: Diagnoser,
        log: str | None,
        reading: RowReading,
        troubles: Troubles,
        *,
        skip_old: bool,
    ) -> None:
        self._model, self._reading, self._troubles = model, reading, troubles
        self._log, self._skip_old = log, skip_old
        self.options = Options.of(columns.dialect(reading))
        self._reader: LineReader | None = None
        self._known = KnownNames(model.channels, self.options)
        self._odd_units: set[tuple[str, str]] = set()
        self._head: list[str] = []
        # Each line, after the half line that a rotation left just before it.
        self._waiting: list[tuple[str, str]] = []
        # Lines that are no rows, with the reason. The next row shows whether they were a header.
        # Half a row has no text here, as it cannot have been one.
        self._strays: list[tuple[str, FidiagError]] = []
        # A new line of names and the lines below it, until they show how they are to be read.
        self._held: list[str] = []
        self._restarted = self._begun = False
        self._numbers_first = True
        # What the reader was made from, and how far an earlier one had come.
        self._made_from: tuple[list[str], int | None] | None = None
        self._progress: dict[str, Any] = {}
        # Old lines that the reader has yet to count.
        self._skipped: list[str] = []

    @property
    def discrete(self) -> Flags:
        """For each value and state of the latest row, whether a mean of it makes no sense."""
        log = self._reader.log if self._reader else None
        assert log is not None
        return log.states.discrete

    def first_steps(self) -> Floats:
        """Those by which `read` would judge the file's sample time. Empty if it cannot be read."""
        if self._log and path_of(self._log).is_file() and self._reader and self._reader.log:
            options = replace(self._reader.log.options, header_row=self.options.header_row)
            with suppress(FidiagError, OSError):
                log = Log(open_table(self._log, options), options)
                return first_steps(log.in_order(), len(log.columns))[0]
        return np.empty(0)

    def mark(self) -> dict[str, Any]:
        """All that it knows of the log's dialect, and the lines that wait, for `resume`."""
        mark = {name: getattr(self, f"_{name}") for name in _KEPT}
        progress = self._reader.progress if self._reader else self._progress
        strays = [(text, str(error)) for text, error in self._strays]
        head, made_from = ([], self._made_from) if self._reader else (self._head, None)
        return mark | {"progress": progress, "strays": strays, "head": head, "made_from": made_from}

    def resume(self, mark: dict[str, Any]) -> bool:
        """False if it must see the log's first lines again, as the reading flags have changed."""
        self._progress = mark["progress"]
        if mark["made_from"]:
            head, header_row = mark["made_from"]
            with suppress(FidiagError):
                self._use(self._reader_for(head, header_row=header_row))
            if self._reader is None:
                self._progress = {}
                return False
        vars(self).update({f"_{name}": mark[name] for name in (*_KEPT, "head")})
        self._strays = [(text, FidiagError(error)) for text, error in mark["strays"]]
        return bool(self._reader or self._head)

    def _begin_again(self) -> None:
        """For a log that is not known to follow the last, and has a header of its own."""
        self._use(None)
        self._head, self._waiting, self._strays, self._held = [], [], [], []

    def feed(self, lines: Lines) -> Iterator[Sample | None]:
        named = lines.other and any(map(self._known.are_in, lines.texts[:_LONGEST_HEADER]))
        if named and (self._reader or not any(map(self._known.are_in, self._head))):
            self._begin_again()
        self._restarted |= lines.restart
        texts, torn = lines.texts, lines.torn
        # A cut within a header, or just before one, is as if there had been no rotation.
        if torn and not texts[0].startswith(torn) and self._known.are_in(torn + texts[0]):
            texts, torn = [torn + texts[0], *texts[1:]], ""
        if self._reader is None:
            # What follows a cut may be the rest of a row, which says nothing of the dialect.
            self._begin(texts[bool(torn) and not self._known.are_in(texts[0]) :])
        if lines.old and self._skip_old:
            # Of the past, only the latest order of the columns matters.
            self._skipped += texts
            names = next(filter(self._known.are_in, reversed(texts)), None)
            self._waiting = self._waiting if names is None else [("", names)]
        else:
            self._waiting += [("" if at else torn, text) for at, text in enumerate(texts)]
        yield from self._parsed()

    def finish(self) -> Iterator[Sample | None]:
        if self._reader is None and any(self._head):
            self._use(self._reader_for(self._first_part(), last=True))
        yield from self._parsed()
        yield from self._follow_new_names(now=True)
        if self._strays and not self._begun:
            raise self._strays[0][1]
        yield from self._as_bad_rows(len(self._strays))

    def _begin(self, texts: list[str]) -> None:
        self._head += texts[: HEAD_ROWS - len(self._head)]
        reader = self._reader_for(self._first_part(), last=len(self._head) >= HEAD_ROWS)
        # More rows show the dialect better, and none can be diagnosed before a window is full.
        if len(self._head) >= min(self._model.horizon, HEAD_ROWS):
            self._use(reader)

    def _first_part(self) -> list[str]:
        """The head up to a second header, and without the bad rows that follow a good one."""
        part: list[str] = []
        named = begun = False
        for line in self._head:
            if self._known.are_in(line):
                if begun:
                    break
                named = True
            whole = count_numbers(line) >= len(self._model.channels)
            begun |= named and whole
            part.append(line if whole or not begun else "")
        return part

    def _parsed(self) -> Iterator[Sample | None]:
        if self._reader is not None:
            self._reader.skip(self._skipped)
            lines, self._waiting, self._skipped = self._waiting, [], []
            for torn, line in lines:
                yield from self._after_cut(torn, line) if torn else self._take(line)

    def _after_cut(self, torn: str, line: str) -> Iterator[Sample | None]:
        """Half a row is never read: either half may end in, or begin with, half a number."""
        assert self._reader is not None
        cut = FidiagError(f"A rotation cut the row {torn[:60]!r}.")
        self._strays.append(("", cut))
        if self._known.are_in(line) or not self._reader.fits(torn + line):
            yield from self._take(line)
        elif self._reader.fits(line) and self._reader.timed:
            # It may also be a row of its own. The next time stamp will show.
            self._strays.append(("", cut))

    def _take(self, line: str) -> Iterator[Sample | None]:
        """New names may put the channels in other columns, so they are never passed over."""
        assert self._reader is not None
        if self._known.are_in(line):
            yield from self._follow_new_names(now=True)
            self._held = [] if line == self._reader.names_line else [line]
        elif self._held:
            self._held.append(line)
            whole = count_numbers(line) >= len(self._model.channels) + self._reader.timed
            yield from self._follow_new_names(now=whole or len(self._held) > _LINES_TO_WAIT)
        else:
            if self._strays:
                yield from self._follow_other_names(line)
            yield from self._row(line)

    def _row(self, line: str) -> Iterator[Sample | None]:
        assert self._reader is not None
        try:
            sample = self._reader.parse(line)
            if sample is not None and sample.is_empty:
                raise FidiagError(f"The row {line[:60]!r} holds no number. Check the logger.")
        except FidiagError as error:
            self._strays.append((line, error))
            if not self._begun and len(self._strays) >= _PATIENCE:
                raise self._strays[0][1] from None
            yield from self._as_bad_rows(len(self._strays) - _LONGEST_HEADER)
            return
        if sample is not None:
            yield from self._as_bad_rows(len(self._strays))
            self._restarted, self._begun = False, True
            self._numbers_first = begins_with_number(line)
            yield sample

    def _as_bad_rows(self, count: int) -> Iterator[None]:
        for _ in range(count):
            self._troubles.note("bad row", f"{self._strays.pop(0)[1]} It counts as missing.")
            yield None

    def _titles(self) -> list[str]:
        """The last strays, back to one that was meant as a row: they may belong to a header."""
        is_row = begins_with_number if self._numbers_first else count_numbers
        texts = [text for text, _ in self._strays]
        rows = [at + 1 for at, text in enumerate(texts) if not text or is_row(text)]
        return texts[max(rows, default=0) :]

    def _follow_new_names(self, *, now: bool) -> Iterator[Sample | None]:
        if not now or len(self._held) < 2:
            return
        first, *below = self._held
        torn, names = self._known.parted(first, max(below, key=count_numbers))
        titles = [] if torn else self._titles()
        reader = self._reader_for([*titles, names, *below], header_row=len(titles) + 1)
        if reader is None:
            if len(below) > _LONGEST_HEADER:
                line = self._held.pop(-1)
                self._troubles.note("bad row", f"The row {line[:60]!r} holds no sample.")
                yield None
            return
        self._held, self._strays = [], self._strays[: len(self._strays) - len(titles)]
        if torn:
            self._strays.append(("", FidiagError(f"A header cut the row {torn[:60]!r} short.")))
        yield from self._as_bad_rows(len(self._strays))
        self._use(reader)
        for line in below:
            yield from self._row(line)

    def _follow_other_names(self, line: str) -> Iterator[None]:
        """A header with few of the known names, or none, shows only by the row below it."""
        titles = self._titles()
        try:
            header = head_of([*titles, line], self.options)[2]
        except FidiagError:
            return
        names = {column.name for column in header.columns} - {""}
        fresh = self._restarted and not any(map(begins_with_number, names))
        related = fresh or names & set(self._known.names)
        if len(names) > 1 and related and (reader := self._reader_for([*titles, line])):
            yield from self._as_bad_rows(len(self._strays) - len(titles))
            self._strays = []
            self._use(reader)

    def _use(self, reader: LineReader | None) -> None:
        if self._reader:
            self._progress = self._reader.progress | {"rows": 0}
        self._reader = reader
        if reader and self._progress:
            reader.progress, self._progress = self._progress, {}
        for name, unit in reader.layout.units.items() if reader and reader.layout else ():
            own = self._model._model.layout.units.get(name, unit)
            if own != unit and (name, unit) not in self._odd_units:
                self._odd_units.add((name, unit))
                warn(f"{name!r} is in {unit!r}, but the model's is in {own!r}.")

    def _reader_for(
        self, head: Sequence[str], *, last: bool = False, header_row: int | None = None
    ) -> LineReader | None:
        placed: dict[str, Any] = {} if header_row is None else {"header_row": header_row}
        try:
            header = head_of(head, replace(self.options, **placed))[2]
        except NoRowsError:
            if last:
                raise
            return None
        names = [column.name for column in header.columns]
        keywords = columns.keywords(self._reading, lambda: names, self._model) | placed
        try:
            reader = LineReader(head, Options.of(keywords))
        except DayOrderError:
            order = self._reader.day_first if self._reader else self._progress.get("day_first")
            if order is None and self._log is not None and Path(self._log).is_file():
                # The rows that the file already holds may show what its first ones do not.
                order = day_order(self._log, Options.of(keywords))
            if order is None:
                raise
            reader = LineReader(head, Options.of(keywords | {"day_first": order}))
        if last and not reader.ready:
            raise FidiagError("No row names the model's channels. Pass header_row= or outputs=.")
        if not reader.ready:
            return None
        self._known.learn(header)
        self._made_from = list(head), header_row
        return reader
