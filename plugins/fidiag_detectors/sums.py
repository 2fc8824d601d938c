"""Moving sums, and how large they get in health."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np
from numpy.typing import NDArray

import fidiag

Floats = NDArray[np.float64]

# Gaussian sums reach about this many deviations in a short log.
_DEVIATIONS = 2.1


def require_spans(spans: Sequence[int]) -> None:
    whole = isinstance(spans, Sequence) and all(isinstance(span, Integral) for span in spans)
    if not (whole and spans and spans[0] > 0 and list(spans) == sorted(set(spans))):
        raise fidiag.FidiagError(f"spans must be rising numbers of frames, not {spans!r}.")


def running(rows: Floats) -> Floats:
    """The sums of the first 0, 1, 2, … rows."""
    totals = np.zeros((len(rows) + 1, *rows.shape[1:]))
    np.cumsum(rows, axis=0, out=totals[1:])
    return totals


def continued(rows: Floats, totals: Floats | None, length: int) -> tuple[Floats, Floats]:
    """Running totals with `length` earlier ones before the first row's, and the next state."""
    before = np.zeros((length, *rows.shape[1:])) if totals is None else totals
    known = np.concatenate([before, rows])
    np.cumsum(known[length - 1 :], axis=0, out=known[length - 1 :])
    return known, known[len(rows) :].copy()


def sizes(sums: Floats, signed: NDArray[np.bool_]) -> Floats:
    """A feature that is not signed counts only when it rises."""
    return np.maximum(sums, sums * (1.0 - 2 * signed))


def reach(
    sums: Floats, signed: NDArray[np.bool_], share: Floats, skewness: Floats | float = 0
) -> Floats:
    """For each feature, its largest healthy sum. `share` of its frames could be judged.

    Where a limit lies, at six deviations, Cornish and Fisher's expansion makes a quantile about
    1 + `skewness` times the Gaussian one.
    """
    deviation = np.sqrt(np.mean(sums**2, axis=0) / np.maximum(share, 1e-3))
    return np.asarray(
        np.maximum(_DEVIATIONS * (1 + skewness) * deviation, sizes(sums, signed).max(axis=0))
    )
