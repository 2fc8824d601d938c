"""Under an alarm: which channels are blamed, which cannot be ruled out, and how large the fault is.

A hypothesis is judged by its misfit, the energy of the residual outside its dictionary. Under
the true hypothesis that is healthy noise, however large the fault and whatever its shape.
"""

from dataclasses import dataclass

import numpy as np

from fidiag._core.checks import Flags, Floats
from fidiag._core.dictionaries import Evidence
from fidiag._core.model import Model
from fidiag._core.sets import FaultSets, SetsOfOneSize
from fidiag._core.sizing import Sizer

# Two misfits differ by chance as χ²(L) − χ²(L) does, with deviation 2·√L. Allow this many.
_DEVIATIONS = 2.0


@dataclass(frozen=True)
class Verdict:
    """One row a window."""

    faulty: Flags
    suspect: Flags
    unexplained: Flags
    size: Floats


class Judge:
    def __init__(self, model: Model) -> None:
        dictionaries = model.dictionaries
        self._calibration = model.calibration
        self._residuals, self._horizon = len(model.kernel), model.horizon
        self._can_fail = ~model.among(model.trusted)
        self._invisible = np.where(dictionaries.ranks > 0, 0, np.inf)
        self._unexcited = model.among(model.unexcited) & self._can_fail
        self._sets = FaultSets(dictionaries, model.max_faults).by_size
        self._sizer = Sizer(dictionaries)

    def judge(self, evidence: Evidence, scores: Floats, noise: Floats, restless: Flags) -> Verdict:
        """`noise` is each window's unit of evidence; `restless` marks commands that moved oddly."""
        energy = evidence.energy
        misfits = energy[:, None] - evidence.explained + self._invisible
        misfit, suspect = self._plausible(misfits, energy, 1)
        blamed = np.argmax(scores - self._invisible, axis=1)
        faulty = blamed[:, None] == np.arange(misfits.shape[1])
        size = np.full(faulty.shape, np.nan)
        windows = np.arange(len(blamed))
        size[windows, blamed] = self._sizer.size(
            blamed, evidence.coordinates[windows, blamed], noise
        )
        verdict = Verdict(faulty, suspect | faulty, np.zeros(len(blamed), bool), size)

        for sets in self._sets:
            self._consider(sets, evidence, noise, misfit, verdict)

        unexplained = misfit > self._calibration.threshold + self._calibration.slack * energy
        verdict.suspect[:] |= self._unexcited | (restless & self._can_fail)
        if unexplained.any():
            # Where the model fails, it rules nothing out.
            verdict.unexplained[:] = unexplained
            verdict.suspect[unexplained] = self._can_fail
            verdict.faulty[unexplained] = False
            verdict.size[unexplained] = np.nan
        return verdict

    def _plausible(self, misfits: Floats, energy: Floats, size: int) -> tuple[Floats, Flags]:
        """The least misfit of each window, and the hypotheses that come near enough to it."""
        least = misfits.min(axis=1)
        # What even the best hypothesis leaves over shows how noisy this window is.
        noise = np.maximum(least / max(self._residuals - size * self._horizon, 1), 1)
        chance = 2 * np.sqrt(size * self._horizon) * self._calibration.dispersion
        margin = _DEVIATIONS * chance * noise + 1e-12 * energy
        return least, misfits <= (least + margin)[:, None]

    def _consider(
        self,
        sets: SetsOfOneSize,
        evidence: Evidence,
        noise: Floats,
        misfit: Floats,
        so_far: Verdict,
    ) -> None:
        """Put a larger set in place of the explanation so far, where it is worth its penalty."""
        rows = np.flatnonzero(misfit > self._residuals)
        if len(rows) == 0:
            return
        energy, coordinates = evidence.energy[rows], evidence.coordinates[rows]
        misfits = energy[:, None] - sets.explained(coordinates)
        size = sets.members.shape[1]
        least, near = self._plausible(misfits, energy, size)
        added = size - so_far.faulty[rows].sum(axis=1)
        price = added * self._calibration.penalty + self._calibration.slack * energy
        better = least + price < misfit[rows]
        rows, best, coordinates = rows[better], misfits.argmin(axis=1)[better], coordinates[better]
        misfit[rows] = least[better]
        so_far.faulty[rows] = sets.holds[best]
        so_far.suspect[rows] = near[better] @ sets.holds
        so_far.size[rows] = np.nan
        for index in np.unique(best):
            chosen = best == index
            shares = sets.shares(index, coordinates[chosen])
            for place, channel in enumerate(sets.members[index]):
                so_far.size[rows[chosen], channel] = self._sizer.size(
                    np.full(len(shares), channel), shares[:, place], noise[rows[chosen]]
                )
