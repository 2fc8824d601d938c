"""PX4's ULog files, through pyulog."""

import io
import mmap
from collections.abc import Mapping, Sequence
from contextlib import redirect_stdout
from datetime import UTC, datetime
from typing import IO, Any

import numpy as np

from fidiag.plugin import Column, Request, Table, hookimpl

_FILE_HEADER, _MESSAGE_HEADER = 16, 3


class ULog:
    """ULog files, whose signals are named topic.field. It needs the extra `ulog`."""

    def recognises(self, request: Request) -> bool:
        return request.first_bytes.startswith(b"ULog\x01\x12\x35")

    def read(self, request: Request) -> Table:
        import pyulog

        with request.path.open("rb") as file:
            whole = _ends_with_a_message(file)
            with redirect_stdout(io.StringIO()):  # it prints what it doubts
                log = pyulog.ULog(file)
        if log.file_corruption or not whole:
            request.warn("It is cut short or damaged, so samples may be missing.")
        topics = log.data_list
        stamped = [_stamped(topic.data["timestamp"]) for topic in topics]
        columns, timeless, partly = [], [], []
        for topic, rows in zip(topics, stamped, strict=True):
            if rows.any():
                columns += _columns(topic, rows, timed=True)
                partly += [topic.name] * (not rows.all())
            else:
                own = _columns(topic, ~rows, timed=False)
                for column in own:
                    column.spare |= any(map(np.any, stamped))
                columns += own
                timeless += [topic.name] * all(column.spare for column in own)
        unread = [
            f"{what} {', '.join(map(repr, names[:5]))} have no timestamp, and are left out."
            for what, names in (("The messages of", timeless), ("Some messages of", partly))
            if names
        ]
        return Table("ULog", columns, began=_boot(topics), unread=" ".join(unread))


def _ends_with_a_message(file: IO[bytes]) -> bool:
    """pyulog stops in silence at a message that is cut."""
    with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        place, size = _FILE_HEADER, len(data)
        while place + _MESSAGE_HEADER <= size:
            place += _MESSAGE_HEADER + data[place] + 256 * data[place + 1]
    return place == size


def _stamped(stamps: Any) -> Any:
    """Which messages have a time. A publisher that sets none leaves zero, or one same number."""
    if len(stamps) > 1 and (stamps == stamps[0]).all():
        return np.zeros(len(stamps), bool)
    known = stamps > 0
    # A simulation really does begin at zero.
    known[0] |= len(stamps) < 3 or 0 < int(stamps[1]) <= 2 * (int(stamps[2]) - int(stamps[1]))
    return known


def _columns(topic: Any, rows: Any, *, timed: bool) -> list[Column]:
    numbered = f"{topic.name}_{topic.multi_id}"
    title = numbered if topic.multi_id else topic.name
    rows = slice(None) if rows.all() else rows
    stamps = topic.data["timestamp"][rows].astype(float)
    time = Column(f"{title}.timestamp", stamps, unit="us") if timed else None
    found = [time] if time else []
    for field in topic.field_data:
        name = field.field_name
        if name != "timestamp" and "_padding" not in name and field.type_str != "char":
            column = Column(f"{title}.{name}", topic.data[name][rows], time=time)
            column.aliases = (f"{numbered}.{name}", f"{title}/{name}", name)
            column.group = f"{title}.{name.rpartition('[')[0]}" if name.endswith("]") else ""
            column.spare = name.rpartition(".")[2].startswith(("timestamp", "time_utc"))
            found.append(column)
    return found


def _boot(topics: Sequence[Any]) -> datetime | None:
    """Timestamps count from the boot, whose date only a satellite receiver tells."""
    for data in (topic.data for topic in topics if "time_utc_usec" in topic.data):
        utc, stamps = data["time_utc_usec"].astype(float), data["timestamp"].astype(float)
        if (fixed := (utc > 1e15) & (utc < 4e15) & (stamps > 0)).any():
            return datetime.fromtimestamp(np.median((utc - stamps)[fixed]) / 1e6, UTC)
    return None


@hookimpl
def fidiag_readers() -> Mapping[str, type[ULog]]:
    return {"ulog": ULog}
