"""What a detector must do."""

import pickle
from dataclasses import replace
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from fidiag._api.events import events
from fidiag._api.fitting import fit
from fidiag._core.checks import Floats
from fidiag._core.isolation.setup import Setup
from fidiag._core.model.detectors import Frames
from fidiag.testing._records import HORIZON, record
from fidiag.testing._suite import Subject, Suite, require
from fidiag.testing._values import close, unchanged

SUITE = Suite()
_SAMPLES, _ONSET = 3000, 600


@cache
def _healthy() -> Frames:
    model = fit(record(0, _SAMPLES), horizon=HORIZON, detectors=())._model
    return Setup.of(model).detection.healthy


def _troubled() -> Frames:
    """With a step in every feature, and a reading that stands still."""
    frames = _healthy()[:150]
    step = (np.arange(len(frames)) >= 100)[:, None] * frames.cap
    signals = frames.signals.copy()
    signals[800:, -1] = np.median(signals[:, -1])
    return replace(frames, features=frames.features + step, signals=signals)


def _detect(detector: Any, learnt: Any, frames: Frames, state: Any = None) -> tuple[Floats, Any]:
    answer = detector.detect(learnt, frames, state)
    require(
        isinstance(answer, tuple) and len(answer) == 2,
        "detect() must return a pair: the evidence, and the state to go on from.",
    )
    evidence, own = np.asarray(answer[0], float), getattr(detector, "kind", None) is not None
    shapes = [frames.signals.shape] if own else [(len(frames),), frames.features.shape]
    allowed = " or ".join(map(str, shapes))
    require(evidence.shape in shapes, f"The evidence has shape {evidence.shape}. Give {allowed}.")
    require(np.isfinite(evidence).all(), "Some evidence is NaN or infinite. Guard each division.")
    require((evidence >= 0).all(), "Some evidence is negative. Let it begin at zero.")
    return evidence, answer[1]


@SUITE.check
def form(subject: Subject) -> None:
    """On healthy frames."""
    detector = subject.make()
    _detect(detector, detector.calibrate(_healthy()), _healthy())


@SUITE.check
def any_pieces(subject: Subject) -> None:
    """With the frames given in pieces, and the state pickled between them."""
    detector, frames = subject.make(), _troubled()
    learnt, state, parts = detector.calibrate(_healthy()), None, []
    for start, stop in pairwise([0, 1, 2, 37, 101, 102, len(frames)]):
        evidence, state = _detect(detector, learnt, frames[start:stop], state)
        state = pickle.loads(pickle.dumps(state))
        parts.append(evidence)
    require(
        close(np.concatenate(parts), _detect(detector, learnt, frames)[0]),
        "The evidence differs from that of one piece. Use only the past, and keep it in the state.",
    )


@SUITE.check
def changes_nothing(subject: Subject) -> None:
    """When it is run twice from one state."""
    detector, frames = subject.make(), _troubled()
    learnt = detector.calibrate(_healthy()[:])
    state = _detect(detector, learnt, frames[:120])[1]
    intact = unchanged((learnt, frames, state))
    _detect(detector, learnt, frames[120:], state)
    require(intact(), "It changed its state, its frames or what it learnt. Work on copies.")


@SUITE.check
def unjudged_frames(subject: Subject) -> None:
    """On frames in which nothing could be judged."""
    detector, frames = subject.make(), _healthy()[:60]
    zeros = np.zeros(frames.features.shape)
    blank = replace(frames, features=zeros, weights=zeros, signals=frames.signals * np.nan)
    learnt = detector.calibrate(_healthy())
    require(
        _detect(detector, learnt, blank)[0].max() <= _detect(detector, learnt, _healthy())[0].max(),
        "They are more evidence than any healthy frames. Count each by its weight.",
    )


@SUITE.check
def hears_a_fault_and_not_health(subject: Subject) -> None:
    """As the only detector of a model."""
    model = fit(record(0, _SAMPLES), horizon=HORIZON, detectors=[subject.configured()])
    data = record(1, 2 * _ONSET)
    require(
        events(model.diagnose(data)).empty,
        "It raises an episode on healthy data. Its evidence must not grow while all is well.",
    )
    # What one that reads a channel's own log should hear, only its author knows.
    if getattr(subject.make(), "kind", None) is None:
        data["y"][_ONSET:, 1] += float(data["y"][:, 1].std())
        require(
            not events(model.diagnose(data)).empty,
            "It misses a plain bias. Its evidence must rise far above that of health.",
        )
