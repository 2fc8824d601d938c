"""A planned test in the terminal."""

import xarray as xr

from fidiag._cli import terminal
from fidiag._cli.flags import with_flags
from fidiag._words.quantities import amount


def print_experiment(test: xr.Dataset) -> None:
    names, moves, answers, reasons = (
        test[name].values.tolist() for name in ("input", "amplitude", "told_apart", "reason")
    )
    units = test["input_unit"].values if "input_unit" in test else [""] * len(names)
    rows = [
        [name, amount(move, unit, digits=6) if move else "left alone", answer]
        for name, move, unit, answer in zip(names, moves, units, answers, strict=True)
    ]
    headings = ["command", "move either way", "faults told apart afterwards"]
    terminal.table(headings, rows, [with_flags(reason) for reason in reasons])
    for note in test.attrs.get("notes", []):
        terminal.line()
        terminal.say(note)
