"""The forward filter of a Markov chain over the faulty channels and health."""

import numpy as np
from numpy.typing import NDArray

from fidiag_sequential.likelihood import Floats

# Faults end this much more readily than they begin, so that the next one finds a fresh start.
_RECOVERY = 10.0
# One fault gives way directly to another this much more rarely.
_HANDOVER = 1e-3
# A step keeps at least the least transition's share of the mass, so this many cannot underflow.
_STEPS_UNSCALED = 12


class ForwardFilter:
    """p[k] ∝ (p[k − 1]·T) ⊙ likelihood[k]. Health is the last state."""

    def __init__(self, possible: NDArray[np.bool_], rate: float) -> None:
        prior = possible / max(possible.sum(), 1)
        moves = np.zeros((len(prior) + 1, len(prior) + 1))
        moves[-1, :-1] = rate * prior
        moves[:-1, :-1] = _HANDOVER * rate * prior
        moves[:-1, -1] = _RECOVERY * rate
        self._transition = moves + np.diag(1 - moves.sum(axis=1))
        # A record may well begin with its fault already there.
        self._start = np.append(prior, 1) / (prior.sum() + 1)

    def run(self, likelihoods: Floats, before: Floats | None) -> Floats:
        """sample × state, from likelihoods whose largest in each row is 1."""
        masses = np.empty_like(likelihoods)
        latest, transition = self._start if before is None else before, self._transition
        for step, (likelihood, mass) in enumerate(zip(likelihoods, masses, strict=True), 1):
            latest = np.multiply(latest.dot(transition), likelihood, mass)
            if step % _STEPS_UNSCALED == 0:
                latest /= latest.sum()
        return np.asarray(masses / masses.sum(axis=1, keepdims=True))
