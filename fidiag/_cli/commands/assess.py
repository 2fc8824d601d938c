"""fidiag assess"""

import math
from typing import TYPE_CHECKING, Annotated

import typer

from fidiag._cli import terminal
from fidiag._cli.options import AsJson, DataPaths, ModelPath, Reading
from fidiag._errors import counted

if TYPE_CHECKING:
    from collections.abc import Mapping

    import xarray as xr

_MEANINGS = {
    "named": "an episode blames that channel alone",
    "listed": "it is among the first three suspects",
    "vague": "there is an episode, but it does not point there",
    "missed": "there is no episode",
    "wrong": "an episode blames another channel, and rules this one out",
}


def assess(
    model: ModelPath,
    data: DataPaths,
    *,
    size: Annotated[
        float, typer.Option(metavar="SPREADS", help="Of the faults, in healthy spreads.")
    ] = 1.0,
    faults: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=0,
            help="The most ordinary faults to try: by default 60, or fewer on a wide plant.",
        ),
    ] = None,
    kind: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Inject this kind, not the ordinary ones. Repeatable."),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="Draws the faults.")] = 0,
    as_json: AsJson = False,
    reading: Reading,
) -> None:
    """Say how well faults will be found, by injecting them into healthy data."""
    from fidiag._cli import sources
    from fidiag._core import effort

    diagnoser = sources.load_model(model)
    with (
        sources.opened(data, reading, diagnoser) as healthy,
        terminal.progress("Assessing") as show,
        effort.watched(show),
    ):
        found = diagnoser.assess(healthy, size=size, faults=faults, kinds=kind or None, seed=seed)
    if as_json:
        figures = {str(name): variable.values for name, variable in found.variables.items()}
        terminal.print_json(figures | found.attrs)
    else:
        _print_verdicts(found, size, ordinary=not kind)
        _print_samples(found, diagnoser._model.layout.units)


def _print_verdicts(found: "xr.Dataset", size: float, *, ordinary: bool) -> None:
    from fidiag._cli.wording import percent

    counts = found["verdict_counts"].sum("channel").to_series()
    counts = counts[counts > 0]
    if len(counts):
        terminal.say(f"Of {counted(int(counts.sum()), 'injected fault')}:")
    for outcome, count in counts.items():
        terminal.say(_MEANINGS[str(outcome)], lead=f"{count:5} {outcome:<7} ")
    sentences = [
        f"The {int(found['healthy_samples']):,} healthy samples gave "
        f"{counted(int(found['false_episodes']), 'false episode')}."
    ]
    if math.isfinite(delay := float(found["episode_delay"])):
        sentences += [
            f"An episode came a median of {counted(round(delay), 'sample')} after its fault began."
        ]
    if math.isfinite(right := float(found["right_kind"])):
        sentences += [f"The kind was right for {percent(right)} of the named faults."]
    if found.attrs["refitted"]:
        sentences += ["The model was refitted without each part that it was tried on."]
    terminal.say(" ".join(sentences))
    terminal.line()
    if not len(counts):
        return
    table = zip(found["channel"].values.tolist(), found["verdict"].values.tolist(), strict=True)
    rows = [[name, *(word or "-" for word in words)] for name, words in table if any(words)]
    terminal.table(["channel", *found["kind"].values.tolist()], rows)
    terminal.line()
    sizes = (
        f"In each channel's healthy spreads, the bias is {size:g}, the drift reaches {2 * size:g} "
        f"and the noise is {size / 2:g}. The gain is halved. A dash was not tried: a stuck "
        "actuator cannot be injected, and --faults limits the rest."
    )
    sizes = sizes if ordinary else "Each has the typical size of its kind. A dash was not tried."
    terminal.say(
        f"{sizes} No controller answers an injected fault, so a real one inside a loop can be "
        "harder to name."
    )
    terminal.line()


def _print_samples(found: "xr.Dataset", units: "Mapping[str, str]") -> None:
    from fidiag._cli.wording import percent

    terminal.say(
        f"Single samples raised a false alarm in {percent(float(found['false_alarm_rate']), 2)} "
        f"of cases; {100 * found.attrs['requested_false_alarm_rate']:g} % was asked for."
    )
    sizes = found["smallest_fault"].to_series().dropna()
    rows = [
        [str(name), f"{float(f'{size:.3g}'):g} {units.get(str(name), '')}".strip()]
        for name, size in sizes.items()
        if math.isfinite(size)
    ]
    if rows:
        terminal.say(
            "From these sizes on, a fault of any shape is pinned on its channel in 90 % of single "
            "samples. A smaller one that lasts can still be named, as its evidence adds up."
        )
        terminal.table(["channel", "seen at once from"], rows)
    if never := [str(name) for name, size in sizes.items() if math.isinf(size)]:
        terminal.say(
            f"On {', '.join(never)}, some shapes of fault cannot be told from another channel's, "
            "or from health, by single samples at any size."
        )
