"""fidiag experiment"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fidiag._cli import terminal
from fidiag._cli.options import AsJson, ModelPath, Overwrite
from fidiag._errors import FidiagError

if TYPE_CHECKING:
    import xarray as xr

_FIGURES = ("amplitude", "needed", "told_apart", "reason")


def experiment(
    model: ModelPath,
    *,
    amplitude: Annotated[
        list[str],
        typer.Option(
            metavar="MOVES",
            help="The largest move either way, in each command's units: one for all (5), one for "
            "each (5,2), or by name (valve=5,pump=2), which leaves the others alone.",
        ),
    ],
    out: Annotated[
        str | None,
        typer.Option("-o", "--out", metavar="OUT", help="Write the signal: .csv, .zarr or .zip."),
    ] = None,
    picture: Annotated[
        str | None, typer.Option(metavar="FILE", help="Draw the signal: .png, .svg or .pdf.")
    ] = None,
    samples: Annotated[
        int | None, typer.Option(metavar="N", help="The test's length. Default: from the model.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Gives another signal.")] = 0,
    as_json: AsJson = False,
    overwrite: Overwrite = False,
) -> None:
    """Plan a test signal that lets a new fit tell the actuators' faults apart.

    It only writes the signal. You add it to the commands, log the plant, and fit again.
    """
    import fidiag
    from fidiag._cli import pictures, sources, targets
    from fidiag._cli.experiments import print_experiment

    if out is not None:
        targets.check(out, [model], store=not targets.is_csv(out), overwrite=overwrite)
    if picture is not None:
        pictures.check(picture, [model, out] if out else [model], overwrite=overwrite)
    diagnoser = sources.load_model(model)
    moves = _moves(amplitude, diagnoser.inputs)
    with terminal.progress("Planning"):
        test = fidiag.experiment(diagnoser, amplitude=moves, samples=samples, seed=seed)
    if out is not None:
        (fidiag.to_csv if targets.is_csv(out) else fidiag.save)(test, out, overwrite=overwrite)
    if picture is not None:
        _draw(test, picture, overwrite=overwrite)

    if as_json:
        table = test[list(_FIGURES)].reset_coords(drop=True).to_dataframe()
        commands = table.rename_axis("command").reset_index().to_dict("records")
        told = {name: test.attrs.get(name) for name in ("samples", "duration", "notes")}
        terminal.print_json(told | {"commands": commands})
        return
    print_experiment(test)
    terminal.line()
    for what, path in (("signal", out), ("picture", picture)):
        if path is not None:
            terminal.line(f"Wrote the {what} to {path}")
    if out is None:
        terminal.say("-o test.csv writes the signal.")


def _moves(texts: Sequence[str], names: Sequence[str]) -> Any:
    """One number, a list of them, or a mapping from `valve=5,"flow, total"=2`."""
    from fidiag._cli.columns import name_list
    from fidiag._core.checks import require_distinct

    pairs = []
    for text in texts:
        whole = text.rpartition("=")[0] in names
        pairs += [item.rpartition("=") for item in ([text] if whole else name_list([text], ()))]
    try:
        numbers = [float(number) for _, _, number in pairs]
    except ValueError:
        numbers = []
    if not numbers or len({sign for _, sign, _ in pairs}) > 1:
        raise FidiagError(
            f"--amplitude {','.join(texts)!r} is not understood. Give plain numbers with a decimal "
            "point: one for all commands, one for each, or each as NAME=NUMBER."
        )
    if not pairs[0][1]:
        return numbers[0] if len(numbers) == 1 else numbers
    called = [name if name in names else "".join(name_list([name], ())) for name, _, _ in pairs]
    require_distinct(called)
    return dict(zip(called, numbers, strict=True))


def _draw(test: "xr.Dataset", path: str, *, overwrite: bool) -> None:
    from matplotlib.figure import Figure

    from fidiag._cli import pictures
    from fidiag.plot import _canvas, _experiment

    # Of too many commands, those that move come first.
    order = (test["amplitude"].values == 0).argsort(kind="stable")
    test = test.isel(input=sorted(order[: _experiment.MOST_PANELS]))
    height = _canvas.stack_height([_experiment.PANEL_HEIGHT] * test.sizes["input"])
    figure = Figure(figsize=(11, height), layout="constrained")
    _experiment.experiment(test, ax=figure.add_subplot())
    pictures.write(figure, path, overwrite=overwrite)
