"""What `fidiag inspect` prints about a log, and about an archive."""

import shlex
from collections.abc import Iterator, Sequence

import xarray as xr

from fidiag import Diagnoser, Source, _archive, digest
from fidiag._api.state import diagnoser_from_dataset
from fidiag._cli import fleets, sources, terminal
from fidiag._cli.catalogs import print_catalog, provenance_fields
from fidiag._cli.experiments import print_experiment
from fidiag._cli.flags import with_flags
from fidiag._cli.options import Reading
from fidiag._cli.outcome import Outcome
from fidiag._cli.preparations import print_preparation
from fidiag._cli.wording import time_text
from fidiag._errors import FidiagError, counted, listing, warn
from fidiag._readers.description import ColumnSummary, Description
from fidiag._readers.missing import spelled_code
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
    _print_codes(log, given=reading.missing or ())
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
    print_preparation(log)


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
    least, most = column.minimum, column.maximum
    if column.kind != "number" or least is None or most is None:
        return column.kind
    return f"constant {least + 0.0:.6g}" if least == most else f"{least:.6g} to {most:.6g}"


def _count(count: int) -> str:
    return f"{count:,}" if count else ""


def _words(column: ColumnSummary) -> str:
    words = ", ".join(f"{word!r} ({count:,})" for word, count in column.words.items())
    return f"not numbers: {words}" if words and column.kind == "number" else ""


def print_store(path: str) -> None:
    with terminal.progress("Verifying"):
        store = _archive.describe(path)
    kind = store.kind
    terminal.line(path, "bold")
    writers = ", ".join(f"{name} {version}" for name, version in store.written_by.items())
    checked = f"{counted(store.chunks, 'chunk')}, {counted(store.stored_bytes, 'byte')}"
    terminal.fields(
        [
            ("archive", f"a {_archive.NOUNS[kind]}, in format {store.format_version}"),
            ("written by", writers),
            ("verified", f"no damage in {checked}"),
        ]
    )
    terminal.line()
    if kind == "dataset":
        found = _print_dataset(store.data)
        _print_codes(found, timed=found.dt is not None)
    elif kind == "experiment":
        print_experiment(store.data)
    elif kind == "fleet":
        fleets.print_fleet(fleets.load(path))
    else:
        (_print_model if kind == "diagnoser" else _print_result)(store.data)


def print_foreign(path: str, reading: Reading) -> None:
    source = sources.source_of([path], reading)
    if source.is_log:
        print_log(path, reading)
        return
    terminal.line(path, "bold")
    with source.open() as data:
        _print_dataset(data)


def _print_dataset(data: xr.Dataset) -> Description:
    (found,), inputs = Source(data).describe(), data.sizes["input"]
    timed = found.dt is not None
    first, last = (time_text(at, timed=timed, utc=found.utc) for at in (found.start, found.end))
    records = counted(found.gap_count + 1, "record")
    terminal.fields(
        [
            ("size", f"{counted(found.rows, 'sample')} in {records}"),
            ("time", f"from {first} to {last}"),
            ("sample time", f"{found.dt:g} s" if found.dt else "not known"),
            ("labels", "the true faults are stored too" * ("fault" in data)),
            ("digest", digest(data)),
        ]
    )
    terminal.line()
    rows = [
        [
            *(str(at), column.name, "input" if at < inputs else "output"),
            *(column.unit, _values(column), _count(column.missing)),
        ]
        for at, column in enumerate(found.columns)
    ]
    terminal.table(["#", "name", "role", "unit", "values", "missing"], rows)
    print_catalog(data)
    return found


def _print_codes(log: Description, *, timed: bool = True, given: Sequence[str] = ()) -> None:
    """`given` are the codes that were typed already, which the flag to use must keep."""
    if not log.likely_codes:
        return
    names = [column.name or f"column {column.number}" for column in log.columns]
    rows = [
        [
            *(names[code.column], spelled_code(code.value), f"{code.count:,}"),
            "" if code.time is None else time_text(code.time, timed=timed, utc=log.utc),
            str(code.row) * (log.format != "dataset"),
        ]
        for code in log.likely_codes
    ]
    terminal.line()
    terminal.say("These lie apart from the other values, and may be codes for no value", "bold")
    terminal.table(["channel", "value", "times", "first at", "row"], rows)
    values = {code.value: code.rivals for code in log.likely_codes}
    codes = ",".join(dict.fromkeys([*filter(None, given), *map(spelled_code, values)]))
    terminal.line(f"To read them as missing, pass --missing {shlex.quote(codes)}")
    for value, rivals in values.items():
        if rivals:
            terminal.say(
                f"A code applies to every channel, and {spelled_code(value)} may be a true value "
                f"of {listing(names[at] for at in rivals)}."
            )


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
    rows.append(("missing", ", ".join(map(spelled_code, model.provenance.get("missing", [])))))
    rows.append(("data digest", model.provenance.get("digest", "")))
    rows += provenance_fields(Diagnoser(model))
    terminal.fields((key, with_flags(text) if key == "note" else text) for key, text in rows)


def _print_result(result: xr.Dataset) -> None:
    told = ("horizon", "generator", "classifier", "false_alarm_rate", "training_digest")
    terminal.fields((key.replace("_", " "), str(result.attrs.get(key, ""))) for key in told)
    terminal.line()
    outcome = Outcome(result)
    outcome.add(result)
    outcome.finish()
    outcome.print()
