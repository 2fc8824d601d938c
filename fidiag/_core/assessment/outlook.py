"""Plan a test, and foresee whose faults a model that is fitted on it will tell apart.

A test cures one cause of ambiguity: healthy data that never showed what a command does. It cannot
part faults that the sensors show alike.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from fidiag._core.assessment.doublets import doublets, usual_length
from fidiag._core.assessment.holdout import records
from fidiag._core.assessment.ordinary import told_of
from fidiag._core.assessment.verdicts import Truth, Verdict
from fidiag._core.checks import Flags, Floats
from fidiag._core.data.signals import Block, windows
from fidiag._core.discernibility.table import Table
from fidiag._core.fitting.survey import BALANCED_UP_TO
from fidiag._core.model.coverage import ROUGH, roughness
from fidiag._core.model.model import Model
from fidiag._core.model.protocols import Analyzer
from fidiag._core.residuals.engine import Engine

Reason = Literal[
    "known", "taught", "faint", "gain unknown", "untried", "too small", "left alone", "alike",
    "followed", "unseen", "shadowed", "trusted",
]  # fmt: skip
#: Whether a fault will be told apart after the test, by the reason.
ANSWERS: dict[Reason, str] = {
    "known": "yes",
    "taught": "yes",
    "faint": "perhaps",
    "gain unknown": "perhaps",
    "untried": "perhaps",
    "followed": "perhaps",
    "too small": "no",
    "left alone": "no",
    "alike": "no",
    "unseen": "no",
    "shadowed": "no",
    "trusted": "",
}
# A test must be this many times the moves that taught nothing. From a tenth of that, it may help.
_STANDS_OUT, _HOPELESS = 4.0, 0.1
# The share of a dictionary that may be error after the test.
_WANTED_ROUGHNESS = ROUGH / 4
# Against noise, a test makes up for a small move by lasting up to this many times as long.
_MOST_LONGER = 4
# More ordinary running than this many tests would outweigh the test in a fit.
_MOST_OLD = 5
# The bias that is tried on a command, in spreads, and the samples that it is tried in.
_BIAS, _TRIED = 0.3, 1200
# A sensor follows a command if they correlate this well.
_FOLLOWS = 0.9
_WINDOWS_TRIED = 2000


@dataclass(frozen=True)
class Outlook:
    """For the faults of one input."""

    reason: Reason
    #: The amplitude that would teach its effect. 0 if none is needed, and NaN if nothing tells.
    needed: float = 0.0
    #: The channels that its faults look like, or that stay suspects beside it.
    rivals: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Experiment:
    #: sample × input, in the user's units.
    signal: Floats
    amplitudes: Floats
    outlooks: tuple[Outlook, ...]

    @property
    def most_old(self) -> int:
        """How many samples of ordinary running to fit on, together with the test's."""
        samples = len(self.signal)
        return min(_MOST_OLD * samples, max(BALANCED_UP_TO - samples, samples))


def plan(
    model: Model, amplitudes: Floats, samples: int | None, seed: int, analyzer: Analyzer
) -> Experiment:
    usual, doubted = usual_length(model), _doubted(model)
    noise = _against_noise(model, doublets(model, usual, seed))
    if samples is None:
        short = doubted & (amplitudes > 0) & (noise > amplitudes)
        shortfall = min(np.max(noise[short] / amplitudes[short], initial=1), _MOST_LONGER**0.5)
        samples = 100 * math.ceil(usual * shortfall**2 / 100)
    # Noise averages out in a longer test. The errors of a model do not.
    shorter = math.sqrt(usual / samples)
    needed = np.maximum(noise * shorter, _against_own_moves(model) * max(shorter, 1))
    judge = _Judge(model, analyzer)
    outlooks = [
        judge.outlook(index, amplitude, _rounded_up(needed[index]) if doubted[index] else 0.0)
        for index, amplitude in enumerate(amplitudes.tolist())
    ]
    # Adding zero turns −0.0 into 0.0.
    signal = doublets(model, samples, seed) * amplitudes + 0.0
    return Experiment(signal, amplitudes, _shadowed(model, outlooks))


