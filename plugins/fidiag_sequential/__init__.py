"""A classifier that gathers evidence over time into a probability for each channel."""

from dataclasses import replace
from typing import Any

import numpy as np

from fidiag.plugin import Dictionaries, Evidence, hookimpl
from fidiag_sequential.forward import ForwardFilter
from fidiag_sequential.likelihood import Floats, Likelihood

# Odds past this many nats decide at once, and any more would only underflow.
_DECISIVE = 60.0
# Errors in the kernel can shift this share of a window's evidence between channels, up to a limit.
_BLUR, _MOST_BLUR = 0.4, 10.0
# The best dictionary may leave this many times the noise unexplained.
_NOISY = 2.0
# Where it leaves this share of the energy besides, its answer is only half believed.
_DOUBTFUL = 0.1
# The filter lets faults begin too readily, in order to follow them. This restores the odds.
_HEALTH = 20.0
# A residual is taken for white unless its variances differ by more than this factor.
_COLOURED = 25.0


class Sequential:
    """The probability that each channel is faulty, given the record so far.

    A hidden Markov model has a state for each channel and one for health, so the scores sum to
    the probability of any fault. Where no single channel explains the residual, that probability
    is spread over all of them.
    """

    def scorer(self, dictionaries: Dictionaries) -> "_Accumulator":
        return _Accumulator(dictionaries)


class _Accumulator:
    def __init__(self, dictionaries: Dictionaries) -> None:
        self._whitener = _whitener(dictionaries)
        if self._whitener is not None:
            dictionaries = replace(dictionaries, matrices=self._whitener.T @ dictionaries.matrices)
        self._dictionaries = dictionaries
        visible = dictionaries.ranks > 0
        self._prior = visible / max(visible.sum(), 1)
        self._entangled = np.flatnonzero(
            [name in dictionaries.entangled for name in dictionaries.channels]
        )
        self._likelihood = Likelihood(dictionaries)
        self._filter = ForwardFilter(self._prior)
        # Each sample is in `horizon` windows, so their evidence is far from independent.
        self._temper = dictionaries.horizon**-0.5
        residuals = dictionaries.matrices.shape[1]
        self._allowed = _NOISY * (residuals - dictionaries.ranks.max()) + 10
        # Student's tail would let any residual that fits no channel pass for healthy noise.
        self._loudest_health = 10 * (residuals + 10) if visible.any() else np.inf

    def score(self, evidence: Evidence) -> Floats:
        """For each window: the likelihood of each channel, that of health, and the doubt."""
        if self._whitener is not None:
            evidence = self._dictionaries.evidence(evidence.residual @ self._whitener)
        ratios = self._likelihood.log_ratios(evidence)
        best = ratios.max(axis=0)
        behind = best - ratios
        # An error of the kernel is the same in every window, so a lead that is small beside the
        # evidence itself must not add up.
        behind *= behind / (behind + np.minimum(np.maximum(_BLUR * best, 1e-9), _MOST_BLUR))
        rows = np.zeros((len(best), len(ratios) + 2))
        energy = evidence.energy
        health = np.minimum(1 - energy / self._loudest_health, 0) * _DECISIVE
        top = np.maximum(best, health)
        rows[:, :-2], rows[:, -2] = (best - top - behind).T, health - top
        np.exp(np.maximum(self._temper * rows, -_DECISIVE), out=rows)
        excess = np.maximum(energy - evidence.explained.max(axis=1) - self._allowed, 0)
        rows[:, -1] = excess / (excess + _DOUBTFUL * energy + 1)
        return rows

    def accumulate(self, scores: Floats, state: Any) -> tuple[Floats, Any]:
        masses, state = self._filter.run(scores[:, :-1], state)
        faults, doubt = masses[:, :-1], scores[:, -1:]
        total = faults.sum(axis=1, keepdims=True)
        spread = faults + doubt * (total * self._prior - faults)
        if len(self._entangled):
            # Half of their probability is pooled, which keeps their order but allows no certainty.
            own = spread[:, self._entangled]
            spread[:, self._entangled] = (own + own.mean(axis=1, keepdims=True)) / 2
        return spread / (total + _HEALTH * masses[:, -1:]), state


def _whitener(dictionaries: Dictionaries) -> Floats | None:
    """For a generator that does not whiten: W such that the healthy r·W has unit covariance."""
    if dictionaries.noise_covariance is None:
        return None
    variances, directions = np.linalg.eigh(dictionaries.noise_covariance)
    if variances[-1] <= _COLOURED * variances[0]:
        return None
    return np.asarray(directions / np.sqrt(np.maximum(variances / variances.mean(), 1e-6)))


@hookimpl
def fidiag_classifiers() -> dict[str, type[Sequential]]:
    return {"sequential": Sequential}
