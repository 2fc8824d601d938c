"""Add records to a stored dataset."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fidiag._archive.files import Location, PathLike, Source, location, retrying
from fidiag._archive.manifest import NOUNS, Manifest
from fidiag._archive.reader import open_store
from fidiag._archive.remote import Remote
from fidiag._archive.writer import StoreWriter
from fidiag._core.data import collection, truth
from fidiag._core.data.layout import Layout, labels, same_sample_time
from fidiag._core.data.signals import Signals
from fidiag._errors import FidiagError, called, listing, suggestion, warn


def append_records(data: xr.Dataset, path: PathLike) -> None:
    """Put the old samples and the new into a store that then replaces the old one."""
    new, store = Signals.of(data), location(path)
    if isinstance(store, Remote):
        raise FidiagError(
            f"Nothing can be appended at {str(store)!r}: a URL has no lock, so another writer's "
            "records could be lost. Append to a local store, and save that to the URL."
        )
    # Opening the store says best what is wrong with a path that holds none.
    retrying(store, lambda: Source(store))
    with StoreWriter(path, "dataset", overwrite=True) as writer:
        # Opened under the writer's lock, or another writer's records could be lost.
        source, manifest, stored = _stored_dataset(store)
        old = Signals.of(stored)
        _require_same_layout(new.layout, old.layout)
        stored, added = _with_own_values(stored, new.data)
        stored, added = _with_same_labels(stored, added)
        added = _aligned(added, stored)
        added = added.assign(record=("time", _records(added, stored, manifest)))
        added = added.assign_coords(time=_times(new, old))
        added.attrs = _moved_attrs(added, new.data)
        gathered = collection.Collection.of(stored)
        gathered.add(added)
        writer.resume(source, manifest, stored)
        writer.write(added)
        writer.describe(gathered.attrs)


def _stored_dataset(path: Location) -> tuple[Source, Manifest, xr.Dataset]:
    source, manifest, stored = open_store(path)
    if (kind := manifest.kind) != "dataset" or "record" not in stored.variables:
        found = "a dataset without record(time)" if kind == "dataset" else f"a {NOUNS[kind]}"
        raise FidiagError(
            f"{str(path)!r} holds {found}, so no records can be added. Save to a new path."
        )
    return source, manifest, stored


def _with_own_values(*both: xr.Dataset) -> list[xr.Dataset]:
    """A single value that the two do not share becomes an attribute of each one's records."""
    found = []
    for data, other in (both, both[::-1]):
        single = [name for name, each in data.variables.items() if not each.dims]
        own = [x for x in single if not data.variables[x].equals(other.variables.get(x))]  # type: ignore[no-untyped-call]
        found.append(data.drop_vars(own).assign_attrs(collection.scalar_attrs(data, own)))
    return found


def _with_same_labels(*both: xr.Dataset) -> list[xr.Dataset]:
    """Labelled data need not know the same process faults, nor the faults' signals."""
    if not all("fault" in each and "channel" in each.coords for each in both):
        return list(both)
    names = list(dict.fromkeys(x for each in both for x in each["channel"].values.tolist()))
    found = []
    for data in both:
        if "fault_signal" not in data and any("fault_signal" in each for each in both):
            data = data.assign(fault_signal=truth.unknown_signal(data["fault"]).variable)
        if data.sizes["channel"] < len(names):
            fill = {"fault": data["fault"].dtype.type(0), "fault_signal": 0}
            data = data.reindex(channel=labels(names), fill_value=fill)
        found.append(data)
    return found


def _moved_attrs(added: xr.Dataset, given: xr.Dataset) -> dict[Any, Any]:
    """Those of the new records, for their new numbers and times."""
    old, new = truth.record_numbers(given), truth.record_numbers(added)
    numbers = {new[at].item(): old[at].item() for at, _ in truth.record_spans(new)}
    known = truth.labels_in(given) if truth.LABELS in given.attrs else []
    entries = truth.entries_for(known, added)
    return collection.renumbered(added.attrs, numbers) | truth.as_attrs(entries)


