"""Compare methods by their verdicts on the same labelled data."""

import json
import math
import os
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr

from fidiag._api.inputs import signals_of
from fidiag._api.reading import opened_dataset
from fidiag._api.trials import Method, Trial, records_of, trials
from fidiag._core.assessment.marks import figures, known_delay, mcnemar
from fidiag._core.assessment.verdicts import Told
from fidiag._core.checks import name_list, require_distinct, whole_number
from fidiag._core.data.collection import numbers_in
from fidiag._core.data.signals import Signals
from fidiag._core.data.truth import labels_in
from fidiag._errors import FidiagError, FidiagWarning

ALL = "all"
_FAULT_COLUMNS = (
    *("method", "plant", "record", "channel", "kind", "size"),
    *("outcome", "delay", "episodes", "said"),
)
_Data = Callable[[], tuple[xr.Dataset, xr.Dataset]]
Progress = Callable[[float, float], object]


def compare(
    methods: Mapping[str, Method],
    healthy: Any = None,
    labelled: Any = None,
    *,
    plants: str | Sequence[str] = (),
    seed: int = 0,
    every: int = 1,
    progress: bool | Progress = True,
) -> pd.DataFrame:
    """Fit each method on the same healthy data, and judge its episodes on the same faults.

    Each labelled record is diagnosed alone. If there is a Dask client, its workers do the work.
    The fits' warnings are not shown.

    Parameters
    ----------
    methods
        By name, keywords of `fit`: `{}` is the defaults, and `{"support": (), "kinds": ()}` the
        paper's method. A method may also be a function like `tune`, from the healthy data to
        something with `diagnose`.
    healthy, labelled
        The data to fit on, and labelled data: datasets or stores. For several plants, two mappings
        from a plant's name to its data. `trusted` defaults to the healthy data's attribute.
    plants, seed, every
        In place of data, names from `fidiag.plants`, the seed of their runs, and that only one in
        so many of their faults is tried.
    progress
        True shows a bar in a terminal. A function is called with the work done, and all of it.

    Returns
    -------
    A table with a row for each method, by its name. With plants, the index is (method, plant), and
    the plant "all" sums them. The columns that end in `_low` and `_high` are 95 % intervals.

    - `named`, `listed`, `vague`, `missed` and `wrong`: how many of the `faults` had each outcome.
    - `false_episodes`: those that overlap no fault. `false_beside_faults` of them were in records
      that hold one. `false_rate` counts them in 100,000 of the `healthy_samples`.
    - `delay`: the median wait in samples, from a fault's start until it has an episode.
    - `named_share`, `wrong_share`; and `p_value`, the chance of so great a difference from the
      first method in the faults that are named, if the two were equally good.
    - `right_kind`: of the `known_kind` named faults whose label has a kind, those given it.
    - `process_detected`: of the `process_faults`, which are no channel's, those with an episode.
    - `fit_seconds`, `diagnose_seconds`.
    - `failure`: why a method has no figures on a plant. It then has none in "all" either.

    Examples
    --------
    >>> import fidiag
    >>> plant, fault = fidiag.paper.repaired_plant(), fidiag.Fault("y2", "bias", 2.0, start=200)
    >>> healthy = fidiag.simulate(plant, 1500, noise=0.01, seed=0)
    >>> labelled = fidiag.simulate(plant, 400, noise=0.01, faults=fault, seed=1)
    >>> methods = {"short": {"horizon": 8}, "none": {"horizon": 0}}
    >>> fidiag.compare(methods, healthy, labelled)["named"].tolist()
    [1, <NA>]
    """
    _require_methods(methods)
    sources = _benchmarks(plants, seed, every) if plants else _own(healthy, labelled)
    if plants and (healthy is not None or labelled is not None):
        raise FidiagError("Give either plants, or healthy and labelled data, not both.")
    found: dict[str, dict[str, Trial]] = {}
    faults: list[Any] = []
    with _shown(progress) as show, warnings.catch_warnings():
        warnings.simplefilter("ignore", FidiagWarning)
        for count, (plant, data) in enumerate(sources.items()):
            training, tested = data()
            records = records_of(tested)
            done = partial(lambda share, at: show(at + share, len(sources)), at=count)
            found[plant] = trials(methods, training, records, done)
            faults += _fault_rows(found[plant], plant, records)
    table = _table(list(methods), found)
    table.attrs["faults"] = json.dumps(faults)
    return table if list(sources) != [""] else table.droplevel("plant")


def compared_faults(comparison: pd.DataFrame) -> pd.DataFrame:
    """What each method made of each fault.

    The table has `method`, `plant`, `record`, the label's `channel`, `kind` and `size`, the
    `outcome`, the `delay`, the number of `episodes` and what they `said`, with times in samples.

    Parameters
    ----------
    comparison
        What `compare` returned.
    """
    if not isinstance(comparison, pd.DataFrame) or "faults" not in comparison.attrs:
        raise FidiagError("Pass the table that fidiag.compare returned.")
    table = pd.DataFrame(json.loads(comparison.attrs["faults"]), columns=_FAULT_COLUMNS)
    return table.astype({"size": float, "delay": float})


def _require_methods(methods: object) -> None:
    if not (
        isinstance(methods, Mapping)
        and methods
        and all(isinstance(each, Mapping) or callable(each) for each in methods.values())
    ):
        raise FidiagError(
            "methods must map each name to keywords of fit, as "
            "{'defaults': {}, 'short': {'horizon': 8}}."
        )


