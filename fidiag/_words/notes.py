"""The limits of a model, in sentences that name the cause and the remedy."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from fidiag._core.checks import Flags
from fidiag._core.detection.limit import LEAST_COUNTED
from fidiag._core.fitting.excitation import Excitation, ties
from fidiag._core.fitting.fit import Fit
from fidiag._core.fitting.horizon import horizon_for
from fidiag._core.fitting.outliers import BadValues
from fidiag._core.isolation.setup import Setup
from fidiag._core.linalg import ROUNDING
from fidiag._core.model.coverage import ROUGH, roughness
from fidiag._core.model.model import MOST_WINDOW_VALUES, Model
from fidiag._core.model.training import constant_outputs
from fidiag._errors import called, each_of, listing
from fidiag._words.signals import Remark, on_doubtful_types, on_found_types, on_frozen, sample_text
from fidiag._words.summary import dead_times

# A window must pass a dead time by this many samples to show the answer at all.
_LEAST_ANSWER = 5
_MOST_PLACES, _LOOKED_AT = 3, 2**14
# A step of so many spreads, within the first few bad values, can hardly be the plant's.
_WILD, _FIRST_FEW = 5.0, 4
_PLAN = "'fidiag experiment' plans a test signal for that."
OLD_FORMAT = (
    "This model was fitted by fidiag 0.1, and hears only what raises alarms in single windows. "
    "Fit it again to hear small, slow and frozen faults too, and to be told their kind."
)


def noted(fit: Fit) -> Model:
    """The model, with what limits the trust in it.

    First comes what calls for other data or options, then what a test signal would mend, then
    the guesses to check, and last the remarks.
    """
    model, excitation = fit.model, fit.excitation
    found = [*on_frozen(fit.signals), *on_doubtful_types(fit.signals), *_on_dead_times(model)]
    found += _on_calibration(fit) if fit.held_out else []
    found += map(str, model.filter.fitted.get("notes", ())) if model.filter else []
    found += on_structure(model)
    found += _on_unusable_signals(fit, excitation) if excitation else []
    found += [*_on_bad_values(fit), *_on_transients(fit)]
    found += _on_excitation(fit, excitation) if excitation else []
    found += [*_on_false_episodes(model), *on_found_types(fit.signals)]
    return replace(model, notes=tuple(sorted(found, key=lambda x: isinstance(x, Remark))))


def warnings_of(model: Model) -> list[str]:
    """Of a model that was just made, the notes that ask something of the user."""
    return [note for note in model.notes if not isinstance(note, Remark)]


def _on_calibration(fit: Fit) -> Iterator[str]:
    signals, training = fit.signals, fit.training
    rate = fit.model.false_alarm_rate
    width = len(training.factor)
    if training.count < 3 * width:
        yield (
            f"Only {training.count} windows fit {width} unknowns a residual, so the model is "
            "coarse. Log for longer or shorten the horizon."
        )
    future = training.horizon - training.horizon // 2
    if training.order >= future * training.n_outputs and not _uncovered(fit.model):
        yield (
            f"A horizon of {training.horizon} is too short to show all of the plant's states, so "
            "some of them pass for noise. A longer one will isolate faults better."
        )
    if len(signals) * rate < 1:
        yield (
            f"{len(signals)} healthy samples are too few to support a false alarm rate of "
            f"{rate:g}, so the threshold is extrapolated. Give at least {np.ceil(1 / rate):.0f}, "
            "or ask for a higher rate."
        )


def _on_false_episodes(model: Model) -> Iterator[str]:
    if model.lacks_detector:
        yield (
            "No detector reads the residuals, so episodes are runs of alarms. Small and slow "
            "faults will be missed, and verdicts are less sure. The default detectors hear more."
        )
        return
    if model.false_episodes is None or model.reference is None:
        return
    samples = Setup.of(model).detection.samples
    if samples * model.false_episodes < LEAST_COUNTED * 1e5:
        yield (
            f"The limit for {model.false_episodes:g} false episodes in 100,000 samples is "
            f"extrapolated, as it rests on {samples:,} healthy ones. These can vouch for "
            f"{LEAST_COUNTED * 1e5 / max(samples, 1):.2g} or more."
        )


def _on_bad_values(fit: Fit) -> Iterator[str]:
    """Only wild values point to the logger. The others may well be what the plant did."""
    model = fit.model

    def is_wild(channel: int, bad: BadValues) -> bool:
        around = [
            fit.signals.block(at - 1, at + _FIRST_FEW).values[:, channel] for at in bad.starts
        ]
        steps = (np.diff(np.nan_to_num(x, nan=model.operating_point[channel])) for x in around)
        return any(np.abs(each).max() > _WILD * model.scale[channel] for each in steps)

    wild = {at: bad for at, bad in fit.bad_values.items() if is_wild(at, bad)}
    if wild:
        yield (
            f"Values that look like codes or spikes were set aside: {_places(fit, wild)}. The "
            "other signals do not account for them, so the like will raise alarms. Check the "
            "logger, or say with when= when the plant runs."
        )
    if mild := {at: bad for at, bad in fit.bad_values.items() if at not in wild}:
        yield Remark(
            "Short excursions that the other signals do not account for were set aside: "
            f"{_places(fit, mild)}. The like may raise alarms."
        )


def _places(fit: Fit, found: dict[int, BadValues]) -> str:
    when = partial(sample_text, fit.signals)
    # A logger that fails spoils many channels at once, and they share one mention.
    struck: dict[BadValues, list[str]] = {}
    for channel, bad in sorted(found.items()):
        struck.setdefault(bad, []).append(fit.model.channels[channel])
    places = "; ".join(
        f"{bad.count} of {'each of ' * (len(names) > 1)}{listing(names)}, "
        f"{'at' if bad.count == bad.runs else 'from'} sample {', '.join(map(when, bad.starts))}"
        + f" and {bad.runs - len(bad.starts)} more places"
        * (bad.runs > len(bad.starts))
        for bad, names in list(struck.items())[:_MOST_PLACES]
    )
    others = [name for names in list(struck.values())[_MOST_PLACES:] for name in names]
    return places + f"; and some of {listing(others)}" * bool(others)


def _on_transients(fit: Fit) -> Iterator[str]:
    if not fit.transients:
        return
    places = "; ".join(
        f"near sample {sample_text(fit.signals, each.sample)}, most like a fault of "
        f"{fit.model.channels[each.channel]!r}, with {each.energy:.0f} times the usual energy"
        for each in fit.transients
    )
    worst = ", the worst of them" * (fit.transient_count > len(fit.transients))
    # One upset is dealt with. Those that recur are a way of running, and will keep alarming.
    yield (str if fit.transient_count > 1 else Remark)(
        f"The threshold leaves out {fit.transient_count} transient(s) where the healthy data "
        f"are unlike the rest{worst}: {places}. The like will raise alarms. If they are stops "
        "or changes of mode, say with when= when the plant runs, or mark them as missing."
    )


def _uncovered(model: Model) -> list[dict[str, Any]]:
    """The dead times that the window does not reach past."""
    found = model.provenance.get("dead_times", [])
    return [each for each in found if each["samples"] + _LEAST_ANSWER > model.horizon]


def _on_dead_times(model: Model) -> Iterator[str]:
    late = _uncovered(model)
    if not late:
        return
    needed, channels = horizon_for(max(each["samples"] for each in late)), len(model.channels)
    if needed * channels > MOST_WINDOW_VALUES:
        remedy = "which is too wide for so many channels. Drop some, or sample more slowly"
    elif model.count < 3 * needed * channels:
        remedy = f"and that about {needed * (3 * channels + 1)} unbroken samples. Log for longer"
    elif model.provenance["horizon_chosen"]:
        remedy = "and records several times as long as that, without holes"
    else:
        remedy = "so give that, or leave the horizon to be chosen"
    yield (
        f"The dead time of {dead_times(late)} is too long for a horizon of {model.horizon}, so "
        f"faults there are missed or misplaced. It needs a horizon of {needed}, {remedy}."
    )


def _on_unusable_signals(fit: Fit, excitation: Excitation) -> Iterator[str]:
    training, names = fit.training, fit.model.layout.inputs
    spreads = np.linalg.norm(training.factor[:, training.input_columns(slice(-1, None))], axis=0)
    causes: dict[str, list[str]] = {}
    tied: dict[frozenset[int], None] = {}
    for at in np.flatnonzero(excitation.predictable).tolist():
        if spreads[at] < ROUNDING:
            causes.setdefault("it is constant in these data", []).append(names[at])
        elif others := ties(training, at):
            # Switches are interlocked on purpose, and no test signal can part them.
            logged = fit.signals.excerpt(_LOOKED_AT).values[:, at]
            if len(np.unique(logged[~np.isnan(logged)])) == 2:
                tied[frozenset([at, *others])] = None
            else:
                causes.setdefault("it moves, but only with other inputs", []).append(names[at])
        else:
            causes.setdefault("its own past foretells it exactly", []).append(names[at])
    for cause, own in causes.items():
        yield (
            f"{each_of('input', own)} is not persistently exciting: {cause}. Other moves of it "
            "will raise alarms, and it can never be ruled out. Leave it out, or add excitation. "
            f"{_PLAN}"
        )
    if tied:
        groups = "; ".join(listing(names[at] for at in sorted(group)) for group in tied)
        yield (
            f"These inputs only ever switch together: {groups}. Their effects cannot be told "
            "apart, so they can never be ruled out, and moving one alone will raise alarms. Keep "
            "one of each group."
        )
    constant = np.array(fit.model.layout.outputs)[constant_outputs(training)]
    if len(constant):
        yield (
            f"{each_of('output', constant)} is constant in the healthy data, so any change in it "
            "will count as its fault. Leave it out unless that is meant."
        )


def _on_excitation(fit: Fit, excitation: Excitation) -> Iterator[str]:
    model, training = fit.model, fit.training

    def inputs(flags: Flags) -> str:
        return listing(np.array(model.layout.inputs, dtype=object)[flags])

    def each(flags: Flags) -> str:
        return each_of("input", np.array(model.layout.inputs, dtype=object)[flags])

    can_fail = ~model.among(model.trusted)[: training.n_inputs]
    # A dead time that hides an input's effect has its own note, and more excitation would not help.
    late = model.among(tuple(each["input"] for each in _uncovered(model)))[: training.n_inputs]
    unseen = excitation.unseen & can_fail & ~late
    if unseen.any():
        yield (
            f"{each(unseen)} has too little excitation for its "
            "effect to show above the noise, so it can never be ruled out. Either list it as "
            f"trusted, or move it more in the healthy data. {_PLAN}"
        )
    rough = (roughness(model) > ROUGH) & ~model.among(model.unexcited)[: training.n_inputs]
    entangled = model.among(model.entangled)[: training.n_inputs]
    # Each of those has a note of its own, with the same remedy.
    rough &= ~(late | entangled | excitation.undithered)
    if rough.any():
        yield Remark(
            f"{each(rough)} has little excitation of its own, so its effect is known only "
            "roughly and it is often a suspect. Move it more, and apart from the other inputs. "
            f"{_PLAN}"
        )
    if (excitation.undithered & can_fail).any():
        yield (
            f"{each(excitation.undithered & can_fail)} follows exactly from the outputs, "
            "as under feedback without excitation or where a sensor mirrors it, so its effect "
            "cannot be learnt. It is a suspect whenever it moves. Under feedback, add set point "
            f"steps or dither to the healthy data. {_PLAN}"
        )
    if entangled.any():
        answers = entangled & excitation.feedback
        yield Remark(
            f"Faults of {inputs(entangled)} are hard to tell apart in these data: they move only "
            f"smoothly, {inputs(answers)} under feedback, and one linear model fits the plant "
            "poorly. They are often suspected together. Fit one model for each operating mode, "
            f"and add excitation to each command. {_PLAN}"
        )
    if model.driven and not fit.suits_feedback:
        streams = model.reference.streams if model.reference else ()
        spared = " Episodes allow for that already." * any(x.suits_feedback for x in streams)
        yield (Remark if spared else str)(
            f"The outputs predict {called('input', model.driven)}, as they do under feedback, "
            f"which biases the {model.generator.name!r} generator.{spared} The 'innovation' "
            "generator suits such data, and gives sharper alarms."
        )


def _on_few_residuals(model: Model) -> Iterator[str]:
    residuals, outputs = len(model.kernel), len(model.layout.outputs)
    # A structured bank tells faults apart by the rows that they leave alone.
    if len(np.unique(model.kernel.any(axis=1).T, axis=0)) > 2:
        return
    # The horizon is the limit only if the generator gave most of the relations that it holds.
    if 2 * residuals >= model.horizon * outputs - (model.order or 0) or model.horizon <= 3:
        yield (
            f"A horizon of {model.horizon} is too short: one fault can explain all "
            f"{residuals} residuals, so faults are seldom told apart. Use a longer one."
        )
    else:
        yield (
            f"The {model.generator.name!r} generator gives only {residuals} residual(s), and one "
            "fault can explain them all, so faults are seldom told apart. Let it give more than "
            f"the horizon of {model.horizon}, or use a classifier that knows its rows."
        )


def on_structure(model: Model) -> Iterator[str]:
    outputs = len(model.layout.outputs)
    if outputs == 1:
        yield (
            "With one output, faults are detected but cannot be told apart. Add a second sensor."
        )
    elif model.max_faults >= outputs:
        yield (
            f"{outputs} faults at once explain anything that {outputs} outputs can show, so sets "
            f"of at most {outputs - 1} are searched. More sensors allow more."
        )
    # No rank exceeds the horizon, which spares most fits the dictionaries' SVDs.
    cramped = outputs > 1 and model.count and model.horizon >= len(model.kernel)
    if cramped and model.dictionaries.ranks.max() >= len(model.kernel):
        yield from _on_few_residuals(model)
    if model.max_faults > 1:
        sets = model.fault_sets.not_invertible
        if sets:
            named = (" + ".join(model.channels[index] for index in members) for members in sets)
            yield (
                f"{'The' if len(sets) == 1 else 'Each of the'} {called('fault set', named)} is not "
                "left invertible: its faults can cancel each other for ever. It is never given as "
                "the explanation; its channels appear as suspects."
            )
