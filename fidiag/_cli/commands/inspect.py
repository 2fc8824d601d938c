"""fidiag inspect"""

from typing import Annotated

import typer

from fidiag._cli import terminal
from fidiag._cli.options import Reading


def inspect(
    files: Annotated[list[str], typer.Argument(metavar="FILE", help="Logs or archives.")],
    *,
    reading: Reading,
) -> None:
    """Show what is understood of a log and propose a fit, or describe and verify an archive."""
    from fidiag._archive import is_foreign, is_store
    from fidiag._cli import descriptions

    for count, path in enumerate(files):
        if count:
            terminal.line()
        if is_foreign(path):
            descriptions.print_foreign(path, reading)
        elif is_store(path) or path.rstrip("/\\").lower().endswith(".zarr"):
            descriptions.print_store(path)
        else:
            descriptions.print_log(path, reading)
