"""Under an alarm: which channels are blamed, which cannot be ruled out, and how large the fault is.

A hypothesis is judged by its misfit, the energy of the residual outside its dictionary. Under
the true hypothesis that is healthy noise, however large the fault and whatever its shape.
"""

from dataclasses import dataclass

import numpy as np

from fidiag._core.calibration import LEAST_SLACK
from fidiag._core.checks import Flags, Floats
from fidiag._core.dictionaries import Evidence
from fidiag._core.model import Model
from fidiag._core.sets import FaultSets, SetsOfOneSize
from fidiag._core.sizing import Sizer

# Two misfits differ by chance as χ²(L) − χ²(L) does, with deviation 2·√L. Allow this many.
_DEVIATIONS = 2.0
# Healthy data cover an input to about this many spreads from its operating point.
_COVERED = 3.0


@dataclass(frozen=True)
class Verdict:
    """One row a window."""

    suspect: Flags
    faulty: Flags
    unexplained: Flags
    size: Floats

    @classmethod
    def blank(cls, windows: int, channels: int) -> "Verdict":
        wide = (windows, channels)
        flags = np.zeros(wide, bool), np.zeros(wide, bool), np.zeros(windows, bool)
        return cls(*flags, np.full(wide, np.nan))


class Judge:
    def __init__(self, model: Model) -> None:
        dictionaries = model.dictionaries
        self._calibration = model.calibration
        self._residuals, self._horizon = len(model.kernel), model.horizon
        self._can_fail = ~model.among(model.trusted)
        self._invisible = np.where(dictionaries.ranks > 0, 0, np.inf)
        self._unexcited = model.among(model.unexcited) & self._can_fail if model.unexcited else None
        self._entangled = model.among(model.entangled) if model.entangled else None
        self._singles = np.eye(len(model.channels), dtype=bool)
        # A model that is exact, or was not learnt from data, holds everywhere.
        inputs = dictionaries.n_inputs if model.count and not model.exact else 0
        columns = np.arange(model.kernel[0].size).reshape(model.horizon, -1)
        self._input_columns = columns[:, :inputs].ravel()
        covered = model.horizon * (_COVERED * model.scale[:inputs]) ** 2
        self._to_excursions = np.tile(np.diag(1 / covered), (model.horizon, 1))
        # Estimated dictionaries are blurred, and a large fault makes the blur look like evidence.
        unknowns = model.kernel[0].size / max(model.count, model.kernel[0].size)
        self._blur = max(model.calibration.slack * unknowns, LEAST_SLACK)
        self._sets = FaultSets(dictionaries, model.max_faults).by_size
        self._sizer = Sizer(dictionaries)

    def judge(
        self, evidence: Evidence, scores: Floats, noise: Floats, deviations: Floats
    ) -> Verdict:
        """`noise` is each window's unit of evidence, and `deviations` are its signals."""
        energy = evidence.energy
        misfits = energy[:, None] - evidence.explained + self._invisible
        blamed = (scores - self._invisible).argmax(axis=1)
        faulty = self._singles.take(blamed, axis=0)
        excursions = self._excursions(deviations)
        misfit, suspect = self._plausible(misfits, energy, 1, faulty, excursions)
        size = self._sizer.size(blamed, evidence.coordinates[faulty], noise)
        sizes = np.where(faulty, size[:, None], np.nan)
        verdict = Verdict(suspect | faulty, faulty, np.empty(len(blamed), bool), sizes)

        for sets in self._sets:
            self._consider(sets, evidence, noise, excursions, misfit, verdict)

        if self._unexcited is not None:
            verdict.suspect[:] |= self._unexcited
        if self._entangled is not None:
            verdict.suspect[(verdict.suspect & self._entangled).any(axis=1)] |= self._entangled
        allowed = self._calibration.threshold + self._calibration.slack * energy
        unexplained = np.greater(misfit, allowed, out=verdict.unexplained)
        if np.count_nonzero(unexplained):
            # Where the model fails, it rules nothing out.
            verdict.suspect[unexplained] = self._can_fail
            verdict.faulty[unexplained] = False
            verdict.size[unexplained] = np.nan
        return verdict

    def _excursions(self, deviations: Floats) -> Floats:
        """window × input: the mean square, as a share of the most that healthy data covered."""
        return deviations.take(self._input_columns, axis=1) ** 2 @ self._to_excursions

    def _plausible(
        self, misfits: Floats, energy: Floats, size: int, blamed: Flags, excursions: Floats
    ) -> tuple[Floats, Flags]:
        """The least misfit of each window, and the hypotheses that come near enough to it."""
        least, fitted = misfits.min(axis=1), size * self._horizon
        # What even the best hypothesis leaves over shows how noisy this window is.
        noise = np.maximum(least / max(self._residuals - fitted, 1), 1)
        # Inputs that run wild without being blamed have left the region that the model knows.
        noise *= (excursions * ~blamed[:, : excursions.shape[1]]).max(axis=1, initial=1)
        chance = 2 * fitted**0.5 * self._calibration.dispersion
        margin = _DEVIATIONS * chance * noise + self._blur * energy
        return least, misfits <= (least + margin)[:, None]

    def _consider(
        self,
        sets: SetsOfOneSize,
        evidence: Evidence,
        noise: Floats,
        excursions: Floats,
        misfit: Floats,
        so_far: Verdict,
    ) -> None:
        """Put a larger set in place of the explanation so far, where it is worth its penalty."""
        size = sets.members.shape[1]
        # Search only where the misfit has room for one more fault above what noise would leave.
        noise_left = max(self._residuals - size * self._horizon, 0)
        rows = np.flatnonzero(misfit > noise_left + self._calibration.penalty)
        if len(rows) == 0:
            return
        energy, coordinates = evidence.energy[rows], evidence.coordinates[rows]
        misfits = energy[:, None] - sets.explained(coordinates)
        best = misfits.argmin(axis=1)
        least, near = self._plausible(misfits, energy, size, sets.holds[best], excursions[rows])
        added = size - so_far.faulty[rows].sum(axis=1)
        price = added * self._calibration.penalty + self._calibration.slack * energy
        better = least + price < misfit[rows]
        rows, best, coordinates = rows[better], best[better], coordinates[better]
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
