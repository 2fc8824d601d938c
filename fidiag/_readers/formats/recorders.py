"""TDMS, MDF and ULog, each through the library that an optional extra installs."""

import gc
import io
import sys
import weakref
from collections.abc import Iterator
from contextlib import redirect_stdout
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from fidiag._errors import FidiagError
from fidiag._readers.formats.arrays import cells_of
from fidiag._readers.formats.variables import Variable, told_apart, variables_table
from fidiag._readers.options import Options
from fidiag._readers.table import Cells, Column, Table
from fidiag._readers.time.names import names_time, not_time, unit_in

_CUT_SHORT = "It is cut short or damaged, so samples may be missing."
_MDF_AXES = {2: "rad", 3: "m", 4: "index"}


def _library(module: str, format: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        raise FidiagError(
            f"It is in the {format} format, which needs the extra {extra!r}. Install it with "
            f"pip install 'fidiag[{extra}]'."
        ) from error


def _table(format: str, variables: list[Variable], options: Options, remarks: list[str]) -> Table:
    table = variables_table(format, told_apart(variables), options)
    return replace(table, remarks=tuple(dict.fromkeys(remarks)))


def _clock(group: str, unit: str = "s") -> Column:
    return Column("time", unit, (f"{group}/time",), spare=True)


class _Open:
    """Keeps a file open for as long as a table can load from it."""

    def __init__(self, file: Any) -> None:
        self.file = file
        weakref.finalize(self, file.close)


def read_tdms(path: Path, options: Options) -> Table:
    source = _Open(_library("nptdms", "TDMS", "tdms").TdmsFile.open(str(path)))
    remarks = [_CUT_SHORT] * source.file.file_status.incomplete_final_segment
    found = []
    for group in source.file.groups():
        channels = [channel for channel in group.channels() if len(channel)]
        own = [_tdms_channel(source, group.name, channel) for channel in channels]
        timed = [
            variable
            for variable, channel in zip(own, channels, strict=True)
            if channel.dtype.kind == "M" or names_time(channel.name)
        ]
        waveforms: dict[tuple[Any, ...], Variable] = {}
        for variable, channel in zip(own, channels, strict=True):
            if variable in timed:
                variable.column = replace(variable.column, spare=True)
                continue
            variable.clock = next((t for t in timed if t.length == variable.length), None)
            step = channel.properties.get("wf_increment")
            unit = str(channel.properties.get("wf_xunit_string") or "s")
            if variable.clock or not step:
                continue
            if not unit_in(unit, unit):
                remarks += [not_time(unit)] * (options.time is None and not options.dt)
                continue
            axis = (_tdms_start(channel, source.file, unit), step, variable.length)
            clock = Variable(_clock(group.name, unit), variable.length, partial(_even, *axis))
            variable.clock = waveforms.setdefault((*axis, unit), clock)
        found += [*own, *waveforms.values()]
    return _table("TDMS", found, options, remarks)


def _tdms_start(channel: Any, file: Any, unit: str) -> float:
    """A waveform's start, counted from that of the file's first waveform."""
    begun = (c.properties.get("wf_start_time") for group in file.groups() for c in group.channels())
    own, late = channel.properties.get("wf_start_time"), 0.0
    # Relative time is written as the start of LabVIEW's calendar, in 1904.
    dated = partial(_is_after, np.datetime64("1971"))
    if dated(own):
        late = (own - next(filter(dated, begun))) / np.timedelta64(1, "s")
    return float(channel.properties.get("wf_start_offset", 0) + late / (unit_in(unit, unit) or 1))


def _is_after(year: np.datetime64, moment: Any) -> bool:
    return isinstance(moment, np.datetime64) and bool(moment > year)


def _even(start: float, step: float, length: int, rows: slice) -> Cells:
    return start + step * np.arange(len(range(length)[rows]))


def _tdms_channel(source: _Open, group: str, channel: Any) -> Variable:
    def load(rows: slice) -> Cells:
        values = source.file[group][channel.name][rows]
        if values.dtype.kind == "M":
            return pd.DatetimeIndex(values, tz="UTC")
        return cells_of(pd.Series(values))

    unit = str(channel.properties.get("unit_string", ""))
    return Variable(Column(channel.name, unit, (f"{group}/{channel.name}",)), len(channel), load)


def _open_mdf(path: Path) -> Any:
    library = _library("asammdf", "MDF", "mdf")
    hook = sys.unraisablehook
    try:
        return library.MDF(path)
    except Exception as error:
        reason = str(error)
        # What asammdf had half made fails again as it is collected, and would print a traceback.
        sys.unraisablehook = lambda _: None
    try:
        gc.collect()
    finally:
        sys.unraisablehook = hook
    raise ValueError(reason)


def read_mdf(path: Path, options: Options) -> Table:
    source = _Open(_open_mdf(path))
    found, remarks = [], []
    for number, group in enumerate(source.file.groups):
        count, master = group.channel_group.cycles_nr, source.file.masters_db.get(number)
        title = getattr(group.channel_group, "acq_name", "") or f"group {number}"
        clock = None
        if not count:
            continue
        if master is not None:
            axis = group.channels[master]
            if unit := _MDF_AXES.get(getattr(axis, "sync_type", 1)):
                remarks += [not_time(axis.unit or unit)] * (options.time is None and not options.dt)
            else:
                clock = Variable(_clock(title), count, partial(_mdf_times, source, number))
                found.append(clock)
        for index, channel in enumerate(group.channels):
            if index != master:
                unit = source.file.get_channel_unit(group=number, index=index)
                # Some tools put the device after a backslash.
                names = (f"{title}/{channel.name}", channel.name.partition("\\")[0])
                load = partial(_mdf_samples, source, number, index)
                found.append(Variable(Column(channel.name, unit, names), count, load, clock))
    return _table("MDF", found, options, remarks)


def _mdf_times(source: _Open, group: int, rows: slice) -> Cells:
    return np.array(source.file.get_master(group, record_count=rows.stop)[rows], float)


def _mdf_samples(source: _Open, group: int, index: int, rows: slice) -> Cells:
    signal = source.file.get(
        group=group, index=index, raw=True, ignore_invalidation_bits=True, record_count=rows.stop
    )
    # A state keeps its number, and not the word that stands for it.
    values = signal.physical(ignore_value2text_conversions=True).samples[rows]
    if values.ndim != 1 or values.dtype.kind not in "biuf":
        return pa.repeat("(no single number)", len(values))
    invalid = signal.invalidation_bits
    return values if invalid is None else np.where(np.asarray(invalid)[rows], np.nan, values)


def read_ulog(path: Path, options: Options) -> Table:
    library = _library("pyulog", "ULog", "ulog")
    with path.open("rb") as file, redirect_stdout(io.StringIO()):  # it prints what it doubts
        log = library.ULog(file)
    found = [variable for topic in log.data_list for variable in _topic(topic)]
    return _table("ULog", found, options, [_CUT_SHORT] * log.file_corruption)


def _topic(topic: Any) -> Iterator[Variable]:
    numbered = f"{topic.name}_{topic.multi_id}"
    title = numbered if topic.multi_id else topic.name
    column = Column(f"{title}.timestamp", "us", spare=True)
    yield (clock := Variable.of(column, topic.data["timestamp"].astype(float)))
    for field, values in topic.data.items():
        if field != "timestamp" and "_padding" not in field:
            group = f"{title}.{field.rpartition('[')[0]}" if field.endswith("]") else ""
            aliases = (f"{numbered}.{field}", f"{title}/{field}", field)
            column = Column(f"{title}.{field}", "", aliases, group, field.startswith("timestamp"))
            yield Variable.of(column, values, clock)
