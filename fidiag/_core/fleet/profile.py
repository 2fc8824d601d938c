"""How a plant's sensors answer its inputs, in few enough numbers to keep for a whole fleet."""

from dataclasses import dataclass

import numpy as np

from fidiag._core.checks import Floats
from fidiag._core.data.signals import Block

#: Each input acts through these delays, and through first-order lags of these many samples.
DELAYS, LAGS = (0, 1, 2, 3), (2, 6, 18, 54)
TERMS = len(DELAYS) + len(LAGS)
_RIDGE = 1e-3
_ROWS_A_TERM = 5


@dataclass(frozen=True, eq=False)
class Profile:
    """The regression y = level + Σ weights·(terms − their means), where terms filter the inputs.

    Past outputs are no terms, since they would carry a sensor's own error along. A stack of
    profiles has one more axis in front.
    """

    #: input × term
    term_mean: Floats
    #: input × term × term
    term_covariance: Floats
    #: input × input
    input_covariance: Floats
    #: input × term × output
    weights: Floats
    #: For each output: its mean, its standard deviation, and that of what the inputs leave.
    level: Floats
    spread: Floats
    noise: Floats

    def flat(self) -> Floats:
        return np.concatenate([each.ravel() for each in vars(self).values()])

    @classmethod
    def of_flat(cls, values: Floats, inputs: int, outputs: int) -> "Profile":
        """From `flat`, or a stack from the rows of several."""
        shapes = [(inputs, TERMS), (inputs, TERMS, TERMS), (inputs, inputs)]
        shapes += [(inputs, TERMS, outputs), *[(outputs,)] * 3]
        parts = np.split(values, np.cumsum([np.prod(each) for each in shapes])[:-1], axis=-1)
        pairs = zip(parts, shapes, strict=True)
        return cls(*(part.reshape(*values.shape[:-1], *shape) for part, shape in pairs))


def profile_of(healthy: Block, inputs: int) -> Profile | None:
    """None if too few samples are whole."""
    whole = np.isfinite(healthy.values).all(axis=1)
    if (count := int(whole.sum())) < _ROWS_A_TERM * (inputs * TERMS + 1):
        return None
    terms, y = _terms(healthy, inputs)[whole], healthy.values[whole, inputs:]
    mean = terms.mean(axis=0)
    x, deviations = (terms - mean).reshape(count, -1), y - y.mean(axis=0)
    covariance = x.T @ x / count
    blocks = covariance.reshape(inputs, TERMS, inputs, TERMS)
    variance = np.einsum("ii->i", blocks[:, 0, :, 0])
    # An input that stood still has a variance of rounding errors, and gets no weight.
    ridge = np.where(variance > (1e-9 * mean[:, 0]) ** 2, _RIDGE * variance, 1 + mean[:, 0] ** 2)
    weights = np.linalg.solve(covariance + np.diag(ridge.repeat(TERMS)), x.T @ deviations / count)
    return Profile(
        mean,
        np.einsum("iaib->iab", blocks),
        blocks[:, 0, :, 0],
        weights.reshape(inputs, TERMS, y.shape[1]),
        y.mean(axis=0),
        y.std(axis=0),
        (deviations - x @ weights).std(axis=0),
    )


def _terms(healthy: Block, inputs: int) -> Floats:
    """sample × input × term. An input is taken at its mean in a hole, and before a record."""
    from scipy.signal import lfilter

    mean = np.nanmean(healthy.values[:, :inputs], axis=0)
    moves = np.nan_to_num(healthy.values[:, :inputs] - mean)
    filters = [([0.0] * delay + [1.0], [1.0]) for delay in DELAYS]
    filters += [([1 / lag], [1, 1 / lag - 1]) for lag in LAGS]
    if not inputs:
        return np.zeros((len(healthy), 0, TERMS))
    records = np.split(moves, np.flatnonzero(healthy.fresh[1:]) + 1)
    filtered = [np.stack([lfilter(*f, each, axis=0) for f in filters], axis=2) for each in records]
    return np.asarray(np.concatenate(filtered) + mean[:, None])
