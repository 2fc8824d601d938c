"""fidiag assess"""

import math
from typing import TYPE_CHECKING, Annotated

import typer

from fidiag._cli import terminal
from fidiag._cli.options import AsJson, DataPaths, ModelPath, Reading

if TYPE_CHECKING:
    from collections.abc import Mapping

    import xarray as xr


def assess(
    model: ModelPath,
    data: DataPaths,
    *,
    size: Annotated[
        float, typer.Option(metavar="SPREADS", help="Of the faults, in healthy spreads.")
    ] = 1.0,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Draws the faults.")] = 0,
    as_json: AsJson = False,
    reading: Reading,
) -> None:
    """Say how well faults will be found, by injecting them into healthy data."""
    from fidiag._cli import sources

    diagnoser = sources.load_model(model)
    with sources.opened(data, reading, diagnoser) as healthy, terminal.progress("Assessing"):
        found = diagnoser.assess(healthy, size=size, seed=seed)
    if as_json:
        figures = {str(name): variable.values for name, variable in found.variables.items()}
        terminal.print_json(figures | found.attrs)
    else:
        _print(found, size, diagnoser._model.layout.units)


def _print(found: "xr.Dataset", size: float, units: "Mapping[str, str]") -> None:
    from fidiag._cli.wording import percent, print_matrix

    refitted = " The model was refitted without each part that it was tried on."
    terminal.say(
        f"False alarms on {percent(float(found['false_alarm_rate']), 2)} of these healthy samples; "
        f"{100 * found.attrs['requested_false_alarm_rate']:g} % was asked for."
        + refitted
        * found.attrs["refitted"]
    )
    terminal.line()
    names, rows = found["channel"].values.tolist(), []
    for name in names:
        own = found.sel(channel=name)
        smallest, injected, accuracy, detected, delay = (
            float(own[key])
            for key in ("smallest_fault", "size", "accuracy", "detection_rate", "delay")
        )
        unit = units.get(name, "")
        rows.append(
            [
                *(name, _amount(smallest, unit) or "not tried", _amount(injected, unit)),
                *(percent(detected), percent(accuracy), _amount(round(delay, 1), "")),
            ]
        )
    terminal.table(["channel", "smallest fault", "injected", "detected", "isolated", "delay"], rows)
    terminal.line()
    terminal.say(
        "The smallest fault is the least that is alarmed and blamed on its channel in 90 % of "
        f"samples, whatever its shape. The other columns are for injected faults of {size:g} × "
        "the healthy spread. The delay is in samples."
    )
    terminal.line()
    confusion = found["confusion"].transpose("channel", "blamed").values
    cells = [[percent(share).removesuffix(" %") for share in row] for row in confusion]
    if not print_matrix("Which channel is blamed for each one's fault, in %", names, cells):
        mistakes = [
            [name, blamed, percent(share)]
            for name, row in zip(names, confusion, strict=True)
            for blamed, share in zip(names, row, strict=True)
            if blamed != name and share >= 0.05
        ]
        terminal.say("Mistakes in 5 % of samples or more" + ": none" * (not mistakes))
        terminal.table(["fault of", "blamed on", "samples"], mistakes)


def _amount(number: float, unit: str) -> str:
    if math.isfinite(number):
        return f"{float(f'{number:.3g}'):g} {unit}".strip()
    return "none" if math.isinf(number) else ""
