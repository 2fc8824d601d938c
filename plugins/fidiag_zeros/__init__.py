"""Discernibility from a model's zeros (Sheikhi et al. 2025, doi:10.1109/LCSYS.2025.3581854).

It shares no numerics with the `intersection` analyzer, so that each is a check on the other.
"""

import warnings
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import combinations, combinations_with_replacement
from typing import Any

import numpy as np
import xarray as xr

from fidiag import FidiagError, FidiagWarning
from fidiag.plugin import Dictionaries, hookimpl
from fidiag_zeros import theorem
from fidiag_zeros.pencil import Array, without
from fidiag_zeros.subsystems import FaultSystem

# A gain less than this many times the rounding error may be rounding error that has grown.
_DOUBTFUL = 100
_PAIR = ("channel", "other")


@dataclass(frozen=True, eq=False)
class Zeros:
    """Zeros and invertibility of each fault subsystem of `plant`, a python-control system.

    A continuous plant is held and sampled at the diagnoser's sample time, or else at `dt`.
    `trusted` names the inputs that cannot fail; None takes those whose dictionary is zero.
    """

    plant: Any = None
    _: KW_ONLY
    dt: float | None = None
    trusted: Sequence[str] | None = None

    def __post_init__(self) -> None:
        if self.plant is None:
            raise FidiagError(
                "The 'zeros' analyzer needs a model: use fidiag.analyzer('zeros', plant=...). "
                "The 'intersection' analyzer needs none."
            )

    def analyze(self, dictionaries: Dictionaries) -> xr.Dataset:
        names, horizon = dictionaries.channels, dictionaries.horizon
        system = FaultSystem(self.plant, self.dt, dictionaries, self._trusted(dictionaries))
        rows = {
            (one, other): _entry(system, names, one, other, horizon)
            for one, other in combinations_with_replacement(range(len(names)), 2)
        }

        def table(name: str) -> Array:
            count = range(len(names))
            return np.array([[rows[min(i, j), max(i, j)][name] for j in count] for i in count])

        most = max(1, *(len(row["zeros"]) for row in rows.values()))
        for row in rows.values():
            padding = np.full(most - len(row["zeros"]), complex(np.nan, np.nan))
            row["zeros"] = np.concatenate([row["zeros"], padding])
        signatures, dimension = system.signatures(horizon), table("dimension")
        notes = list(theorem.plant_notes(system, names, horizon))
        if system.clearance < _DOUBTFUL or dimension.min() < 0:
            notes.append(
                "Some of the plant's gains are close to rounding error, so its zeros and the "
                "dimensions may be wrong. Sample more slowly, or reduce the model's order."
            )
            warnings.warn(notes[-1], FidiagWarning, stacklevel=3)
        dimension = dimension.clip(min=0)
        in_units = signatures.reshape(len(names), horizon, -1, horizon)
        in_units = in_units * dictionaries.scale[system.sensors, None]
        plain = ("infinite_zeros", "always", "left_invertible", "delay", "predicted")
        labels = np.array(names, object)
        return xr.Dataset(
            {
                "dimension": (_PAIR, dimension),
                "angle": (_PAIR, _angles(signatures, dimension, dictionaries), {"units": "rad"}),
                "zeros": ((*_PAIR, "zero"), table("zeros")),
                **{name: (_PAIR, table(name)) for name in plain},
                "broken": (_PAIR, table("broken").astype(object)),
                "assumptions_hold": (_PAIR, table("broken") == ""),
                "signature": (("channel", "output_lag", "output", "lag"), in_units),
                "plant_zeros": ("plant_zero", np.sort_complex(system.plant.zeros)),
                "plant_infinite_zeros": system.plant.infinite_zeros,
                "order": system.unforced.order,
                "observability_index": system.unforced.index,
            },
            {
                "channel": labels,
                "other": labels,
                "output": labels[system.sensors],
                "lag": np.arange(horizon),
            },
            {"horizon": horizon, "notes": notes},
        )

    def _trusted(self, dictionaries: Dictionaries) -> list[str]:
        inputs = dictionaries.channels[: dictionaries.n_inputs]
        if self.trusted is None:
            return [name for at, name in enumerate(inputs) if not dictionaries.matrices[at].any()]
        names = [self.trusted] if isinstance(self.trusted, str) else list(self.trusted)
        for name in names:
            if name not in inputs:
                raise FidiagError(f"trusted names {name!r}, which is no input of the diagnoser.")
        return names


def _entry(
    system: FaultSystem, names: Sequence[str], one: int, other: int, horizon: int
) -> dict[str, Any]:
    """One cell of each table: what the subsystem has beyond its parts.

    The dimension follows the paper's lemma, which needs none of the theorem's assumptions.
    """
    members = (one,) if one == other else (one, other)
    whole, bare = system.of(*members), system.of()
    added = [whole] if one == other else [whole, bare]
    taken = [bare] if one == other else [system.of(one), system.of(other)]
    nullity = sum(part.nullity(horizon) for part in added)
    nullity -= sum(part.nullity(horizon) for part in taken)
    invertible = whole.rank == bare.rank + len(members)
    zeros, infinite = np.empty(0, complex), 0
    if invertible:
        zeros = without(*(np.concatenate([p.zeros for p in parts]) for parts in (added, taken)))
        infinite = sum(p.infinite_zeros for p in added) - sum(p.infinite_zeros for p in taken)
    rank = horizon + bare.nullity(horizon) - max(system.of(m).nullity(horizon) for m in members)
    return {
        "dimension": rank if one == other else nullity,
        "zeros": zeros,
        "infinite_zeros": infinite,
        "always": not rank if one == other else rank > 0 and (not invertible or nullity >= rank),
        "left_invertible": invertible,
        "delay": float(whole.delay) if invertible else np.nan,
        "predicted": float(theorem.prediction(system, one, other, horizon))
        if invertible
        else np.nan,
        "broken": "; ".join(theorem.broken(system, names, members, horizon)),
    }


def _angles(signatures: Array, dimension: Array, dictionaries: Dictionaries) -> Array:
    """Between the model's signatures, with the outputs weighted as the diagnoser weights them."""
    from scipy.linalg import subspace_angles

    sensors = slice(dictionaries.n_inputs, dictionaries.n_inputs + dictionaries.n_outputs)
    weights = (dictionaries.matrices * dictionaries.scale[:, None, None])[sensors]
    weights = weights.transpose(1, 2, 0).reshape(weights.shape[1], -1)
    ranks = dimension.diagonal()
    bases = [np.linalg.svd(weights @ signature, full_matrices=False)[0] for signature in signatures]
    angle = np.where(np.outer(ranks, ranks) > 0, 0.0, np.nan)
    for one, other in combinations(np.flatnonzero(ranks), 2):
        if not dimension[one, other]:
            between = subspace_angles(bases[one][:, : ranks[one]], bases[other][:, : ranks[other]])
            angle[one, other] = angle[other, one] = between.min()
    return angle


@hookimpl
def fidiag_analyzers() -> dict[str, type[Zeros]]:
    return {"zeros": Zeros}
