"""Make datasets of logs and of stored data, and join them as records."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import xarray as xr

from fidiag._core.data.collection import Collection
from fidiag._core.data.condition import Columns, Condition, channel_for, variable_for
from fidiag._core.data.dataset import dataset, date_unit
from fidiag._core.data.layout import Layout, labels, same_sample_time
from fidiag._core.data.signals import Signals
from fidiag._errors import FidiagError, listing, warn
from fidiag._readers.carrying import Carrier, further_variables
from fidiag._readers.formats.opening import naming, open_table, title
from fidiag._readers.log import Log
from fidiag._readers.missing import without_codes
from fidiag._readers.names import NoColumnError, channels
from fidiag._readers.options import Options
from fidiag._readers.table import Column, Table
from fidiag._readers.time.stretch import Stretch
from fidiag._readers.types import with_types

_SIDE_BY_SIDE = "If the logs hold different signals over the same times, pass side_by_side=True."
Progress = Callable[[int, int], object]


def as_records(
    parts: Sequence[tuple[Any, Any]], options: Options, progress: Progress | None
) -> Iterator[xr.Dataset]:
    """The chunks of several logs or datasets, which must agree, with their records numbered on.

    Each part comes after what messages call it. Labels are kept only if every part has them.
    """
    labelled = [isinstance(part, xr.Dataset) and "fault" in part for _, part in parts]
    if any(labelled) and not all(labelled):
        warn("Only some of the records have fault labels, so the labels are left out.")
    unmeasured = _unmeasured_faults([part for _, part in parts]) if all(labelled) else None
    own = {part.attrs.get("when") if isinstance(part, xr.Dataset) else None for _, part in parts}
    if options.when is None and len(own) == 1:
        options = replace(options, when=own.pop())
    further = further_variables([part for _, part in parts], options.when, all(labelled))
    ends = [0, *accumulate(_size_of(source) for source, _ in parts)]
    stretches = [Stretch(options) for _ in parts]
    first: xr.Dataset | None = None
    record, samples = -1, 0
    spans: list[tuple[Any, Any, Any]] = []

    def report(position: int) -> None:
        if progress and ends[-1]:
            progress(ends[at] + position, ends[-1])

    for at, (source, part) in enumerate(parts):
        if isinstance(part, xr.Dataset):
            carrier = Carrier(part, further)
            chunks = _stored_chunks(part, options, stretches[at], unmeasured)
        else:
            chunks = _log_chunks(part, options, stretches[at], report)
        shift, earlier, begun = None, samples, None
        with naming(source), _other_logs_in_mind(len(parts) > 1):
            for chunk in chunks:
                picks = chunk.encoding.pop("picks", None)
                if first is None:
                    first, wanted = chunk.isel(time=slice(1)).copy(deep=True), Layout.of(chunk)
                records, stamps = (chunk.variables[name].values for name in ("record", "time"))
                if shift is None:
                    _require_alike(chunk, first, wanted, source)
                    shift, begun = record + 1 - int(records[0]), stamps[0]
                chunk.variables["record"].values = records + shift
                if chunk.attrs["time_unit"] == "sample" and stamps.dtype.kind != "M":
                    chunk = chunk.assign_coords(time=chunk["time"] + earlier) if earlier else chunk
                chunk.attrs |= {name: first.attrs[name] for name in ("dt", "time_unit")}
                chunk.attrs |= {"when": options.when} if options.when else {}
                record = max(record, int(records.max()) + shift)
                samples += len(stamps)
                yield chunk if picks is None else carrier.onto(chunk, *picks)
        if isinstance(begun, np.datetime64) and not isinstance(part, xr.Dataset):
            # Far dates overflow when they are compared in nanoseconds.
            spans.append((begun.astype("M8[us]"), stamps[-1].astype("M8[us]"), source))
        report(ends[at + 1] - ends[at])
    _warn_of_overlap(spans)
    found = np.logical_or.reduce([stretch.found for stretch in stretches])
    if first is None or not found.all():
        raise FidiagError(f"{title(parts[0][0])}: {stretches[0].nothing(int(found.argmin()))}")


@contextmanager
def _other_logs_in_mind(several: bool) -> Iterator[None]:
    try:
        yield
    except NoColumnError as error:
        raise FidiagError(f"{error} {_SIDE_BY_SIDE * several}".strip()) from error


def _warn_of_overlap(spans: list[tuple[Any, Any, Any]]) -> None:
    """One plant has one value at a time. Seconds tell nothing, as each run counts its own."""
    for (start, end, one), (later, last, other) in pairwise(
        sorted(spans, key=lambda span: span[0])
    ):
        if 2 * (min(end, last) - later) > min(end - start, last - later):
            warn(
                f"{title(one)} and {title(other)} cover the same times, but are read as records of "
                f"the same signals. {_SIDE_BY_SIDE}"
            )
            return


def _chunk(layout: Layout, stamps: Any, values: Any, record: Any, **attrs: Any) -> xr.Dataset:
    data = dataset(
        *np.hsplit(values, [len(layout.inputs)]),
        dt=layout.dt,
        inputs=layout.inputs,
        outputs=layout.outputs,
        time=None if layout.dt is None else stamps,
        units=layout.units,
        types=layout.types,
    )
    data.variables["record"].values = record
    data.attrs |= {name: value for name, value in attrs.items() if value}
    return data.assign_coords(time=stamps) if layout.dt is None else data


def _with_states(chunk: xr.Dataset, columns: Columns) -> xr.Dataset:
    for name, values in columns.items():
        chunk[variable_for(name)] = "time", values
    return chunk


def _log_chunks(
    source: Any, options: Options, stretch: Stretch, progress: Callable[[int], object]
) -> Iterator[xr.Dataset]:
    log = Log(open_table(source, options), options)
    log.stretch, record = stretch, np.array([-1])
    columns = {} if log.table.headed else dict(log.columns)
    try:
        for piece in log.pieces():
            record, zone = record[-1] + np.cumsum(piece.fresh), "UTC" * log.zoned
            progress(log.bytes_read)
            values, states = np.hsplit(piece.values, [len(log.columns)])
            chunk = _chunk(log.layout, piece.stamps, values, record, columns=columns, timezone=zone)
            yield _with_states(chunk, log.states.decoded(states))
    except FidiagError as error:
        error.args = (f"{error} {log.notes.remedy}".strip(),)
        raise
    for message in log.notes.messages():
        warn(f"{title(source)}: {message}")


def table_of(layout: Layout) -> Table:
    """A dataset's channels as columns, without their rows."""
    columns = [Column(name, layout.units.get(name, "")) for name in layout.channels]
    return Table("dataset", columns, [np.empty(0)] * len(columns), lambda *_: iter(()))


