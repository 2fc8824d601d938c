"""Diagnosis one sample at a time, in constant memory."""

from collections import deque
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fidiag._core.checks import Flags, Floats, real_array
from fidiag._core.data.condition import Running
from fidiag._core.data.dataset import LARGEST, require_finite
from fidiag._core.data.signals import Block
from fidiag._core.diagnosis.engine import Engine, Findings
from fidiag._core.diagnosis.result import channel_coords
from fidiag._core.episodes.episode import Bulletins, Episode
from fidiag._core.episodes.table import episode_table
from fidiag._core.episodes.tracker import EpisodeTracker
from fidiag._core.inquiry.inquiry import Inquiry
from fidiag._core.model.filter import Carry
from fidiag._errors import FidiagError, listing

_MOST_EPISODES = 1000
_MOST_WAITING = 32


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

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        model = engine.model
        self._inquiry = Inquiry(model) if model.hearing else None
        self._tracker = EpisodeTracker(model.channels, model.horizon)
        self._ended: deque[Episode] = deque(maxlen=_MOST_EPISODES)
        self._waiting: list[tuple[Floats, Findings]] = []
        self._rows: list[dict[str, Any]] = []
        self._record, self._total = -1, 0
        self.reset()

    def reset(self) -> None:
        """Begin a new record: forget the window and all memory."""
        model = self._engine.model
        self._inquire()
        self._record += 1
        self._idle, self._sustained, self._episode = 0, 0.0, 0
        self._window = np.zeros((len(model.layout.channels), model.horizon))
        self._state: Any = None
        self._carry: Carry | None = None
        self._count = self._unbroken = 0
        when = model.layout.when
        self._running = when and Running(when, model.layout.channels, model.horizon)

    def step(self, u: Any, y: Any, *, columns: Mapping[str, Any] | None = None) -> Step:
        """Take one sample: values in the model's order, or mappings by name. NaN is missing.

        `columns` gives what a running condition needs beside the channels, unless `u` or `y` does.
        """
        model = self._engine.model
        layout = model.layout
        sample = np.concatenate([_values(u, layout.inputs, "u"), _values(y, layout.outputs, "y")])
        if self._running:
            sample = self._running.admitted(sample, columns, u, y)
        if np.abs(sample).max() <= LARGEST:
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
        if self._unbroken < model.horizon:
            found = Findings.blank(1, len(model.channels))
        else:
            found, self._state = self._engine.examine(window.reshape(1, -1), residual, self._state)
        self._waiting.append((sample, found))
        loud = model.hearing is not None and found.statistic.item() > model.hearing.loud
        if loud or len(self._waiting) > self._idle:
            self._inquire()
        return Step(
            channels=model.channels,
            valid=found.valid.item(),
            statistic=found.statistic.item(),
            threshold=model.calibration.threshold,
            alarm=found.alarm.item(),
            unexplained=found.unexplained.item(),
            score=found.score[0],
            suspect=found.suspect[0],
            faulty=found.faulty[0],
            size=found.size[0],
            sustained=self._sustained,
            episode=self._episode,
        )

    def events(self) -> pd.DataFrame:
        """What `fidiag.events` would give for the samples so far, or its last thousand episodes.

        Time is counted from the first step.
        """
        self._inquire()
        self._track()
        model = self._engine.model
        like = xr.Dataset(
            coords={"time": np.empty(0)} | channel_coords(model), attrs=model.layout.attrs()
        )
        return episode_table([*self._ended, *deepcopy(self._tracker).finish()], like)

    def _inquire(self) -> None:
        """Pass on the samples that have waited, since they could change nothing."""
        if not self._waiting:
            return
        model, (samples, findings) = self._engine.model, zip(*self._waiting, strict=True)
        count, self._waiting = len(samples), []
        rows = {
            name: np.concatenate([vars(each)[name] for each in findings])
            for name in vars(findings[0])
        }
        self._idle = _MOST_WAITING
        if self._inquiry:
            bulletins = Bulletins.blank(count, len(model.channels))
            fresh = np.arange(self._count - count, self._count) == 0
            self._inquiry.feed(np.array(samples), fresh, rows, bulletins)
            self._sustained, self._episode = (
                bulletins.sustained[-1].item(),
                bulletins.episode[-1].item(),
            )
            self._idle = 0 if self._episode else self._inquiry.idle
            rows |= vars(bulletins)
        time = np.arange(self._total, self._total + count) * model.layout.step
        self._total += count
        self._rows.append(rows | {"time": time, "record": np.full(count, self._record)})
        if len(self._rows) >= _MOST_WAITING:
            self._track()

    def _track(self) -> None:
        if self._rows:
            piece = {
                name: np.concatenate([rows[name] for rows in self._rows]) for name in self._rows[0]
            }
            self._ended += (each for each in self._tracker.feed(piece) if each.ended)
            self._rows = []


def _values(given: Any, names: tuple[str, ...], side: str) -> Floats:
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
