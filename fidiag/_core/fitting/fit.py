"""From healthy data to a model: survey them, design a kernel, calibrate it, note its limits."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fidiag._core.checks import (
    Floats,
    Indices,
    name_list,
    position,
    positive_number,
    probability,
    whole_number,
)
from fidiag._core.data.layout import Layout
from fidiag._core.data.moments import merge
from fidiag._core.data.origin import digest_of, is_as_logged, origin
from fidiag._core.data.signals import Signals
from fidiag._core.detection.limit import MOST_FALSE_EPISODES
from fidiag._core.fitting.excitation import Excitation
from fidiag._core.fitting.horizon import choose_horizon
from fidiag._core.fitting.outliers import (
    BadValues,
    Transient,
    likeliest_channel,
    peaks,
    transient_windows,
)
from fidiag._core.fitting.pilot import Pilot
from fidiag._core.fitting.reference import ReferenceFit
from fidiag._core.fitting.screen import Screen
from fidiag._core.fitting.survey import Plan, Survey, Surveyor, shared_values, survey_in_turn
from fidiag._core.linalg import ROUNDING
from fidiag._core.model.calibration import Calibration
from fidiag._core.model.model import Model, require_width
from fidiag._core.model.protocols import Classifier, Configured, FilterGenerator, Generator
from fidiag._core.model.sets import require_searchable
from fidiag._core.model.training import Training, channel_scale, constant_outputs
from fidiag._core.residuals.design import Design
from fidiag._core.threads import cores
from fidiag._errors import FidiagError
from fidiag._version import __version__

_TRANSIENTS_NAMED = 3


@dataclass(frozen=True, kw_only=True)
class Options:
    """The user's choices about diagnosis, whatever the kernel comes from."""

    classifier: Configured[Classifier]
    false_alarm_rate: float
    max_faults: int
    trusted: tuple[str, ...]
    support: tuple[Configured[Any], ...]
    detectors: tuple[Configured[Any], ...]
    kinds: tuple[Configured[Any], ...]
    false_episodes: float | None

    @classmethod
    def checked(
        cls,
        layout: Layout,
        classifier: Configured[Classifier],
        false_alarm_rate: object,
        max_faults: object,
        trusted: object,
        false_episodes: object = None,
        **plugins: tuple[Configured[Any], ...],
    ) -> "Options":
        names = name_list(trusted, "trusted")
        for name in names:
            position(name, layout.inputs, "input")
        states = (name for name in layout.inputs if layout.types.get(name) == "state")
        names += tuple(name for name in states if name not in names)
        most = whole_number(max_faults, "max_faults")
        require_searchable(len(layout.channels) - len(set(names)), most)
        rate = probability(false_alarm_rate, "false_alarm_rate")
        false = (
            None if false_episodes is None else positive_number(false_episodes, "false_episodes")
        )
        if false and false > MOST_FALSE_EPISODES:
            raise FidiagError(
                f"false_episodes counts those in 100,000 healthy samples, and may be at most "
                f"{MOST_FALSE_EPISODES}, not {false_episodes!r}."
            )
        return cls(
            classifier=classifier,
            false_alarm_rate=rate,
            max_faults=most,
            trusted=names,
            false_episodes=false,
            **plugins,
        )


@dataclass(frozen=True, eq=False)
class Fit:
    """A model, and what its fit saw on the way."""

    model: Model
    signals: Signals
    training: Training
    #: None for a known plant, whose inputs need no excitation.
    excitation: Excitation | None
    #: ‖r‖² of held-out windows, and the samples that they end at. None without noise.
    held_out: tuple[Floats, Indices] | None
    suits_feedback: bool
    #: It cleans any excerpt of the healthy data as the fit's own were cleaned.
    screen: Screen
    #: By channel, the values that the screen took out.
    bad_values: dict[int, BadValues]
    #: How many transients were left out of the calibration, and the worst of them. `held_out`
    #: still has them.
    transient_count: int
    transients: tuple[Transient, ...]


