"""What a classifier must do."""

import copy
import json
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr

from fidiag._api.fitting import fit
from fidiag._api.state import diagnoser_to_dataset
from fidiag._core.checks import Floats, frozen
from fidiag._core.model.dictionaries import Dictionaries, Evidence
from fidiag._core.model.protocols import Accumulator, Scorer
from fidiag.testing._records import HORIZON, record, require_isolation
from fidiag.testing._suite import Flaw, Subject, Suite, require
from fidiag.testing._values import close, contents, unchanged

SUITE = Suite()
_WINDOWS = 90
_CUTS = (0, 1, 2, 9, 40, 41, _WINDOWS)
_EVIDENCE = ("residual", "energy", "coordinates", "explained")


def _dictionaries(data: xr.Dataset | None = None, **options: Any) -> Dictionaries:
    data = record(0) if data is None else data
    return fit(data, **{"horizon": HORIZON, **options})._model.dictionaries


def _residuals(dictionaries: Dictionaries, seed: int = 0, windows: int = _WINDOWS) -> Floats:
    """Unit noise, and after a third of the way a fault in the last channel that grows."""
    rng = np.random.default_rng(seed)
    fault = rng.standard_normal((windows, dictionaries.horizon)) @ dictionaries.bases[-1].T
    size = np.maximum(np.linspace(-5, 10, windows), 0)
    return np.asarray(rng.standard_normal(fault.shape) + size[:, None] * fault)


def _scorer(subject: Subject, dictionaries: Dictionaries, **settings: Any) -> Any:
    scorer = subject.make(**settings).scorer(dictionaries)
    require(
        isinstance(scorer, Scorer),
        f"scorer() gave {type(scorer).__name__}. Return an object with a method score(evidence).",
    )
    return scorer


def _step(scorer: Any, evidence: Evidence, state: Any = None) -> tuple[Floats, Any]:
    """The final scores, with their form checked, and the state after them."""
    scores = scorer.score(evidence)
    if isinstance(scorer, Accumulator):
        answer: Any = scorer.accumulate(scores, state)
        require(
            isinstance(answer, tuple) and len(answer) == 2,
            "accumulate() must return a pair: the scores, and the new state.",
        )
        scores, state = answer
    shape = evidence.explained.shape
    require(
        isinstance(scores, np.ndarray) and scores.shape == shape and scores.dtype.kind in "fi",
        f"The scores are {type(scores).__name__} of shape {np.shape(scores)}. Give an array of "
        f"real numbers, window × channel: {shape}.",
    )
    require(np.isfinite(scores).all(), "Some scores are NaN or infinite. Give finite numbers.")
    return scores, state


def _scores(scorer: Any, dictionaries: Dictionaries, residuals: Floats | None = None) -> Floats:
    residuals = _residuals(dictionaries) if residuals is None else residuals.copy()
    return _step(scorer, dictionaries.evidence(residuals))[0].copy()


def _try(subject: Subject, dictionaries: Dictionaries) -> None:
    _scores(_scorer(subject, dictionaries), dictionaries)


def _sent(thing: object, what: str) -> Any:
    """As a Dask worker would receive it. Without Dask, a deep copy meets the same obstacles."""
    try:
        if find_spec("cloudpickle") is None:
            return copy.deepcopy(thing)
        pickle = import_module("cloudpickle")
        return pickle.loads(pickle.dumps(thing))
    except Exception as error:
        raise Flaw(
            f"{what} cannot be pickled ({error}). Keep only arrays and plain data."
        ) from error


@SUITE.check
def form(subject: Subject) -> None:
    """On ordinary data."""
    _try(subject, _dictionaries())


@SUITE.check
def repeatable(subject: Subject) -> None:
    """Given the same evidence again."""
    dictionaries, classifier = _dictionaries(), subject.make()
    scorer = classifier.scorer(dictionaries)
    kept, _ = _step(scorer, dictionaries.evidence(_residuals(dictionaries)))
    first = kept.copy()
    require(
        close(_scores(_scorer(subject, dictionaries), dictionaries), first),
        "Two new classifiers give different scores. Use no unseeded random numbers.",
    )
    _scores(scorer, dictionaries, _residuals(dictionaries, seed=1))
    require(close(kept, first), "A later call overwrites the scores. Return a new array each time.")
    require(
        close(_scores(scorer, dictionaries), first),
        "The scores depend on earlier calls, but records, monitors and threads share one scorer. "
        "Keep memory in the state of accumulate(), not on self.",
    )
    classifier.scorer(_dictionaries(record(1), trusted="u1"))
    require(
        close(_scores(scorer, dictionaries), first),
        "A second call of scorer() changes the first scorer. Return a new object each time.",
    )


@SUITE.check
def arguments_unchanged(subject: Subject) -> None:
    """After a call."""
    dictionaries = _dictionaries()
    evidence = dictionaries.evidence(_residuals(dictionaries))
    intact = unchanged([dictionaries, *(getattr(evidence, name) for name in _EVIDENCE)])
    _step(_scorer(subject, dictionaries), evidence)
    require(intact(), "The evidence has changed, and the core goes on to use it. Work on a copy.")


