"""The arguments and options that several commands share."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from functools import partial, wraps
from typing import Annotated, Any

import typer

_PANEL = "Reading the log"


def flag(name: str, text: str, panel: str | None = None) -> Any:
    """An option without a value."""
    return typer.Option(name, help=text, rich_help_panel=panel)


ModelPath = Annotated[str, typer.Argument(metavar="MODEL", help="What `fidiag fit` wrote.")]
DataPaths = Annotated[
    list[str], typer.Argument(metavar="DATA", help="Logs or archives. Each is its own record.")
]
NewModel = Annotated[
    str | None, typer.Option("-o", "--out", metavar="MODEL", help="Where to save the new model.")
]
Overwrite = Annotated[bool, flag("--overwrite", "Replace an output that exists.")]
AsJson = Annotated[bool, flag("--json", "Print JSON instead of text.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Work on this dask.distributed cluster.")
]
_count = partial(typer.Option, metavar="N", min=0)
_ON_DELAY = _count(help="List runs of this many alarms as the episodes.")
_OFF_DELAY = _count(help="List runs of alarms, with pauses up to this long.")


@dataclass(frozen=True, kw_only=True)
class Delays:
    on_delay: Annotated[int | None, _ON_DELAY] = None
    off_delay: Annotated[int | None, _OFF_DELAY] = None


def _reading(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=_PANEL)


@dataclass(frozen=True, kw_only=True)
class RowReading:
    """The keywords of `fidiag.read` that apply to one row at a time."""

    inputs: Annotated[
        list[str] | None,
        _reading("COLUMNS", "Commands to the plant: names, 0-based numbers or ranges (a,b,4-7)."),
    ] = None
    outputs: Annotated[list[str] | None, _reading("COLUMNS", "Measured signals, likewise.")] = None
    time: Annotated[str | None, _reading("COLUMN", "The time column, or DATE,CLOCK.")] = None
    no_time: Annotated[bool, flag("--no-time", "No column is time.", _PANEL)] = False
    dt: Annotated[float | None, _reading("SECONDS", "Sample time of a log without time.")] = None
    time_unit: Annotated[str | None, _reading("UNIT", "ms, s, min, h, d or excel.")] = None
    timezone: Annotated[str | None, _reading("ZONE", "Such as Europe/Berlin.")] = None
    day_first: Annotated[bool, flag("--day-first", "01/02 is in February.", _PANEL)] = False
    month_first: Annotated[bool, flag("--month-first", "01/02 is in January.", _PANEL)] = False
    date_format: Annotated[str | None, _reading("FORMAT", "As for strptime.")] = None
    missing: Annotated[
        list[str] | None, _reading("CODES", "What means no value, such as -9999 or -9999,Bad.")
    ] = None
    gaps: Annotated[
        str | None, _reading("HOW", "split: a gap begins a record. missing: it is filled with NaN.")
    ] = None
    unordered: Annotated[
        str | None, _reading("HOW", "drop, split or sort repeated and backward times.")
    ] = None
    resample: Annotated[float | None, _reading("SECONDS", "Average to this sample time.")] = None
    hold: Annotated[
        float | None,
        _reading("SECONDS", "Resample by the latest value, if at most this old."),
    ] = None
    separator: Annotated[str | None, _reading("MARK", "One character, tab or space.")] = None
    decimal: Annotated[str | None, _reading("MARK", "A point or a comma.")] = None
    encoding: Annotated[str | None, _reading("NAME", "Such as cp1251.")] = None
    header_row: Annotated[int | None, _reading("N", "The row of names, counted from 1.")] = None
    no_header: Annotated[bool, flag("--no-header", "No row holds names.", _PANEL)] = False


@dataclass(frozen=True, kw_only=True)
class Reading(RowReading):
    """All the keywords of `fidiag.read`, as they were typed."""

    start: Annotated[
        list[str] | None, _reading("TIME", "First time to keep: seconds or a date.")
    ] = None
    end: Annotated[
        list[str] | None, _reading("TIME", "Last time to keep. Repeat both for more stretches.")
    ] = None
    types: Annotated[
        list[str] | None,
        typer.Option(
            "--type",
            metavar="COLUMN=TYPE",
            help="angle, counter, state or plain. Repeatable. Default: from the data.",
            rich_help_panel=_PANEL,
        ),
    ] = None
    sheet: Annotated[str | None, _reading("SHEET", "A name or a 0-based number.")] = None
    transpose: Annotated[bool, flag("--transpose", "Each row is a signal.", _PANEL)] = False
    no_transpose: Annotated[bool, flag("--no-transpose", "Each row is a sample.", _PANEL)] = False
    side_by_side: Annotated[
        bool, flag("--side-by-side", "The files hold different signals of the same times.", _PANEL)
    ] = False


def flattened(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of a dataclass parameter as options, which it cannot do itself."""
    own = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {
        each.name: each.annotation for each in own if is_dataclass(each.annotation)
    }
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}
    parameters = [one for each in own for one in members.get(each.name, {"": each}).values()]

    @wraps(command, assigned=("__name__", "__doc__"))
    def run(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{member: given.pop(member) for member in members[name]})
        command(**given)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    return run
