"""fidiag fit"""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from fidiag._cli import terminal
from fidiag._cli.options import DataPaths, Overwrite, Reading, Scheduler, flag
from fidiag._errors import FidiagError, counted

if TYPE_CHECKING:
    from fidiag import Diagnoser


def fit(
    data: DataPaths,
    *,
    out: Annotated[
        str, typer.Option("-o", "--out", metavar="MODEL", help="Where to save it: .zarr or .zip.")
    ],
    horizon: Annotated[
        int | None, typer.Option(metavar="N", help="Window in samples. Default: from the data.")
    ] = None,
    generator: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Default: nullspace. With settings: nullspace:order=4."),
    ] = None,
    classifier: Annotated[
        str | None, typer.Option(metavar="NAME", help="Default: angle. See `fidiag plugins`.")
    ] = None,
    tune: Annotated[
        bool, flag("--tune", "Try horizons, generators and classifiers; keep the best.")
    ] = False,
    false_alarm_rate: Annotated[
        float, typer.Option(metavar="SHARE", help="Of healthy samples that may alarm.")
    ] = 1e-3,
    max_faults: Annotated[
        int, typer.Option(metavar="N", help="Channels that may be faulty at once.")
    ] = 1,
    trusted: Annotated[
        list[str] | None, typer.Option(metavar="COLUMNS", help="Inputs that cannot fail.")
    ] = None,
    when: Annotated[
        str | None,
        typer.Option(metavar="CONDITION", help="Learn and judge only while it holds: 'valve > 0'."),
    ] = None,
    support: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Further generators for episodes, or none. Repeatable."),
    ] = None,
    detector: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Replaces the defaults. Repeatable.")
    ] = None,
    kind: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Fault kinds to try, or none. Repeatable."),
    ] = None,
    false_episodes: Annotated[
        float | None, typer.Option(metavar="N", help="To expect in 100,000 healthy samples.")
    ] = None,
    overwrite: Overwrite = False,
    scheduler: Scheduler = None,
    reading: Reading,
) -> None:
    """Learn how the plant behaves from healthy data, and save the model.

    Example: fidiag fit healthy.csv --inputs valve --outputs level,flow -o tank.zarr
    """
    import fidiag
    from fidiag._cli import sources, targets, work
    from fidiag._cli.columns import among_inputs
    from fidiag._cli.components import component
    from fidiag._cli.flags import with_flags
    from fidiag._core.checks import probability, whole_number
    from fidiag._words.notes import warnings_of
    from fidiag._words.summary import summary

    if targets.is_csv(out):
        raise FidiagError(
            f"A model is an archive, not CSV. Give -o a name such as {out[:-4]}.zarr."
        )
    targets.check(out, data, store=True, overwrite=overwrite)
    # Reading can take minutes, so a slip in these is refused first.
    settings: dict[str, Any] = {
        "horizon": None if horizon is None else whole_number(horizon, "horizon"),
        "generator": component("generator", generator or "nullspace"),
        "classifier": component("classifier", classifier or "angle"),
        "false_alarm_rate": probability(false_alarm_rate, "false_alarm_rate"),
        "max_faults": whole_number(max_faults, "max_faults"),
        "when": when,
        "false_episodes": false_episodes,
    }
    for key, sort, names in (
        ("support", "generator", support),
        ("detectors", "detector", detector),
        ("kinds", "fault kind", kind),
    ):
        if names:
            settings[key] = [component(sort, name) for name in names if name != "none"]
    with sources.opened(data, reading, scheduler=scheduler, when=when) as dataset:
        settings["trusted"] = among_inputs(
            trusted or [],
            dataset["input"].values.tolist(),
            reading,
            lambda: sources.source_of(data, reading).columns,
        )
        if tune:
            given = {"horizon": horizon, "generator": generator, "classifier": classifier}
            fixed = {name: settings.pop(name) for name in given}
            settings |= {f"{name}s": fixed[name] for name in given if given[name] is not None}
        model = (fidiag.tune if tune else work.fit)(dataset, **settings)
    fidiag.save(model, out, overwrite=overwrite)
    if tune:
        _print_trials(model)
    shown = warnings_of(model._model)
    rows = [row for row in summary(model._model) if row[1] not in shown]
    terminal.fields((key, with_flags(text) if key == "note" else text) for key, text in rows)
    terminal.line(f"Wrote the model to {out}")


def _print_trials(model: "Diagnoser") -> None:
    from fidiag._api.tuning import tuning_trials
    from fidiag._cli.wording import percent

    trials = tuning_trials(model)
    failed = trials["failure"] != ""
    terminal.say(
        f"The best of {counted(int((~failed).sum()), 'setting')}, by their verdicts on "
        "injected faults and their false episodes. The first was chosen."
    )
    counts = ("named", "missed", "wrong", "false_episodes")
    judged = trials["named"].notna()
    rows = [
        [
            *(str(trial.horizon), trial.generator, trial.classifier),
            *(f"{trial[name]:.0f}" if judged.any() else "" for name in counts),
            percent(trial.accuracy),
        ]
        for _, trial in trials[judged if judged.any() else trials["chosen"]].iterrows()
    ]
    headings = ["horizon", "generator", "classifier", *counts[:-1], "false", "accuracy"]
    terminal.table(headings, rows)
    if failed.any():
        terminal.say(f"{failed.sum()} more failed. The first: {trials['failure'][failed].iloc[0]}")
    terminal.line()
