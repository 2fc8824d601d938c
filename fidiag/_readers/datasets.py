"""Make datasets of logs and of stored data, and join them as records."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from fidiag._core.data.dataset import dataset
from fidiag._core.data.layout import Layout, labels, same_sample_time
from fidiag._core.data.signals import Signals
from fidiag._errors import FidiagError, listing, warn
from fidiag._readers.formats.opening import naming, open_table, title
from fidiag._readers.log import Log
from fidiag._readers.names import channels
from fidiag._readers.options import Options
from fidiag._readers.table import Column, Table
from fidiag._readers.time.stretch import Stretch


def _labelled(layout: Layout, stamps: Any, values: Any, record: Any) -> xr.Dataset:
    count = len(layout.inputs)
    data = dataset(
        values[:, :count],
        values[:, count:],
        dt=layout.dt,
        inputs=layout.inputs,
        outputs=layout.outputs,
        time=None if layout.dt is None else stamps,
        units=layout.units,
    )
    data["record"] = ("time", record)
    return data.assign_coords(time=stamps) if layout.dt is None else data


def log_chunks(
    source: Any, options: Options, stretch: Stretch, progress: Callable[[int], object]
) -> Iterator[xr.Dataset]:
    with naming(source):
        log = Log(open_table(source, options), options)
        log.stretch, record = stretch, -1
        for piece in log.pieces():
            records = record + np.cumsum(piece.fresh)
            data, record = _labelled(log.layout, piece.stamps, piece.values, records), records[-1]
            if not log.table.headed:
                data.attrs["columns"] = dict(log.columns)
            if log.zoned:
                data.attrs["timezone"] = "UTC"
            progress(log.bytes_read)
            yield data
    for message in log.notes.messages():
        warn(f"{title(source)}: {message}")


def stored_chunks(data: xr.Dataset, options: Options, stretch: Stretch) -> Iterator[xr.Dataset]:
    """Pick channels and a stretch from a dataset, which may be lazy. Its labels go with them."""
    signals = Signals.of(data)
    data, found = signals.data, signals.layout
    if options.resample or options.gaps == "missing":
        raise FidiagError("Its time axis is settled already. Resample the log that it came from.")
    if options.dt and found.dt and not same_sample_time(options.dt, found.dt):
        raise FidiagError(f"dt is {options.dt:g} s, but its sample time is {found.dt:g} s.")
    columns = [Column(name, found.units.get(name, "")) for name in found.channels]
    table = Table("dataset", columns, [], lambda *_: iter(()))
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
        {name: columns[number].unit for name, number in inputs + outputs},
    )
    numbers = [number for _, number in inputs + outputs]
    for start, stop in signals.spans():
        part = data.isel(time=slice(start, stop))
        stamps = part["time"].values
        stamps = stamps * options.dt if options.dt and not found.dt else stamps
        keep = stretch.holds(stamps, stamps, zoned=True)
        if not keep.any():
            continue
        values = signals.block(start, stop).values[keep][:, numbers]
        record = part["record"].values if "record" in part else np.zeros(len(keep), int)
        chunk = _labelled(layout, stamps[keep], values, record[keep])
        if "fault" in part:
            truth = part["fault"].sel(channel=[found.channels[number] for number in numbers])
            chunk["fault"] = (("time", "channel"), truth.transpose("time", ...).values[keep])
            chunk = chunk.assign_coords(channel=labels(layout.channels))
        if "timezone" in data.attrs:
            chunk.attrs["timezone"] = data.attrs["timezone"]
        if known := data.attrs.get("columns"):
            stored = {name: found.channels[number] for name, number in inputs + outputs}
            chunk.attrs["columns"] = {
                new: known[old] for new, old in stored.items() if old in known
            }
        yield chunk


def as_records(sources: Iterable[tuple[Any, Iterable[xr.Dataset]]]) -> Iterator[xr.Dataset]:
    """The chunks of several sources, which must agree, with their records numbered on."""
    first: xr.Dataset | None = None
    record, samples = -1, 0
    for source, chunks in sources:
        shift, earlier = None, samples
        for chunk in chunks:
            first = chunk.isel(time=slice(1)).copy(deep=True) if first is None else first
            if shift is None:
                with naming(source):
                    _require_alike(chunk, first, source)
                shift = record + 1 - int(chunk["record"][0])
            chunk["record"] = chunk["record"] + shift
            if earlier and chunk.attrs["time_unit"] == "sample" and chunk["time"].dtype.kind != "M":
                chunk = chunk.assign_coords(time=chunk["time"] + earlier)
            chunk.attrs |= Layout.of(first).attrs()
            record = max(record, int(chunk["record"].max()))
            samples += chunk.sizes["time"]
            yield chunk


def _require_alike(chunk: xr.Dataset, first: xr.Dataset, source: Any) -> None:
    own, wanted = Layout.of(chunk), Layout.of(first)
    if (own.inputs, own.outputs) != (wanted.inputs, wanted.outputs):
        raise FidiagError(
            f"Its channels are {listing(own.channels)}, but the first log's are "
            f"{listing(wanted.channels)}. Ask for them by name, or as {{name: column}}."
        )
    if (chunk["time"].dtype.kind == "M") != (first["time"].dtype.kind == "M"):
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
    """One dataset. Labels are kept only if every record has them."""
    first = chunks[0]
    if len(chunks) == 1:
        return first
    names = [name for name in first.data_vars if all(name in chunk for chunk in chunks)]
    if "fault" not in names and any("fault" in chunk for chunk in chunks):
        warn("Only some of the records have fault labels, so the labels are left out.")
    coords = {name: coord for name, coord in first.coords.items() if name != "channel"}
    coords |= {"channel": first["channel"]} if "fault" in names else {}
    return xr.Dataset(
        {
            name: (first[name].dims, np.concatenate([c[name].values for c in chunks]))
            for name in names
        },
        coords | {"time": np.concatenate([chunk["time"].values for chunk in chunks])},
        first.attrs,
    )


def size_of(source: Any) -> int:
    is_file = isinstance(source, str | os.PathLike) and os.path.isfile(source)  # noqa: PTH113
    return os.stat(source).st_size if is_file else 0  # noqa: PTH116
