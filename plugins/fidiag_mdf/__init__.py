"""ASAM's Measurement Data Format, versions 2 to 4, through asammdf."""

import gc
import re
import sys
import weakref
from collections.abc import Mapping
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fidiag.plugin import Column, Request, Table, hookimpl

_AXES = {2: "rad", 3: "m", 4: "index"}
# Flags of a channel, and of a group, in version 4.
_ALL_INVALID, _BUS_EVENT, _PLAIN_BUS_EVENTS = 1, 1 << 10, 1 << 2
_BUS = re.compile(r"(?:CAN|LIN|FLX|ETH|MOST)_(\w*Frame(?:\.|$))?")
_NO_VALUE = re.compile(
    rb"(?i).*(?:not.?avail|unavail|not.?valid|invalid|no.?(?:value|data|signal)|nicht.?verf"
    rb"|ung.{1,2}ltig|kein.?wert).*|s?n/?[av]"
)
_FRAMES = (
    "It holds raw bus frames, which are not signals. First decode them with their DBC or other "
    "database, as asammdf's extract_bus_logging does."
)


class Mdf:
    """MDF files, such as .mf4. It needs the extra `mdf`."""

    def recognises(self, request: Request) -> bool:
        return request.first_bytes.startswith((b"MDF     ", b"UnFinMF "))

    def read(self, request: Request) -> Table:
        recording = _Recording(request.path)
        groups = range(len(recording.file.groups))
        columns = [column for group in groups for column in recording.columns(group)]
        unread = [_FRAMES] * recording.has_frames
        if names := recording.invalid:
            listed = ", ".join(map(repr, names[:5])) + " and more" * (len(names) > 5)
            unread.append(f"The file flags every value of {listed} as invalid.")
        return Table(
            "MDF", columns, began=recording.began(), axis=recording.axis, unread=" ".join(unread)
        )


class _Recording:
    """Keeps the file open for as long as a column can load from it."""

    def __init__(self, path: Path) -> None:
        self.file = _open(path)
        weakref.finalize(self, self.file.close)
        self.axis, self.has_frames, self.invalid = "", False, list[str]()

    def began(self) -> datetime | None:
        """A recorder without a clock writes the start of 1970 or of 1980."""
        header = self.file.header
        start: datetime = header.start_time
        if not getattr(header, "abs_time", 0):
            # Only a local date is written, for which asammdf takes this computer's zone.
            try:
                start = datetime.strptime((header.date + header.time).decode(), "%d:%m:%Y%H:%M:%S")
            except (AttributeError, ValueError):
                return None
        return start if start.year > 1980 else None

    def columns(self, number: int) -> list[Column]:
        group, master = self.file.groups[number], self.file.masters_db.get(number)
        if not (count := group.channel_group.cycles_nr):
            return []
        own = {at: channel for at, channel in enumerate(group.channels) if at != master}
        plain = getattr(group.channel_group, "flags", 0) & _PLAIN_BUS_EVENTS
        signals = {at: channel for at, channel in own.items() if not (plain or _is_frame(channel))}
        self.has_frames |= len(signals) < len(own)
        title = getattr(group.channel_group, "acq_name", "") or f"group {number}"
        time = None
        if master is not None and (signals or not own):
            axis = group.channels[master]
            if unit := _AXES.get(getattr(axis, "sync_type", 1)):
                self.axis = axis.unit or unit
            else:
                load = partial(self._times, number)
                time = Column("time", load, length=count, unit="s", aliases=[f"{title}/time"])
        found = [time] if time else []
        for at, channel in signals.items():
            unit = self.file.get_channel_unit(group=number, index=at)
            # Some tools put the device after a backslash.
            names = (f"{title}/{channel.name}", channel.name.partition("\\")[0])
            load = partial(self._samples, number, at)
            if getattr(channel, "flags", 0) & _ALL_INVALID:
                self.invalid.append(channel.name)
                load = partial(np.broadcast_to(np.nan, count).__getitem__)
            found.append(
                Column(channel.name, load, length=count, unit=unit, time=time, aliases=names)
            )
        return found

    def _times(self, group: int, rows: slice) -> Any:
        return np.array(self.file.get_master(group, record_count=rows.stop)[rows], float)

    def _samples(self, group: int, at: int, rows: slice) -> Any:
        signal = self.file.get(
            group=group, index=at, raw=True, ignore_invalidation_bits=True, record_count=rows.stop
        )
        # A state keeps its number, and not the word that stands for it.
        values = signal.physical(ignore_value2text_conversions=True).samples[rows]
        if values.ndim != 1 or values.dtype.kind not in "biuf":
            return ["(no single number)"] * len(values)
        absent = _worded_as_absent(signal)
        if signal.invalidation_bits is not None:
            absent |= np.asarray(signal.invalidation_bits, bool)
        return np.where(absent[rows], np.nan, values) if absent.any() else values


def _is_frame(channel: Any) -> bool:
    match = _BUS.match(channel.name)
    return bool(match and (match[1] or getattr(channel, "flags", 0) & _BUS_EVENT))


def _worded_as_absent(signal: Any) -> Any:
    """The samples for which the conversion has a word in place of a measurement."""
    branches = getattr(signal.conversion, "referenced_blocks", None) or {}
    if not branches or signal.samples.dtype.kind not in "iuf":
        return np.zeros(len(signal.samples), bool)
    raw, places = np.unique(signal.samples, return_inverse=True)
    meanings = signal.conversion.convert(raw, as_object=True).tolist()
    # A table of states has words alone. Among numbers without a unit, 0 may be a neutral gear.
    scaled = any(hasattr(branch, "convert") for branch in branches.values())
    measured = scaled and not all(isinstance(meaning, bytes) for meaning in meanings)
    absent = [
        isinstance(meaning, bytes)
        and bool(_NO_VALUE.fullmatch(meaning.strip()) or (measured and (code or signal.unit)))
        for code, meaning in zip(raw.tolist(), meanings, strict=True)
    ]
    return np.array(absent, bool)[places]


def _open(path: Path) -> Any:
    from asammdf import MDF

    hook = sys.unraisablehook
    try:
        return MDF(path)
    except Exception as error:
        reason = str(error)
        # What asammdf had half made fails again as it is collected, and would print a traceback.
        sys.unraisablehook = lambda _: None
    try:
        gc.collect()
    finally:
        sys.unraisablehook = hook
    raise ValueError(reason)


@hookimpl
def fidiag_readers() -> Mapping[str, type[Mdf]]:
    return {"mdf": Mdf}