def _require_same_layout(new: Layout, old: Layout) -> None:
    for side, given, stored in (
        ("input", new.inputs, old.inputs),
        ("output", new.outputs, old.outputs),
    ):
        if missing := [name for name in stored if name not in given]:
            raise FidiagError(
                f"The new records lack the {called(side, missing)}, which the store has. Add or "
                f"rename {'a column' if len(missing) == 1 else 'columns'} to match. "
                f"{suggestion(missing[0], given)}"
            )
        if extra := [name for name in given if name not in stored]:
            raise FidiagError(
                f"The store has no {side} {listing(extra)}. Leave it out of the new records, or "
                "save them to a new path."
            )
    if (new.dt is None) != (old.dt is None) or not same_sample_time(new.step, old.step):
        given_dt, stored_dt = (f"{dt:g} s" if dt else "not given" for dt in (new.dt, old.dt))
        raise FidiagError(
            f"The sample time of the new records is {given_dt}, but the store's is {stored_dt}. "
            "Give them the store's dt, resampling if need be, or save them to a new path."
        )
    for name, unit in new.units.items():
        if name not in old.units:
            warn(f"The store has no unit for {name!r}, so the new records' {unit!r} is not kept.")
        elif old.units[name] != unit:
            raise FidiagError(
                f"{name!r} is in {unit!r} in the new records, but in {old.units[name]!r} in the "
                "store. Convert it first."
            )


def _aligned(new: xr.Dataset, stored: xr.Dataset) -> xr.Dataset:
    """The new records with the store's order of labels, and its units."""
    for dim in stored.indexes.keys() & new.indexes.keys():
        if set(new.indexes[dim]) != set(stored.indexes[dim]):
            raise FidiagError(
                f"The {dim!r} labels of the new records are {listing(new.indexes[dim])}, but the "
                f"store's are {listing(stored.indexes[dim])}. Make them the same."
            )
        if not new.indexes[dim].equals(stored.indexes[dim]):
            new = new.sel({dim: stored[dim].values})
    units = [name for name in stored.variables if name in ("input_unit", "output_unit")]
    new = new.drop_vars(["input_unit", "output_unit"], errors="ignore")
    new = new.assign_coords({name: stored.variables[name] for name in units})
    odd = (new.variables.keys() ^ stored.variables.keys()) - {"record"}
    if odd:
        name = min(odd, key=lambda name: (name not in (*new, *stored), str(name)))
        holder = "the store has" if name in stored.variables else "the new records have"
        raise FidiagError(
            f"Only {holder} {name!r}, and fidiag invents no labels or values. Give both the same "
            "variables, or save the new records to a new path."
            + " fidiag.label(data, []) labels data as healthy."
            * (name == "fault")
        )
    return new


def _records(new: xr.Dataset, stored: xr.Dataset, manifest: Manifest) -> NDArray[np.int64]:
    """Number the new records from one past the highest in the store."""
    numbers, step = stored.variables["record"], manifest.variables["record"].chunk_length
    blocks = (numbers[at : at + step].values for at in range(0, numbers.size, step))
    first = max(int(np.max(each)) for each in manifest.record_ranges or blocks) + 1
    if "record" not in new.variables:
        return np.full(new.sizes["time"], first)
    record = new.variables["record"].values
    return np.cumsum(np.concatenate([[first], record[1:] != record[:-1]]), dtype=np.int64)


def _times(new: Signals, old: Signals) -> NDArray[Any]:
    """The new stamps, unless they only count from zero: then they count on from the store's."""
    stamps, last = new.data.variables["time"].values, old.data.variables["time"][-1:].values
    if (stamps.dtype.kind == "M") != (last.dtype.kind == "M"):
        kinds = ("dates", "numbers") if stamps.dtype.kind == "M" else ("numbers", "dates")
        raise FidiagError(
            f"The time stamps of the new records are {kinds[0]}, but the store's are {kinds[1]}. "
            "Give them the same kind of time axis."
        )
    zones = [signals.data.attrs.get("timezone", "no known zone") for signals in (new, old)]
    if zones[0] != zones[1]:
        raise FidiagError(
            f"The dates of the new records are in {zones[0]}, but the store's are in {zones[1]}. "
            "Read both with timezone=, or save the new records to a new path."
        )
    counts, step = np.arange(len(stamps)), new.layout.step
    if "m" in (stamps.dtype.kind.lower(), last.dtype.kind.lower()):
        return stamps
    if not np.array_equal(stamps, counts * step):
        return stamps
    if last[0] == (len(old) - 1) * step:
        return (len(old) + counts) * step
    return np.asarray(last[0] + (counts + 1) * step)
