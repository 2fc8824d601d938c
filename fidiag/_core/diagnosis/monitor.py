"""Diagnosis one sample at a time, in constant memory."""

import math
from collections import deque
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fidiag._core.checks import Flags, Floats, positive_number, real_array
from fidiag._core.data.condition import Running
from fidiag._core.data.dataset import LARGEST, require_finite
from fidiag._core.data.frames import FRAME
from fidiag._core.data.layout import Converter, Layout
from fidiag._core.data.signals import Block
from fidiag._core.diagnosis.result import channel_coords
from fidiag._core.episodes.bulletins import Bulletins
from fidiag._core.episodes.episode import Episode
from fidiag._core.episodes.machine import EpisodeMachine
from fidiag._core.episodes.table import episode_table, tracker_of
from fidiag._core.model.filter import Carry
from fidiag._core.residuals.engine import Engine, Findings
from fidiag._core.threads import Backlog
from fidiag._errors import FidiagError, listing

_MOST_EPISODES = 1000
_PAGE = 256
# On a plant with more channels than this, a step waits for the episodes only so many seconds for
# each channel. A likelihood ratio test takes some twenty times as long.
_WIDE, _WAIT = 64, 2.5e-4


@dataclass(frozen=True, kw_only=True, slots=True)
class Step:
    """One sample of a result. The arrays run over `channels`."""

    channels: tuple[str, ...]
    valid: bool
    statistic: float
    threshold: float
    alarm: bool
    unexplained: bool
    score: Floats
    suspect: Flags
    faulty: Flags
    size: Floats
    #: The sustained evidence. Above 1, a fault is heard.
    sustained: float = 0.0
    #: The number of the open episode, or 0. `Monitor.events` says what it is.
    episode: int = 0


