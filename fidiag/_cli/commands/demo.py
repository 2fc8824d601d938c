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
    """Run the paper's Scenario 2, and leave a plot and files to try."""
    from fidiag._cli.demonstration import demonstrate

    demonstrate(out, runs)
