"""Run a stream, and find what a fault adds to its rows."""

from typing import Any, NamedTuple

import numpy as np

from fidiag._core.checks import Flags, Floats
from fidiag._core.data.frames import frame_means
from fidiag._core.data.signals import windows
from fidiag._core.model.reference import Stream


class Rows(NamedTuple):
    """A stream's residuals, one row for each stride."""

    values: Floats
    #: The factor on the healthy variance of each value, or of each whole row.
    variance: Floats
    #: Whether the row can be judged.
    sound: Flags

    @property
    def standardised(self) -> Floats:
        return np.asarray(self.values * (self.sound[:, None] / np.sqrt(self.variance)))


def rows_of(
    stream: Stream, signals: Floats, lead: int, state: Any = None, faults: Floats | None = None
) -> tuple[Floats, Floats | None, Any]:
    """The rows, any variances and the next state, for the signals after the first `lead`.

    Those lead in a filter that has no state yet. `faults` are the process faults that it expects.
    """
    if stream.filter is None:
        return convolved(stream.response, signals, lead) + stream.offset, None, None
    if state is not None:
        signals, lead = signals[lead:], 0
    own = signals[:, stream.channels] + stream.shift
    own = own if faults is None else np.hstack([own, faults[-len(own) :]])
    rows, variance, state = stream.filter.run_with_variance(own, state, stream.stride)
    first = lead // stream.stride
    if stream.projection is not None:
        rows = rows @ stream.projection
        variance = variance if variance is None else variance.mean(axis=1, keepdims=True)
    return rows[first:], variance if variance is None else variance[first:], state


def convolved(response: Floats, signals: Floats, lead: int) -> Floats:
    """Σ response[lag]·signals[k − lag], for the rows after the first `lead`."""
    lags, rows, _ = response.shape
    if lags > lead + 1:
        signals, lead = np.pad(signals, ((lags - 1 - lead, 0), (0, 0))), lags - 1
    recent = np.ascontiguousarray(windows(signals[lead + 1 - lags :], lags))
    return np.asarray(recent @ response[::-1].transpose(0, 2, 1).reshape(-1, rows))


def signatures(stream: Stream, channel: int, errors: Floats) -> Floats:
    """error × stride × row: what each error in one channel's log adds to the rows."""
    return np.asarray(lagged_errors(stream, errors) @ stream.response[::-1, :, channel].copy())


def lagged_errors(stream: Stream, errors: Floats) -> Floats:
    """error × stride × lag, with the oldest lag first."""
    lags = len(stream.response)
    if stream.stride > 1:
        errors = frame_means(errors.T, stream.stride).T
    padded = np.zeros((len(errors), lags - 1 + errors.shape[1]))
    padded[:, lags - 1 :] = errors
    recent = np.ndarray((*errors.shape, lags), float, padded, 0, (*padded.strides, padded.itemsize))
    return recent.copy()
