"""fidiag watch"""

from typing import Annotated

import typer

from fidiag._cli import terminal
from fidiag._cli.options import AsJson, Delays, ModelPath, RowReading, flag


def watch(
    model: ModelPath,
    log: Annotated[
        str | None, typer.Argument(metavar="LOG", help="A text log. Default: standard input.")
    ] = None,
    *,
    no_follow: Annotated[
        bool, flag("--no-follow", "Stop at the end of LOG; do not wait for more.")
    ] = False,
    from_end: Annotated[bool, flag("--from-end", "Skip the rows that LOG already holds.")] = False,
    delays: Delays,
    as_json: AsJson = False,
    reading: RowReading,
) -> None:
    """Follow a log as it grows, and print each episode as it begins and ends."""
    from fidiag._cli.live.watcher import Watcher
    from fidiag._cli.sources import load_model

    log = None if log == "-" else log
    if from_end and (no_follow or log is None):
        raise typer.BadParameter("--from-end needs a LOG to follow")
    watcher = Watcher(
        load_model(model), log, reading, as_json=as_json, skip_old=from_end, **vars(delays)
    )
    if terminal.is_interactive():
        terminal.aside("watching", f"{log or 'standard input'}, until Ctrl-C.")
    try:
        watcher.run(follow=not no_follow)
    except BrokenPipeError:
        terminal.abandon_output()
