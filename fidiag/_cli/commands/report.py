"""fidiag report"""

from typing import Annotated

import typer

from fidiag._cli import terminal
from fidiag._cli.options import DataPaths, ModelPath, OffDelay, OnDelay, Overwrite, Reading


def report(
    model: ModelPath,
    data: DataPaths,
    *,
    out: Annotated[
        str, typer.Option("-o", "--out", metavar="HTML", help="The page to write.")
    ] = "report.html",
    on_delay: OnDelay = None,
    off_delay: OffDelay = None,
    overwrite: Overwrite = False,
    reading: Reading,
) -> None:
    """Diagnose data, and write the verdict, episodes and plots as one offline page."""
    import fidiag
    from fidiag._cli import sources, targets

    targets.check_file(out, [model, *data], overwrite=overwrite)
    diagnoser = sources.load_model(model)
    with sources.opened(data, reading, diagnoser) as dataset, terminal.progress("Drawing"):
        fidiag.report(
            diagnoser, dataset, out, overwrite=overwrite, on_delay=on_delay, off_delay=off_delay
        )
    terminal.line(f"Wrote the report to {out}")
