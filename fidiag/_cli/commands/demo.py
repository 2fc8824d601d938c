"""fidiag demo"""

from typing import Annotated

import typer


def demo(
    *,
    out: Annotated[
        str, typer.Option("-o", "--out", metavar="FOLDER", help="Where to leave its files.")
    ] = "fidiag-demo",
    runs: Annotated[int, typer.Option(metavar="N", min=1, help="Runs to average.")] = 30,
) -> None:
    """Diagnose the paper's plant and a nonlinear tank, and leave their logs to try."""
    from fidiag._cli.demonstration import demonstrate

    demonstrate(out, runs)
