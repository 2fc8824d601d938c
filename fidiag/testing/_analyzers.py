"""What a discernibility analyzer must do.

The plant is the paper's, repaired so that y1 and y3 share a zero at 0.95. A fault in u1 that
decays at that rate therefore shows in y2 alone, and looks like a fault of that sensor.
"""

from typing import Any

import numpy as np
import xarray as xr

from fidiag import paper
from fidiag._api.fitting import fit
from fidiag._api.nominal import from_plant
from fidiag._api.simulation import simulate
from fidiag._core.model.dictionaries import Dictionaries
from fidiag.testing._suite import Flaw, Subject, Suite, require
from fidiag.testing._values import close, unchanged

SUITE = Suite()
_HORIZON = 8
_ZERO = 0.95
_PAIR = ("channel", "other")
_VARIABLES = {
    "dimension": (_PAIR, "iu", "whole numbers"),
    "angle": (_PAIR, "f", "real numbers"),
    "zeros": ((*_PAIR, "zero"), "c", "complex numbers"),
}


def _nominal(plant: Any, **options: Any) -> Dictionaries:
    return from_plant(plant, **{"horizon": _HORIZON, **options})._model.dictionaries


def _analyzer(subject: Subject, plant: Any) -> Any:
    return subject.make(plant=plant) if subject.takes("plant") else subject.make()


def _table(analyzer: Any, dictionaries: Dictionaries) -> xr.Dataset:
    """The analyzer's answer, with its form checked."""
    table = analyzer.analyze(dictionaries)
    if not isinstance(table, xr.Dataset):
        raise Flaw(f"analyze() gave {type(table).__name__}. Return an xarray.Dataset.")
    for name, (dims, kinds, numbers) in _VARIABLES.items():
        require(
            name in table and table[name].dims == dims and table[name].dtype.kind in kinds,
            f"The Dataset must have {name}({', '.join(dims)}), of {numbers}.",
        )
    for dim in _PAIR:
        require(
            tuple(table[dim].values) == dictionaries.channels,
            f"Label the axis {dim!r} with dictionaries.channels, in that order.",
        )
    for name in ("dimension", "angle"):
        values = table[name].values
        require(close(values, values.T), f"{name} is not symmetric. Fill in both triangles.")
    dimension, angle = table["dimension"].values, table["angle"].values
    require(
        ((dimension >= 0) & (dimension <= dimension.diagonal()[:, None])).all(),
        "A dimension is negative, or larger than a rank. Put the ranks on the diagonal.",
    )
    require(
        not ((angle < 0) | (angle > np.pi / 2 + 1e-9)).any(),
        "An angle lies outside 0 to π/2. Give radians.",
    )
    return table


def _exact_table(subject: Subject, plant: Any, **options: Any) -> xr.Dataset:
    """The answer for a known plant, held to dim(A ∩ B) = rank A + rank B − rank [A B]."""
    dictionaries = _nominal(plant, **options)
    table, names = _table(_analyzer(subject, plant), dictionaries), dictionaries.channels
    ranks, bases = dictionaries.ranks, dictionaries.bases
    for one, other in np.ndindex(len(names), len(names)):
        joint = np.linalg.matrix_rank(np.hstack([bases[one], bases[other]]), tol=1e-8)
        true, found = ranks[one] + ranks[other] - joint, table["dimension"].values[one, other]
        require(
            found == true,
            f"dimension({names[one]}, {names[other]}) is {found}, but the plant's is {true}. It "
            "is rank A + rank B − rank [A B], with ranks that do not depend on the units.",
        )
    return table


@SUITE.check
def form(subject: Subject) -> None:
    """On a known plant."""
    plant = paper.repaired_plant()
    _table(_analyzer(subject, plant), _nominal(plant))


@SUITE.check
def repeatable(subject: Subject) -> None:
    """Given the same dictionaries again."""
    plant = paper.repaired_plant()
    used, dictionaries = _analyzer(subject, plant), _nominal(plant)
    used.analyze(_nominal(plant, horizon=_HORIZON - 2))
    one, other = (_table(each, dictionaries) for each in (used, _analyzer(subject, plant)))
    require(
        all(close(one[name], other[name]) for name in _VARIABLES),
        "The answers differ. Keep nothing on self, and seed any random numbers within analyze().",
    )


@SUITE.check
def arguments_unchanged(subject: Subject) -> None:
    """After a call."""
    plant = paper.repaired_plant()
    dictionaries = _nominal(plant)
    intact = unchanged([dictionaries, dictionaries.bases, dictionaries.gains, dictionaries.ranks])
    _analyzer(subject, plant).analyze(dictionaries)
    require(intact(), "The dictionaries have changed, and the core goes on to use them. Copy them.")


@SUITE.check
def dimensions(subject: Subject) -> None:
    """On the paper's plant, with and without a shared zero."""
    for plant in (paper.repaired_plant(), paper.printed_plant()):
        _exact_table(subject, plant)


@SUITE.check
def angles(subject: Subject) -> None:
    """On a known plant."""
    plant = paper.repaired_plant()
    table = _table(_analyzer(subject, plant), _nominal(plant))
    angle, meet = table["angle"].values, table["dimension"].values > 0
    require(
        (angle[meet] < 1e-5).all() and (angle[~meet] > 1e-5).all(),
        "Give the smallest principal angle: 0 where two dictionaries meet, and more elsewhere.",
    )


@SUITE.check
def zeros(subject: Subject) -> None:
    """Where u1 and y2 look alike through a zero at 0.95."""
    plant = paper.repaired_plant()
    found = _table(_analyzer(subject, plant), _nominal(plant))["zeros"]
    # An analyzer need not look for zeros at all.
    if np.isnan(found.values).all():
        return
    for channel, other in (("u1", "y2"), ("y2", "u1")):
        values = found.sel(channel=channel, other=other).values
        values = values[~np.isnan(values)]
        require(
            len(values) == 1 and abs(values[0] - _ZERO) < 1e-4,
            f"zeros({channel}, {other}) holds {values}. Give that zero alone, padded with NaN.",
        )


@SUITE.check
def units(subject: Subject) -> None:
    """With outputs whose units are 1e12 apart."""
    plant = paper.repaired_plant()
    plant.C, plant.D = (matrix * np.array([[1e-6], [1], [1e6]]) for matrix in (plant.C, plant.D))
    _exact_table(subject, plant)


@SUITE.check
def zero_dictionary(subject: Subject) -> None:
    """With a trusted input, whose dictionary is zero."""
    _exact_table(subject, paper.repaired_plant(), trusted="u1")


@SUITE.refusable
def noisy_data(subject: Subject) -> None:
    """On dictionaries that were fitted to noisy data."""
    plant = paper.repaired_plant()
    model = fit(simulate(plant, 1000, noise=1e-4, seed=0), horizon=_HORIZON)
    _table(_analyzer(subject, plant), model._model.dictionaries)


@SUITE.refusable
def process_fault(subject: Subject) -> None:
    """With a process fault, a further channel after the outputs."""
    plant = paper.repaired_plant()
    leak = (np.ones((plant.nstates, 1)), np.zeros((plant.noutputs, 1)))
    _exact_table(subject, plant, process_faults={"leak": leak})


@SUITE.refusable
def no_inputs(subject: Subject) -> None:
    """On a plant without measured inputs."""
    _exact_table(subject, paper.repaired_plant(), disturbances="u1")


@SUITE.refusable
def one_output(subject: Subject) -> None:
    """On a plant with one output, which gives fewer residuals than lags."""
    _exact_table(subject, paper.repaired_plant()[[1], :])
