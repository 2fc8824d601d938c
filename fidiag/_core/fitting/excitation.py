"""What the healthy data can and cannot show about each input."""

from dataclasses import dataclass

import numpy as np

from fidiag._core.checks import Flags, Floats, Indices
from fidiag._core.fitting.pilot import Pilot
from fidiag._core.linalg import damped, triangle
from fidiag._core.model.calibration import chi_squared_quantile
from fidiag._core.model.training import Training

# An input that its own past and the other inputs predict this well adds no information.
_LEAST_NOVELTY = 1e-3
# Feedback that explains less of an input's moves than this biases no fit.
_LEAST_FEEDBACK = 0.05
_CHANCE = 1e-5
# The test for it needs this horizon, and that this share of the gain is owed to recent outputs.
_FEEDBACK_HORIZON, _OWED_TO_RECENT = 5, 0.25
# A relation that holds to this share of the noise was computed, not measured.
_EXACT_SHARE = 0.01
# A controller's command, without added excitation, has less novelty than this.
_SMOOTH = 0.2
# On linear plants the statistic scatters as χ² does, give or take a third.
_POOR_FIT = 2.0


@dataclass(frozen=True)
class Excitation:
    """One flag an input."""

    #: It does not move freely enough: it is not persistently exciting.
    predictable: Flags
    #: It moves, but no effect on the outputs stands out of the noise.
    unseen: Flags
    #: Past outputs predict it.
    feedback: Flags
    #: The outputs give it exactly, as they give a controller's command without dither.
    undithered: Flags
    #: It has little movement of its own from one sample to the next.
    smooth: Flags

    @classmethod
    def of(cls, training: Training, pilot: Pilot) -> "Excitation":
        if training.n_inputs == 0:
            return cls(*np.zeros((5, 0), bool))
        novelty = _novelty(training)
        predictable = novelty < _LEAST_NOVELTY
        unseen = ~_has_effect(training) & ~predictable
        undithered = _is_given_by_outputs(training) & ~predictable
        longer = pilot.training(_FEEDBACK_HORIZON) if training.horizon < _FEEDBACK_HORIZON else None
        feedback = (_follows_outputs(longer or training) & ~predictable) | undithered
        return cls(predictable, unseen, feedback, undithered, novelty < _SMOOTH)

    def entangled(self, doubted: Flags, dispersion: float) -> Flags:
        """Actuators that the data cannot tell apart, whatever their dictionaries say.

        Under feedback, and with no excitation of their own, they move with the disturbances. If
        the plant is not one linear system either, their separate effects are guesswork. The
        `doubted` inputs are those that can fail, and never carried a test signal.
        """
        driven = self.smooth & doubted
        return driven & (
            dispersion > _POOR_FIT and driven.sum() > 1 and self.feedback[driven].any()
        )


def _inverse_root(columns: Floats) -> Floats:
    """W with W·Wᵀ the inverse covariance of the columns, kept finite where they are dependent."""
    return np.asarray(np.linalg.inv(triangle(damped(columns))), float)


def _novelty(training: Training) -> Floats:
    """The spread of each input's newest sample that no other input sample in the window gives."""
    inverse = _inverse_root(training.factor[:, training.input_columns()])
    return np.asarray(1 / np.linalg.norm(inverse[-training.n_inputs :], axis=1))


def ties(training: Training, index: int) -> list[int]:
    """The other inputs without which a predictable one would move freely."""
    inputs, columns = training.n_inputs, training.input_columns()
    newest = columns[len(columns) - inputs + index]

    def left(others: list[int]) -> float:
        known = np.concatenate([columns[at::inputs] for at in (index, *others)])
        return float(np.linalg.norm(training.regress(newest[None], known[known != newest])[1]))

    others = [at for at in range(inputs) if at != index]
    if left([]) < _LEAST_NOVELTY:
        return []
    for at in others[::-1]:
        rest = [each for each in others if each != at]
        others = rest if left(rest) < _LEAST_NOVELTY else others
    return others


def _has_effect(training: Training) -> Flags:
    """A Wald test of each input's coefficients in a one-step predictor of the outputs."""
    if training.exact:
        return np.ones(training.n_inputs, bool)
    outputs = training.n_outputs
    inverse = _inverse_root(training.factor)
    # The last columns are the predictor's coefficients, scaled to errors of unit covariance.
    coefficients, uncertainty = inverse[:-outputs, -outputs:], inverse[:-outputs, :-outputs]
    spare = training.count - len(uncertainty)
    found = np.zeros(training.n_inputs, bool)
    for index in range(training.n_inputs):
        rows = training.input_columns()[index :: training.n_inputs]
        root = triangle(uncertainty[rows].T)
        wald = spare * np.sum(np.linalg.solve(root.T, coefficients[rows]) ** 2)
        found[index] = wald > chi_squared_quantile(len(rows) * outputs, 0.01)
    return found


def _is_given_by_outputs(training: Training) -> Flags:
    """Whether the newest outputs fix each newest input far more closely than noise would allow."""
    newest = training.factor[-training.n_channels :, -training.n_channels :]
    exact = _EXACT_SHARE * training.noise
    # More exact relations than inputs come from sensors without noise, not from controllers.
    if training.exact or (np.linalg.svdvals(newest) < exact).sum() > training.n_inputs:
        return np.zeros(training.n_inputs, bool)
    left = 1 / np.linalg.norm(_inverse_root(newest)[: training.n_inputs], axis=1)
    return np.asarray(left < exact)


def _follows_outputs(training: Training) -> Flags:
    """Granger's test: whether recent outputs predict an input better than past inputs alone.

    A controller acts on those. But outputs also tell of inputs from before the window, and so
    predict any input with a long memory, such as one that is held. The window's oldest outputs
    tell as much of that, so the recent ones must add to them too.
    """
    newest, own = training.input_columns(slice(-1, None)), training.input_columns(slice(None, -1))
    lags = 1 + max(training.horizon // 8, 1)
    recent = training.output_columns(slice(-1 - lags, -1))
    oldest = training.output_columns(slice(min(lags, max(training.horizon - 1 - lags, 0))))

    def gain(known: Indices) -> tuple[Floats, Flags]:
        """The share by which recent outputs lower the error, and whether that is no chance."""
        without, given = (
            np.sum(training.regress(newest, each)[1] ** 2, axis=0)
            for each in (known, np.append(known, recent))
        )
        spare = max(training.count - len(known) - len(recent), 1)
        share = (without - given) / np.maximum(given, 1e-300)
        by_chance = chi_squared_quantile(len(recent), _CHANCE) / spare
        return share - len(recent) / spare, share > by_chance

    share, real = gain(own)
    found = real & (share > _LEAST_FEEDBACK)
    if found.any() and len(oldest):
        # A short log could not prove the same feedback twice.
        further, _ = gain(np.append(own, oldest))
        found &= further > _OWED_TO_RECENT * np.minimum(share, 4 * _LEAST_FEEDBACK)
    return found
