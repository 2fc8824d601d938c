"""A diagnoser's dictionaries against a model's signatures, among windows of the outputs.

There, Kʸ⁺·D is the part of a fault's effect that no state explains. It does not change when the
residuals are mixed or whitened.
"""

import numpy as np

from fidiag._core.checks import Floats, Indices
from fidiag._core.model.dictionaries import EXACT_TOLERANCE, Dictionaries


def compare(
    dictionaries: Dictionaries, signatures: Floats, ranks: Indices
) -> tuple[Floats, Floats]:
    """For each channel, the largest principal angle and the relative difference.

    `signatures` is channel × lag × output × lag in the user's units, and `ranks` gives theirs.
    """
    inputs, scale = dictionaries.n_inputs, dictionaries.scale
    sensors = slice(inputs, inputs + dictionaries.n_outputs)
    nominal = signatures / scale[sensors, None] * scale[:, None, None, None]
    nominal = nominal.reshape(len(nominal), -1, dictionaries.horizon)
    fitted = dictionaries.matrices * scale[:, None, None]
    if dictionaries.noise_covariance is not None:
        flat = np.concatenate(fitted, axis=1)
        # The covariance of very little noise is lost to rounding.
        variances, axes = np.linalg.eigh(dictionaries.noise_covariance + 1e-12 * flat @ flat.T)
        kept = variances > 1e-14 * variances.max()
        fitted = (axes[:, kept] / np.sqrt(variances[kept])).T @ fitted

    projector = _parity(nominal[sensors])
    relations = round(float(np.trace(projector)))
    mix, weights, rows = np.linalg.svd(_parity(fitted[sensors]), full_matrices=False)
    count = int((weights > EXACT_TOLERANCE * weights.max()).sum())
    if dictionaries.count and not dictionaries.exact:
        # A noisy kernel keeps the state directions, with the least weight.
        count = min(count, relations)
    rows = rows[:count]
    fitted = rows.T @ (mix[:, :count] / weights[:count]).T @ fitted
    # Where one side has fewer relations, only their counterparts on the other can be compared.
    ours, _, theirs = np.linalg.svd(rows @ projector, full_matrices=False)
    common = min(count, relations)
    ours, theirs = ours[:, :common].T @ rows, theirs[:common]
    fitted, nominal = ours.T @ (ours @ fitted), theirs.T @ (theirs @ nominal)

    angle, difference = np.full((2, len(ranks)), np.nan)
    for channel in np.flatnonzero(ranks):
        one, other = fitted[channel], nominal[channel]
        size = np.linalg.norm(other)
        difference[channel] = np.linalg.norm(one - other) / size if size else np.inf
        rank = min(ranks[channel], _rank(other))
        angle[channel] = _largest_angle(one, other, rank) if rank and one.any() else np.pi / 2
    return angle, difference


def _parity(sensors: Floats) -> Floats:
    """Kʸ, as relation × (lag·output)."""
    return sensors.transpose(1, 2, 0).reshape(sensors.shape[1], -1)


def _rank(matrix: Floats) -> int:
    sizes = np.linalg.svdvals(matrix)
    return int((sizes > EXACT_TOLERANCE * sizes.max()).sum())


def _largest_angle(one: Floats, other: Floats, rank: int) -> float:
    one, other = (np.linalg.svd(part, full_matrices=False)[0][:, :rank] for part in (one, other))
    return float(np.arcsin(np.minimum(np.linalg.norm(one - other @ (other.T @ one), 2), 1)))