def _unmeasured_faults(parts: list[xr.Dataset]) -> list[str]:
    """The labels that name no signal, such as a leak's."""
    signals = {name for part in parts for name in Layout.of(part).channels}
    names = (name for part in parts for name in part["channel"].values.tolist())
    return [name for name in dict.fromkeys(names) if name not in signals]


def _stored_chunks(
    data: xr.Dataset, options: Options, stretch: Stretch, unmeasured: list[str] | None
) -> Iterator[xr.Dataset]:
    """Pick channels and a stretch from a dataset, which may be lazy. Its labels go with them."""
    signals = Signals.of(data)
    data, found = signals.data, signals.layout
    if options.resample or options.gaps == "missing":
        raise FidiagError("Its time axis is settled already. Resample the log that it came from.")
    if options.dt and found.dt and not same_sample_time(options.dt, found.dt):
        raise FidiagError(f"dt is {options.dt:g} s, but its sample time is {found.dt:g} s.")
    table = table_of(found)
    inputs, outputs = channels(table, options.inputs, "u"), channels(table, options.outputs, "y")
    taken = {number for _, number in inputs + outputs}
    rest = [(name, number) for number, name in enumerate(found.channels) if number not in taken]
    if options.outputs is None:
        outputs = [pair for pair in rest if pair[0] in found.outputs]
        inputs = [p for p in rest if p[0] in found.inputs] if options.inputs is None else inputs
    layout = Layout(
        tuple(name for name, _ in inputs),
        tuple(name for name, _ in outputs),
        found.dt or options.dt,
        {name: table.columns[number].unit for name, number in inputs + outputs},
    )
    numbers = [number for _, number in inputs + outputs]
    stored = {name: found.channels[number] for name, number in inputs + outputs}
    kept = {new: found.types[old] for new, old in stored.items() if old in found.types}
    layout = with_types(replace(layout, types=kept), options.types)
    known, zone = data.attrs.get("columns", {}), data.attrs.get("timezone")
    moved = {new: known[old] for new, old in stored.items() if old in known}
    when, cuts = Condition(options.when) if options.when else None, np.array([0])
    for start, stop in signals.spans():
        part = data.isel(time=slice(start, stop))
        stamps = part["time"].values
        stamps = stamps * options.dt if options.dt and not found.dt else stamps
        keep = stretch.holds(stamps, stamps, zoned=True)
        if not keep.any():
            continue
        values = signals.block(start, stop).values[keep][:, numbers]
        values = without_codes(values, options.missing) if options.missing else values
        record = part["record"].values if "record" in part else np.zeros(len(keep), int)
        cuts = cuts[-1] + np.cumsum(stretch.begins)
        record = record[keep] + cuts
        chunk = _chunk(layout, stamps[keep], values, record, columns=moved, timezone=zone)
        if when:
            states, own = when.columns_in(data, slice(start, stop)), when.variables_in(data)
            lost = [
                name
                for name in states
                if name not in layout.channels
                and (name in own or channel_for(name, layout.channels) is None)
            ]
            chunk = _with_states(chunk, {name: states[name][keep] for name in lost})
        if unmeasured is not None:
            truth = part["fault"].reindex(channel=[*stored.values(), *unmeasured], fill_value=False)
            chunk["fault"] = (("time", "channel"), truth.transpose("time", ...).values[keep])
            chunk = chunk.assign_coords(channel=labels([*layout.channels, *unmeasured]))
        chunk.encoding["picks"] = start + np.flatnonzero(keep), stored
        yield chunk


