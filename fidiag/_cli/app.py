"""The commands, in the order that `fidiag --help` lists them."""

from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

from fidiag._cli import terminal
from fidiag._cli.commands import (
    assess,
    compare,
    demo,
    diagnose,
    discern,
    experiment,
    fit,
    fleet,
    inspect,
    learn,
    plugins,
    report,
    update,
    watch,
)
from fidiag._cli.helping import Command, Group
from fidiag._cli.options import flag, flattened
from fidiag._version import __version__

_PIPE_CLOSED = 141

app = typer.Typer(
    cls=Group,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


@app.callback(invoke_without_command=True)
def fidiag(
    context: typer.Context,
    version: Annotated[bool, flag("--version", "Print the version.")] = False,
) -> None:
    """Find the faulty actuator or sensor, from logs of a healthy plant and no model.

    Start with `fidiag demo`. Then `fit` a healthy log, and `diagnose` a new one.
    """
    if version or context.invoked_subcommand is None:
        typer.echo(f"fidiag {__version__}" if version else context.get_help())
        raise typer.Exit


def _started(command: Callable[..., None]) -> Callable[..., None]:
    @wraps(command)
    def run(**given: Any) -> None:
        try:
            command(**given)
        except BrokenPipeError:
            # Typer would exit with 1, as if something had gone wrong.
            terminal.abandon_output()
            raise typer.Exit(_PIPE_CLOSED) from None

    return run


for command in (
    demo.demo,
    inspect.inspect,
    fit.fit,
    discern.discern,
    assess.assess,
    compare.compare,
    experiment.experiment,
    diagnose.diagnose,
    report.report,
    watch.watch,
    learn.learn,
    update.update,
    plugins.plugins,
):
    app.command(cls=Command)(_started(flattened(command)))

fleets = typer.Typer(cls=Group, help="Fit many plants at once, and say which to visit first.")
app.add_typer(fleets, name="fleet")
for member in (fleet.fit, fleet.update, fleet.diagnose):
    fleets.command(cls=Command)(_started(flattened(member)))
