"""What `fidiag inspect` prints about a log, and about an archive."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from fidiag import _archive
from fidiag._api.state import diagnoser_from_dataset
from fidiag._cli import sources, terminal
from fidiag._cli.flags import with_flags
from fidiag._cli.options import Reading
from fidiag._cli.outcome import Outcome
from fidiag._cli.wording import time_text
from fidiag._core.data.signals import Signals
from fidiag._errors import FidiagError, counted, listing, warn
from fidiag._readers.description import ColumnSummary, Description
from fidiag._readers.options import in_utc
from fidiag._words.summary import summary

_GAPS_SHOWN = 5
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "white space"}
_Fields = Iterator[tuple[str, str]]


def print_log(path: str, reading: Reading) -> None:
    source = sources.source_of([path], reading)
    with terminal.progress("Reading"):
        (log,) = source.describe()
    terminal.line(path, "bold")
    terminal.fields(_log_fields(log))
    terminal.line()
    rows = [
        [str(column.number), column.name, _unit(column), _values(column), _count(column.missing)]
        for column in log.columns
    ]
    remarks = [_words(column) for column in log.columns]
    terminal.table(["#", "name", "unit", "values", "missing"], rows, remarks)
    if log.problems:
        terminal.line()
    for problem in log.problems:
        terminal.say(with_flags(problem), lead="Note: ")
    shaping = ("inputs", "outputs", "start", "end", "resample", "gaps")
    if any(getattr(reading, name) is not None for name in shaping):
        with source.open() as data:
            terminal.line()
            terminal.line("As read with these options", "bold")
            _print_dataset(data)


def _log_fields(log: Description) -> _Fields:
    separator = log.separator and _SEPARATORS.get(log.separator, repr(log.separator))
    dialect = [
        log.format,
        log.encoding,
        separator and f"separated by {separator}",
        "decimal commas" * (log.decimal == ","),
        log.sheet and f"sheet {log.sheet!r}",
    ]
    yield "format", ", ".join(filter(None, dialect))
    named = any(column.name for column in log.columns)
    yield "names", f"in row {log.header_row}" if log.header_row else "none" * (not named)
    yield "size", f"{counted(log.rows, 'row')} of {counted(len(log.columns), 'column')}"
    time = " and ".join(map(str, log.time_columns))
    if log.start is not None:
        time += f", from {time_text(log.start)} to {time_text(log.end, utc=log.utc)}"
    yield "time", f"column {time}" if time else "no column; name one with --time"
    yield "sample time", f"{log.dt:g} s" if log.dt else "not known; give it with --dt"
    yield (
        "gaps",
        f"{log.gap_count:,}" if log.gap_count else "none" * bool(log.time_columns and log.dt),
    )
    for gap in log.gaps[:_GAPS_SHOWN]:
        after = time_text(gap.after, utc=log.utc)
        yield "", f"{gap.seconds:.12g} s after {after}, until row {gap.row}"
    yield "", f"and {log.gap_count - _GAPS_SHOWN:,} more" * (log.gap_count > _GAPS_SHOWN)
    constant = [column.name or column.number for column in log.columns if column.constant]
    yield "constant", listing(constant)


def _unit(column: ColumnSummary) -> str:
    return "" if column.name.endswith((f"[{column.unit}]", f"({column.unit})")) else column.unit


def _values(column: ColumnSummary) -> str:
    if column.kind != "number" or column.minimum is None or column.maximum is None:
        return column.kind
    return _range(column.minimum, column.maximum)


def _range(least: float, most: float) -> str:
    if least > most:
        return "empty"
    return f"constant {least + 0.0:.6g}" if least == most else f"{least:.6g} to {most:.6g}"


def _count(count: int) -> str:
    return f"{count:,}" if count else ""


def _words(column: ColumnSummary) -> str:
    words = ", ".join(f"{word!r} ({count:,})" for word, count in column.words.items())
    return f"not numbers: {words}" if words and column.kind == "number" else ""


def print_store(path: str) -> None:
    with terminal.progress("Verifying"):
        store = _archive.describe(path)
    kind = "model" if store.kind == "diagnoser" else store.kind
    terminal.line(path, "bold")
    writers = ", ".join(f"{name} {version}" for name, version in store.written_by.items())
    checked = f"{counted(store.chunks, 'chunk')}, {counted(store.stored_bytes, 'byte')}"
    terminal.fields(
        [
            ("archive", f"a {kind}, in format {store.format_version}"),
            ("written by", writers),
            ("verified", f"no damage in {checked}"),
        ]
    )
    terminal.line()
    {"dataset": _print_dataset, "model": _print_model, "result": _print_result}[kind](store.data)


def _print_dataset(data: xr.Dataset) -> None:
    signals = Signals.of(data)
    layout, width = signals.layout, len(signals.layout.channels)
    missing, least, most = np.zeros(width, int), np.full(width, np.inf), np.full(width, -np.inf)
    records = 0
    for span in signals.spans():
        block = signals.block(*span)
        missing += np.isnan(block.values).sum(axis=0)
        least = np.fmin(least, np.fmin.reduce(block.values))
        most = np.fmax(most, np.fmax.reduce(block.values))
        records += int(block.fresh.sum())
    first, last = (
        time_text(data.variables["time"][at].values, timed=layout.dt is not None, utc=in_utc(data))
        for at in (0, -1)
    )
    terminal.fields(
        [
            ("size", f"{counted(len(signals), 'sample')} in {counted(records, 'record')}"),
            ("time", f"from {first} to {last}"),
            ("sample time", f"{layout.dt:g} s" if layout.dt else "not known"),
            ("labels", "the true faults are stored too" * ("fault" in data)),
        ]
    )
    terminal.line()
    rows = [
        [
            *(str(at), name, "input" if name in layout.inputs else "output"),
            *(layout.units.get(name, ""), _range(least[at], most[at]), _count(missing[at])),
        ]
        for at, name in enumerate(layout.channels)
    ]
    terminal.table(["#", "name", "role", "unit", "values", "missing"], rows)


def _print_model(state: xr.Dataset) -> None:
    try:
        model = diagnoser_from_dataset(state.load())._model
    except FidiagError as error:
        # The store is whole, though a plugin that it needs is not installed here.
        warn(str(error))
        return
    # The summary cuts long lists short.
    whole = {"inputs": model.layout.inputs, "outputs": model.layout.outputs}
    rows = [
        (key, listing(names, limit=len(names)) if (names := whole.get(key)) else text)
        for key, text in summary(model)
    ]
    known = model.provenance.get("columns", {})
    rows.append(("columns", ", ".join(f"{name}={number}" for name, number in known.items())))
    rows.append(("data digest", model.provenance.get("digest", "")))
    terminal.fields((key, with_flags(text) if key == "note" else text) for key, text in rows)


def _print_result(result: xr.Dataset) -> None:
    told = ("horizon", "generator", "classifier", "false_alarm_rate", "training_digest")
    terminal.fields((key.replace("_", " "), str(result.attrs.get(key, ""))) for key in told)
    terminal.line()
    outcome = Outcome(result)
    outcome.add(result)
    outcome.finish()
    outcome.print()
