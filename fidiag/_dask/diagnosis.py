"""Lazy results, computed on overlapping chunks."""

from collections.abc import Iterator
from copy import deepcopy
from itertools import accumulate, chain, pairwise
from operator import attrgetter, getitem, itemgetter
from typing import Any, TypeVar

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr
from dask.task_spec import TaskRef

from fidiag._core.data.signals import Block, Signals
from fidiag._core.diagnosis import result
from fidiag._core.episodes.bulletins import Bulletins
from fidiag._core.episodes.machine import EpisodeMachine
from fidiag._core.residuals.engine import Engine, Findings, Memory
from fidiag._dask.graph import Graph

# About 200 MB of result: a dozen chunks of a good size for the workers to share.
_SCORES_AT_A_TIME = 2**23

Spans = list[tuple[int, int]]
Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)


def diagnose(engine: Engine, signals: Signals) -> xr.Dataset:
    """The result, chunked in time as the data are."""
    spans = _spans(signals)
    graph = Graph(signals, spans, engine.model.horizon)
    tasks, _ = _findings(graph, engine, (None, None, None))
    findings = {}
    width = len(engine.model.channels)
    for blank, each in zip(
        (Findings.blank(0, width), Bulletins.blank(0, width)), tasks, strict=False
    ):
        for name, empty in vars(blank).items():
            findings[name] = graph.array(name, attrgetter(name), each, _lengths(spans), empty)
    if paused := _paused(graph, engine):
        findings["paused"] = graph.array(
            "paused", np.asarray, paused, _lengths(spans), np.empty(0, bool)
        )
    counted = _counted(signals.data, spans)
    return _timed(result.labelled(engine.model, findings, counted), signals.data)


def diagnose_in_pieces(engine: Engine, signals: Signals) -> Iterator[xr.Dataset]:
    """The same result chunk by chunk, in flat memory, with several chunks computed at a time.

    Slices of the lazy result would each run the states from the first sample again.
    """
    state = (None, None, None)
    for spans in _grouped(_spans(signals), _SCORES_AT_A_TIME // len(engine.model.channels)):
        graph = Graph(signals, spans, engine.model.horizon)
        tasks, after = _findings(graph, engine, state)
        computed = graph.compute(*after, *chain(*tasks, _paused(graph, engine)))
        state, rest = computed[: len(after)], computed[len(after) :]
        found = [{"paused": x} if isinstance(x, np.ndarray) else vars(x) for x in rest]
        first = spans[0][0]
        axis = _axis(signals.data).isel(time=slice(first, spans[-1][1])).compute()
        for index, (start, stop) in enumerate(spans):
            piece = axis.isel(time=slice(start - first, stop - first))
            parts = (part.items() for part in found[index :: len(spans)])
            yield result.labelled(engine.model, dict(chain(*parts)), piece)


def residuals(engine: Engine, signals: Signals) -> xr.DataArray:
    spans = _spans(signals)
    graph = Graph(signals, spans, engine.model.horizon)
    shared = graph.constant("engine", engine)
    carries = _carries(graph, engine, shared, graph.constant("carried", None))
    tasks = [
        graph.call("filter", index, Engine.residuals, shared, block, carries[index])
        for index, block in enumerate(graph.blocks)
    ]
    empty = np.empty((0, len(engine.model.kernel)))
    values = graph.array("residuals", itemgetter(0), tasks, _lengths(spans), empty)
    counted = _counted(signals.data, spans)
    return _timed(result.labelled_residuals(engine.model, values, counted), signals.data)


def _carries(graph: Graph, engine: Engine, shared: TaskRef, first: TaskRef) -> list[TaskRef | None]:
    """A filter's memory before each block, and after the last. A kernel's blocks wait for none."""
    if engine.model.filter is None:
        return [None] * (len(graph.blocks) + 1)
    carries: list[TaskRef | None] = [first]
    for index, block in enumerate(graph.blocks):
        carries.append(graph.call("carry", index, Engine.carried, shared, block, carries[-1]))
    return carries


def _findings(
    graph: Graph, engine: Engine, before: tuple[Any, ...]
) -> tuple[list[list[TaskRef]], list[TaskRef]]:
    """The findings of each block, then any bulletins. And the states of the classifier, the
    episodes and a filter after all blocks, given those `before`."""
    shared = graph.constant("engine", engine)
    state, machine = graph.constant("start", before[0]), graph.constant("begun", before[1])
    carried = graph.constant("carried", before[2])
    carries = _carries(graph, engine, shared, carried)
    findings, bulletins = [], []
    for index, block in enumerate(graph.blocks):
        carry = carries[index]
        findings.append(graph.call("diagnose", index, _examined, shared, block, state, carry))
        if engine.has_memory:
            # Only `advance` waits for the chunk before. Scoring and judging run side by side.
            scores = graph.call("memoryless", index, Engine.memoryless_scores, shared, block, carry)
            state = graph.call("state", index, Engine.advance, shared, scores, state)
        if engine.model.reference:
            both = graph.call("follow", index, _followed, shared, block, machine)
            bulletins.append(graph.call("bulletins", index, getitem, both, 0))
            machine = graph.call("machine", index, getitem, both, 1)
    after = [state, machine, carries[-1] or carried]
    return [findings, bulletins] if bulletins else [findings], after


def _paused(graph: Graph, engine: Engine) -> list[TaskRef]:
    """Where the running condition leaves each block unjudged, if there is one."""
    return [
        graph.call("pauses", index, Block.paused_windows, block, engine.model.horizon)
        for index, block in enumerate(graph.blocks if engine.model.layout.when else ())
    ]


def _followed(
    engine: Engine, block: Block, before: EpisodeMachine | None
) -> tuple[Bulletins, EpisodeMachine]:
    model = engine.model
    machine, own = (
        before.resumed(model) if before else EpisodeMachine(model),
        block[model.horizon - 1 :],
    )
    bulletins = Bulletins.blank(len(own), len(model.channels))
    machine.feed(own.values, own.fresh, bulletins)
    # A copy holds only what the next chunk needs.
    return bulletins, deepcopy(machine)


def _examined(engine: Engine, block: Block, state: Any, carry: Any) -> Findings:
    findings = Findings.blank(len(block) - engine.model.horizon + 1, len(engine.model.channels))
    engine.run(block, Memory(state, carry), findings)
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
