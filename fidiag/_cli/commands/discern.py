"""fidiag discern"""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from fidiag._cli import terminal
from fidiag._cli.options import AsJson, ModelPath, flag

if TYPE_CHECKING:
    import xarray as xr

_CLOSEST_PAIRS = 15


def discern(
    model: ModelPath,
    *,
    analyzer: Annotated[
        str, typer.Option(metavar="NAME", help="See `fidiag plugins`.")
    ] = "intersection",
    sensors: Annotated[bool, flag("--sensors", "Say what is lost without each sensor.")] = False,
    zeros: Annotated[
        bool, flag("--zeros", "Add the rarer fault shapes, with angles and zeros.")
    ] = False,
    all_pairs: Annotated[bool, flag("--all-pairs", "As --zeros, for every pair.")] = False,
    as_json: AsJson = False,
) -> None:
    """Say which faults look alike or stay hidden, and which sensors are needed."""
    import fidiag
    from fidiag._cli.components import component
    from fidiag._cli.sources import load_model
    from fidiag._core.diagnosis.faintest import faintest_biases
    from fidiag._words.discernibility import on_ordinary_faults, sentences
    from fidiag._words.unchecked import unseen_biases

    diagnoser = load_model(model)
    with terminal.progress("Analysing"):
        table = diagnoser.discernibility(component("analyzer", analyzer))
        advice = fidiag.sensor_advice(diagnoser) if sensors else None
        faintest = faintest_biases(diagnoser._engine)
    findings, pairs = sentences(table), _pairs(table)
    if as_json:
        found = {
            "channels": table["channel"].values,
            "dimension": table["dimension"].values,
            "pairs": pairs,
            "findings": findings,
            "smallest_bias": faintest,
        }
        if advice is not None:
            told = advice[["needed", "sufficient", "loss"]].to_dataframe()
            found["sensors"] = told.reset_index().to_dict("records")
        terminal.print_json(found)
        return
    told = [*unseen_biases(faintest, diagnoser._model.layout.units), *on_ordinary_faults(table)]
    for sentence in told:
        terminal.say(sentence, lead="- ")
    terminal.line()
    if zeros or all_pairs:
        terminal.say("Within one window, by which single alarms are judged:")
        for sentence in (each for each in findings if each not in told):
            terminal.say(sentence, lead="- ")
        terminal.line()
        _print_dimensions(table)
        _print_pairs(pairs, len(pairs) if all_pairs else _CLOSEST_PAIRS)
    else:
        terminal.say("--zeros adds the rarer fault shapes that hide or look alike.")
    if advice is not None:
        _print_advice(advice)


def _pairs(table: "xr.Dataset") -> list[dict[str, Any]]:
    """The pairs of visible channels, closest first."""
    import numpy as np

    names, angle, zeros = (table[name].values for name in ("channel", "angle", "zeros"))
    dimension = table["dimension"].values
    uncertain = table["uncertain"].values if "uncertain" in table else np.zeros(zeros.shape, bool)
    pairs = [
        {
            "channel": names[one],
            "other": names[other],
            "dimension": dimension[one, other],
            "angle": angle[one, other],
            "zeros": [
                {"real": zero.real, "imag": zero.imag, "uncertain": vague}
                for zero, vague in zip(zeros[one, other], uncertain[one, other], strict=True)
                if np.isfinite(zero)
            ],
        }
        for one, other in np.argwhere(np.triu(np.isfinite(angle), 1))
    ]
    return sorted(pairs, key=lambda pair: pair["angle"])


def _print_dimensions(table: "xr.Dataset") -> None:
    from fidiag._cli.wording import print_matrix

    cells = [list(map(str, row)) for row in table["dimension"].values]
    title = "Dimensions that two faults share; on the diagonal, each one's rank"
    if not print_matrix(title, table["channel"].values, cells):
        ranks = [row[at] for at, row in enumerate(cells)]
        terminal.table(["channel", "rank"], list(zip(table["channel"].values, ranks, strict=True)))


def _print_pairs(pairs: list[dict[str, Any]], most: int) -> None:
    if not pairs:
        return
    terminal.line()
    terminal.say("The closest pairs. A small angle makes two faults hard to tell apart")
    rows = [
        [pair["channel"], pair["other"], str(pair["dimension"]), f"{pair['angle']:.3f} rad"]
        for pair in pairs[:most]
    ]
    zeros = [", ".join(map(_zero, pair["zeros"])) for pair in pairs[:most]]
    remarks = [text and f"zeros at {text}" for text in zeros]
    terminal.table(["channel", "other", "shared", "angle"], rows, remarks)
    if len(pairs) > most:
        terminal.say(f"--all-pairs lists the other {len(pairs) - most}.")


def _zero(zero: dict[str, Any]) -> str:
    imaginary = f"{zero['imag']:+.3g}j" if abs(zero["imag"]) > 1e-9 else ""
    return f"{zero['real']:.4g}{imaginary}{' (uncertain)' * bool(zero['uncertain'])}"


def _print_advice(advice: "xr.Dataset") -> None:
    from fidiag._errors import listing

    terminal.line()
    names, needed, losses = (advice[name].values for name in ("sensor", "needed", "loss"))
    rows = [
        [name, "yes" if need else "not if all the others stay"]
        for name, need in zip(names, needed, strict=True)
    ]
    terminal.table(["sensor", "needed"], rows, list(losses))
    enough = names[advice["sufficient"].values]
    kind = "A smallest set" if advice.attrs["smallest"] else "A set with none to spare"
    terminal.say(
        f"{kind} that still tells faults apart in theory: {listing(enough, limit=len(enough))}. "
        "With fewer sensors a fault must be larger to show, so fit and assess without a sensor "
        "before you remove it."
    )
