"""fidiag compare"""

import math
from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fidiag._cli import terminal
from fidiag._cli.options import AsJson, Overwrite, Reading, Scheduler
from fidiag._errors import FidiagError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_METHODS: dict[str, dict[str, Any]] = {"defaults": {}, "paper": {"support": (), "kinds": ()}}
_PLUGINS = {"generator": "generator", "classifier": "classifier"}
_PLUGIN_LISTS = {"support": "generator", "detectors": "detector", "kinds": "fault kind"}
_COUNTS = ("named", "listed", "vague", "missed", "wrong")


def compare(
    data: Annotated[
        list[str] | None,
        typer.Argument(metavar="HEALTHY LABELLED", help="Data to fit on, then labelled data."),
    ] = None,
    *,
    method: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="defaults, paper, a generator, or NAME:KEYWORD=VALUE,... of fit. Repeatable.",
        ),
    ] = None,
    plant: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A benchmark plant, such as reactor. Repeatable."),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Of the plants' runs.")] = 0,
    every: Annotated[
        int, typer.Option(metavar="N", min=1, help="Try one in so many of the plants' faults.")
    ] = 1,
    labels: Annotated[
        str | None, typer.Option(metavar="FILE", help="A list of the faults in LABELLED.")
    ] = None,
    trusted: Annotated[
        list[str] | None, typer.Option(metavar="COLUMNS", help="Inputs that cannot fail.")
    ] = None,
    out: Annotated[
        str | None, typer.Option("-o", "--out", metavar="CSV", help="Where to write the table.")
    ] = None,
    picture: Annotated[
        str | None, typer.Option(metavar="FILE", help="Where to draw it: .png, .svg or .pdf.")
    ] = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
    scheduler: Scheduler = None,
    reading: Reading,
) -> None:
    """Compare methods by their verdicts, on labelled data or on benchmark plants.

    Example: fidiag compare --plant reactor --method defaults --method short:horizon=8
    """
    import fidiag
    from fidiag._cli import pictures, targets
    from fidiag._dask.cluster import connected

    if len(data or ()) != (0 if plant else 2):
        raise FidiagError("Give healthy data and then labelled data, or else --plant NAME.")
    if plant and (labels or trusted or reading != Reading()):
        raise FidiagError("The plants bring their own data. Leave out the flags that read data.")
    methods = dict(map(_method, method or _METHODS))
    if len(methods) < len(method or ()):
        raise FidiagError("Two methods have the same name. Give each its own, before the colon.")
    used = [*(data or ()), *filter(None, [labels])]
    if out is not None:
        targets.check(out, used, store=False, overwrite=overwrite)
    if picture is not None:
        pictures.check(picture, [*used, *filter(None, [out])], overwrite=overwrite)
    with ExitStack() as stack:
        given = _opened(stack, data, labels, trusted, reading) if data else ()
        if scheduler is not None:
            stack.enter_context(connected(scheduler))
        show = stack.enter_context(terminal.progress("Comparing"))
        table = fidiag.compare(
            methods, *given, plants=plant or (), seed=seed, every=every, progress=show
        )
    if as_json:
        terminal.print_json(table.reset_index().to_dict("records"))
    else:
        _print(table)
    if out is not None:
        fidiag.to_csv(table, out, overwrite=overwrite)
    if picture is not None:
        pictures.write(_figure(table), picture, overwrite=overwrite)
    if table["failure"].all():
        raise FidiagError("Every method failed.")


def _method(text: str) -> tuple[str, dict[str, Any]]:
    from fidiag._cli.components import component, settings_of

    name, settings = settings_of("method", text)
    if not settings and name not in _METHODS:
        return name, {"generator": component("generator", name)}
    for key, value in settings.items():
        if key in _PLUGINS:
            settings[key] = component(_PLUGINS[key], str(value))
        elif key in _PLUGIN_LISTS:
            names = [value] if isinstance(value, str) else value or ()
            settings[key] = [component(_PLUGIN_LISTS[key], str(each)) for each in names]
    return name, _METHODS.get(name, {}) | settings


def _opened(
    stack: ExitStack,
    paths: list[str],
    labels: str | None,
    trusted: list[str] | None,
    reading: Reading,
) -> tuple[Any, ...]:
    import fidiag
    from fidiag._cli import columns, sources

    healthy, labelled = (stack.enter_context(sources.opened([each], reading)) for each in paths)
    if labels is not None:
        order = reading.day_first if reading.day_first or reading.month_first else None
        labelled = fidiag.label(labelled, labels, timezone=reading.timezone, day_first=order)
    elif "fault" not in labelled:
        raise FidiagError(f"{paths[1]} holds no labels. List its faults with --labels FILE.")
    if trusted:
        names = columns.among_inputs(
            trusted,
            healthy["input"].values.tolist(),
            reading,
            lambda: sources.source_of(paths[:1], reading).columns,
        )
        healthy = healthy.assign_attrs(trusted=names)
    return healthy, labelled


def _figure(table: "pd.DataFrame") -> "Figure":
    from matplotlib.figure import Figure

    from fidiag.plot import _comparison

    figure = Figure(figsize=_comparison.size(table), layout="constrained")
    _comparison.comparison(table, ax=figure.subplots(1, 3, width_ratios=_comparison.WIDTHS))
    return figure


def _print(table: "pd.DataFrame") -> None:
    keys, rows = list(table.index.names), table.reset_index().to_dict("records")
    headings = [*keys, *_COUNTS, "false"]
    terminal.table(
        headings,
        [
            [str(x[key]) for key in keys] + [_count(x[n]) for n in (*_COUNTS, "false_episodes")]
            for x in rows
        ],
        [row["failure"] for row in rows],
    )
    if judged := [row for row in rows if not row["failure"]]:
        terminal.line()
        terminal.table(
            [*keys, "named, %", "delay, samples", "false in 100,000", "p", "seconds"],
            [[*(str(row[key]) for key in keys), *_figures(row)] for row in judged],
        )
        terminal.line()
        terminal.say(
            "In brackets are 95 % intervals. A p below 0.05 says that a method differs from the "
            "first in the faults that it names."
        )


def _count(count: int | None) -> str:
    return "-" if count is None else str(count)


def _figures(row: dict[Any, Any]) -> list[str]:
    def interval(name: str, scale: float = 1) -> str:
        value, low, high = (scale * row[name + end] for end in ("", "_low", "_high"))
        ends = "" if math.isnan(low) else f" ({low:.0f}-{high:.0f})"
        return "-" if math.isnan(value) else f"{value:.0f}{ends}"

    return [
        *(interval("named_share", 100), interval("delay"), interval("false_rate")),
        "" if math.isnan(row["p_value"]) else f"{row['p_value']:.2g}",
        f"{row['fit_seconds'] + row['diagnose_seconds']:.1f}",
    ]
