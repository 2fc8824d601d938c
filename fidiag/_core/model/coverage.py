"""How far the healthy data vouch for the kernel, given the inputs that they held.

The kernel is a regression on the inputs' windows x. So its error adds a share
xᵀ·Σ⁻¹·x / count, the leverage, to the variance of the residual.
"""

import numpy as np

from fidiag._core.checks import Flags, Floats
from fidiag._core.linalg import dots
from fidiag._core.model.model import Model

# Overlapping windows gather the error into a few directions, where it can be this much larger
# than its mean.
_UNLUCKY = 4.0
# Inputs never moved along directions of less variance. Alarms there are better than blindness.
_LEAST_VARIANCE = 1e-6
# However rough a dictionary is, it catches a quarter of its own fault.
_MOST_BLUR = 0.75
# An input is outside the known region when its level is this many healthy deviations of the
# level away, and this many spreads.
_FAR, _FAR_SPREADS = 4.0, 1.5
# A command is answering something when its level or size is past these, in healthy deviations.
_STIRRED_LEVEL, _STIRRED_SIZE = 2.5, 2.0
_MANY = 64
#: An input is known only roughly once this share of its dictionary is error.
ROUGH = 0.1


def roughness(model: Model) -> Floats:
    """For each input, the share of its dictionary that is error, for a fault like its own moves."""
    dictionaries, inputs = model.dictionaries, len(model.layout.inputs)
    if model.window_covariance is None or dictionaries.noise_covariance is None or not inputs:
        return np.zeros(inputs)
    columns = model.input_columns
    covariance = model.window_covariance[np.ix_(columns, columns)]
    root, shares = _inverse_root(covariance), []
    for index in range(inputs):
        own, inverse = covariance[index::inputs, index::inputs], root[index::inputs]
        error = np.trace(dictionaries.noise_covariance) * np.sum(own @ inverse * inverse)
        matrix = dictionaries.matrices[index] * model.scale[index]
        energy = np.sum(matrix @ own * matrix)
        shares.append(min(error / model.count / energy, 1.0) if energy > 0 else 0.0)
    return np.array(shares)


def blur(model: Model) -> Floats:
    """For each channel, the share of a fault's energy that its dictionary may miss."""
    shares = np.zeros(len(model.channels))
    shares[: len(model.layout.inputs)] = np.minimum(_UNLUCKY * roughness(model), _MOST_BLUR)
    return shares


class Coverage:
    """For a kernel that was learnt from noisy data.

    It reads the inputs' deviations, as window × input × lag.
    """

    def __init__(self, model: Model, window_covariance: Floats) -> None:
        inputs = len(model.layout.inputs)
        columns = model.columns[:, :inputs].T.ravel()
        covariance = window_covariance[np.ix_(columns, columns)]
        per_spread = np.repeat(1 / model.scale[:inputs], model.horizon)
        # A controller's command moves because of a fault, which must not excuse the alarm.
        open_loop = ~model.among(model.feedback)[:inputs]
        self._undithered = model.among(model.undithered)[:inputs]
        self._some_undithered = bool(self._undithered.any())
        free = np.repeat(open_loop, model.horizon)
        root = _inverse_root(covariance[np.ix_(free, free)])
        self._to_leverage = np.zeros((len(free), root.shape[1]))
        self._to_leverage[free] = root * per_spread[free, None] * np.sqrt(_UNLUCKY / model.count)
        smallest = 1 / np.sum(root**2, axis=0).max() if root.size else np.inf
        #: The most leverage that a unit of `_squares` can have.
        self._steepest = _UNLUCKY * model.horizon / (model.count * smallest)
        # The threshold already allows for the leverage of ordinary windows.
        self._ordinary = _UNLUCKY * (root.shape[1] + np.sqrt(8 * root.shape[1])) / model.count
        means = np.repeat(np.eye(inputs), model.horizon, axis=0) / model.horizon
        level_variances = np.maximum(np.sum(covariance @ means * means, axis=0), _LEAST_VARIANCE)
        self._to_levels = 1 / (model.horizon * model.scale[:inputs] * np.sqrt(level_variances))
        self._ones = np.ones(model.horizon)
        self._to_squares = model.scale[:inputs] ** -2 / model.horizon
        far = np.maximum(_FAR, _FAR_SPREADS / np.sqrt(level_variances))
        self._far = np.where(open_loop, far, np.inf)

    def inflation(self, inputs: Floats) -> Floats:
        """The factor by which the kernel's error may raise the variance of each residual."""
        if len(inputs) >= _MANY:
            # Where the inputs are lively, their size alone shows most windows to be ordinary.
            rows = np.flatnonzero(
                self._steepest * self._squares(inputs).sum(axis=1) > self._ordinary
            )
            if 3 * len(rows) < len(inputs):
                factor = np.ones(len(inputs))
                factor[rows] = self._inflation(inputs[rows])
                return factor
        return self._inflation(inputs)

    def whitened(self, inputs: Floats) -> Floats:
        """window × direction: linear in the inputs, and its squares add up to their leverage."""
        flat = inputs.transpose(1, 2, 0).reshape(len(self._to_leverage), -1).T
        return np.asarray(flat @ self._to_leverage)

    def inflation_at(self, leverage: Floats) -> Floats:
        return np.asarray(np.maximum(leverage + (1 - self._ordinary), 1))

    def _inflation(self, inputs: Floats) -> Floats:
        whitened = self.whitened(inputs)
        return self.inflation_at(np.vecdot(whitened, whitened))

    def _squares(self, inputs: Floats) -> Floats:
        """window × input: the mean square, in spreads."""
        return dots(inputs, inputs) * self._to_squares

    def unusual(self, inputs: Floats, blamed: Flags) -> tuple[Floats, Flags]:
        """The largest mean square, in spreads, of the inputs that are not blamed for it, and the
        inputs that cannot be ruled out because of how the inputs moved."""
        free = np.logical_not(blamed[:, : len(self._far)], order="F")
        squares = self._squares(inputs)
        levels = np.abs(dots(inputs, self._ones) * self._to_levels)
        # In a new operating region, a bent plant can imitate any fault.
        doubted = ((levels > self._far) & free).any(axis=1, keepdims=True)
        if self._some_undithered:
            stirred = (levels > _STIRRED_LEVEL) | (squares > _STIRRED_SIZE**2)
            doubted = doubted | (stirred & self._undithered)
        return (squares * free).max(axis=1), doubted


def _inverse_root(covariance: Floats) -> Floats:
    variances, axes = np.linalg.eigh(covariance)
    moved = variances > _LEAST_VARIANCE
    return np.asarray(axes[:, moved] / np.sqrt(variances[moved]))
