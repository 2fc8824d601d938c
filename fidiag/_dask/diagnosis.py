"""Lazy results, computed on overlapping chunks."""

from collections.abc import Iterator
from itertools import accumulate, pairwise
from operator import attrgetter
from typing import Any, TypeVar

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.task_spec import TaskRef

from fidiag._core.data.signals import Block, Signals
from fidiag._core.diagnosis import result
from fidiag._core.diagnosis.engine import Engine, Findings
from fidiag._dask.graph import Graph

# About 200 MB of result: a dozen chunks of a good size for the workers to share.
_SCORES_AT_A_TIME = 2**23

Spans = list[tuple[int, int]]
Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)


def diagnose(engine: Engine, signals: Signals) -> xr.Dataset:
    """The result, chunked in time as the data are."""
    spans = _spans(signals)
    graph = Graph(signals, spans, engine.model.horizon)
    tasks, _ = _findings(graph, engine, None)
    findings = {
        name: graph.array(name, attrgetter(name), tasks, _lengths(spans), empty)
        for name, empty in vars(Findings.blank(0, len(engine.model.channels))).items()
    }
    counted = _counted(signals.data, spans)
    return _timed(result.labelled(engine.model, findings, counted), signals.data)


def diagnose_in_pieces(engine: Engine, signals: Signals) -> Iterator[xr.Dataset]:
    """The same result chunk by chunk, in flat memory, with several chunks computed at a time.

    Slices of the lazy result would each run a classifier's memory from the first sample again.
    """
    state = None
    for spans in _grouped(_spans(signals), _SCORES_AT_A_TIME // len(engine.model.channels)):
        graph = Graph(signals, spans, engine.model.horizon)
        tasks, after = _findings(graph, engine, state)
        *found, state = graph.compute(*tasks, after)
        first = spans[0][0]
        axis = _axis(signals.data).isel(time=slice(first, spans[-1][1])).compute()
        for start, stop in spans:
            piece = axis.isel(time=slice(start - first, stop - first))
            yield result.labelled(engine.model, vars(found.pop(0)), piece)


def residuals(engine: Engine, signals: Signals) -> xr.DataArray:
    spans = _spans(signals)
    graph = Graph(signals, spans, engine.model.horizon)
    shared = graph.constant("engine", engine)
    tasks = [
        graph.call("filter", index, Engine.residuals, shared, block)
        for index, block in enumerate(graph.blocks)
    ]
    empty = np.empty((0, len(engine.model.kernel)))
    values = graph.array("residuals", np.asarray, tasks, _lengths(spans), empty)
    return _timed(result.labelled_residuals(values, _counted(signals.data, spans)), signals.data)


def _findings(graph: Graph, engine: Engine, before: Any) -> tuple[list[TaskRef], TaskRef]:
    """The findings of each block, and the classifier's state after all, given that `before`."""
    shared, state = graph.constant("engine", engine), graph.constant("start", before)
    tasks = []
    for index, block in enumerate(graph.blocks):
        tasks.append(graph.call("diagnose", index, _examined, shared, block, state))
        if engine.has_memory:
            # Only `advance` waits for the chunk before. Scoring and judging run side by side.
            scores = graph.call("memoryless", index, Engine.memoryless_scores, shared, block)
            state = graph.call("state", index, Engine.advance, shared, scores, state)
    return tasks, state


def _examined(engine: Engine, block: Block, state: Any) -> Findings:
    findings = Findings.blank(len(block) - engine.model.horizon + 1, len(engine.model.channels))
    engine.run(block, state, findings)
    return findings


def _spans(signals: Signals) -> Spans:
    variables = signals.data.variables
    chunks = variables["y"].chunks or variables["u"].chunks or ((len(signals),),)
    return list(pairwise(sorted({0, *accumulate(chunks[0])})))


def _lengths(spans: Spans) -> tuple[int, ...]:
    return tuple(stop - start for start, stop in spans)


def _grouped(spans: Spans, samples: int) -> Iterator[Spans]:
    first = 0
    for last, (_, stop) in enumerate(spans, start=1):
        if stop - spans[first][0] >= samples or last == len(spans):
            yield spans[first:last]
            first = last


def _axis(data: xr.Dataset) -> xr.Dataset:
    """All that a result takes over from the data."""
    return data.drop_vars(set(data.variables) - {"time", "record"})


def _counted(data: xr.Dataset, spans: Spans) -> xr.Dataset:
    """A stand-in whose time axis is a range, since xarray loads any axis that it indexes."""
    record = data.variables.get("record")
    if record is None:
        zeros = da.zeros(data.sizes["time"], dtype=np.int64, chunks=(_lengths(spans),))
        record = xr.Variable("time", zeros)
    return xr.Dataset({"record": record}, {"time": pd.RangeIndex(len(record))}, data.attrs)


def _timed(labelled: Labelled, data: xr.Dataset) -> Labelled:
    """Put the data's own time axis in place of the stand-in, with an index only if it has one."""
    indexes = {name: index for name, index in data.xindexes.items() if name == "time"}
    time = xr.Coordinates({"time": data.variables["time"]}, indexes)
    return labelled.drop_vars("time").assign_coords(time)
