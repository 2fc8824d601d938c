"""fidiag report"""

from pathlib import Path
from typing import Annotated

import typer

from fidiag._cli import terminal
from fidiag._cli.options import DataPaths, Delays, ModelPath, Overwrite, Reading


def report(
    model: ModelPath,
    data: DataPaths,
    *,
    out: Annotated[
        str, typer.Option("-o", "--out", metavar="HTML", help="The page to write.")
    ] = "report.html",
    history: Annotated[
        str | None, typer.Option(metavar="FILE", help="Also list what `watch --history` has kept.")
    ] = None,
    delays: Delays,
    overwrite: Overwrite = False,
    reading: Reading,
) -> None:
    """Diagnose data, and write the verdict, episodes and plots as one offline page."""
    import fidiag
    from fidiag._cli import sources, targets
    from fidiag._words.quantities import series

    targets.check(out, filter(None, [model, *data, history]), store=False, overwrite=overwrite)
    title = series([Path(path).name for path in data], most=3)
    diagnoser = sources.load_model(model)
    with sources.opened(data, reading, diagnoser) as dataset, terminal.progress("Drawing"):
        fidiag.report(
            diagnoser,
            dataset,
            out,
            overwrite=overwrite,
            title=title,
            history=history,
            **vars(delays),
        )
    terminal.line(f"Wrote the report to {out}")
