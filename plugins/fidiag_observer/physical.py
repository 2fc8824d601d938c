"""Fit and run the observer of a nonlinear plant. What is fitted is numbers, and never the plant."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

import fidiag
from fidiag.plugin import Training, nonlinear_plant
from fidiag_observer.dynamics import Dynamics
from fidiag_observer.identification import Run, adapted, first_filter, plain_change, with_fitted
from fidiag_observer.nonlinear import KalmanFilter
from fidiag_observer.system import Floats

# The filter is a loop in Python, so it is first set up on few samples, and then on more.
_FIRST_SAMPLES, _SAMPLES, _PIECES = 600, 4000, 4
# A model is not believed outside the healthy range if so much of its residual can be foretold.
_MISMATCH = 0.03
_FIELDS = ("process_noise", "sensor_noise", "usual", "scale", "interval", "unscented", "filler")


def fit(
    plant: Dynamics,
    training: Training,
    records: Sequence[Floats],
    *,
    noises: tuple[Floats | None, Floats | None],
    parameters: Sequence[str],
    faults: Mapping[str, int],
    guess: Floats | None,
    unscented: bool,
    whiten: bool,
) -> dict[str, Any]:
    """`faults` gives the only sign that each can have, or 0."""
    logged = [record * training.scale + training.centre for record in records]
    with np.errstate(all="ignore"):
        filter = first_filter(plant, training.centre, training.scale, guess)
        filter = replace(filter, filler=max(filter.filler, 2 * max(map(_longest_repeat, logged))))
        for count in [_FIRST_SAMPLES] * (2 if parameters else 1) + [_SAMPLES]:
            run = Run(filter, some := _spread_over(logged, count))
            if parameters:
                run = Run(with_fitted(run, some, parameters), some)
            filter = adapted(run, *noises)
        filter = replace(filter, unscented=unscented)
        run = Run(filter, some)
        units = {name: plain_change(run, name) * (sign or 1) for name, sign in faults.items()}
        mismatch, plant = run.mismatch(), filter.dynamics
        weights = np.eye(training.n_outputs) if whiten else _expected_root(run)
        return {name: getattr(filter, name) for name in _FIELDS} | {
            "substeps": plant.substeps,
            "inputs": plant.inputs.tolist(),
            "outputs": plant.outputs.tolist(),
            "values": plant.values,
            "dt": plant.plant.dt,
            "centre": training.centre,
            "spread": training.scale,
            "offset": run.white.mean(axis=0),
            "weights": weights,
            "fingerprint": _fingerprint(filter, training.centre),
            "memory": run.memory(),
            "refit": False,
            "rows": list(training.outputs),
            "parameters": {name: plant.values[name] for name in parameters},
            "process_faults": units,
            "one_way": [name for name, sign in faults.items() if sign],
            "extrapolates": mismatch < _MISMATCH,
            "notes": [_on_mismatch(mismatch)] * (mismatch >= _MISMATCH),
        }


def run(
    system: Any, fitted: Mapping[str, Any], signals: Floats, state: Any, faults: Floats | None
) -> tuple[Floats, Any]:
    if system is None:
        raise fidiag.FidiagError("A nonlinear plant is Python code, which no store holds.")
    known = nonlinear_plant(system, dt=fitted["dt"])
    filter = KalmanFilter(
        dynamics=Dynamics(known, *(fitted[x] for x in ("inputs", "outputs", "values", "substeps"))),
        **{name: fitted[name] for name in _FIELDS},
    )
    rows = np.empty((len(signals), len(fitted["offset"])))
    plants = None if faults is None else _faulty(filter.dynamics, fitted["process_faults"], faults)
    with np.errstate(all="ignore"):
        if state is None:
            _require_same(filter, fitted)
        logged = signals * fitted["spread"] + fitted["centre"]
        for now, step in enumerate(filter.steps(logged, state, plants) if len(logged) else ()):
            rows[now], state = step.white, step.next
    return (rows - fitted["offset"]) @ fitted["weights"].T, state


def _spread_over(records: Sequence[Floats], count: int) -> list[Floats]:
    """About so many samples, in pieces from all parts of the data."""
    length = count // _PIECES
    if sum(map(len, records)) <= count:
        return list(records)
    pieces = [x for each in records for x in np.array_split(each, -(-len(each) // length))]
    wanted = round(count * len(pieces) / sum(map(len, pieces)))
    return [pieces[at] for at in np.unique(np.linspace(0, len(pieces) - 1, wanted).astype(int))]


def _longest_repeat(record: Floats) -> int:
    moves = np.flatnonzero(np.diff(record, axis=0).any(axis=1))
    return int(np.diff(moves, prepend=-1, append=len(record) - 1).max()) - 1


def _expected_root(run: Run) -> Floats:
    """L of the settled filter, which turns the white residuals back into the outputs' units."""
    settled = np.concatenate(
        [x[len(x) // 2 :] for x in np.split(np.arange(len(run.white)), run.starts)]
    )
    return np.asarray(np.linalg.lstsq(run.white[settled], run.errors[settled])[0].T)


def _faulty(plant: Dynamics, units: Mapping[str, float], faults: Floats) -> Iterator[Dynamics]:
    last, now = [0.0] * len(units), plant
    for sizes in faults.tolist():
        if sizes != last:
            pairs = zip(units.items(), sizes, strict=True)
            last, now = (
                sizes,
                plant.changed({x: plant.values[x] + unit * a for (x, unit), a in pairs}),
            )
        yield now


def _fingerprint(filter: KalmanFilter, centre: Floats) -> Floats:
    plant, u = filter.dynamics, centre[: len(filter.dynamics.inputs)]
    return np.nan_to_num(np.append(plant.update(filter.usual, u), plant.output(filter.usual, u)))


def _require_same(filter: KalmanFilter, fitted: Mapping[str, Any]) -> None:
    """A stored diagnoser gets its plant from code, which may have been edited since."""
    if filter.dynamics.states != len(filter.usual) or not np.allclose(
        _fingerprint(filter, fitted["centre"]), fitted["fingerprint"], rtol=1e-6, atol=1e-12
    ):
        raise fidiag.FidiagError(
            "The plant's equations or parameters are not those that this diagnoser was fitted "
            "with. Restore them, or fit again."
        )


def _on_mismatch(share: float) -> str:
    return (
        f"The healthy data do not quite follow the plant: its error is {share:.0%} of a residual's "
        "energy. So it is believed only within their range. Name its doubtful parameters, as in "
        "fidiag.generator('observer', plant=..., parameters=[...]), to have them fitted."
    )