def _benchmarks(names: object, seed: int, every: int) -> dict[str, _Data]:
    from fidiag.plants import Benchmark, get

    def data(plant: Benchmark) -> tuple[xr.Dataset, xr.Dataset]:
        return plant.healthy(seed), plant.labelled(seed, every=every)

    whole_number(seed, "seed", least=0)
    whole_number(every, "every")
    require_distinct(chosen := name_list(names, "plants"))
    return {name: partial(data, get(name)) for name in chosen}


def _own(healthy: Any, labelled: Any) -> dict[str, _Data]:
    if healthy is None or labelled is None:
        raise FidiagError("Give healthy and labelled data, or plants=, such as plants='reactor'.")
    # A Dataset is a mapping too.
    keyed = [isinstance(x, Mapping) and not isinstance(x, xr.Dataset) for x in (healthy, labelled)]
    if not any(keyed):
        healthy, labelled = {"": healthy}, {"": labelled}
    elif not all(keyed) or not healthy or set(healthy) != set(labelled) or ALL in healthy:
        raise FidiagError(f"healthy and labelled must name the same plants, and none {ALL!r}.")
    pairs = {name: _checked(healthy[name], labelled[name]) for name in healthy}
    return {name: partial(pairs.__getitem__, name) for name in pairs}


def _checked(*given: Any) -> tuple[xr.Dataset, xr.Dataset]:
    """What would fail every method alike is refused before any is fitted."""
    opened = (opened_dataset(x) if isinstance(x, str | os.PathLike) else x for x in given)
    healthy, labelled = (signals_of(each).data for each in opened)
    if "fault" not in labelled:
        raise FidiagError(
            "The labelled data hold no labels. Add them with fidiag.label, or make the data with "
            "fidiag.simulate or fidiag.inject."
        )
    if labels_in(healthy):
        raise FidiagError("The healthy data have labelled faults. Give the healthy data first.")
    Signals.of(labelled).matching(Signals.of(healthy).layout)
    labels_in(labelled)
    return healthy, labelled


@contextmanager
def _shown(progress: bool | Progress) -> Iterator[Progress]:
    if callable(progress):
        yield progress
        return
    from rich import console
    from rich import progress as bars

    screen = console.Console(stderr=True)
    hidden = not (progress and (screen.is_interactive or screen.is_jupyter))
    with bars.Progress(console=screen, transient=True, disable=hidden) as bar:
        task = bar.add_task("Comparing", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _table(names: list[str], found: Mapping[str, Mapping[str, Trial]]) -> pd.DataFrame:
    if len(found) > 1:
        found = {**found, ALL: {x: _total({p: found[p][x] for p in found}) for x in names}}
    rows = {
        (name, plant): _row(own[name], None if name == names[0] else own[names[0]])
        for name in names
        for plant, own in found.items()
    }
    blank = _row(Trial(), None)
    index = pd.MultiIndex.from_tuples(list(rows), names=["method", "plant"])
    table = pd.DataFrame(list(rows.values()), index, list(blank))
    return table.astype({name: "Int64" for name, value in blank.items() if type(value) is int})


def _total(by_plant: Mapping[str, Trial]) -> Trial:
    if failed := [name for name, each in by_plant.items() if each.failure]:
        return Trial(failure=f"It failed on {', '.join(map(str, failed))}.")
    return Trial(
        [marks for each in by_plant.values() for marks in each.marks],
        sum(each.fit_seconds for each in by_plant.values()),
        sum(each.diagnose_seconds for each in by_plant.values()),
    )


def _row(trial: Trial, first: Trial | None) -> dict[str, Any]:
    if trial.failure:
        return {"failure": trial.failure}
    return figures(trial.marks) | {
        "p_value": math.nan
        if first is None or first.failure
        else mcnemar(trial.marks, first.marks),
        "fit_seconds": trial.fit_seconds,
        "diagnose_seconds": trial.diagnose_seconds,
        "failure": "",
    }


def _fault_rows(found: Mapping[str, Trial], plant: str, records: list[xr.Dataset]) -> Iterator[Any]:
    for name, trial in found.items():
        for marks, record in () if trial.failure else zip(trial.marks, records, strict=True):
            for verdict, label in zip(marks.verdicts, labels_in(record), strict=True):
                yield (
                    *(str(name), str(plant), numbers_in(record)[0], label.channel),
                    *(label.details.get("kind"), label.details.get("size")),
                    *(
                        verdict.outcome,
                        known_delay(verdict),
                        len(verdict.told),
                        _said(verdict.told),
                    ),
                )


def _said(told: Sequence[Told]) -> str:
    """Of the episodes with the same verdict and first suspect, only the longest is spelt out."""
    distinct: dict[tuple[str, ...], str] = {}
    for each in told:
        episode, kinds = each.episode, {blame.channel: blame.kind for blame in each.episode.blamed}
        names = ", ".join(f"{x} ({kinds[x]})" if kinds.get(x) else x for x in each.suspects[:3])
        more = f" and {len(each.suspects) - 3} more" if len(each.suspects) > 3 else ""
        text = f"{episode.verdict} at {episode.start}–{episode.end + 1} {names}{more}".strip()
        distinct.setdefault((episode.verdict, *each.suspects[:1]), text)
    return "; ".join(distinct.values()) or "nothing"