@SUITE.check
def any_chunking(subject: Subject) -> None:
    """With the windows in several batches, as in a monitor or on Dask."""
    dictionaries = _dictionaries()
    scorer, residuals = _scorer(subject, dictionaries), _residuals(dictionaries)
    batches = [residuals[start:stop] for start, stop in pairwise(_CUTS)]
    rows = [np.array(scorer.score(dictionaries.evidence(batch.copy()))) for batch in batches]
    require(
        close(np.concatenate(rows), scorer.score(dictionaries.evidence(residuals.copy()))),
        "A row of score() depends on the other windows in its batch. Use its own window alone, "
        "and put memory in accumulate().",
    )
    state, parts = None, []
    for batch in batches:
        scores, state = _step(scorer, dictionaries.evidence(batch.copy()), state)
        parts.append(scores.copy())
    require(
        close(np.concatenate(parts), _scores(scorer, dictionaries, residuals)),
        "accumulate() gives other scores than in one batch. Return all of its memory in the "
        "state, and go on from the state that it is given.",
    )


@SUITE.check
def state(subject: Subject) -> None:
    """With the state of a classifier that has memory."""
    dictionaries = _dictionaries()
    scorer = _scorer(subject, dictionaries)
    if not isinstance(scorer, Accumulator):
        return
    sizes, before = [], None
    for seed in range(3):
        intact = unchanged(before)
        _, after = _step(
            scorer, dictionaries.evidence(_residuals(dictionaries, seed, 1000)), before
        )
        require(intact(), "accumulate() changes the state that it is given. Return a new one.")
        sizes.append(sum(part.size for part in contents(after)))
        before = after
    require(
        sizes[2] <= sizes[1],
        f"The state grows from {sizes[1]} to {sizes[2]} values between windows 2,000 and 3,000, "
        "but a monitor runs for ever. Keep a summary of fixed size.",
    )


@SUITE.check
def pickling(subject: Subject) -> None:
    """When sent to a Dask worker."""
    dictionaries = _dictionaries()
    scorer, residuals = _scorer(subject, dictionaries), _residuals(dictionaries)
    _sent(subject.make(), "The classifier")
    _, before = _step(scorer, dictionaries.evidence(residuals.copy()))
    copies = _sent(scorer, "The scorer"), _sent(before, "The state")
    there, here = (
        _step(each, dictionaries.evidence(residuals.copy()), its_state)[0]
        for each, its_state in (copies, (scorer, before))
    )
    require(close(there, here), "A pickled copy gives other scores. Let pickle keep all of it.")


@SUITE.check
def storable_settings(subject: Subject) -> None:
    """When a diagnoser is saved and loaded."""
    model = fit(record(0), horizon=HORIZON, classifier=subject.configured())
    stored = json.loads(json.dumps(diagnoser_to_dataset(model).attrs["classifier"]["settings"]))
    dictionaries = model._model.dictionaries
    require(
        close(
            _scores(_scorer(subject, dictionaries, **stored), dictionaries),
            _scores(_scorer(subject, dictionaries), dictionaries),
        ),
        f"The settings come back as {stored}, and then give other scores. Treat a list as you "
        "treat a tuple or an array.",
    )


@SUITE.check
def isolation(subject: Subject) -> None:
    """With the generator `nullspace`."""
    model = fit(record(0), horizon=HORIZON, classifier=subject.configured())
    require_isolation(model, "A higher score must mean a likelier channel.")


@SUITE.check
def zero_dictionary(subject: Subject) -> None:
    """With a trusted input, whose dictionary is zero."""
    _try(subject, _dictionaries(trusted="u2"))


@SUITE.check
def extreme_residuals(subject: Subject) -> None:
    """With residuals that are exactly zero, or 1e10 times the noise."""
    dictionaries = _dictionaries()
    sizes = np.resize([0, 1, 1e10, 1e10, 0, 1e-10], _WINDOWS)[:, None]
    _scores(_scorer(subject, dictionaries), dictionaries, sizes * _residuals(dictionaries))


@SUITE.refusable
def noise_free(subject: Subject) -> None:
    """On noise-free data, where dictionaries lose rank and `noise_covariance` is None."""
    model = fit(record(0, noise=0), horizon=HORIZON, classifier=subject.configured())
    _try(subject, model._model.dictionaries)
    require_isolation(model, "A higher score must mean a likelier channel.", noise=0)


@SUITE.refusable
def known_plant(subject: Subject) -> None:
    """As from `from_plant`: with a process fault after the outputs, and no `window_covariance`."""
    plain = _dictionaries()
    extended = replace(
        plain,
        channels=(*plain.channels, "leak"),
        matrices=frozen([*plain.matrices, plain.matrices[0] + plain.matrices[-1]]),
        scale=frozen([*plain.scale, 1.0]),
        window_covariance=None,
        count=0,
    )
    _try(subject, extended)


@SUITE.refusable
def no_inputs(subject: Subject) -> None:
    """On a plant without measured inputs."""
    _try(subject, _dictionaries(record(0).isel(input=[])))


@SUITE.refusable
def one_output(subject: Subject) -> None:
    """On a plant with one output, which gives fewer residuals than lags."""
    _try(subject, _dictionaries(record(0, noise=0).isel(output=[0])))


@SUITE.refusable
def short_horizon(subject: Subject) -> None:
    """At horizons 2 and 1."""
    for horizon in (2, 1):
        _try(subject, _dictionaries(horizon=horizon))
