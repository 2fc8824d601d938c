"""Fit each method on each plant, and mark it on each labelled record, here or on Dask workers."""

import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from fidiag._api.fitting import fit
from fidiag._core.assessment.marks import Marks
from fidiag._core.assessment.verdicts import truths
from fidiag._core.data.collection import layout_attrs, numbers_in, picked
from fidiag._core.data.truth import record_numbers, record_spans, without_labels
from fidiag._dask.jobs import active_client
from fidiag._errors import FidiagError

Method = Mapping[str, Any] | Callable[[xr.Dataset], Any]


@dataclass(frozen=True)
class Step:
    """What a fit or a diagnosis gave, or else why it gave nothing."""

    value: Any = None
    seconds: float = 0.0
    failure: str = ""


@dataclass
class Trial:
    """One method on one plant, with the marks of each record."""

    marks: list[Marks] = field(default_factory=list)
    fit_seconds: float = 0.0
    diagnose_seconds: float = 0.0
    failure: str = ""


def records_of(labelled: xr.Dataset) -> list[xr.Dataset]:
    """Each is diagnosed alone, so that no episode passes from one run into the next."""
    parts = [labelled.isel(time=slice(*span)) for span in record_spans(record_numbers(labelled))]
    for part in parts:
        part.attrs = picked(labelled.attrs, numbers_in(part))
    return parts


def trials(
    methods: Mapping[str, Method],
    healthy: xr.Dataset,
    records: list[xr.Dataset],
    done: Callable[[float], object],
) -> dict[str, Trial]:
    """`done` is called with the share of the work that is behind."""
    client, found = active_client(), {name: Trial() for name in methods}
    steps = _in_turn if client is None else _on_workers
    for count, (name, at, step) in enumerate(steps(methods, healthy, records), 1):
        trial = found[name]
        if step.failure and not trial.failure:
            where = "fit" if at is None else f"diagnose record {numbers_in(records[at])[0]}"
            trial.failure = f"It could not {where}: {step.failure}"
        if at is None:
            trial.fit_seconds = step.seconds
        else:
            trial.marks.append(step.value)
            trial.diagnose_seconds += step.seconds
        done(count / len(methods) / (len(records) + 1))
    return found


Steps = Iterator[tuple[str, int | None, Step]]


def _in_turn(
    methods: Mapping[str, Method], healthy: xr.Dataset, records: list[xr.Dataset]
) -> Steps:
    for name, method in methods.items():
        yield name, None, (fitted := _fitted(method, healthy))
        for at, record in enumerate(records):
            yield name, at, (step := _marked(fitted, record))
            fitted = step if step.failure else fitted


def _on_workers(
    methods: Mapping[str, Method], healthy: xr.Dataset, records: list[xr.Dataset]
) -> Steps:
    client, futures = active_client(), list[tuple[str, int | None, Any]]()
    # As arguments, Dask would take lazy data apart, and send each record once for every method.
    sent, *parts = (client.submit(_Held(each).loaded, pure=False) for each in (healthy, *records))
    try:
        for name, method in methods.items():
            fitted = client.submit(_fitted_held, _Held(method), sent, pure=False)
            futures.append((name, None, client.submit(_without_model, fitted, pure=False)))
            for at, part in enumerate(parts):
                futures.append((name, at, client.submit(_marked, fitted, part, pure=False)))
        for name, place, future in futures:
            failed = future.exception()
            yield name, place, Step(failure=_reason(failed)) if failed else future.result()
    finally:
        client.cancel([future for *_, future in futures])


class _Held:
    """Keeps Dask from looking into a value."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def loaded(self) -> Any:
        return self.value.compute(scheduler="synchronous")


def _fitted_held(method: _Held, healthy: xr.Dataset) -> Step:
    return _fitted(method.value, healthy)


def _without_model(fitted: Step) -> Step:
    return Step(None, fitted.seconds, fitted.failure)


def _fitted(method: Method, healthy: xr.Dataset) -> Step:
    if callable(method):
        return _timed(lambda: method(healthy))
    options = {"trusted": healthy.attrs.get("trusted", ()), **method}
    return _timed(lambda: fit(healthy, **options))


def _marked(fitted: Step, record: xr.Dataset) -> Step:
    if fitted.failure:
        return Step(failure=fitted.failure)
    # No method gets to see the answers.
    blind = without_labels(record).drop_vars("channel")
    blind.attrs = layout_attrs(record.attrs)
    found = _timed(lambda: fitted.value.diagnose(blind).compute())
    if found.failure:
        return found
    marks = _timed(lambda: Marks.of(found.value, truths(record, found.value)))
    return Step(marks.value, found.seconds, marks.failure)


def _timed(work: Callable[[], Any]) -> Step:
    began = time.perf_counter()
    try:
        return Step(work(), time.perf_counter() - began)
    except Exception as error:
        # A method is anyone's code, and its failure must not cost the others' results.
        return Step(failure=_reason(error))


def _reason(error: BaseException) -> str:
    kind = "" if isinstance(error, FidiagError) else f"{type(error).__name__}: "
    return kind + " ".join(str(error).split())
