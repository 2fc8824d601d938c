"""A classifier that gathers evidence over time into a probability for each channel."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from fidiag import FidiagError
from fidiag.plugin import Dictionaries, Evidence, hookimpl
from fidiag_sequential.forward import ForwardFilter
from fidiag_sequential.likelihood import Floats, Likelihood

# Odds past this many nats decide at once, and any more would only underflow.
_DECISIVE = 60.0
# The part of a window's evidence that errors in the kernel can shift between channels.
_BLUR = 0.4


@dataclass(frozen=True, kw_only=True)
class Sequential:
    """The probability that each channel is faulty, given the record so far.

    A hidden Markov model has a state for each channel and one for health, so the scores sum to
    the probability of any fault. `rate` is the chance that a fault begins at a given sample.
    """

    rate: float = 1e-3

    def __post_init__(self) -> None:
        if not isinstance(self.rate, Real) or not 1e-9 <= self.rate <= 0.05:
            raise FidiagError(
                "rate is the chance that a fault begins at a given sample, and must lie between "
                f"1e-9 and 0.05, not {self.rate!r}."
            )

    def scorer(self, dictionaries: Dictionaries) -> "_Accumulator":
        return _Accumulator(dictionaries, float(self.rate))


class _Accumulator:
    def __init__(self, dictionaries: Dictionaries, rate: float) -> None:
        self._visible = dictionaries.ranks > 0
        self._likelihood = Likelihood(dictionaries)
        self._filter = ForwardFilter(self._visible, rate)
        # Each sample is in `horizon` windows, so their evidence is far from independent.
        self._temper = dictionaries.horizon**-0.5

    def score(self, evidence: Evidence) -> Floats:
        """window × state: tempered likelihoods of the channels, then of health, the largest 1."""
        ratios = self._likelihood.log_ratios(evidence)
        best = ratios.max(axis=0)
        gain, behind = np.maximum(best, 0), best - ratios
        # An error of the kernel is the same in every window, so a lead that is small beside the
        # evidence itself must not add up.
        behind *= behind / (behind + _BLUR * np.minimum(gain, 25) + 1e-9)
        logs = np.empty((len(best), len(ratios) + 1))
        logs[:, :-1], logs[:, -1] = (best - gain - behind).T, -gain
        return np.exp(np.maximum(self._temper * logs, -_DECISIVE))

    def accumulate(self, scores: Floats, state: Any) -> tuple[Floats, Any]:
        probabilities = self._filter.run(scores, state)
        return probabilities[:, :-1], probabilities[-1].copy() if len(scores) else state


@hookimpl
def fidiag_classifiers() -> dict[str, type[Sequential]]:
    return {"sequential": Sequential}
