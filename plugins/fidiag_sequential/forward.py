"""The forward filter of a Markov chain over the faulty channels and health."""

import numpy as np

from fidiag_sequential.likelihood import Floats

# The chances, at each sample, that a fault begins, ends, or gives way directly to another. The
# first two are far above any real rate, because overlapping windows overstate their evidence.
_ONSET, _RECOVERY, _HANDOVER = 0.005, 0.15, 1e-6
# A step keeps at least the least transition's share of the mass, so this many cannot underflow.
_STEPS = 16
# Running blocks side by side pays from this many blocks on, and up to this many states.
_LEAST_BLOCKS, _MOST_STATES = 6, 28


class ForwardFilter:
    """p[k] ∝ (p[k − 1]·T) ⊙ likelihood[k]. Health is the last state."""

    def __init__(self, prior: Floats) -> None:
        moves = np.zeros((len(prior) + 1, len(prior) + 1))
        moves[-1, :-1] = _ONSET * prior
        moves[:-1, :-1] = _HANDOVER * prior
        moves[:-1, -1] = _RECOVERY
        self._transition = moves + np.diag(1 - moves.sum(axis=1))
        # A record may well begin with its fault already there.
        self._start = np.append(prior, 1)

    def run(self, likelihoods: Floats, before: Floats | None) -> tuple[Floats, Floats]:
        """Each sample's p, up to a factor, and the last. Each row's largest likelihood is 1."""
        masses = np.empty(likelihoods.shape)
        latest, done = self._start if before is None else before, 0
        if len(masses) >= _LEAST_BLOCKS * _STEPS and len(latest) <= _MOST_STATES:
            done = len(masses) // _STEPS * _STEPS
            latest = self._side_by_side(likelihoods[:done], latest, masses[:done])
        for first in range(done, len(masses), _STEPS):
            rows = slice(first, first + _STEPS)
            latest = self._steps(likelihoods[rows], latest, masses[rows])
            latest = latest / latest.sum()
        return masses, latest

    def _steps(self, likelihoods: Floats, latest: Floats, masses: Floats) -> Floats:
        for likelihood, mass in zip(likelihoods, masses, strict=True):
            latest = np.multiply(latest.dot(self._transition), likelihood, mass)
        return latest

    def _side_by_side(self, likelihoods: Floats, latest: Floats, masses: Floats) -> Floats:
        """The filter is linear, so a block is one matrix. Those give each block's first p."""
        states = len(latest)
        by_step = likelihoods.reshape(-1, _STEPS, states).transpose(1, 0, 2)
        # From each state × block × to each state.
        matrices = self._transition[:, None] * by_step[0]
        for likelihood in np.ascontiguousarray(by_step[1:]):
            matrices = (matrices.reshape(-1, states) @ self._transition).reshape(matrices.shape)
            matrices *= likelihood
        starts = np.empty(by_step.shape[1:])
        for block in range(len(starts)):
            starts[block] = latest
            latest = latest @ matrices[:, block]
            latest /= latest.sum()
        self._steps(by_step, starts, masses.reshape(-1, _STEPS, states).transpose(1, 0, 2))
        return latest
