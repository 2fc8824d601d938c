"""Fill the holes in the signals from the past alone, and say how uncertain each value is."""

from typing import NamedTuple

import numpy as np

from fidiag._core.checks import Flags, Floats, Indices
from fidiag._core.data.frames import filled, run_lengths
from fidiag._core.model.reference import Stream

#: Nothing is known of a channel that has been blank for longer.
LONGEST_HOLE = 24


class Past(NamedTuple):
    #: The last signals, and how long each channel has been blank.
    signals: Floats
    blanks: Indices


class Imputer:
    """A blank input keeps its last value. A blank sensor gets the value of least residual.

    That is x = argmin ‖W·(r₀ + H·x)‖² + ‖(x − last) / σ‖², for a linear stream with whitener W and
    response H to the newest sample, where σ is how far the sensor moves in a sample.
    """

    def __init__(
        self, moves: Floats, inputs: int, stream: Stream | None = None, white: Floats | None = None
    ) -> None:
        self._moves, self._inputs, self._lags = np.maximum(moves, 1e-12), inputs, 1
        self._weights, self._offset = np.zeros((len(moves), 0)), np.zeros(0)
        if stream is not None and white is not None:
            self._lags, self._offset = len(stream.response), stream.offset @ white
            weights = stream.response[::-1].transpose(0, 2, 1).reshape(-1, len(white))
            self._weights = weights @ white
        self._newest = self._weights[-len(moves) :]

    @property
    def noise(self) -> Floats:
        """For each channel, the deviation of what the past and the others leave open."""
        return np.asarray((np.sum(self._newest**2, axis=1) + 1 / self._moves) ** -0.5)

    def impute(self, values: Floats, past: Past | None) -> tuple[Floats, Floats, Past]:
        """The signals, the variance of each, and the past to go on from."""
        width, holes = values.shape[1], np.isnan(values)
        if past is None:
            past = Past(np.zeros((1, width)), np.full(width, LONGEST_HOLE))
        before = past.signals[-self._lags :]
        if len(before) < self._lags:
            before = np.pad(before, ((self._lags - len(before), 0), (0, 0)), mode="edge")
        known = np.concatenate([before, filled(values, before[-1])])
        blanks, uncertainty = run_lengths(holes, ~holes, past.blanks), np.zeros(values.shape)
        if holes.any():
            uncertainty = np.minimum(self._moves * blanks**1.5, 2)
            sensors = holes & (blanks <= LONGEST_HOLE)
            sensors[:, : self._inputs] = False
            if len(self._offset) and sensors.any():
                self._estimate(known, uncertainty, sensors, holes)
            uncertainty[blanks > LONGEST_HOLE] = np.inf
        return known[self._lags :], uncertainty, Past(known[-self._lags :].copy(), blanks[-1])

    def _estimate(self, known: Floats, uncertainty: Floats, sensors: Flags, holes: Flags) -> None:
        gains: dict[bytes, tuple[Indices, Floats, Floats]] = {}
        ever = np.flatnonzero(holes.any(axis=1)).tolist()
        wanted = np.asarray(sensors.any(axis=1))
        for row in ever:
            now = known[self._lags + row]
            np.copyto(now, known[self._lags + row - 1], where=holes[row])
            if not wanted[row]:
                continue
            if (key := sensors[row].tobytes()) not in gains:
                blank = np.flatnonzero(sensors[row])
                newest = self._newest[blank]
                precision = newest @ newest.T + np.diag(1 / self._moves[blank])
                posterior = np.asarray(np.linalg.inv(precision), np.float64)
                gains[key] = blank, posterior @ newest, posterior.diagonal()
            blank, gain, variance = gains[key]
            window = known[row + 1 : self._lags + row + 1].ravel()
            now[blank] -= gain @ (window @ self._weights + self._offset)
            uncertainty[row, blank] *= variance / self._moves[blank]