def _inputs(model: Model, names: tuple[str, ...]) -> Flags:
    return model.among(names)[: len(model.layout.inputs)]


def _unlearnt(model: Model) -> Flags:
    """The inputs of which the model holds the controller's law, or nothing, and not the effect."""
    flags = _inputs(model, model.unexcited + model.undithered)
    return flags | model.reference.loops.locked if model.reference and model.count else flags


def _doubted(model: Model) -> Flags:
    """The inputs whose faults are hard to name for want of excitation."""
    flags = _unlearnt(model) | _inputs(model, model.entangled) | (roughness(model) > ROUGH)
    return flags & ~_inputs(model, model.trusted)


def _against_noise(model: Model, unit: Floats) -> Floats:
    """The amplitudes at which a test like `unit` would leave each dictionary sharp.

    Least squares on N windows puts an error of energy L·tr(Σ)/N into a signature, for a horizon L
    and residual noise Σ. The test's own signature has the energy a²·‖D·unit‖².
    """
    dictionaries = model.dictionaries
    if dictionaries.noise_covariance is None:
        return np.zeros(unit.shape[1])
    error = model.horizon * np.trace(dictionaries.noise_covariance) / len(unit)
    energies = np.zeros(unit.shape[1])
    for index, signal in enumerate(unit[:_WINDOWS_TRIED].T):
        signatures = windows(signal[:, None], model.horizon) @ dictionaries.matrices[index].T
        energies[index] = np.vecdot(signatures, signatures).mean()
    # Part of a rough dictionary is error, and no effect of the input.
    energies *= np.maximum(1 - roughness(model), ROUGH)
    wanted = np.full(len(energies), np.nan)
    np.divide(error / _WANTED_ROUGHNESS, energies, out=wanted, where=energies > 0)
    return np.asarray(np.sqrt(wanted))


def _against_own_moves(model: Model) -> Floats:
    """The amplitudes that stand out of what the inputs did anyway. NaN for one that stood still.

    Under feedback the plant's gain is unknown. But a controller turns its sensor's noise into moves
    from sample to sample, and so gives the size of that noise in the command's own units.
    """
    count = len(model.layout.inputs)
    if model.window_covariance is None:
        return np.zeros(count)
    covariance = model.window_covariance
    newest, before = model.columns[-1, :count], model.columns[max(model.horizon - 2, 0), :count]
    variance = covariance[newest, newest]
    moves = variance + covariance[before, before] - 2 * covariance[newest, before]
    answering = _inputs(model, model.feedback) | _unlearnt(model)
    sizes = _STANDS_OUT * model.scale[:count] * np.sqrt(np.maximum(moves, 0)) * answering
    return np.where(variance < 1e-12, np.nan, sizes)


def _rounded_up(size: float) -> float:
    """To two digits, so that the move that a user is told of is enough. It is never 0."""
    if not size > 0:
        return math.nan if math.isnan(size) else math.ulp(0)
    step = 10.0 ** (math.floor(math.log10(size)) - 1)
    return float(f"{math.ceil(size / step) * step:.2g}")