def _require_alike(chunk: xr.Dataset, first: xr.Dataset, wanted: Layout, source: Any) -> None:
    own = Layout.of(chunk)
    if (own.inputs, own.outputs) != (wanted.inputs, wanted.outputs):
        raise FidiagError(
            f"Its channels are {listing(own.channels)}, but the first log's are "
            f"{listing(wanted.channels)}. {_SIDE_BY_SIDE} If they are the same signals, ask for "
            "them by name, or as {name: column}."
        )
    if odd := chunk.data_vars.keys() ^ first.data_vars.keys():
        raise FidiagError(f"Only some logs have {listing(odd)} as a column. Read them apart.")
    if len({data.variables["time"].dtype.kind == "M" for data in (chunk, first)}) > 1:
        raise FidiagError("Some logs have dates and some have none. Pass time=False and dt=.")
    if (own.dt is None) != (wanted.dt is None) or not same_sample_time(own.step, wanted.step):
        said = [f"{dt:g} s" if dt else "unknown" for dt in (own.dt, wanted.dt)]
        raise FidiagError(
            f"Its sample time is {said[0]}, but the first log's is {said[1]}. Pass dt= where "
            "it is unknown, or resample= to give them one."
        )
    if chunk.attrs.get("timezone") != first.attrs.get("timezone"):
        raise FidiagError(
            "Some logs' dates have a time zone and some have none. Name theirs with timezone=, "
            "or pass time=False and dt=."
        )
    for name, unit in own.units.items():
        if wanted.units.get(name, unit) != unit:
            warn(f"{title(source)}: {name!r} is in {unit!r}, but was in {wanted.units[name]!r}.")


def joined(chunks: Sequence[xr.Dataset]) -> xr.Dataset:
    first = chunks[0]
    if len(chunks) == 1:
        return first
    whole = {
        name: (
            each.dims,
            np.concatenate([one.variables[name].values for one in chunks]),
            each.attrs,
        )
        for name, each in first.variables.items()
        if "time" in each.dims and name != "time"
    }
    times = [chunk.variables["time"].values for chunk in chunks]
    mixed = times[0].dtype.kind == "M" and len({time.dtype for time in times}) > 1
    dtype = f"datetime64[{date_unit(times)}]" if mixed else None
    whole["time"] = ("time",), np.concatenate(times, dtype=dtype), {}
    gathered, timeless = Collection.of(first), first.drop_dims("time")
    for chunk in chunks[1:]:
        gathered.add(chunk)
    data = xr.Dataset(whole | dict(timeless.data_vars), timeless.coords, gathered.attrs)
    return data.set_coords(list(first.coords))


def _size_of(source: Any) -> int:
    is_file = isinstance(source, str | os.PathLike) and os.path.isfile(source)  # noqa: PTH113
    return os.stat(source).st_size if is_file else 0  # noqa: PTH116
