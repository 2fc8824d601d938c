"""Assess a diagnoser on data that it has not seen, by refitting it where it has."""

from collections import deque
from functools import reduce
from typing import Any

import numpy as np
import xarray as xr

from fidiag._api.options import ordinary_kinds
from fidiag._core.assessment.forecast import by_samples, by_verdicts, carried_out
from fidiag._core.assessment.holdout import excerpt, folds
from fidiag._core.assessment.trials import false_alarm_rate
from fidiag._core.checks import Floats, positive_number, whole_number
from fidiag._core.data.faults import generator_from
from fidiag._core.data.origin import digest_of
from fidiag._core.data.signals import Block, Signals
from fidiag._core.fitting.fit import Options, fit_model
from fidiag._core.fitting.survey import Plan
from fidiag._core.fitting.teaching import knowing
from fidiag._core.model.model import Model
from fidiag._core.residuals.engine import Engine
from fidiag._errors import FidiagError, warn
from fidiag._plugins.registry import remade

# With this many samples for each unknown of a residual, a kernel cannot flatter its own data.
_AMPLE = 1000
# Wide plants get fewer trials, so that they too take only seconds. By default, the
# ordinary faults number this over the square of the channels, within these bounds.
_FAULTS, _LEAST_FAULTS, _MOST_FAULTS = 8640, 5, 60
# The refits number this over the cube of horizon × channels.
_REFITS = 2.6e8


def assess(
    model: Model, signals: Signals, size: float, faults: int | None, seed: Any, kinds: Any = None
) -> xr.Dataset:
    size, rng = positive_number(size, "size"), generator_from(seed)
    tried = ordinary_kinds(model.kinds, kinds)
    usual = min(max(_FAULTS // len(model.layout.channels) ** 2, _LEAST_FAULTS), _MOST_FAULTS)
    most = usual if faults is None else whole_number(faults, "faults", least=0)
    block, ample = excerpt(signals), len(signals) > _AMPLE * model.kernel[0].size
    as_it_is = unseen = [(model, block)]
    # The limits for episodes rest on the worst healthy samples, however many there were. A
    # needless refit costs less than a pass over long data for their digest.
    if model.provenance.get("samples") == len(signals) and (
        bool(model.count) if ample else _has_digest(model, signals)
    ):
        try:
            unseen = _refits(model, block)
        except FidiagError as error:
            warn(
                "These are the data that the model was fitted on, so the assessment flatters it. "
                f"Give other healthy data. Refitting without the assessed part failed: {error}"
            )
    spread = _spread(model, block)
    dosed = by_samples(model, as_it_is if ample else unseen, spread, size, rng)
    verdicts, samples = carried_out(by_verdicts(unseen, size * spread, tried, most, rng), dosed)
    if ample and unseen is not as_it_is:
        samples["false_alarm_rate"] = false_alarm_rate([(Engine(model), block)])
    return verdicts.assign(samples).assign_attrs(
        samples.attrs,
        horizon=model.horizon,
        requested_false_alarm_rate=model.false_alarm_rate,
        refitted=int(unseen is not as_it_is),
    )


def _has_digest(model: Model, signals: Signals) -> bool:
    if "origin" in model.provenance:
        return bool(digest_of(signals) == model.provenance["digest"])
    # An older digest follows the folds, and those of a format 1 model took no notice of a test.
    shares_test = model.reference is not None
    plan = Plan.of(signals, model.horizon, model.false_alarm_rate, shares_test=shares_test)
    return plan.released_digest(signals) == model.provenance.get("digest")


def _refits(model: Model, block: Block) -> list[tuple[Model, Block]]:
    if not model.count:
        raise FidiagError("its kernel comes from a plant.")
    generator = remade("generator", model.generator)
    options = Options(
        classifier=model.classifier,
        false_alarm_rate=model.false_alarm_rate,
        max_faults=model.max_faults,
        trusted=model.trusted,
        support=model.support,
        detectors=model.detectors,
        kinds=model.kinds,
        false_episodes=model.false_episodes,
    )
    # A format 1 model follows no fault over time, and its refits must not do better.
    plain = model.reference is None
    refits = []
    count = max(int(_REFITS / model.kernel[0].size ** 3), 1)
    # The last quarter is most like tomorrow.
    for rest, held_out in deque(folds(block, model.layout, model.horizon), count):
        refit = fit_model(rest, model.horizon, generator, options, windows_only=plain).model
        refits.append((reduce(knowing, model.lessons.each, refit), held_out))
    return refits


def _spread(model: Model, block: Block) -> Floats:
    """Each channel's healthy spread, which a model made from a plant has never seen."""
    whole = block.values[~np.isnan(block.values).any(axis=1)]
    if model.count or len(whole) == 0:
        return model.scale
    return np.where(np.ptp(whole, axis=0) > 0, whole.std(axis=0), model.scale)
