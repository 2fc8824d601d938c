"""From the streams' rows to a few features for each frame."""

from collections.abc import Sequence

import numpy as np

from fidiag._core.checks import Floats
from fidiag._core.data.frames import FRAME, frame_means
from fidiag._core.data.rounding import is_dithered
from fidiag._core.linalg import covariance, quantile, running_totals, whitener
from fidiag._core.model.reference import Stream
from fidiag._core.residuals.bank import Bank
from fidiag._core.residuals.streams import Rows

# A white row counts for no more than this many times its usual size.
_CLIP = 2.5
# Noise of this many steps averages a sensor's rounding out, or of the first if it flickers.
_FLICKERING_NOISE, _STEADY_NOISE = 0.8, 3.0
# In spreads: no curve that was learnt is right to better than this everywhere.
_CURVE_ERROR = 0.005
_VALUES_PER_PRODUCT = 2**17


class _Joint:
    """Rows that are whitened together.

    The features are their projections on the signature of each channel's bias, of each lesson and
    of each channel's gain, and then the log energy of each row.
    """

    def __init__(self, stream: Stream, bank: Bank, healthy: Rows, shifts: Floats) -> None:
        self._stream, self._used, self._lead = stream, bank.used, bank.lead
        rows = healthy.standardised[healthy.sound]
        self._white = whitener(covariance(rows, robust=True))
        white, width = _clipped(rows @ self._white), rows.shape[1]
        length = int(np.clip(len(white) // (20 * width), 1, 64))
        totals = running_totals(white)
        lasting = covariance(totals[length:] - totals[:-length], independent=len(white) / length)
        self._steady = stream.response.sum(axis=0).T @ self._white
        wanted = np.vstack([self._steady[bank.used], shifts @ self._white])
        self._directions = np.linalg.solve(lasting, wanted.T)
        self._directions /= np.maximum(np.linalg.norm(self._directions, axis=0), 1e-300)
        #: channel × row × lag. Where there are fewer lags than rows, each has `_axes` of its own.
        self._pulses = (stream.response[::-1].transpose(2, 0, 1) @ self._white)[bank.used].mT.copy()
        self._axes: Floats | None = None
        if 2 * len(stream.response) < width:
            axes, self._pulses = np.linalg.qr(self._pulses)
            self._axes = axes.mT.reshape(-1, width)
        self.signed = np.arange(len(wanted) + len(bank.used) + width) < len(wanted) + len(bank.used)
        self.channel = self.row = np.full(len(self.signed), -1)

    def of(self, rows: Rows, signals: Floats) -> Floats:
        white, each = rows.standardised @ self._white, FRAME // self._stream.stride
        energies, white = np.log1p(white * white), _clipped(white)
        parts = (white @ self._directions, self._along_gains(white, signals), energies)
        return np.concatenate([frame_means(part, each) for part in parts], axis=1)

    def energy(self, rows: Rows) -> Floats:
        """For each sample, that of the white row, as a multiple of its healthy mean."""
        white = rows.standardised @ self._white
        return np.repeat(np.vecdot(white, white) / white.shape[1], self._stream.stride)

    def slack(self, steps: Floats) -> Floats:
        rows = np.abs(self._steady).T @ steps
        along = np.abs(self._steady @ self._directions).T @ steps
        gains = np.full(len(self._used), np.linalg.norm(rows))
        return np.concatenate([along, gains, np.log1p(rows**2)])

    def _along_gains(self, white: Floats, signals: Floats) -> Floats:
        """The signature of a gain is the channel's own part in the rows."""
        (channels, axes, lags), stride = self._pulses.shape, self._stream.stride
        own = signals[:, self._used] if stride == 1 else frame_means(signals[:, self._used], stride)
        own = np.pad(own.T, ((0, 0), (max(lags - 1 - self._lead // stride, 0), 0)))
        recent = np.lib.stride_tricks.sliding_window_view(own, len(white), axis=1)[:, -lags:]
        found, rows = np.empty((channels, len(white))), white.T.copy()
        step = max(_VALUES_PER_PRODUCT // (channels * max(lags, axes)), 1)
        for first in range(0, len(white), step):
            some = slice(first, first + step)
            part, seen = self._pulses @ recent[..., some].copy(), rows[:, some]
            seen = seen if self._axes is None else (self._axes @ seen).reshape(part.shape)
            sizes = np.sqrt(1 + np.einsum("crt,crt->ct", part, part) / len(rows))
            found[:, some] = np.einsum("...rt,...rt->...t", part, seen) / sizes
        return found.T


class _Separate:
    """Rows that each stand for one channel.

    The features are each row, their projection on each lesson, and the log energy of each row.
    """

    def __init__(self, stream: Stream, bank: Bank, healthy: Rows, shifts: Floats) -> None:
        self._stream, rows = stream, healthy.standardised[healthy.sound]
        self._size = np.maximum(np.sqrt(np.mean(rows**2, axis=0)), 1e-9)
        width, lessons = len(self._size), (shifts / self._size).T
        lessons = lessons / np.maximum(np.linalg.norm(lessons, axis=0), 1e-300)
        self._directions = np.hstack([np.eye(width), lessons])
        self.signed = np.arange(2 * width + len(shifts)) < width + len(shifts)
        self.row = np.concatenate([np.arange(width), np.full(len(shifts), -1), np.arange(width)])
        self.channel = np.append(stream.channels, -1)[self.row]

    def of(self, rows: Rows, signals: Floats) -> Floats:
        scaled, each = rows.standardised / self._size, FRAME // self._stream.stride
        return frame_means(np.hstack([scaled @ self._directions, np.log1p(scaled**2)]), each)

    def slack(self, steps: Floats) -> Floats:
        rows = np.abs(self._stream.response.sum(axis=0)) @ steps
        rows = np.maximum(rows, 0 if self._stream.linear else _CURVE_ERROR) / self._size
        return np.concatenate([rows @ np.abs(self._directions), np.log1p(rows**2)])


class Features:
    """Those of all streams side by side, less their healthy means.

    `shifts` are, for each stream, lesson × row: how each taught fault moves the rows.
    """

    def __init__(self, bank: Bank, shifts: Sequence[Floats]) -> None:
        signals, healthy = bank.healthy
        self._parts = [
            (_Separate if stream.stands_in else _Joint)(stream, bank, rows, own)
            for stream, rows, own in zip(bank.streams, healthy, shifts, strict=True)
        ]
        self.signed = np.concatenate([np.empty(0, bool), *(part.signed for part in self._parts)])
        #: For each feature, its stream, and the channel that it stands for or −1.
        self.stream = np.repeat(np.arange(len(healthy)), [len(x.signed) for x in self._parts])
        self.channel = np.concatenate([np.empty(0, int), *(part.channel for part in self._parts)])
        self._strides = [stream.stride for stream in bank.streams]
        self._centre = np.zeros(len(self.signed))
        features, weights = self.of(healthy, signals)
        self._centre = features.sum(axis=0) / np.maximum(weights.sum(axis=0), 1)
        #: The features and weights of the held-out healthy rows.
        self.healthy = features - self._centre * weights, weights
        #: For each channel, its noise, and its rounding step where that does not average out.
        self.noise, self.coarse = _noise(bank), np.zeros(len(bank.rounding))
        if bank.learnt:
            dithered = is_dithered(bank.excerpt.values)
            noisy = (
                self.noise > np.where(dithered, _FLICKERING_NOISE, _STEADY_NOISE) * bank.rounding
            )
            self.coarse[bank.inputs :] = np.where(noisy | dithered, 0, bank.rounding)[bank.inputs :]
        # At rest, a rounded reading can be half a step out for ever.
        self.slack = np.concatenate([[], *(part.slack(self.coarse / 2) for part in self._parts)])

    def of(self, rows: Sequence[Rows], signals: Floats) -> tuple[Floats, Floats]:
        """frame × feature, and the share of each frame that could be judged."""
        if not rows:
            return np.empty((0, 0)), np.empty((0, 0))
        sound = [
            frame_means(each.sound[:, None], FRAME // stride)
            for each, stride in zip(rows, self._strides, strict=True)
        ]
        weights = np.concatenate(sound, axis=1)[:, self.stream]
        parts = [part.of(each, signals) for part, each in zip(self._parts, rows, strict=True)]
        features = np.concatenate(parts, axis=1) - self._centre * weights
        return features, weights

    def variance(self, rows: Sequence[Rows]) -> Floats:
        """frame × feature: that of the row which it stands for, or else its stream's mean."""
        found = []
        for part, each, stride in zip(self._parts, rows, self._strides, strict=True):
            own = frame_means(each.variance, FRAME // stride)
            own = np.column_stack([own, own.mean(axis=1)])
            found.append(own[:, part.row if own.shape[1] > 2 else np.full(len(part.row), -1)])
        return np.concatenate(found, axis=1) if found else np.empty((0, 0))

    def energy(self, rows: Sequence[Rows]) -> Floats | None:
        """For each sample, as a multiple of the healthy mean, by the first stream that can say."""
        pairs = zip(self._parts, rows, strict=True)
        return next((part.energy(each) for part, each in pairs if isinstance(part, _Joint)), None)


def _clipped(white: Floats) -> Floats:
    most = white.shape[1] * _CLIP**2
    return np.asarray(white * np.sqrt(most / np.maximum(np.vecdot(white, white), most))[:, None])


def _noise(bank: Bank) -> Floats:
    """In its quiet spells: a sensor's error of prediction, or else a channel's roughness."""
    values = bank.excerpt.values
    bends = np.diff(values, 2, axis=0, prepend=values[:2]) ** 2 / 6
    rough = np.sqrt(frame_means(bends))
    noise = np.array([_lower_quartile(column[np.isfinite(column)]) for column in rough.T])
    noise[bank.inputs :] = np.minimum(noise, bank.imputer.noise)[bank.inputs :]
    return np.asarray(noise * bank.learnt)


def _lower_quartile(values: Floats) -> float:
    return float(quantile(values, 0.25)) if len(values) else 0.0