def fit_model(
    signals: Signals,
    horizon: int | None,
    generator: Configured[Generator | FilterGenerator],
    options: Options,
    *,
    surveyor: Surveyor = survey_in_turn,
    known_plant: bool = False,
    windows_only: bool = False,
) -> Fit:
    """Fit and calibrate.

    With a `known_plant` the generator learns only the noise, so the inputs need no excitation.
    `windows_only` saves the time of a `Reference`, for a model that only scores single samples.
    """
    least = 2 if horizon is None else whole_number(horizon, "horizon")
    require_width(least, len(signals.layout.channels))
    layout, chosen = signals.layout, horizon is None
    pilot = Pilot.of(signals) if chosen else None
    horizon = choose_horizon(signals, pilot) if chosen else least
    _require_windows(len(signals) - horizon + 1, signals, horizon)
    # BLAS's threads spin long after a product, so they rest for the whole fit, or not at all. They
    # serve a filter's own fit better.
    shared = shared_values(signals, horizon) * isinstance(generator.component, Generator)
    with cores(shared) as mapper:
        pilot = pilot or Pilot.of(signals)
        plan = Plan.of(signals, horizon, options.false_alarm_rate, pilot.screen)
        survey, trainings = _surveyed(signals, plan, surveyor)
        training, episodes = trainings.whole, None
        excitation, inputs = Excitation.of(training, pilot), np.array(layout.inputs, dtype=object)
        for each in (training, *trainings.without.values()):
            each.feedback = excitation.feedback
        if not windows_only:
            episodes = ReferenceFit.of_fit(signals, plan, training, generator)
            coming = episodes.fit_support(options.support, layout, horizon, mapper)
        design = Design.of(generator, training, [block for _, block in survey.stretches])
        kernel, held_out = design.kernel, None
        if design.level >= ROUNDING * np.linalg.norm(kernel.weights) / np.sqrt(len(kernel.weights)):
            held_out = _held_out_energies(generator, trainings, survey, design, episodes)
        order = training.order if kernel.order is None else int(kernel.order)
        known_plant |= design.filter is not None and design.filter.knows_plant
        dead_times = () if known_plant else pilot.dead_times
        support = list(coming) if episodes else []
    tops: list[int] = []
    transients: tuple[Transient, ...] = ()
    if held_out is None:
        calibration = Calibration.exact(kernel.weights, level=design.level)
    else:
        energies, samples = held_out
        far = transient_windows(energies, samples, len(kernel.weights), horizon)
        calibration = Calibration.held_out(kernel.weights, energies[~far], options.false_alarm_rate)
        calibration = calibration.allowing(design.scatter)
        tops = peaks(energies, samples, far, horizon)
        transients = tuple(
            _transient(survey, design, int(samples[top]), energies[top] / np.median(energies))
            for top in tops[:_TRANSIENTS_NAMED]
        )

    model = Model(
        layout=layout,
        kernel=design.weights,
        filter=design.filter,
        process_faults=design.process_faults,
        rows=tuple(kernel.rows or ()),
        operating_point=design.operating_point,
        scale=training.scale,
        calibration=calibration,
        generator=generator.recipe,
        **vars(options),
        feedback=tuple(inputs[excitation.feedback]),
        order=order,
        singular_values=np.empty(0) if kernel.singular_values is None else kernel.singular_values,
        provenance={
            "fidiag": __version__,
            "samples": len(signals),
            "digest": survey.digest if is_as_logged(signals) else digest_of(signals),
            "origin": origin(signals),
            "horizon_chosen": chosen,
            "dead_times": [
                {
                    "input": layout.channels[each.input],
                    "output": layout.channels[each.output],
                    "samples": each.samples,
                }
                for each in dead_times
            ],
            "columns": dict(signals.data.attrs.get("columns", {})),
            "missing": list(signals.data.encoding.get("missing", [])),
        },
    )
    if design.filter and (parameters := design.filter.fitted.get("parameters")):
        model = replace(model, provenance={**model.provenance, "parameters": dict(parameters)})
    if not known_plant:
        doubted = ~model.among(options.trusted)[: len(inputs)] & ~plan.tested
        model = replace(
            model,
            unexcited=tuple(inputs[excitation.predictable | excitation.unseen]),
            undithered=tuple(inputs[excitation.undithered]),
            entangled=tuple(inputs[excitation.entangled(doubted, calibration.dispersion)]),
            count=training.count,
            window_covariance=training.covariance,
            residual_covariance=design.covariance,
        )
    if episodes:
        model = replace(model, reference=episodes.reference(model, support))
    suits = bool(getattr(generator.component, "suits_feedback", False))
    return Fit(
        model,
        signals,
        training,
        None if known_plant else excitation,
        held_out,
        suits,
        pilot.screen,
        survey.bad,
        len(tops),
        transients,
    )


