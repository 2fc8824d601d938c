"""What acts on a simulated plant without being logged: disturbances, and faulty parameters."""

from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from fidiag._control.excitation import finite, input_records
from fidiag._control.sampled import Hidden, Sampled
from fidiag._core.checks import Floats, name_list, require_distinct
from fidiag._core.data.faults import Schedule
from fidiag._errors import FidiagError


def disturbances_by_name(given: Any) -> dict[str, Any]:
    """Those that are only named are white noise."""
    names = name_list(given, "disturbances")
    require_distinct(names)
    return dict(given) if isinstance(given, Mapping) else dict.fromkeys(names, "white")


def faulty_parameters(system: Sampled, faults: Sequence[Any]) -> dict[str, float]:
    """The healthy values of those that a fault names. A channel of the same name comes first."""
    plant, channels = system.nonlinear, system.inputs + system.outputs
    names = (each.channel for each in faults if each.channel not in channels)
    return {x: plant.parameter(x) for x in names if x in plant.params} if plant else {}


def hidden_records(
    disturbances: Mapping[str, Any],
    healthy: Mapping[str, float],
    plan: Schedule,
    lengths: Sequence[int],
    rng: np.random.Generator,
) -> tuple[list[Hidden], Floats]:
    """For each record. And time × parameter: what the `plan` adds to the `healthy` values."""
    signals = {name: _signal(name, given, lengths, rng) for name, given in disturbances.items()}
    values, found, changes = np.array(list(healthy.values())), [], []
    for start, stop in pairwise(accumulate(lengths, initial=0)):
        changes.append(plan[start:stop].error(np.tile(values, (stop - start, 1))))
        params = dict(zip(healthy, (values + changes[-1]).T, strict=True))
        found.append(Hidden({name: x[start:stop] for name, x in signals.items()}, params))
    return found, np.concatenate(changes)


def _signal(name: str, given: Any, lengths: Sequence[int], rng: np.random.Generator) -> Floats:
    """Along all the records."""
    total = sum(lengths)
    if isinstance(given, str):
        drawn = (
            input_records(given, 1, samples=each, records=1, amplitude=1, hold=1, rng=rng)[0]
            for each in lengths
        )
        return np.concatenate(list(drawn)).ravel()
    values = finite(given, f"The disturbance {name!r}")
    if not values.ndim or values.shape in ((total,), (total, 1)):
        return np.broadcast_to(values.ravel(), total)
    if {values.shape} == {(each,) for each in lengths}:
        return np.tile(values, len(lengths))
    raise FidiagError(
        f"The disturbance {name!r} has shape {values.shape}. Give one number, or one for each of "
        f"the {total} samples."
    )
