"""Diagnose the rows of a live log, and print each episode as it begins and ends."""

import signal
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from itertools import groupby
from typing import Any

import numpy as np

from fidiag._api.diagnoser import Diagnoser
from fidiag._cli import terminal
from fidiag._cli.live.herald import Herald
from fidiag._cli.live.hook import Hook
from fidiag._cli.live.memory import Memory, Place
from fidiag._cli.live.pace import Pace
from fidiag._cli.live.recent import Recent
from fidiag._cli.live.rows import Rows
from fidiag._cli.live.tail import Lines, lines_of
from fidiag._cli.live.troubles import Troubles
from fidiag._cli.options import RowReading
from fidiag._core.checks import Floats
from fidiag._core.data.condition import Running
from fidiag._core.data.layout import Converter
from fidiag._core.data.signals import Block
from fidiag._core.diagnosis.result import Run, blank
from fidiag._core.episodes.bulletins import kind_names
from fidiag._core.episodes.tracker import EpisodeTracker
from fidiag._errors import counted, listing
from fidiag._readers.lines import Sample
from fidiag._words.episodes import Teller
from fidiag._words.unchecked import partly_checked

# After this many horizons without a valid window, silence must not pass for health.
_BLIND_HORIZONS = 5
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
        **delays: int | None,
    ) -> None:
        self._model, self._log = model, log
        self._troubles = Troubles()
        hook = None if command is None else Hook(command, self._troubles)
        self._latest = Recent(model)
        self._herald = Herald(hook, self._latest, as_json=as_json)
        self._memory = None if state is None else Memory(state, model._model)
        self._resumed = self._memory is not None and bool(self._memory.pace)
        self._rows = Rows(model, log, reading, self._troubles, skip_old=skip_old or self._resumed)
        #: After a restart: the lines that were read before, or else the last date that was.
        self._lines_to_skip, self._seen_until = 0, None
        self._saved, self._whole = (0, time.monotonic()), True
        self._pace = Pace(model.dt, self._rows.options, self._troubles)
        self._run = Run(model._engine)
        self._recent = Block(
            np.full((model.horizon, len(model.inputs + model.outputs)), np.nan),
            np.zeros(model.horizon, bool),
        )
        self._tracker = EpisodeTracker(
            model.channels, model.horizon, kinds=kind_names(model._model), revisions=True, **delays
        )
        self._samples = self._valid = self._partly = self._paused = self._blind = 0
        self._record, layout = -1, model._model.layout
        self._running = layout.when and Running(layout.when, layout.channels, model.horizon)
        self._converter = Converter(layout)

    def run(self, *, follow: bool) -> None:
        """Until the log ends, or a signal ends the watch."""
        source = lines_of(self._log, self._rows.options.encoding, self._troubles, follow=follow)
        with suppress(KeyboardInterrupt, SystemExit), closing(source):
            if self._memory and self._resumed:
                with self._as_one_step():
                    self._resume(self._memory)
            for lines in source:
                self._read(lines)
            with self._as_one_step():
                self._take(self._rows.finish())
        self._save()
        for episode in self._tracker.finish():
            self._herald.announce(episode, self._teller, self._pace.time, stopping=episode.ended)
        troubles = [counted(count, kind) for kind, count in self._troubles.counts.items()]
        checked = f"{self._valid:,} of {counted(self._samples, 'sample')} checked"
        checked += f", {self._partly:,} more despite missing values" * bool(self._partly)
        checked += f", {self._paused:,} left out by the running condition" * bool(self._paused)
        diagnosed = self._valid or self._herald.ended
        found = counted(self._herald.ended, "fault episode") if diagnosed else "nothing diagnosed"
        terminal.aside("stopped", ", ".join([checked, *troubles, found]) + ".")

    def _resume(self, memory: Memory) -> None:
        self._pace.resume(memory.pace)
        if self._running:
            self._running.wait = memory.wait
        self._lines_to_skip = memory.lines_read(self._log, self._rows.options.encoding)
        if not self._lines_to_skip and isinstance(self._pace.time, np.datetime64):
            self._seen_until = memory.pace["time"]
        replayed = []
        for record, samples in groupby(memory.samples, key=lambda sample: sample[2]):
            values, times, _ = map(np.array, zip(*samples, strict=True))
            replayed += self._tracker.feed(self._judged(values, times, record))
        first = memory.samples[0][1] if memory.samples else None
        for episode in self._herald.resume(memory.open, memory.count, replayed, first):
            self._herald.announce(episode, self._teller, self._pace.time)

    def _read(self, lines: Lines) -> None:
        with self._as_one_step():
            if self._memory:
                if lines.restart:
                    self._memory.place, self._lines_to_skip = Place(), 0
                self._memory.place.add(lines.texts)
            if self._resumed:
                old, new = lines.texts[: self._lines_to_skip], lines.texts[self._lines_to_skip :]
                self._lines_to_skip -= len(old)
                if old:
                    self._take(self._rows.feed(Lines(old, old=True)))
                lines = lines._replace(texts=new, old=False)
            self._take(self._rows.feed(lines))
            events, when = self._saved
        if self._herald.events > events or time.monotonic() > when + _SECONDS_A_SAVE:
            self._save()

    @contextmanager
    def _as_one_step(self) -> Iterator[None]:
        """A saved place must not count lines that were only partly diagnosed."""
        with _uninterrupted() if self._memory else nullcontext():
            self._whole = False
            yield
            self._whole = True

    def _save(self) -> None:
        memory, settled = self._memory, self._rows.has_begun and not self._lines_to_skip
        if memory and self._whole and settled and self._pace.time is not None:
            memory.open, memory.count = list(self._herald.open.values()), self._herald.count
            memory.wait = self._running.wait if self._running else 0
            memory.save(self._pace.mark())
            self._saved = self._herald.events, time.monotonic()

    def _take(self, samples: Iterable[Sample | None]) -> None:
        for sample in samples:
            if sample is None:
                self._pace.skip()
                continue
            if self._seen_until is not None:
                if isinstance(sample.time, np.datetime64) and sample.time <= self._seen_until:
                    continue
                self._seen_until = None
            record, missing = self._pace.record, self._pace.advance(sample)
            if missing is None:
                continue
            if record != self._pace.record:
                self._converter = Converter(self._model._model.layout)
            for first in range(0, missing, _GAP_AT_A_TIME):
                gap = np.full((min(missing - first, _GAP_AT_A_TIME), len(sample.values)), np.nan)
                held = self._converter.feed(gap)
                self._diagnose(gap if self._running else held)
            values = self._converter.feed(sample.values[None])[0]
            if self._running:
                self._running.skip(missing if record == self._pace.record else np.inf)
                values = self._running.admitted(sample.values, sample.states, converted=values)
            self._step(values)

    def _step(self, values: Floats) -> None:
        self._diagnose(values[None])

    def _diagnose(self, values: Floats) -> None:
        """Diagnose one row, or the empty rows of a gap before it."""
        model, count = self._model._model, len(values)
        rows = self._judged(values, np.full(count, self._pace.time), self._pace.record)
        if self._memory:
            self._memory.add(values, self._pace.time, self._pace.record)
        partly = partly_checked(rows)[-1] and not np.isnan(values).all()
        paused = bool(self._running and self._running.paused)
        with _uninterrupted():
            self._samples += count
            self._paused += count * paused
            self._valid += int(rows["valid"][-1])
            self._partly += int(partly)
            for episode in self._tracker.feed(rows):
                self._herald.announce(episode, self._teller, self._pace.time)
        self._blind = 0 if rows["valid"][-1] or partly or paused else self._blind + 1
        if self._blind == _BLIND_HORIZONS * model.horizon:
            empty = [model.channels[at] for at in np.flatnonzero(np.isnan(values[-1]))]
            cause = f"{listing(empty)} has no value" if empty else "holes or breaks keep coming"
            if self._running and len(empty) == values.shape[1]:
                cause = f"the rows, or the condition {self._model.when!r}, have no value"
            self._troubles.note(
                "blind spell",
                f"Nothing could be checked in the {self._blind} samples up to "
                f"{self._teller.time(self._pace.time)}: {cause}.",
            )

    def _judged(self, values: Floats, times: Any, record: int) -> dict[str, Any]:
        """The result's rows for the next samples of one record."""
        model, count = self._model._model, len(values)
        fresh = np.zeros(count, bool)
        fresh[0], self._record = self._record != record, record
        recent = self._recent[len(self._recent) - model.horizon + 1 :]
        self._recent = Block(np.vstack([recent.values, values]), np.append(recent.fresh, fresh))
        self._latest.add(values, times, record)
        rows = blank(model, count)
        self._run.take(self._recent, rows)
        return rows | {"time": times, "record": np.full(count, record)}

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
