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
from fidiag._cli.wording import Wording, blamed, doubt, percent
from fidiag._core.checks import Floats
from fidiag._core.episodes.tracker import Episode, EpisodeTracker
from fidiag._errors import counted, listing
from fidiag._readers.lines import Sample

# After this many horizons without a valid window, silence must not pass for health.
_BLIND_HORIZONS = 5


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
        self._monitor = model.monitor()
        self._tracker = EpisodeTracker(model.channels, model.horizon, **delays)
        self._samples = self._valid = self._episodes = self._blind = self._record = 0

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
        found = counted(self._episodes, "fault episode") if self._valid else "nothing diagnosed"
        terminal.aside("stopped", ", ".join([checked, *troubles, found]) + ".")

    def _take(self, samples: Iterable[Sample | None]) -> None:
        for sample in samples:
            if sample is None:
                self._pace.skip()
                continue
            missing = self._pace.advance(sample)
            if missing is None:
                continue
            if self._record != self._pace.record:
                self._record = self._pace.record
                self._monitor.reset()
            if missing:
                # One hole spoils the same windows after it as a long one does.
                self._step(np.full(len(sample.values), np.nan))
                self._samples += missing - 1
            self._step(sample.values)

    def _step(self, values: Floats) -> None:
        model = self._model
        step = self._monitor.step(values[: len(model.inputs)], values[len(model.inputs) :])
        row = {
            name: getattr(step, name) for name in ("valid", "alarm", "faulty", "suspect", "size")
        }
        row |= {"time": self._pace.time, "record": self._record}
        with _uninterrupted():
            self._samples += 1
            self._valid += step.valid
            for episode in self._tracker.feed({k: np.asarray(v)[None] for k, v in row.items()}):
                self._print(episode, ongoing=not episode.ended)
        self._blind = 0 if step.valid else self._blind + 1
        if self._blind == _BLIND_HORIZONS * model.horizon:
            empty = [model.channels[at] for at in np.flatnonzero(np.isnan(values))]
            cause = f"{listing(empty)} has no value" if empty else "holes or breaks keep coming"
            self._troubles.note(
                "blind spell",
                f"Nothing could be checked in the {self._blind} samples up to "
                f"{self._wording.time(self._pace.time)}: {cause}.",
            )

    @property
    def _wording(self) -> Wording:
        return Wording(self._model._model.layout.units, self._pace.timed, self._pace.utc)

    def _print(self, episode: Episode, *, ongoing: bool) -> None:
        self._episodes += episode.ended
        wording = self._wording
        if self._as_json:
            for record in wording.records(episode, ongoing=ongoing):
                terminal.print_json({"event": "end" if episode.ended else "begin"} | record)
            return
        found = [
            f"{name} (" + f"{wording.size(name, size)}, confidence {percent(share)})".lstrip(", ")
            for name, share, size in blamed(episode)
        ]
        start, what = wording.time(episode.start), " and ".join(found) or "unexplained"
        if episode.ended:
            event = "still on" if ongoing else "ends    "
            head, style = f"{wording.time(episode.end)}  {event}  {what}, since {start}", ""
        else:
            head, style = f"{start}  begins    {what}", "bold red"
        terminal.line("; ".join(filter(None, [head, doubt(episode)])), style)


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
