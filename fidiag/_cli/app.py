"""The commands, in the order that `fidiag --help` lists them."""

from typing import Annotated

import typer

from fidiag._cli.commands import demo, diagnose, fit, inspect, plugins, report, watch
from fidiag._cli.options import flag, flattened
from fidiag._version import __version__

app = typer.Typer(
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


for command in (
    demo.demo,
    inspect.inspect,
    fit.fit,
    diagnose.diagnose,
    report.report,
    watch.watch,
    plugins.plugins,
):
    app.command()(flattened(command))
