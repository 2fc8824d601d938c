"""Under an alarm: which channels are blamed, which cannot be ruled out, and how large the fault is.

A hypothesis is judged by its misfit, the energy of the residual outside its dictionary. Under
the true hypothesis that is healthy noise, however large the fault and whatever its shape.
"""

from dataclasses import dataclass

import numpy as np

from fidiag._core.checks import Flags, Floats, Indices
from fidiag._core.model.calibration import LEAST_SLACK
from fidiag._core.model.coverage import Coverage, blur
from fidiag._core.model.model import Model
from fidiag._core.residuals.measured import Measured
from fidiag._core.residuals.sizing import Sizer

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
    def __init__(self, model: Model, coverage: Coverage | None) -> None:
        dictionaries = model.dictionaries
        self._calibration, self._coverage = model.calibration, coverage
        self._residuals, self._horizon = len(model.kernel), model.horizon
        self._inputs = dictionaries.n_inputs
        self._can_fail = ~model.among(model.trusted)
        self._invisible = np.where(dictionaries.ranks > 0, 0, np.inf)
        self._unexcited = model.among(model.unexcited) & self._can_fail if model.unexcited else None
        self._entangled = model.among(model.entangled) if model.entangled else None
        self._numbers = np.arange(len(model.channels))[:, None]
        # Estimated dictionaries are blurred, and a large fault makes the blur look like evidence.
        unknowns = model.kernel[0].size / max(model.count, model.kernel[0].size)
        self._blur = np.maximum(blur(model), max(model.calibration.slack * unknowns, LEAST_SLACK))
        self._sets = model.fault_sets
        self._sizer = Sizer(dictionaries)

    def judge(
        self, batch: Measured, rows: Indices | slice, explained: Floats, scores: Floats
    ) -> Verdict:
        """For these rows of the batch, whose `explained` energies and scores are given."""
        energy, places = batch.energy[rows], np.arange(len(batch.energy))[rows]
        blamed = (scores - self._invisible).argmax(axis=1)
        # Column by column, as the evidence of many windows is.
        faulty = (self._numbers == blamed).T
        if self._coverage is None:
            wildness, doubted = np.ones(len(blamed)), None
        else:
            squares, doubted = self._coverage.unusual(batch.inputs[rows], faulty)
            wildness = np.maximum(squares * _COVERED**-2, 1)
        misfits = energy[:, None] - explained + self._invisible
        misfit, excused, suspect = self._plausible(misfits, energy, self._blur, 1, wildness)
        sizes = np.full_like(faulty, np.nan, float)
        for channel in np.bincount(blamed).nonzero()[0].tolist():
            own = places[mine := faulty[:, channel]]
            sizes[mine, channel] = self._sizer.size(
                channel, batch.along(channel, own), batch.noise[own]
            )
        verdict = Verdict(suspect | faulty, faulty, np.empty(len(blamed), bool), sizes)

        for count in self._sets.sizes:
            self._consider(count, batch, places, wildness, (misfit, excused), verdict)

        if doubted is not None and np.count_nonzero(doubted):
            verdict.suspect[:, : self._inputs] |= doubted & self._can_fail[: self._inputs]
        if self._unexcited is not None:
            verdict.suspect[:] |= self._unexcited
        if self._entangled is not None:
            verdict.suspect[(verdict.suspect & self._entangled).any(axis=1)] |= self._entangled
        allowed = self._calibration.threshold + self._calibration.slack * energy
        unexplained = np.greater(misfit, allowed, out=verdict.unexplained)
        if np.count_nonzero(unexplained):
            # A rough dictionary may be what misses, and then its channel is among the suspects.
            unexplained &= excused > allowed
            # Where the model fails, it rules nothing out.
            verdict.suspect[unexplained] = self._can_fail
            verdict.faulty[unexplained] = False
            verdict.size[unexplained] = np.nan
        return verdict

    def _plausible(
        self, misfits: Floats, energy: Floats, blurs: Floats, size: int, wildness: Floats
    ) -> tuple[Floats, Floats, Flags]:
        """The least misfit, the least once blur is allowed for, and the hypotheses near enough."""
        least, fitted = misfits.min(axis=1), size * self._horizon
        spare = max(self._residuals - fitted, 1)
        excused = misfits - (blurs[:, None] * np.maximum(energy - self._residuals, 0)).T
        # What even the best hypothesis leaves over shows how noisy this window is.
        chance = 2 * fitted**0.5 * self._calibration.dispersion
        margin = np.maximum(least, spare) * wildness * (_DEVIATIONS * chance / spare)
        return least, excused.min(axis=1), excused <= (least + margin)[:, None]

    def _consider(
        self,
        size: int,
        batch: Measured,
        places: Indices,
        wildness: Floats,
        misfits_so_far: tuple[Floats, Floats],
        so_far: Verdict,
    ) -> None:
        """Put a larger set in place of the explanation so far, where it is worth its penalty."""
        misfit, excused = misfits_so_far
        # Search only where the misfit has room for one more fault above what noise would leave,
        # and could pay for all the added faults if they explained the whole of it.
        noise_left, penalty = (
            max(self._residuals - size * self._horizon, 0),
            self._calibration.penalty,
        )
        added = size - so_far.faulty.sum(axis=1)
        rows = np.flatnonzero((misfit > noise_left + penalty) & (misfit > added * penalty))
        if len(rows) == 0 or (sets := self._sets.of_size(size)) is None:
            return
        energy, coordinates = batch.energy[places[rows]], batch.coordinates(places[rows])
        misfits = energy[:, None] - sets.explained(coordinates)
        blurs, best = self._blur[sets.members].max(axis=1), misfits.argmin(axis=1)
        least, least_excused, near = self._plausible(misfits, energy, blurs, size, wildness[rows])
        price = least + added[rows] * penalty
        likely = price + LEAST_SLACK * energy < misfit[rows]
        so_far.suspect[rows[likely]] |= sets.holds[best[likely]]
        # What errors of the kernel could leave beside a large fault makes a suspect, but no more.
        better = price + self._calibration.slack * energy < misfit[rows]
        better &= price < excused[rows]
        rows, best, coordinates = rows[better], best[better], coordinates[better]
        misfit[rows], excused[rows] = least[better], least_excused[better]
        so_far.faulty[rows] = sets.holds[best]
        so_far.suspect[rows] = near[better] @ sets.holds
        so_far.size[rows] = np.nan
        for index in np.unique(best):
            chosen = best == index
            shares = sets.shares(index, coordinates[chosen])
            for place, channel in enumerate(sets.members[index]):
                so_far.size[rows[chosen], channel] = self._sizer.size(
                    int(channel), shares[:, place], batch.noise[places[rows[chosen]]]
                )
