"""Diagnose the rows of a live log, and print each episode as it begins and ends."""

import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress

import numpy as np

from fidiag._api.diagnoser import Diagnoser
from fidiag._cli import terminal
from fidiag._cli.live.pace import Pace
from fidiag._cli.live.rows import Rows
from fidiag._cli.live.tail import lines_of
from fidiag._cli.live.troubles import Troubles
from fidiag._cli.options import RowReading
from fidiag._cli.wording import records
from fidiag._core.checks import Floats
from fidiag._core.data.condition import Running
from fidiag._core.data.signals import Block
from fidiag._core.diagnosis.result import Run, blank
from fidiag._core.episodes.episode import Episode
from fidiag._core.episodes.tracker import EpisodeTracker
from fidiag._errors import counted, listing
from fidiag._readers.lines import Sample
from fidiag._words.episodes import Teller
from fidiag._words.unchecked import partly_checked

# After this many horizons without a valid window, silence must not pass for health.
_BLIND_HORIZONS = 5
_GAP_AT_A_TIME = 4096
_HEADS = {
    "begin": ("begins", "bold red"),
    "update": ("update", "bold"),
    "end": ("ends", ""),
    "stop": ("still on", ""),
}


class Watcher:
    def __init__(
        self,
        model: Diagnoser,
        log: str | None,
        reading: RowReading,
        *,
        as_json: bool,
        skip_old: bool,
        **delays: int | None,
    ) -> None:
        self._model, self._log, self._as_json = model, log, as_json
        self._troubles = Troubles()
        self._rows = Rows(model, log, reading, self._troubles, skip_old=skip_old)
        self._pace = Pace(model.dt, self._rows.options, self._troubles)
        self._run = Run(model._engine)
        self._recent = Block(
            np.full((model.horizon, len(model.inputs + model.outputs)), np.nan),
            np.zeros(model.horizon, bool),
        )
        self._tracker = EpisodeTracker(model.channels, model.horizon, revisions=True, **delays)
        self._samples = self._valid = self._partly = self._episodes = self._blind = 0
        self._record, layout = -1, model._model.layout
        self._running = layout.when and Running(layout.when, layout.channels, model.horizon)

    def run(self, *, follow: bool) -> None:
        """Until the log ends, or a signal ends the watch."""
        source = lines_of(self._log, self._rows.options.encoding, self._troubles, follow=follow)
        with suppress(KeyboardInterrupt, SystemExit), closing(source):
            for lines in source:
                self._take(self._rows.feed(lines))
            self._take(self._rows.finish())
        for episode in self._tracker.finish():
            self._print(episode, ongoing=True)
        troubles = [counted(count, kind) for kind, count in self._troubles.counts.items()]
        checked = f"{self._valid:,} of {counted(self._samples, 'sample')} checked"
        checked += f", {self._partly:,} more without a missing channel" * bool(self._partly)
        diagnosed = self._valid or self._episodes
        found = counted(self._episodes, "fault episode") if diagnosed else "nothing diagnosed"
        terminal.aside("stopped", ", ".join([checked, *troubles, found]) + ".")

    def _take(self, samples: Iterable[Sample | None]) -> None:
        for sample in samples:
            if sample is None:
                self._pace.skip()
                continue
            record, missing = self._pace.record, self._pace.advance(sample)
            if missing is None:
                continue
            for first in range(0, missing, _GAP_AT_A_TIME):
                self._diagnose(
                    np.full((min(missing - first, _GAP_AT_A_TIME), len(sample.values)), np.nan)
                )
            values = sample.values
            if self._running:
                self._running.skip(missing if record == self._pace.record else np.inf)
                values = self._running.admitted(values, sample.states)
            self._step(values)

    def _step(self, values: Floats) -> None:
        self._diagnose(values[None])

    def _diagnose(self, values: Floats) -> None:
        """Diagnose one row, or the empty rows of a gap before it."""
        model, count = self._model._model, len(values)
        fresh = np.zeros(count, bool)
        fresh[0], self._record = self._record != self._pace.record, self._pace.record
        recent = self._recent[len(self._recent) - model.horizon + 1 :]
        self._recent = Block(np.vstack([recent.values, values]), np.append(recent.fresh, fresh))
        rows = blank(model, count)
        self._run.take(self._recent, rows)
        rows |= {"time": np.full(count, self._pace.time), "record": np.full(count, self._record)}
        partly = partly_checked(rows)[-1] and not np.isnan(values).all()
        with _uninterrupted():
            self._samples += count
            self._valid += int(rows["valid"][-1])
            self._partly += int(partly)
            for episode in self._tracker.feed(rows):
                self._print(episode, ongoing=not episode.ended)
        paused = self._running and self._running.paused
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

    @property
    def _teller(self) -> Teller:
        layout = self._model._model.layout
        return Teller(
            units=layout.units,
            inputs=layout.inputs,
            outputs=layout.outputs,
            timed=self._pace.timed,
            utc=self._pace.utc,
            per_second=layout.dt is not None,
        )

    def _print(self, episode: Episode, *, ongoing: bool) -> None:
        self._episodes += episode.ended
        teller, now = self._teller, self._pace.time
        event = "end" if episode.ended else "update" if episode.revised else "begin"
        if self._as_json:
            for record in records(episode, teller, ongoing=ongoing):
                terminal.print_json({"event": event} | record)
            return
        word, style = _HEADS["stop" if episode.ended and ongoing else event]
        account = teller.tell(episode, open_at=now if ongoing else None)
        terminal.entry(f"{word:<10}", f"({episode.verdict}) {account}", style)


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
