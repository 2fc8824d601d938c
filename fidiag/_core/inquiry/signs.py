"""What the next samples say about an open case: whether it is there, over, or another fault."""

from dataclasses import replace

import numpy as np

from fidiag._core.baseline.reader import rows_with
from fidiag._core.baseline.soft import FRAME
from fidiag._core.checks import Flags, Floats, Indices
from fidiag._core.inquiry.case import Case
from fidiag._core.inquiry.listener import Listener
from fidiag._core.model.model import Model

# A plant gets this many samples to recover from a frozen sensor.
_RECOVERY = 512
# A fault that raises alarms would show with an error of this many spreads, however much larger it
# has been. A controller that winds up against a stuck valve makes it far larger.
_PLAIN = 0.5


class Signs:
    """One row a sample, each as if nothing had been decided since the first."""

    def __init__(self, model: Model, listener: Listener, case: Case, start: int, stop: int) -> None:
        assert model.hearing is not None
        self._case, self._listener, self._span = case, listener, (start, stop)
        self.samples = samples = np.arange(start, stop)
        self._frames = (samples + 1) // FRAME - start // FRAME
        clues, share = listener.clues(start // FRAME, stop // FRAME)
        self._sums = case.trail.follow(clues, share * self._showing())
        shown = case.trail.shows(self._sums)[self._frames]

        alarms = listener.loud(start, stop) if case.alarmed else listener.busy(start, stop)
        self._last_alarm = _latest(alarms, samples, case.last_alarm)
        # Clues lag by a frame or two, so they must not prolong what alarms have dated.
        shown &= samples - self._last_alarm > 3 * FRAME
        signs: Flags = alarms | shown | (samples == case.opened)
        still = [model.channels.index(name) for name in case.finding.frozen]
        repeats = listener.tape.get("repeats", start, stop)[:, still]
        same_run = np.logical_and.accumulate(repeats >= FRAME) & (case.last_heard >= start - 1)
        self.heard: Flags = np.asarray(same_run.any(axis=1)) if still else signs
        self.last_heard = _latest(self.heard, samples, case.last_heard)

        quiet = listener.quiet(start, stop)
        self._quiet = _latest(self.heard | signs, quiet, case.quiet)
        # Alarms that stop, with the clues, end a fault at once. A faint one must prove its end.
        cold = ~case.trail.shows(self._sums) if case.alarmed else case.trail.is_cold(self._sums)
        # A case that can be resumed need not wait as long.
        pause = model.horizon * (2 if model.hearing.linear or still else 1)
        self.over: Flags = cold[self._frames] & (quiet - self._quiet > pause)
        if still:
            self.over |= samples - self.last_heard > _RECOVERY

        frozen = listener.frozen(start - 1, stop)
        frozen[:, case.frozen] = False
        self.froze: Flags = rows_with(frozen[1:] & ~frozen[:-1]) & (samples > case.opened)
        self._since, self._dissent = self._dissenting(model)
        self.challenged: Flags = self._dissent >= case.patience

    def advance(self, row: int) -> None:
        """Bring the case up to this row."""
        case = self._case
        case.trail = replace(case.trail, sums=self._sums[self._frames[row]])
        case.quiet = int(self._quiet[row])
        case.last_heard, case.last_alarm = int(self.last_heard[row]), int(self._last_alarm[row])
        case.dissent = int(self._since[row]), int(self._dissent[row])

    def _showing(self) -> Floats:
        """frame × 1: whether the fault would show. A valve stuck where it is wanted does not."""
        repair, (start, stop) = self._case.finding.repair, (at // FRAME for at in self._span)
        if repair is None or not repair.slope:
            return np.ones((stop - start, 1))
        values = self._listener.tape.get("values", start * FRAME, stop * FRAME)
        error = repair.slope * values[:, self._listener.used[repair.channel]] + repair.offset
        power = np.mean(error.reshape(-1, FRAME) ** 2, axis=1, keepdims=True)
        usual = np.mean(repair.error[repair.onset :] ** 2) / 2
        return np.asarray(1.0 * (power > (min(usual, _PLAIN**2) if self._case.alarmed else usual)))

    def _dissenting(self, model: Model) -> tuple[Indices, Indices]:
        """The first and the number of the alarms on end that rule the verdict out."""
        case, listener, (start, stop) = self._case, self._listener, self._span
        blamed = model.among(case.finding.channels)
        if case.alarmed and not blamed.any():
            return 0 * self.samples, 0 * self.samples
        loud, tape = listener.loud(start, stop), listener.tape
        agrees = loud & blamed.any() & tape.get("suspect", start, stop)[:, blamed].all(axis=1)
        agrees &= tape.get("faulty", start, stop).sum(axis=1) == blamed.sum()
        against = loud & ~agrees & ~(self.heard & bool(case.finding.frozen))
        # Stray alarms must not add up over a long case.
        paused = tape.get("loud", start - model.horizon, stop - model.horizon) == tape.get(
            "loud", start, stop
        )
        counts = case.dissent[1] + np.cumsum(against)
        counts -= np.maximum.accumulate(counts * (agrees | paused))
        return _latest(against & (counts == 1), self.samples, case.dissent[0]), counts


def _latest(flags: Flags, rising: Indices, before: int) -> Indices:
    """For each row, the value at the last flag."""
    return np.maximum.accumulate(np.where(flags, rising, before))
