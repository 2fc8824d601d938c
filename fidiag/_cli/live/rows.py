"""Parse the lines of a live log, through bad rows and new headers."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from fidiag._api.diagnoser import Diagnoser
from fidiag._cli import columns
from fidiag._cli.live.tail import Lines
from fidiag._cli.options import RowReading
from fidiag._errors import FidiagError, warn
from fidiag._readers.formats.header import NoRowsError
from fidiag._readers.formats.text import head_of
from fidiag._readers.lines import LineReader, Sample, day_order
from fidiag._readers.options import Options
from fidiag._readers.table import HEAD_ROWS
from fidiag._readers.time.clock import DayOrderError

_LONGEST_HEADER = 50
# When this many rows fail before any has been read, the fault is in the options.
_PATIENCE = 20
_ALWAYS_TOLD = 3


class Troubles:
    """Warns of each kind of trouble the first few times, and then at each power of ten."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()

    def note(self, kind: str, message: str) -> None:
        self.counts[kind] += 1
        count = self.counts[kind]
        if count <= _ALWAYS_TOLD or str(count).rstrip("0") == "1":
            warn(message + f" That makes {count:,} {kind}s." * (count >= _ALWAYS_TOLD))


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
        self._settled: dict[str, bool | None] = {}
        self.options = Options.of(columns.dialect(reading))
        self._reader: LineReader | None = None
        self._names: list[str] = []
        self._odd_units: set[tuple[str, str]] = set()
        self._head: list[str] = []
        self._waiting: list[str] = []
        # Lines that are no rows, with the reason. The next row shows whether they were a header.
        self._strays: list[tuple[str, FidiagError]] = []
        self._restarted = self._begun = False

    def feed(self, lines: Lines) -> Iterator[Sample | None]:
        self._restarted |= lines.restart
        self._waiting += [] if lines.old and self._skip_old else lines.texts
        if self._reader is None:
            self._head += lines.texts[: HEAD_ROWS - len(self._head)]
            reader = self._reader_for(self._head, last=len(self._head) >= HEAD_ROWS)
            # More rows show the dialect better, and none can be diagnosed before a window is full.
            self._reader = (
                reader if len(self._head) >= min(self._model.horizon, HEAD_ROWS) else None
            )
        yield from self._parsed()

    def finish(self) -> Iterator[Sample | None]:
        if self._reader is None and any(self._head):
            self._reader = self._reader_for(self._head, last=True)
        yield from self._parsed()
        if self._strays and not self._begun:
            raise self._strays[0][1]
        yield from self._as_bad_rows(len(self._strays))

    def _parsed(self) -> Iterator[Sample | None]:
        if self._reader is None:
            return
        lines, self._waiting = self._waiting, []
        for line in lines:
            if self._strays and (reader := self._after_new_header(line)):
                self._reader, self._strays = reader, []
            try:
                sample = self._reader.parse(line)
                if sample is not None and sample.time is None and np.isnan(sample.values).all():
                    raise FidiagError(f"The row {line[:60]!r} holds no number. Check the logger.")
            except FidiagError as error:
                self._strays.append((line, error))
                if not self._begun and len(self._strays) >= _PATIENCE:
                    raise self._strays[0][1] from None
                yield from self._as_bad_rows(len(self._strays) - _LONGEST_HEADER)
                continue
            if sample is not None:
                yield from self._as_bad_rows(len(self._strays))
                self._restarted, self._begun = False, True
                yield sample

    def _as_bad_rows(self, count: int) -> Iterator[None]:
        for _ in range(count):
            self._troubles.note("bad row", f"{self._strays.pop(0)[1]} It counts as missing.")
            yield None

    def _after_new_header(self, line: str) -> LineReader | None:
        """A new header may put the channels in other columns, so it must never be passed over."""
        head = [*(text for text, _ in self._strays), line]
        try:
            names = set(self._names_in(head)) - {""}
        except FidiagError:
            return None
        if len(names) > 1 and (self._restarted or names & set(self._names)):
            return self._reader_for(head, last=False)
        return None

    def _names_in(self, head: Sequence[str]) -> list[str]:
        return [column.name for column in head_of(head, self.options)[2].columns]

    def _reader_for(self, head: Sequence[str], *, last: bool) -> LineReader | None:
        try:
            names = self._names_in(head)
        except NoRowsError:
            if last:
                raise
            return None
        keywords = columns.keywords(self._reading, lambda: names, self._model)
        try:
            reader = LineReader(head, Options.of(keywords | self._settled))
        except DayOrderError:
            if self._settled or self._log is None or not Path(self._log).is_file():
                raise
            # The rows that the file already holds may show what its first ones do not.
            self._settled = {"day_first": day_order(self._log, Options.of(keywords))}
            return self._reader_for(head, last=last)
        if last and not reader.ready:
            raise FidiagError("No row names the model's channels. Pass header_row= or outputs=.")
        self._names = names
        for name, unit in reader.layout.units.items() if reader.layout else ():
            own = self._model._model.layout.units.get(name, unit)
            if own != unit and (name, unit) not in self._odd_units:
                self._odd_units.add((name, unit))
                warn(f"{name!r} is in {unit!r}, but the model's is in {own!r}.")
        return reader if reader.ready else None