class _Judge:
    def __init__(self, model: Model, analyzer: Analyzer) -> None:
        self._given, self._unlearnt = model, _unlearnt(model)
        # The model as it would be without the suspects that a test takes away.
        self._model = replace(model, entangled=(), unexcited=())
        self._record, self._alike = None, None
        if model.count and model.reference and len(model.reference.healthy):
            healthy = records(model.reference.healthy, model.horizon)
            self._record = healthy[-1][: max(_TRIED, 10 * model.horizon)]
            self._engine = Engine(self._model)
        else:
            self._alike = Table(analyzer.analyze(self._model.dictionaries)).always

    def outlook(self, index: int, amplitude: float, needed: float) -> Outlook:
        model = self._given
        name = model.channels[index]
        if name in model.trusted:
            return Outlook("trusted")
        if len(model.layout.outputs) == 1:
            return Outlook("alike", needed, model.layout.outputs)
        rivals: tuple[str, ...] | None = ()
        if not self._unlearnt[index]:
            if not model.dictionaries.ranks[index]:
                return Outlook("unseen")
            rivals = self._rivals(index)
        if rivals:
            return Outlook("alike", needed, rivals)
        if (needed == 0 or amplitude >= needed) and (follower := self._doubting_follower(index)):
            return Outlook("followed", needed, (follower,))
        if needed == 0:
            return Outlook("untried" if rivals is None else "known")
        if amplitude == 0:
            return Outlook("left alone", needed)
        if amplitude < _HOPELESS * needed:
            return Outlook("too small", needed)
        if amplitude < needed:
            return Outlook("faint", needed)
        return Outlook("gain unknown" if name in model.unexcited else "taught", needed)

    def _rivals(self, index: int) -> tuple[str, ...] | None:
        """Whom a fault of an input with a known effect is taken for. None if nobody is blamed."""
        model = self._model
        names = np.array(model.channels, object)
        if self._alike is not None:
            # A dictionary that holds a controller's law, or only error, is like no real fault.
            real = np.append(~self._unlearnt, np.ones(len(names) - len(self._unlearnt), bool))
            return tuple(names[self._alike[index] & real])
        suspects = self._suspects(index)
        if not suspects:
            return None
        # Which of the doubted inputs stay suspects is for the test to settle.
        settled = {names[index], *names[: len(self._unlearnt)][_doubted(self._given)]}
        return tuple(name for name in suspects if name not in settled)

    def _doubting_follower(self, index: int) -> str | None:
        """The sensor that follows this input, if a bias in it leaves the input a suspect.

        An injected fault of an actuator fits the model better than a real one would. That of a
        sensor is true to life, but shows the likeness from the other side only.
        """
        if self._record is None or self._unlearnt[index]:
            return None
        names, follower = self._model.channels, _follower(self._model, index)
        if follower is None or names[index] not in self._suspects(follower):
            return None
        return names[follower]

    def _suspects(self, channel: int) -> tuple[str, ...]:
        """For a bias in the healthy data. Empty if no channel is blamed."""
        assert self._record is not None
        model, values, start = self._model, self._record.values.copy(), len(self._record) // 4
        # Towards the middle, where the healthy data have been.
        side = 1 if np.nansum(values[start:, channel] - model.operating_point[channel]) < 0 else -1
        values[start:, channel] += side * _BIAS * model.scale[channel]
        told = told_of(self._engine, Block(values, self._record.fresh))
        found = Verdict.of(Truth(model.channels[channel], start, len(values)), told).told
        return found[0].suspects if found and found[0].episode.blamed else ()


def _follower(model: Model, index: int) -> int | None:
    """The sensor that is nearly a copy of this input, as a flow is of its valve."""
    assert model.window_covariance is not None
    inputs = len(model.layout.inputs)
    rows, columns = model.columns[:, index], model.columns[-1, inputs:]
    likeness = np.abs(model.window_covariance[np.ix_(rows, columns)]).max(axis=0)
    return inputs + int(likeness.argmax()) if likeness.max() > _FOLLOWS else None


def _shadowed(model: Model, outlooks: list[Outlook]) -> tuple[Outlook, ...]:
    """An input whose effect was never seen is a suspect in every episode, until it is taught."""
    always = tuple(
        name
        for name, each in zip(model.layout.inputs, outlooks, strict=True)
        if name in model.unexcited and each.reason in ("left alone", "too small")
    )
    return tuple(
        replace(each, reason="shadowed", rivals=always)
        if always and ANSWERS[each.reason] in ("yes", "perhaps")
        else each
        for each in outlooks
    )