class _Trainings:
    """The training data as a whole, and without each fold in turn."""

    def __init__(self, signals: Signals, plan: Plan, survey: Survey) -> None:
        folds = survey.moments
        _require_windows(sum(part.count for part in folds.values()), signals, plan.horizon)
        pooled = merge(list(folds.values()))
        scale = channel_scale(pooled, len(signals.layout.channels))
        layout, n_inputs = signals.layout, len(signals.layout.inputs)
        self.whole = Training(pooled, n_inputs, scale, partial(plan.records, signals, None), layout)
        self.without: dict[int, Training] = {}
        for fold in [] if self.whole.exact else folds:
            rest = [part for other, part in folds.items() if other != fold]
            if sum(part.count for part in rest) > len(pooled.mean):
                records = partial(plan.records, signals, fold)
                self.without[fold] = Training(merge(rest), n_inputs, scale, records, layout)


def _surveyed(signals: Signals, plan: Plan, surveyor: Surveyor) -> tuple[Survey, _Trainings]:
    try:
        survey = surveyor(signals, plan)
        trainings = _Trainings(signals, plan, survey)
    except np.linalg.LinAlgError:
        survey = surveyor(signals, replace(plan, precise=True))
        trainings = _Trainings(signals, plan, survey)
    if constant_outputs(trainings.whole).all():
        raise FidiagError(
            "Every output is constant, so there is no behaviour to learn. Give healthy data in "
            "which the inputs have excitation and the outputs move."
        )
    return survey, trainings


def _held_out_energies(
    generator: Configured[Generator | FilterGenerator],
    trainings: _Trainings,
    survey: Survey,
    whole: Design,
    episodes: ReferenceFit | None,
) -> tuple[Floats, Indices]:
    """‖r‖² of the kept windows under designs that never saw them, and the samples they end at."""

    def of_fold(fold: int) -> dict[int, list[Floats]]:
        """By the start of each stretch. A wide design is large, so only one is held at a time."""
        design = whole
        if fold in trainings.without and (whole.filter is None or whole.filter.refitted):
            rest = [block for task, block in survey.stretches if task.fold != fold]
            design = Design.of(generator, trainings.without[fold], rest, like=whole)
        if episodes:
            episodes.hold_out(fold, design, whole)
        # Each fold's design has a size of its own, so match its in-sample energy to the whole's.
        match = whole.energy / max(design.energy, 1e-300)
        return {
            task.start: [
                match * np.einsum("tr,tr->t", part, part) for part in design.residuals(block)
            ]
            for task, block in survey.stretches
            if task.fold == fold
        }

    found = {fold: of_fold(fold) for fold in sorted({task.fold for task, _ in survey.stretches})}
    energies, samples = [], []
    for task, block in survey.stretches:
        energies += found[task.fold][task.start]
        samples.append(task.start + np.flatnonzero(block.whole_windows(trainings.whole.horizon)))
    if sum(map(len, energies)) < 2:
        raise FidiagError(
            "The healthy data are almost all missing values, which leaves nothing to calibrate "
            "on. Cut them down to the stretches that were measured."
        )
    return np.concatenate(energies), np.concatenate(samples)


def _transient(survey: Survey, design: Design, sample: int, energy: float) -> Transient:
    task, block = next(each for each in survey.stretches if each[0].start <= sample < each[0].stop)
    window = block.values[sample - task.start :][: design.weights.shape[1]]
    channel = likeliest_channel(design.weights, window - design.operating_point)
    return Transient(sample, channel, float(energy))


def _require_windows(count: int, signals: Signals, horizon: int) -> None:
    channels = len(signals.layout.channels)
    # A quarter more than the unknowns, so that a fold can be left out.
    needed = math.ceil(1.25 * horizon * channels) + 5
    if count < needed:
        spoilt = count < len(signals) - horizon + 1
        holes = f", as {signals.worst_holes()} spoil the others" if spoilt else ""
        raise FidiagError(
            f"Too few samples: {channels} channels at horizon {horizon} need at least "
            f"{needed + horizon - 1} unbroken samples ({needed} windows), but these {len(signals)} "
            f"give {max(count, 0)} windows{holes}. Log for longer, shorten the "
            "horizon or drop channels"
            + ("; or are the arrays transposed?" if len(signals) < channels else ".")
        )
