"""Plan a test that shows what each command does."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from fidiag._api.diagnoser import Diagnoser, model_of
from fidiag._core.assessment.doublets import LEAST_SAMPLES
from fidiag._core.assessment.outlook import ANSWERS, plan
from fidiag._core.checks import Floats, position, whole_number
from fidiag._core.data.dataset import LARGEST
from fidiag._core.data.layout import labels
from fidiag._core.model.model import Model
from fidiag._errors import FidiagError, counted, listing
from fidiag._plugins.registry import resolve
from fidiag._words.experiment import advice, why

_MOST_SAMPLES = 10**6


def experiment(
    diagnoser: Diagnoser,
    *,
    amplitude: float | Sequence[float] | Mapping[str, float],
    samples: int | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Design a test signal to add to the commands, and say which faults it should tell apart.

    Run the test on the healthy plant with its controllers on. Then fit again, on the test's log
    together with the old healthy one. fidiag only writes the signal, and never drives a plant.

    Parameters
    ----------
    diagnoser
        It gives the plant's time scales and noise, and says what is still unknown.
    amplitude
        The largest move allowed either way, in each command's own units: one number for all but
        the trusted inputs, one for each input in order, or a mapping by name. A command that has 0,
        or is not in the mapping, is left alone.
    samples
        The length of the test, from 1,000 on. None chooses one.
    seed
        Another seed gives another signal of the same kind.

    Returns
    -------
    A Dataset for `save`, `to_csv` and `plot.experiment`, with

    - `u(time, input)`: what to add to each command. It never exceeds `amplitude(input)`.
    - `told_apart(input)`: "yes", "perhaps" or "no", for that command's faults after the new fit.
      It is empty for a trusted input.
    - `reason(input)`: why, in sentences.
    - `needed(input)`: the amplitude that would do. It is 0 where the command needs no test, and
      NaN where the healthy data cannot tell.
    - The attributes `samples`, `duration` in seconds if the sample time is known, and `notes`,
      which say how to run the test and what to fit on.

    Examples
    --------
    >>> import warnings, numpy as np, fidiag
    >>> rng = np.random.default_rng(0)
    >>> level, valve = np.zeros((2, 3001))
    >>> for k in range(3000):  # a controller holds the level, and nothing else moves the valve
    ...     valve[k] = -0.5 * level[k]
    ...     level[k + 1] = 0.9 * level[k] + 0.4 * valve[k] + rng.normal(0, 0.1)
    >>> flow = np.roll(valve, 1) + rng.normal(0, 0.05, 3001)
    >>> log = fidiag.dataset(valve, np.c_[level, flow], dt=2, inputs="valve")
    >>> with warnings.catch_warnings(action="ignore"):
    ...     model = fidiag.fit(log.isel(time=slice(3000)))
    >>> test = fidiag.experiment(model, amplitude=0.5)
    >>> test["told_apart"].item(), float(abs(test["u"]).max())
    ('yes', 0.5)
    >>> fidiag.experiment(model, amplitude=0.005)["told_apart"].item()
    'no'
    """
    model = model_of(diagnoser)
    layout = model.layout
    if not layout.inputs:
        raise FidiagError(
            "This model has no commands, so there is nothing to add a test signal to. Fit it with "
            "the commands to the plant as its inputs."
        )
    if samples is not None:
        samples = whole_number(samples, "samples", least=max(LEAST_SAMPLES, 10 * model.horizon))
        if samples > _MOST_SAMPLES:
            raise FidiagError(f"samples must be at most {_MOST_SAMPLES:,}, not {samples:,}.")
    analyzer, seed = resolve("analyzer", "intersection"), whole_number(seed, "seed", least=0)
    test = plan(model, _amplitudes(amplitude, model), samples, seed, analyzer.component)
    length, each = len(test.signal), dict(zip(layout.inputs, test.outlooks, strict=True))
    variables: dict[str, Any] = {
        "u": (("time", "input"), test.signal),
        "amplitude": ("input", test.amplitudes),
        "told_apart": ("input", labels(ANSWERS[outlook.reason] for outlook in test.outlooks)),
        "reason": ("input", labels(why(model, name, outlook) for name, outlook in each.items())),
        "needed": ("input", np.array([outlook.needed for outlook in test.outlooks])),
    }
    coords = {name: at for name, at in layout.coords().items() if name.startswith("input")}
    # Fifteen digits drop the rounding error of 3 × 0.1.
    time = np.round(np.arange(length) * layout.step, 14 - int(math.log10(length * layout.step)))
    attrs = {key: layout.attrs()[key] for key in ("dt", "time_unit")}
    attrs |= {"samples": length, "seed": seed, "notes": list(advice(model, test))}
    if layout.dt is not None:
        attrs["duration"] = length * layout.dt
    return xr.Dataset(variables, {"time": time} | coords, attrs)


def _amplitudes(given: Any, model: Model) -> Floats:
    names = model.layout.inputs
    if isinstance(given, xr.DataArray) and "input" in given.indexes:
        given = given.to_series()
    # A pandas Series is a mapping if it has names.
    if hasattr(given, "to_dict") and getattr(getattr(given, "index", None), "dtype", int) != int:  # noqa: E721
        given = given.to_dict()
    if hasattr(given, "__array__"):
        given = np.asarray(given).tolist()
    if isinstance(given, Mapping):
        for name in given:
            position(name, names, "command")
        moves = [_move(given.get(name, 0), f" of {name!r}") for name in names]
    elif isinstance(given, Sequence) and not isinstance(given, str | bytes):
        if len(given) != len(names):
            raise FidiagError(
                f"amplitude has {counted(len(given), 'value')}, but the model's commands are "
                f"{listing(names)}. Give one for each, one for all, or some by name."
            )
        moves = [_move(move, f" of {name!r}") for name, move in zip(names, given, strict=True)]
    else:
        moves = [_move(given, "") * (name not in model.trusted) for name in names]
    if not any(moves):
        raise FidiagError(
            f"No command may move. Give an amplitude above 0 to at least one of {listing(names)}"
            + ", and a trusted one by name" * bool(model.trusted)
            + "."
        )
    return np.array(moves)


def _move(value: Any, whose: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= value <= LARGEST:  # type: ignore[operator]
        raise FidiagError(
            f"The amplitude{whose} must be a finite number of 0 or more, not {value!r:.60}. It is "
            "the largest move either way, in the command's own units."
        )
    return abs(float(value))
