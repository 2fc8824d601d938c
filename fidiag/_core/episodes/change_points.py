"""When a change in the features began, and whether it is still there."""

from dataclasses import dataclass

import numpy as np

from fidiag._core.checks import Floats, Indices
from fidiag._core.data.frames import FRAME, frame_after
from fidiag._core.episodes.history import History

# How many frames back a change from health is sought, and a recent one with its baseline.
_SLOW_REACH, _SUDDEN_REACH, _BASELINE = 320, 56, 80
# A fault dates itself to the sample if it multiplies the residual's energy by this.
_SHARP = 4.0
# A sudden change is dated by the features that show this share of the most evidence.
_LEADING = 0.7
# No feature counts as quieter than this share of its healthy variance.
_QUIET = 0.1
# The features that are followed are this share as plain as the plainest. The rows of other
# channels' soft sensors echo a fault for long, so they count this much less.
_FOLLOWED, _ECHO = 0.5, 0.3
# A mean of so many standard errors counts half.
_SURE = 2.0
# A fault counts as gone below this share of itself. Page's sum must reach so many variances of
# that share, within these bounds.
_GONE, _VARIANCES, _SUMS = 0.4, 10.0, (0.9, 50.0)
# The mean of so many frames is far from health at this many deviations.
_LATEST, _FAR = 3, 3.0


def onset_of(history: History, frame: int, *, sudden: bool, since: int) -> int:
    """The likeliest sample for a change that shows at this frame, and began `since` or later."""
    detection, reach = history.setup.detection, _SUDDEN_REACH + _BASELINE if sudden else _SLOW_REACH
    first = min(max(frame + 1 - reach, since // FRAME, history.first_frame), frame)
    features, weights = history.features(first, frame + 1, history.clean)
    if sudden and frame - first > 2:
        variance = history.frames.get("variance", first, frame + 1)
        signed, total = detection.features.signed, weights.sum(axis=0) + 1e-9
        features = features * np.sqrt(np.where(signed, variance, 1))
        features -= weights * features.sum(axis=0) / total
        # Each feature counts by the share of its own scatter that a step explains.
        features /= np.sqrt(np.sum(features**2, axis=0) / total + _QUIET * detection.deviation**2)
        changed = history.frames.get("changed", frame, frame + 1)[0]
        features *= changed >= _LEADING * changed.max()
        sums = np.cumsum(features[::-1], axis=0)[:-2][:_SUDDEN_REACH]
        counts = np.cumsum(weights[::-1], axis=0)[: len(sums)]
        counts = counts * (1 - counts / total) + 1e-3
    else:
        features = np.clip(features, -detection.cap, detection.cap) / detection.deviation
        sums, counts = np.cumsum(features[::-1], axis=0), np.arange(1.0, len(features) + 1)[:, None]
    sums = np.where(detection.features.signed, sums, np.maximum(sums, 0))
    age = 1 + int((sums**2 / counts).max(axis=1, initial=0).argmax())
    return max(sharpened(history, FRAME * (frame + 1 - age), FRAME * (frame + 1), 1), since)


def mean_and_error(features: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Each feature's mean over these frames, and the standard error of that."""
    count = np.maximum(weights.sum(axis=0), 1)
    mean = features.sum(axis=0) / count
    return mean, np.sqrt(np.sum((features - mean * weights) ** 2, axis=0)) / count


def _moved(history: History, frames: range, reference: Floats) -> tuple[Floats, Floats, Floats]:
    """Each feature's mean move, the error of that, and its size in healthy deviations."""
    detection = history.setup.detection
    features, weights = history.features(frames.start, frames.stop, 0)
    moves = np.clip(features - reference * weights, -detection.cap, detection.cap)
    move, error = mean_and_error(moves, weights)
    return move, error, np.where(detection.features.signed, abs(move), move) / detection.deviation


def sharpened(history: History, edge: int, now: int, sign: int) -> int:
    """The sample near an edge at which the residual's energy rises, or with sign −1 falls."""
    start, stop = max(edge - 2 * FRAME, 0), min(edge + 2 * FRAME, now)
    logs = np.log1p(history.samples.get("energy", start, stop))
    quiet, loud = (logs[:FRAME], logs[-FRAME:])[::sign]
    if stop - start <= FRAME or loud.mean() - quiet.mean() < np.log(_SHARP):
        return edge
    middle = min((loud.mean() + quiet.mean()) / 2, quiet.mean() + 2 * np.log(_SHARP))
    return start + int(np.argmin(np.append(0, np.cumsum(sign * (logs - middle)))))


@dataclass(eq=False)
class Cusum:
    """Page's test for the end of a fault, on the features that it has moved.

    With s the share of that move which a frame shows, g ← max(g + θ − s, 0). The fault was last
    seen where g was 0, and is over once g passes its limit.
    """

    chosen: Indices
    reference: Floats
    move: Floats
    cap: Floats
    #: In healthy deviations, that of the feature which it has moved most.
    size: float
    limit: float = 0.0
    total: float = 0.0

    @classmethod
    def of(
        cls, history: History, frames: range, reference: Floats, sensors: list[int], *, white: bool
    ) -> "Cusum | None":
        """From these frames of the fault, which lies on these `sensors`, if that is known."""
        detection = history.setup.detection
        features, weights = history.features(frames.start, frames.stop, 0)
        move, error, plain = _moved(history, frames, reference)
        # A random fault gives many features a mean by chance, which would soon be gone.
        plain *= 1 / (1 + (_SURE * error / np.maximum(np.abs(move), 1e-300)).clip(0, 1e3) ** 2)
        echoes = (detection.features.channel >= 0) & ~np.isin(detection.features.channel, sensors)
        ranks = plain * np.where(echoes, _ECHO, 1) * ~(detection.features.signed & white)
        if ranks.max(initial=0) <= 0:
            return None
        chosen = np.flatnonzero(ranks >= _FOLLOWED * ranks.max())
        size = float(plain[chosen].max())
        test = cls(chosen, reference[chosen], move[chosen], detection.cap[chosen], size)
        shares, judged = test._shares(features, weights)
        # Neighbouring frames err alike, so the fault's own scatter counts several times.
        scatter = 4 * np.sum((shares - judged) ** 2) / max(judged.sum(), 1)
        variance = max(size**-2, scatter if white or len(frames) > 2 * FRAME else 0)
        test.limit = float(np.clip(_VARIANCES * variance, *_SUMS))
        return test

    def is_masked(self, history: History, now: int) -> bool:
        """Whether the latest frames are still far from health, so that another may hide it."""
        stop = frame_after(now)
        frames = range(max(stop - _LATEST, history.first_frame), stop)
        plain = _moved(history, frames, np.zeros(1))[2]
        return bool(plain.max(initial=0) > max(_GONE * self.size, _FAR))

    def follow(self, features: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """g after each of the next frames, and how much of each was judged."""
        shares, judged = self._shares(features, weights)
        sums = self.total + np.cumsum(_GONE * judged - np.minimum(shares, 2))
        return sums - np.minimum(np.minimum.accumulate(sums), 0), judged

    def _shares(self, features: Floats, weights: Floats) -> tuple[Floats, Floats]:
        weights = weights[:, self.chosen]
        moves = np.clip(features[:, self.chosen] - self.reference * weights, -self.cap, self.cap)
        return (moves / self.move).mean(axis=1), weights.mean(axis=1)
