"""The limits of a model, in sentences that name the cause and the remedy."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fidiag._core.checks import Flags, Floats, Indices
from fidiag._core.fitting.excitation import Excitation
from fidiag._core.fitting.fit import Fit
from fidiag._core.model.calibration import chi_squared_quantile
from fidiag._core.model.coverage import roughness
from fidiag._core.model.model import Model
from fidiag._core.model.training import constant_outputs
from fidiag._errors import listing

# Healthy windows this many times above a one-in-a-million χ² value are not noise.
_OUTLIER = 8
_ROUGH = 0.1


def noted(fit: Fit) -> Model:
    """The model, with what limits the trust in it."""
    found = [*_on_calibration(fit, *fit.held_out)] if fit.held_out else []
    found += _on_signals(fit, fit.excitation) if fit.excitation else []
    return replace(fit.model, notes=(*found, *on_structure(fit.model)))


def _on_calibration(fit: Fit, energies: Floats, samples: Indices) -> Iterator[str]:
    signals, training = fit.signals, fit.training
    residuals, rate = len(fit.model.kernel), fit.model.false_alarm_rate
    width = len(training.factor)
    if training.count < 3 * width:
        yield (
            f"Only {training.count} windows fit {width} unknowns a residual, so the model is "
            "coarse. Log for longer or shorten the horizon."
        )
    future = training.horizon - training.horizon // 2
    if training.order >= future * training.n_outputs:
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
    typical = np.median(energies)
    rare = chi_squared_quantile(residuals, 1e-6) / chi_squared_quantile(residuals, 0.5)
    if energies.max() > _OUTLIER * rare * typical > 0:
        sample = int(samples[energies.argmax()])
        stamp = signals.data.variables["time"][sample].values
        date = f" ({stamp.astype('datetime64[s]')})" if stamp.dtype.kind == "M" else ""
        yield (
            f"Near sample {sample}{date}, the healthy data are unlike the rest: the "
            f"residual has {energies.max() / typical:.0f} times its usual energy. That raises the "
            "threshold, so small faults go unseen. Mark glitches, stops and changes of mode as "
            "missing, or ask for a higher false alarm rate."
        )


def _on_signals(fit: Fit, excitation: Excitation) -> Iterator[str]:
    model, training = fit.model, fit.training

    def inputs(flags: Flags) -> str:
        return listing(np.array(model.layout.inputs, dtype=object)[flags])

    can_fail = ~model.among(model.trusted)[: training.n_inputs]
    if excitation.predictable.any():
        yield (
            f"Input {inputs(excitation.predictable)} is not persistently exciting: it is constant, "
            "a few sines, or tied to another input. Other moves of it will raise alarms, and it "
            "can never be ruled out. Add excitation such as a PRBS, or leave it out."
        )
    if (excitation.unseen & can_fail).any():
        yield (
            f"Input {inputs(excitation.unseen & can_fail)} has too little excitation for its "
            "effect to show above the noise, so it can never be ruled out. Move it more in the "
            "healthy data, or list it as trusted."
        )
    rough = (roughness(model) > _ROUGH) & ~model.among(model.unexcited)[: training.n_inputs]
    if rough.any():
        yield (
            f"Input {inputs(rough)} has little excitation of its own, so its effect is known only "
            "roughly and it is often a suspect. Move it more, and apart from the other inputs."
        )
    if (excitation.undithered & can_fail).any():
        yield (
            f"Input {inputs(excitation.undithered & can_fail)} follows exactly from the outputs, "
            "as under feedback without excitation, so its effect cannot be learnt. It is a suspect "
            "whenever it moves. Add dither or set point steps to the healthy data."
        )
    constant = np.array(model.layout.outputs)[constant_outputs(training)]
    if len(constant):
        yield (
            f"Output {listing(constant)} is constant in the healthy data, so any change in it "
            "will count as its fault. Leave it out unless that is meant."
        )
    if model.driven and not fit.suits_feedback:
        yield (
            f"The outputs predict input {listing(model.driven)}, as they do under feedback, which "
            f"biases the {model.generator.name!r} generator. The 'innovation' generator suits "
            "such data."
        )
    if model.entangled:
        yield (
            f"Faults of {listing(model.entangled)} cannot be told apart from these data: they move "
            "only under feedback, and one linear model fits the plant poorly. They are suspected "
            "together. Add excitation to each, and fit one model for each operating mode."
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
        yield (
            f"A horizon of {model.horizon} is too short: one fault can explain all "
            f"{len(model.kernel)} residuals, so faults are seldom told apart. Use a longer one."
        )
    if model.max_faults > 1:
        sets = model.fault_sets.not_invertible
        if sets:
            named = (" + ".join(model.channels[index] for index in members) for members in sets)
            yield (
                f"The fault set {listing(named)} is not left invertible: its faults can cancel "
                "each other for ever. It is never given as the explanation; its channels appear "
                "as suspects."
            )
