"""Diagnose the rows of a live log, and print each episode as it begins and ends."""

import signal
import threading
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from typing import Any

import numpy as np

from fidiag._api.diagnoser import Diagnoser
from fidiag._cli import terminal
from fidiag._cli.live.blindness import Blindness
from fidiag._cli.live.herald import Herald
from fidiag._cli.live.hook import Hook
from fidiag._cli.live.journal import Journal
from fidiag._cli.live.memory import DAMAGE, Memory
from fidiag._cli.live.pace import Pace
from fidiag._cli.live.place import Mark, Place, lines_from
from fidiag._cli.live.punctual import Punctual
from fidiag._cli.live.recent import Recent
from fidiag._cli.live.resampler import Resampler
from fidiag._cli.live.rows import Rows
from fidiag._cli.live.stream import Stream
from fidiag._cli.live.tail import Lines, lines_of
from fidiag._cli.live.troubles import Troubles
from fidiag._cli.options import RowReading
from fidiag._core.checks import Floats
from fidiag._core.data.condition import Running
from fidiag._core.data.layout import Converter
from fidiag._core.episodes.episode import Episode
from fidiag._errors import FidiagError, counted, listing
from fidiag._readers.lines import Sample
from fidiag._words.episodes import Teller
from fidiag._words.unchecked import partly_checked

_GAP_AT_A_TIME = 4096
# The state is saved after each event, and otherwise this often.
_SECONDS_A_SAVE = 30


