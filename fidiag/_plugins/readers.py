"""What a reader is given, and what it gives back."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, Protocol, runtime_checkable


@dataclass(eq=False)
class Column:
    """One signal, or the times of some.

    Parameters
    ----------
    name
        What it is called. A name that recurs gives way to its first alias.
    values
        Numbers, dates or text. With `length`, a function that loads a slice of them.
    length
        The number of values, if they are loaded only when wanted.
    unit
        By default, the one that the name gives in brackets.
    time
        The column of its times, where signals do not all share one.
    aliases
        Further names that find it.
    group
        A name that asks for it together with others, as that of a matrix does.
    spare
        Whether it is an output only when asked for, as an axis or a marker is.
    """

    name: str
    values: Any
    _: KW_ONLY
    length: int | None = None
    unit: str = ""
    time: "Column | None" = None
    aliases: Sequence[str] = ()
    group: str = ""
    spare: bool = False

    def __len__(self) -> int:
        return len(self.values) if self.length is None else self.length

    def __bool__(self) -> bool:
        return True

    def load(self, rows: slice) -> Any:
        """The values in a slice that begins at the first."""
        return self.values[rows] if self.length is None else self.values(rows)


@dataclass(frozen=True)
class Table:
    """What a source holds: `columns`, or `sheets` whose headers are still to be found.

    Parameters
    ----------
    format
        What `inspect` calls the format.
    columns
        The signals and their times.
    sheets
        By name, the rows of each sheet from its first, with None for an empty cell.
    blocks
        For flat memory: given the places of some columns, it yields row numbers and those columns'
        values by place, a block of rows at a time. The columns then hold only their first values.
    time
        The column of time that all signals share. By default it is found as in any log.
    restarts
        Whether time may start again, which then begins a record.
    began
        The moment from which times in seconds count. It keeps logs side by side in step.
    axis
        The unit of an axis that is not time, such as "Hz", of which the user is warned.
    unread
        A sentence on what was left out, for a user who may miss it.
    separator, decimal, header_row
        The dialect, of a format that is text.
    """

    format: str
    columns: Sequence[Column] = ()
    _: KW_ONLY
    sheets: Mapping[str, Iterable[Sequence[Any]]] = field(default_factory=dict)
    blocks: Callable[[Sequence[int]], Iterable[tuple[Any, Mapping[int, Any]]]] | None = None
    time: Column | None = None
    restarts: bool = False
    began: datetime | None = None
    axis: str = ""
    unread: str = ""
    separator: str | None = None
    decimal: str | None = None
    header_row: int | None = None


class Request(Protocol):
    """A source that is to be read, and the rules by which fidiag reads any log."""

    @property
    def source(self) -> Any:
        """What the user gave: a path, an address or any object."""

    @property
    def path(self) -> Path:
        """The local file. Only a source that has `first_bytes` is sure to be one."""

    @property
    def first_bytes(self) -> bytes:
        """The first 4,096 bytes of the file. Empty if the source is no file."""

    @property
    def first_text(self) -> str:
        """The first 4,096 characters, as `text` gives them. Empty if the source is no file."""

    @property
    def options(self) -> Mapping[str, Any]:
        """The keywords of `read`, None where not given. fidiag applies them to the table."""

    def text(self) -> Iterator[str]:
        """The file in blocks of whole lines, unzipped and decoded, with newlines as line ends."""

    def warn(self, message: str) -> None:
        """Tell the user once, under the source's name."""

    def names_time(self, name: str) -> bool:
        """Whether a name can mean nothing but the time axis."""

    def unit_of(self, name: str) -> str:
        """The unit in a name's brackets, if any."""

    def seconds_in(self, unit: str) -> float | None:
        """How long a unit is, given as "ms" or as "Time (ms)". None if it is not one of time."""

    def is_steady(self, values: Any) -> bool:
        """Whether numbers rise as a clock does."""

    def columns_of(self, name: str, array: Any, lengths: Collection[int] = ()) -> list[Column]:
        """A vector as a column, or a matrix y as y1, y2 …. `lengths` are those of other signals."""


@runtime_checkable
class Reader(Protocol):
    """Turns a file, or any other source, into a table."""

    def recognises(self, request: Request) -> bool:
        """Whether the source is in its format. Every source is offered, so be quick."""

    def read(self, request: Request) -> Table:
        """What the source holds."""
