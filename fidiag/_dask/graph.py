"""A Dask graph whose first tasks give the same blocks as `Signals.block`, for any chunking."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import compute
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, List, Task, TaskRef
from numpy.typing import NDArray

from fidiag._core.checks import real_array
from fidiag._core.data.dataset import require_finite
from fidiag._core.data.flat import Flat
from fidiag._core.data.layout import Layout
from fidiag._core.data.signals import Block, Signals

_READ = {"u": ("time", "input"), "y": ("time", "output"), "time": ("time",), "record": ("time",)}


class Graph:
    """`blocks[i]` holds the windows that end in `spans[i]`. Further tasks are added with `call`.

    All tasks share one layer, so a long chain of them costs no more to build than a flat map.
    """

    def __init__(self, signals: Signals, spans: Sequence[tuple[int, int]], horizon: int) -> None:
        self._token = uuid4().hex
        self._tasks: dict[Any, Any] = {}
        # One sample more than the window needs shows whether its first follows the one before.
        when = signals.layout.when
        lead = horizon + signals.layout.lead
        reaches = [(max(start - lead, 0), stop) for start, stop in spans]
        # Cutting at both ends of each overlap lets neighbours share it, and nothing more.
        cuts = sorted({0, len(signals), *(edge for reach in reaches for edge in reach)})
        place = {cut: index for index, cut in enumerate(cuts)}
        read = dict.fromkeys([*_READ, *(when.variables_in(signals.data).values() if when else ())])
        names = tuple(name for name in read if name in signals.data.variables)
        lengths = tuple(np.diff(cuts).tolist())
        self._sources: list[Any] = [_cut(signals.data.variables[name], lengths) for name in names]
        stored = Layout.of(signals.data)
        reader = self.constant("reader", _Reader(names, stored, signals.layout, signals.aside))
        self.blocks = []
        for index, ((start, _), (first, stop)) in enumerate(zip(spans, reaches, strict=True)):
            parts = [_chunks(array, range(place[first], place[stop])) for array in self._sources]
            self.blocks.append(
                self.call("block", index, _Reader.block, reader, first, start - horizon + 1, *parts)
            )

    def constant(self, name: str, value: object) -> TaskRef:
        """Put a value in the graph once, however many tasks use it."""
        key = self._name(name)
        self._tasks[key] = DataNode(key, value)
        return TaskRef(key)

    def call(
        self, name: str, index: int, function: Callable[..., Any], *arguments: object
    ) -> TaskRef:
        key = (self._name(name), index)
        self._tasks[key] = Task(key, function, *arguments)
        return TaskRef(key)

    def compute(self, *tasks: TaskRef) -> tuple[Any, ...]:
        return tuple(compute(*map(self._delayed, tasks)))

    def array(
        self,
        name: str,
        pick: Callable[[Any], NDArray[Any]],
        tasks: Sequence[TaskRef],
        lengths: Sequence[int],
        empty: NDArray[Any],
    ) -> da.Array:
        """What `pick` takes from each task, end to end. `empty` gives the type and the width."""
        name, widths = self._name(name), empty.shape[1:]
        keys: list[Any] = [(name, index, *(0 for _ in widths)) for index in range(len(tasks))]
        layer = {key: Task(key, pick, task) for key, task in zip(keys, tasks, strict=True)}
        graph = HighLevelGraph.from_collections(name, layer, [self._delayed(tasks[0])])
        chunks = (tuple(lengths), *((width,) for width in widths))
        return da.Array(graph, name, chunks, meta=empty)

    def _delayed(self, task: TaskRef) -> Any:
        name = self._name("tasks")
        graph = HighLevelGraph.from_collections(name, self._tasks, self._sources)
        return Delayed(task.key, graph, layer=name)

    def _name(self, name: str) -> str:
        return f"fidiag_{name}-{self._token}"


@dataclass(frozen=True)
class _Reader:
    """Makes a block of the chunks of each variable in `names`."""

    names: tuple[str, ...]
    stored: Layout
    wanted: Layout
    aside: tuple[Flat, ...]

    def block(self, first: int, start: int, *parts: list[NDArray[Any]]) -> Block:
        """From sample `start` to the end of the chunks, which begin at sample `first`."""
        arrays = dict(zip(self.names, map(np.concatenate, parts), strict=True))
        variables = {name: xr.Variable(_READ.get(name, "time"), arrays[name]) for name in arrays}
        coords = {"time": variables.pop("time"), **self.stored.coords()}
        piece = xr.Dataset(variables, xr.Coordinates(coords, indexes={}))
        # Only here is the sample's number in the whole dataset known, for the message.
        for side, names in (("u", self.stored.inputs), ("y", self.stored.outputs)):
            used = [place for place, name in enumerate(names) if name in self.wanted.channels]
            values = real_array(arrays[side], side)
            require_finite(values[:, used], [names[place] for place in used], first)
        aside = tuple(replace(x, start=x.start - first, stop=x.stop - first) for x in self.aside)
        return Signals(piece, self.wanted, aside).block(start - first, piece.sizes["time"])


def _cut(variable: xr.Variable, lengths: tuple[int, ...]) -> da.Array:
    """The variable in chunks of these lengths, each with all of its signals."""
    chunks = (lengths, *((size,) for size in variable.shape[1:]))
    array: da.Array
    if variable.size == 0:
        # A plant without inputs. Dask leaves the chunks of an empty array as they are.
        array = da.empty(variable.shape, chunks=chunks)
    elif variable.chunks is None:
        array = (
            variable.to_base_variable().chunk(dict(zip(variable.dims, chunks, strict=True))).data
        )
    else:
        # A cluster's default method can put a barrier between all the reads and all the work.
        array = variable.data.rechunk(chunks, method="tasks")
    return array


def _chunks(array: da.Array, places: range) -> List:
    return List(*(TaskRef((array.name, place, *[0] * (array.ndim - 1))) for place in places))