class Watcher:
    def __init__(
        self,
        model: Diagnoser,
        log: str | None,
        reading: RowReading,
        *,
        as_json: bool,
        skip_old: bool,
        command: str | None = None,
        state: str | None = None,
        history: str | None = None,
        blind_after: float | None = None,
        **delays: int | None,
    ) -> None:
        self._model, self._log = model, log
        troubles = self._troubles = Troubles()
        hook = None if command is None else Hook(command, troubles)
        self._journal = None if history is None else Journal(history, troubles)
        self._latest = Recent(model)
        self._herald = Herald(hook, self._journal, self._latest, troubles, as_json=as_json)
        self._memory = None if state is None else Memory(state, model, delays)
        self._skip_old = skip_old or bool(self._memory and self._memory.state)
        self._rows = Rows(model, log, reading, troubles, skip_old=self._skip_old)
        options, layout = self._rows.options, model._model.layout
        self._grid = (
            Resampler(self._rows, layout, model.horizon, troubles)
            if options.resample
            else Punctual(model.dt)
        )
        self._pace = Pace(model.dt, options, troubles)
        self._running = layout.when and Running(layout.when, layout.channels, model.horizon)
        self._converter = Converter(layout)
        self._stream = Stream(model._engine, **delays)
        self._blindness = Blindness(model.horizon, layout.step, options.hold or 0, blind_after)
        self._place = Place()
        self._mark: Mark | None = None
        #: The time of the last row, and whether a new file may be repeating the rows up to it.
        self._last: Any = None
        self._repeating = False
        #: The events and the time at the last save, and whether there is more to save.
        self._saved, self._changed = (0, time.monotonic()), False
        #: Whether all that was read has been diagnosed, and whether old lines are passing by.
        self._whole, self._skipping = True, False
        #: Whether the saved state holds what the old lines would show.
        self._knows_old = False
        #: After the last save: the news of rows that the next run will read again.
        self._unsaved: list[Episode] | None = None
        self._samples = self._valid = self._partly = self._paused = 0

    def run(self, *, follow: bool) -> None:
        """Until the log ends, or a signal ends the watch."""
        with _despite_full_disk():
            with suppress(KeyboardInterrupt, SystemExit):
                self._watch(follow=follow)
            self._save()
            self._sum_up()

    def _watch(self, *, follow: bool) -> None:
        if self._memory and self._memory.state:
            with self._as_one_step():
                self._resume(self._memory)
        where = self._log, self._rows.options.encoding, self._troubles
        source = (
            lines_from(self._mark, *where, follow=follow)
            if self._mark
            else lines_of(*where, follow=follow)
        )
        unfinished = []
        with closing(source):
            for lines in source:
                if lines.unfinished and self._memory and not lines.old:
                    unfinished.append(lines)
                else:
                    self._read(lines)
        self._read(Lines([]))
        if self._memory:
            # The log may go on, so what waits for a later row only counts towards the summary.
            self._save()
            self._unsaved = []
        with self._as_one_step():
            for lines in unfinished:
                self._take(self._grid.mended(self._new(self._rows.feed(lines))))
            self._take(self._grid.mended(self._new(self._rows.finish())))
            self._take(self._grid.rest())

    def _sum_up(self) -> None:
        news = [*(self._unsaved or ()), *self._stream.so_far()]
        if self._memory:
            news = list({each.id: each for each in news if each.ended}.values())
        for episode in news:
            self._herald.announce(episode, self._teller, self._pace.time, stopping=episode.ended)
        troubles = [counted(count, kind) for kind, count in self._troubles.counts.items()]
        checked = f"{self._valid:,} of {counted(self._samples, 'sample')} checked"
        checked += f", {self._partly:,} more despite missing values" * bool(self._partly)
        checked += f", {self._paused:,} left out by the running condition" * bool(self._paused)
        faults = len(self._herald.faults)
        found = counted(faults, "fault episode") if self._valid or faults else "nothing diagnosed"
        with suppress(OSError):
            terminal.aside("stopped", ", ".join([checked, *troubles, found]) + ".")

    def _resume(self, memory: Memory) -> None:
        state = memory.state
        try:
            self._mark, self._last = state["place"], state["last"]
            self._repeating = state.get("repeating", False)
            self._knows_old = "rows" in state and self._rows.resume(state["rows"])
            self._grid.resume(state.get("grid", {}))
            self._pace.resume(state["pace"])
            if self._running:
                self._running.wait = state["wait"]
            if np.shape(state.get("logged", ())) == self._converter.recent.shape:
                self._converter.recent = state["logged"]
            if "blindness" in state:
                self._blindness.resume(state["blindness"])
            self._herald.resume(state["herald"])
            samples = self._latest.resume(state["recent"])
        except DAMAGE as error:
            raise memory.damaged() from error
        if not memory.resumes(self._stream):
            news = [each for part in samples for each in self._stream.take(*part)[1]]
            first = samples[0][1][0] if samples else None
            self._herald.begin_anew(news, first, self._teller, self._pace.time)
            self._changed = True

    def _read(self, lines: Lines) -> None:
        """Without any text, the log has nothing new."""
        with self._as_one_step():
            self._skipping = lines.old and self._skip_old
            if lines.texts:
                self._read_texts(lines)
            elif spell := self._blindness.on_silence(self._teller):
                self._herald.announce_spell(spell, self._teller)
        events, when = self._saved
        if self._herald.events > events or time.monotonic() > when + _SECONDS_A_SAVE:
            self._save()

    def _read_texts(self, lines: Lines) -> None:
        if self._memory:
            self._place = Place() if lines.restart else self._place
            self._place.add(lines)
            self._mark, self._changed = self._place.mark(), True
        self._repeating |= lines.later
        if not (lines.old and self._knows_old):
            self._take(self._grid.mended(self._new(self._rows.feed(lines))))

    def _new(self, samples: Iterable[Sample | None]) -> Iterator[Sample | None]:
        """A file that was begun while the watch was down may repeat dates that it has had."""
        for sample in samples:
            if sample is not None:
                dates = all(isinstance(x, np.datetime64) for x in (sample.time, self._last))
                if self._repeating and dates and sample.time <= self._last:
                    continue
                if sample.time is None or str(sample.time) != str(self._last):
                    self._blindness.hear()
                self._last, self._repeating = sample.time, False
            yield sample

    @contextmanager
    def _as_one_step(self) -> Iterator[None]:
        """A saved place must not count lines that were only partly diagnosed."""
        with _uninterrupted() if self._memory else nullcontext():
            self._whole = False
            yield
            self._whole = True

    def _save(self) -> None:
        """A failure is a warning, and is tried again at the next turn."""
        self._changed |= self._herald.events > self._saved[0]
        self._saved = self._herald.events, time.monotonic()
        if self._journal and self._journal.unwritten:
            self._journal.flush()
            self._changed = True
        settled = self._whole and not self._skipping and self._unsaved is None
        if self._memory and self._mark and self._changed and settled:
            state = {
                "place": self._mark,
                "last": self._last,
                "repeating": self._repeating,
                "rows": self._rows.mark(),
                "grid": self._grid.mark(),
                "pace": self._pace.mark(),
                "wait": self._running.wait if self._running else 0,
                "logged": self._converter.recent,
                "blindness": self._blindness.mark(),
                "herald": self._herald.mark(self._stream.so_far()),
                "recent": self._latest.mark(),
            }
            try:
                self._memory.save(state, self._stream)
                self._changed = False
            except FidiagError as error:
                self._troubles.note("failed save", f"{error} The watch goes on.")

    def _take(self, samples: Iterable[Sample | None]) -> None:
        for sample in samples:
            if sample is None:
                self._pace.skip()
                continue
            record, before = self._pace.record, self._pace.time
            if (missing := self._pace.advance(sample)) is None:
                continue
            if record != self._pace.record:
                self._converter = Converter(self._model._model.layout)
            for first in range(0, missing, _GAP_AT_A_TIME):
                ahead = np.arange(missing - first, max(missing - first - _GAP_AT_A_TIME, 0), -1)
                blanks = np.full((len(ahead), len(sample.values)), np.nan)
                held = self._converter.feed(blanks)
                times = self._pace.in_gap(before, missing, ahead)
                self._diagnose(blanks if self._running else held, times)
            values = self._converter.feed(sample.values[None])[0]
            if self._running:
                self._running.skip(missing if record == self._pace.record else np.inf)
                values = self._running.admitted(sample.values, sample.states, converted=values)
            self._step(values)

    def _step(self, values: Floats) -> None:
        self._diagnose(values[None], np.array([self._pace.time]))

    def _diagnose(self, values: Floats, times: Any) -> None:
        """Diagnose one row, or the empty rows of a gap before it."""
        paused, now = bool(self._running and self._running.paused), self._pace.time
        with _uninterrupted():
            self._latest.add(values, times, self._pace.record)
            rows, news = self._stream.take(values, times, self._pace.record)
            valid = bool(rows["valid"][-1])
            partly = bool(partly_checked(rows)[-1]) and not (paused or np.isnan(values).all())
            self._samples += len(values)
            self._paused += len(values) * paused
            self._valid += valid
            self._partly += partly
            if self._unsaved is not None:
                self._unsaved += news
                return
            self._follow_blindness(values[-1], checked=valid or partly or paused)
            for episode in news:
                self._herald.announce(episode, self._teller, now)

    def _follow_blindness(self, values: Floats, *, checked: bool) -> None:
        blindness, now, holes = self._blindness, self._pace.time, np.isnan(values)
        is_news = blindness.on_sample(now, checked=checked, empty=bool(holes.all()))
        if not (is_news or blindness.is_worth_a_warning):
            return
        empty = [self._model._model.channels[at] for at in np.flatnonzero(holes)]
        reason = f"{listing(empty)} has no value" if empty else "holes or breaks keep coming"
        if self._running and len(empty) == len(values):
            reason = f"the rows, or the condition {self._model.when!r}, have no value"
        if is_news:
            self._herald.announce_spell(blindness.news(now, reason, self._teller), self._teller)
        if blindness.is_worth_a_warning and not (is_news and terminal.is_interactive()):
            self._troubles.note("blind spell", blindness.complaint(now, reason, self._teller))

    @property
    def _teller(self) -> Teller:
        layout = self._model._model.layout
        return Teller(
            units=layout.judged_units,
            inputs=layout.inputs,
            outputs=layout.outputs,
            kinds={each.recipe.name: each.component for each in self._model._model.kinds},
            taught=self._model._model.lessons.novel,
            timed=self._pace.timed,
            utc=self._pace.utc,
            per_second=layout.dt is not None,
        )


@contextmanager
def _despite_full_disk() -> Iterator[None]:
    """Standard error may go to the disk that a warning is about."""
    show = warnings.showwarning

    def showing(*arguments: Any, **keywords: Any) -> None:
        try:
            show(*arguments, **keywords)
        except OSError:
            terminal.forget_unwritten()

    warnings.showwarning = showing
    try:
        yield
    finally:
        warnings.showwarning = show


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back, so that it cannot leave an episode half counted or half printed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    held = (signal.SIGINT, signal.SIGTERM)

    def hold(number: int, _: object) -> None:
        if caught:
            raise KeyboardInterrupt  # a second one, since output may be blocked
        caught.append(number)

    handlers = [signal.signal(number, hold) for number in held]
    try:
        yield
    finally:
        for number, handler in zip(held, handlers, strict=True):
            signal.signal(number, handler)
    if caught:
        signal.raise_signal(caught[0])