class Monitor:
    """Gives what `diagnose` would, as the samples arrive. Make one with `Diagnoser.monitor()`."""

    _written: int

    def __init__(self, engine: Engine, wait: float | None = None) -> None:
        self._engine, model = engine, engine.model
        if wait is None:
            wait = _WAIT * len(model.scale) if len(model.scale) > _WIDE else math.inf
        self._backlog = Backlog(wait if wait == math.inf else positive_number(wait, "wait"))
        self._machine = EpisodeMachine(model) if model.reference else None
        self._channels, self._horizon = model.channels, model.horizon
        self._tracker = tracker_of(model)
        self._ended: deque[Episode] = deque(maxlen=_MOST_EPISODES)
        self._record, self._total = -1, 0
        self._turn_page()
        self.reset()

    def __getstate__(self) -> dict[str, Any]:
        self._catch_up()
        return vars(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._machine = self._machine and self._machine.resumed(self._engine.model)

    def reset(self) -> None:
        """Begin a new record: forget the window and all memory."""
        model = self._engine.model
        self._catch_up()
        self._record += 1
        self._standing = (0.0, 0)
        self._window = np.zeros((len(model.layout.channels), model.horizon))
        self._state: Any = None
        self._carry: Carry | None = None
        self._count = self._unbroken = 0
        self._converter = Converter(model.layout)
        when = model.layout.when
        self._running = when and Running(when, model.layout.channels, model.horizon)

    def step(self, u: Any, y: Any, *, columns: Mapping[str, Any] | None = None) -> Step:
        """Take one sample: values in the model's order, or mappings by name. NaN is missing.

        `columns` gives what a running condition needs beside the channels, unless `u` or `y` does.
        """
        model = self._engine.model
        layout = model.layout
        y = _by_name(y, layout) if layout.spare else y
        sample = np.concatenate([_values(u, layout.inputs, "u"), _values(y, layout.outputs, "y")])
        logged = sample
        if layout.conversions:
            require_finite(logged[None], layout.channels, self._count)
            sample = self._converter.feed(logged[None])[0]
        if self._running:
            sample = self._running.admitted(logged, columns, u, y, converted=sample)
        if np.count_nonzero(np.abs(sample) <= LARGEST) == len(sample):
            self._unbroken += 1
        else:
            require_finite(sample[None], layout.channels, self._count)
            self._unbroken = 0
        self._count += 1
        window = self._window
        window[:, :-1], window[:, -1] = window[:, 1:], sample - model.operating_point
        residual = None
        if model.filter is not None:
            # The filter runs on while the window fills, and starts again after a hole.
            block = Block(sample[None], np.array([self._unbroken == 1]))
            residual, self._carry = model.filter.residuals(block, self._carry)
        if self._unbroken < self._horizon:
            found = Findings.blank(1, len(model.channels))
        else:
            found, self._state = self._engine.examine(window.reshape(1, -1), residual, self._state)
        row, rows = self._written, self._rows
        self._samples[row], self._written = sample, row + 1
        valid = rows.valid[row] = found.valid.item()
        statistic = rows.statistic[row] = found.statistic.item()
        if alarm := found.alarm.item():
            rows[row : row + 1] = found
        if self._count % FRAME == 0:
            self._decide()
        if self._written == _PAGE:
            self._track()
        self._backlog.attend()
        sustained, episode = self._standing
        return Step(
            channels=self._channels,
            valid=valid,
            statistic=statistic,
            threshold=model.calibration.threshold,
            alarm=alarm,
            unexplained=found.unexplained.item(),
            score=found.score[0],
            suspect=found.suspect[0],
            faulty=found.faulty[0],
            size=found.size[0],
            sustained=sustained,
            episode=episode,
        )

    def events(self) -> pd.DataFrame:
        """What `fidiag.events` would give for the samples so far, or its last thousand episodes.

        Time is counted from the first step.
        """
        self._catch_up()
        model = self._engine.model
        like = xr.Dataset(
            coords={"time": np.empty(0)} | channel_coords(model), attrs=model.layout.attrs()
        )
        return episode_table([*self._ended, *deepcopy(self._tracker).finish()], like)

    def _turn_page(self) -> None:
        """Steps are written down on a page, and passed on only when they could change something."""
        self._samples = np.empty((_PAGE, len(self._engine.model.layout.channels)))
        self._rows = Findings.blank(_PAGE, len(self._channels))
        self._bulletins = Bulletins.blank(_PAGE, len(self._channels))
        #: The rows of the page that are written, and those that the episodes have seen.
        self._written = self._decided = 0

    def _catch_up(self) -> None:
        self._track()
        self._backlog.attend(finish=True)

    def _decide(self) -> None:
        """Episodes change only when a frame ends."""
        rows, self._decided = slice(self._decided, self._written), self._written
        if (machine := self._machine) and rows.start < rows.stop:
            fresh = np.arange(rows.stop - rows.start)[::-1] == self._count - 1
            samples, told = self._samples[rows], self._bulletins[rows]

            def feed() -> None:
                machine.feed(samples, fresh, told)
                self._standing = told.sustained[-1].item(), told.episode[-1].item()

            self._backlog.add(feed)

    def _track(self) -> None:
        if not (count := self._written):
            return
        self._decide()
        piece = vars(self._rows[:count]) | (vars(self._bulletins[:count]) if self._machine else {})
        time = np.arange(self._total, self._total + count) * self._engine.model.layout.step
        piece |= {"time": time, "record": np.full(count, self._record)}
        self._backlog.add(
            lambda: self._ended.extend(x for x in self._tracker.feed(piece) if x.ended)
        )
        self._total += count
        self._turn_page()


def _by_name(y: Any, layout: Layout) -> Any:
    """Outputs may come as the healthy data had them, with those that the model left out."""
    names = list(layout.outputs)
    for position, name, _ in layout.spare:
        names.insert(position, name)
    unlabelled = isinstance(y, np.ndarray | list | tuple) and np.shape(y) == (len(names),)
    return dict(zip(names, y, strict=True)) if unlabelled else y


def _values(given: Any, names: tuple[str, ...], side: str) -> Floats:
    if type(given) is np.ndarray and given.dtype == float and given.shape == (len(names),):
        return given
    if given is None and not names:
        return np.empty(0)
    if isinstance(given, xr.DataArray) and given.ndim == 1 and given.dims[0] in given.coords:
        given = dict(zip(given[given.dims[0]].values.tolist(), given.values, strict=True))
    # A pandas row is no Mapping, but its labels matter just as much.
    if isinstance(given, Mapping) or (
        hasattr(given, "keys") and any(map(given.__contains__, names))
    ):
        missing = [name for name in names if name not in given]
        if missing:
            raise FidiagError(f"{side} lacks {listing(missing)}. Give NaN for a missing value.")
        given = [given[name] for name in names]
    values = real_array(given, side).ravel()
    if len(values) != len(names):
        raise FidiagError(
            f"{side} must hold {len(names)} value(s), for {listing(names)}, not {len(values)}."
        )
    return values
