"""The diagnosis of a live log: samples go in, and the news of episodes comes out."""

from copy import deepcopy
from typing import Any

import numpy as np

from fidiag._cli.live.snapshot import Snapshots
from fidiag._core.checks import Floats
from fidiag._core.data.signals import Block
from fidiag._core.diagnosis.result import Run, blank
from fidiag._core.episodes.episode import Episode, Rows
from fidiag._core.episodes.table import tracker_of
from fidiag._core.residuals.engine import Engine


class Stream:
    """Each of its attributes is part of its snapshot."""

    def __init__(self, engine: Engine, **delays: int | None) -> None:
        model = self._model = engine.model
        self._engine, self._run, self._record = engine, Run(engine), -1
        self._window = Block(
            np.full((model.horizon, len(model.layout.channels)), np.nan),
            np.zeros(model.horizon, bool),
        )
        self._tracker = tracker_of(model, revisions=True, **delays)

    def take(self, values: Floats, times: Any, record: int) -> tuple[Rows, list[Episode]]:
        """The result's rows for the next samples of one record, and their news."""
        model, count = self._model, len(values)
        fresh = np.zeros(count, bool)
        fresh[0], self._record = self._record != record, record
        before = self._window[len(self._window) - model.horizon + 1 :]
        self._window = Block(np.vstack([before.values, values]), np.append(before.fresh, fresh))
        rows = blank(model, count)
        self._run.take(self._window, rows)
        rows |= {"time": times, "record": np.full(count, record)}
        return rows, self._tracker.feed(rows)

    def so_far(self) -> list[Episode]:
        """The news that the end of the data would bring now."""
        return deepcopy(self._tracker).finish()

    def snapshot(self) -> Any:
        return self._snapshots.written(vars(self))

    def resume(self, snapshot: Any) -> None:
        """Raises SnapshotError, and stays as it is, if other code wrote the snapshot."""
        state = self._snapshots.read(snapshot)
        found = {name: state[name] for name in vars(self)}
        if machine := found["_run"]._episodes:
            found["_run"]._episodes = machine.resumed(self._model)
        vars(self).update(found)

    @property
    def _snapshots(self) -> Snapshots:
        model = self._model
        plugins = [model.classifier, *model.support, *model.detectors]
        plugins += [model.filter.generator] if model.filter else []
        packages = {type(each.component).__module__.partition(".")[0] for each in plugins}
        shared = {"engine": self._engine, "model": model, "layout": model.layout}
        return Snapshots(shared, packages - {"fidiag"})
