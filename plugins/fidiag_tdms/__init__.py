"""National Instruments' TDMS files, through npTDMS."""

import re
import weakref
from collections.abc import Mapping
from datetime import UTC
from functools import partial
from typing import Any

import numpy as np

from fidiag.plugin import Column, Request, Table, hookimpl


class Tdms:
    """TDMS files. It needs the extra `tdms`."""

    def recognises(self, request: Request) -> bool:
        return request.first_bytes.startswith(b"TDSm")

    def read(self, request: Request) -> Table:
        recording = _Recording(request)
        if recording.file.file_status.incomplete_final_segment:
            request.warn("It is cut short or damaged, so samples may be missing.")
        columns = [each for group in recording.file.groups() for each in recording.columns(group)]
        first = recording.began
        began = None if first is None else first.astype("M8[us]").item().replace(tzinfo=UTC)
        return Table("TDMS", columns, began=began, axis=recording.axis)


class _Recording:
    """Keeps the file open for as long as a column can load from it."""

    def __init__(self, request: Request) -> None:
        from nptdms import TdmsFile

        self._request, self.axis = request, ""
        self.file: Any = TdmsFile.open(str(request.path))
        weakref.finalize(self, self.file.close)
        starts = (_start(channel) for group in self.file.groups() for channel in group.channels())
        self.began = next((start for start in starts if start is not None), None)

    def columns(self, group: Any) -> list[Column]:
        own = {self._column(group.name, each): each for each in group.channels() if len(each)}
        times = self._times(own)
        waveforms: dict[tuple[Any, ...], Column] = {}
        for column, channel in own.items():
            column.spare = column in times
            if not column.spare:
                column.time = _time_of(column, times, list(own)) or self._waveform(
                    group.name, channel, waveforms
                )
        return [*own, *waveforms.values()]

    def _times(self, own: Mapping[Column, Any]) -> list[Column]:
        """`Time 2` and `slow time` are time only if they run as a clock does, unlike `Run time`."""
        plain = [c for c in own if own[c].dtype.kind == "M" or self._request.names_time(c.name)]
        spans = [(own[c][0], own[c][-1]) for c in plain if own[c].dtype.kind in "iuf"]

        def is_clock(column: Column, channel: Any) -> bool:
            if not re.search("(?i)time|zeit", column.name) or channel.dtype.kind not in "iuf":
                return False
            first = column.load(slice(1000))
            if not self._request.is_steady(first):
                return False
            if not plain:
                return "wf_increment" not in channel.properties
            overlaps = any(first[0] <= last and begun <= first[-1] for begun, last in spans)
            return overlaps or _stem(column.name).isdecimal()

        return [column for column in own if column in plain or is_clock(column, own[column])]

    def _column(self, group: str, channel: Any) -> Column:
        def load(rows: slice) -> Any:
            import pandas as pd

            values = self.file[group][channel.name][rows]
            return pd.DatetimeIndex(values, tz="UTC") if values.dtype.kind == "M" else values

        unit, full = str(channel.properties.get("unit_string", "")), f"{group}/{channel.name}"
        return Column(channel.name, load, length=len(channel), unit=unit, aliases=[full])

    def _waveform(
        self, group: str, channel: Any, known: dict[tuple[Any, ...], Column]
    ) -> Column | None:
        """Its times, counted from the start of the file's first waveform."""
        if not (step := channel.properties.get("wf_increment")):
            return None
        unit = str(channel.properties.get("wf_xunit_string") or "s")
        if not (tick := self._request.seconds_in(unit)):
            self.axis = unit
            return None
        own = _start(channel)
        late = 0.0 if own is None else (own - self.began) / np.timedelta64(1, "s")
        axis = (
            float(channel.properties.get("wf_start_offset", 0) + late / tick),
            step,
            len(channel),
        )
        time = Column(
            "time", partial(_even, *axis), length=len(channel), unit=unit, aliases=[f"{group}/time"]
        )
        return known.setdefault((*axis, unit), time)


def _time_of(signal: Column, times: list[Column], order: list[Column]) -> Column | None:
    """Of the time channels of its length: the one named after it, or else the one beside it."""
    fitting = [time for time in times if len(time) == len(signal)]
    if len(fitting) < 2:
        return next(iter(fitting), None)
    named = [time for time in fitting if _stem(time.name) == _stem(signal.name)]
    if len(named) == 1:
        return named[0]
    alike = [column for column in order if len(column) == len(signal)]
    # Each time stands before its signals, unless the group ends in one and begins with a signal.
    if alike[-1] in fitting and alike[0] not in fitting:
        alike.reverse()
    before = [at for at in range(alike.index(signal)) if alike[at] in fitting]
    at = before[-1] if before else alike.index(fitting[0])
    # Times that stand together, such as a date and its seconds, spell the same moments.
    while at and alike[at - 1] in fitting:
        at -= 1
    return alike[at]


def _stem(name: str) -> str:
    name = name.casefold().partition("[")[0].partition("(")[0]
    for word in ("time", "stamp", "zeit"):
        name = name.replace(word, "")
    return "".join(filter(str.isalnum, name))


def _start(channel: Any) -> Any:
    """Relative time is written as the start of LabVIEW's calendar, in 1904, and gives None."""
    moment = channel.properties.get("wf_start_time")
    return moment if isinstance(moment, np.datetime64) and moment > np.datetime64("1971") else None


def _even(start: float, step: float, length: int, rows: slice) -> Any:
    return start + step * np.arange(len(range(length)[rows]))


@hookimpl
def fidiag_readers() -> Mapping[str, type[Tdms]]:
    return {"tdms": Tdms}
