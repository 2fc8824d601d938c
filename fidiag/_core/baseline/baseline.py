"""All that is known of a healthy plant beside its kernel, and how it is learnt."""

from dataclasses import dataclass

import numpy as np

from fidiag._core.baseline.ears import Ears
from fidiag._core.baseline.loops import SMOOTH, held_sensors, jitters, twins
from fidiag._core.baseline.predictor import Predictor
from fidiag._core.baseline.reader import (
    Reader,
    Residuals,
    briskness,
    clear_of,
    filled,
    frame_means,
    frames_of,
    rows_with,
    spare_holes,
    spoilt_frames,
    whole_windows,
)
from fidiag._core.baseline.ridge import FOLDS
from fidiag._core.baseline.scales import LEVELS, scale_covariances
from fidiag._core.baseline.soft import FRAME, MEMORIES, SoftSensors, boxed, linear_error
from fidiag._core.baseline.stillness import Stillness, rounding_steps
from fidiag._core.checks import Flags, Floats, Indices, in_one_layout
from fidiag._core.data.folds import Shaking
from fidiag._core.data.signals import Block
from fidiag._core.linalg import quantile
from fidiag._core.threads import Mapper, alongside

#: With fewer whole windows than this, nothing can be said about longer spans.
LEAST_WINDOWS = 200
_LEAST_FRAMES = 25
# A short log understates the range, by about this many spreads over the root of its frames.
_UNSEEN_RANGE = 8
# The predictor reaches past the longest dead time. Its width and the soft sensors' bound the work.
_MOST_LAGS, _MOST_COLUMNS, _MOST_BOXES = 128, 600, 200
# Frames are taken at further offsets until there are about this many.
_ROWS = 2000
# A longer memory must lower the soft sensors' error by this share, and fit into most records.
_WORTH, _FITTING = 0.1, 0.75


@dataclass(frozen=True, eq=False)
class Baseline:
    """Its parts work on (value − centre) / spread."""

    centre: Floats
    spread: Floats
    reader: Reader
    #: None where nothing was learnt from data, so that only alarms are heard.
    ears: Ears | None
    stillness: Stillness
    #: What `scale_covariances` gives for the fast errors, and its diagonals for the slow ones.
    fast_scales: Floats
    slow_scales: Floats
    #: The healthy range of each channel's frames.
    bounds: Floats
    #: By how much a longer log might widen that.
    unseen: float
    #: For each input, whether it answers the sensors from sample to sample.
    reactive: Flags
    #: For each input, the sensor that it answers most, or −1.
    held: Indices
    #: For each input, whether that sensor fixes its moves, as at a set point that stood still.
    locked: Flags
    #: For each channel, False if it is a sensor whose changes no other sensor follows closely.
    confirmed: Flags
    #: For each channel, the reactive input whose changes it follows closely, or −1.
    mirrored: Indices
    #: For each input, whether it moved briskly, so that its fast effect is well known.
    lively: Flags

    def __post_init__(self) -> None:
        in_one_layout(self)

    @classmethod
    def of_kernel(
        cls, kernel: Floats, centre: Floats, spread: Floats, feedback: Flags
    ) -> "Baseline":
        """For a kernel on scaled values whose healthy residual is white, with unit variance."""
        predictor = Predictor.of_kernel(kernel, len(feedback))
        width, endless = len(predictor.offset), np.full(len(centre), np.inf)
        bounds = np.array([-endless, endless])
        never = np.full(len(centre), 2**62)
        stillness = Stillness(np.zeros(len(centre)), never, np.zeros(len(centre), bool), bounds)
        white = np.broadcast_to(np.eye(width), (2, LEVELS, width, width))
        reader, held = (
            Reader(predictor, None, endless, np.zeros(len(centre), np.intp)),
            np.full(len(feedback), -1),
        )
        return cls(
            centre,
            spread,
            reader,
            None,
            stillness,
            white,
            np.empty((2, 0, 0)),
            bounds,
            0.0,
            feedback,
            held,
            held >= 0,
            np.ones(len(centre), bool),
            np.full(len(centre), -1),
            np.ones(len(feedback), bool),
        )

    @classmethod
    def fit(
        cls, healthy: Block, spread: Floats, horizon: int, feedback: Flags, mapper: Mapper = map
    ) -> "Baseline | None":
        """`feedback` marks the inputs that are known to follow the outputs."""
        lags = max(min(horizon, _MOST_LAGS, _MOST_COLUMNS // len(spread)), 2)
        if healthy.whole_windows(lags).sum() < LEAST_WINDOWS:
            return None
        centre = np.nanmean(healthy.values, axis=0)
        logged = end_to_end(Block((healthy.values - centre) / spread, healthy.fresh))
        holes, shaking = np.isnan(logged), Shaking.of(logged, len(feedback))
        reactive = feedback | shaking.answering | jitters(logged[:, : len(feedback)])
        fold = shaking.folds(~rows_with(holes), FOLDS)
        values = filled(logged, np.zeros(len(centre)))

        sound = np.append(np.zeros(lags - 1, bool), whole_windows(holes, lags))
        fast = np.zeros((len(values), len(centre) - len(feedback)))

        def predict() -> tuple[Predictor, Floats]:
            predictor, errors = Predictor.fit(
                values, lags, np.flatnonzero(sound), fold[sound], ~reactive
            )
            fast[sound] = errors
            return predictor, errors

        with alongside(mapper) as start:
            predicted, fast_scales = start(predict), start(lambda: scale_covariances(fast, sound))
            steps, spare = rounding_steps(logged), spare_holes(values)
            whole = ~spoilt_frames(holes, spare)
            cut = values.reshape(-1, FRAME, len(centre))[whole if whole.any() else slice(None)]
            reach = quantile(np.ptp(cut.transpose(1, 0, 2).copy(), axis=0), 0.999) + steps
            if reactive.any():
                predicted()  # only a loop's soft sensors must wait for the fast errors
            held, locked = held_sensors(values, fast, sound, reactive)
            # What ties a locked command to its sensor is the controller, which no fault breaks.
            allowed = ~np.eye(len(centre), dtype=bool)
            allowed[np.flatnonzero(locked), held[locked]] = False
            soft, slow, doubt, slow_sound = _soft_sensors(
                values, holes, fold, reach, allowed & allowed.T
            )
            slow_scales = np.empty((2, 0, 0))
            if soft is not None:
                slow_scales = scale_covariances(slow / doubt, slow_sound).diagonal(axis1=2, axis2=3)
            frames, lively = frame_means(cut), briskness(values)[: len(feedback)] >= SMOOTH
            confirmed, mirrored = twins(frames, reactive)
            predictor, errors = predicted()
            found = Residuals(fast, sound, slow, doubt, slow_sound)
            reader = Reader(predictor, soft, reach, spare)
            stillness = Stillness.fit(logged, steps, errors)
            led_in = np.pad(values, ((reader.context, 0), (0, 0)))
            ears = Ears.fit(found, led_in, reader, stillness.steps, reactive)
        return cls(
            centre,
            spread,
            reader,
            ears,
            stillness,
            fast_scales(),
            slow_scales,
            np.array([frames.min(axis=0), frames.max(axis=0)]),
            _UNSEEN_RANGE / len(frames) ** 0.5,
            reactive,
            held,
            locked,
            confirmed,
            mirrored,
            lively,
        )


def end_to_end(block: Block) -> Floats:
    """The records in whole frames, with a frame of holes before each."""
    records = np.split(block.values, np.flatnonzero(block.fresh[1:]) + 1)
    return np.vstack(
        [
            np.pad(part, ((FRAME, -len(part) % FRAME), (0, 0)), constant_values=np.nan)
            for part in records
        ]
    )


def _soft_sensors(
    values: Floats, holes: Flags, fold: Indices, reach: Floats, allowed: Flags
) -> tuple[SoftSensors | None, Floats, Floats, Flags]:
    """The soft sensors with the best memory, and their held-out residuals for each frame."""
    spare = spare_holes(values)
    spoilt = spoilt_frames(holes, spare)
    count = int((~spoilt).sum())
    offsets = range(0, FRAME, max(FRAME >> int(np.log2(max(_ROWS / max(count, 1), 1))), 1))

    framings = [
        (offset, frames_of(values[offset:], reach), spoilt_frames(holes[offset:], spare))
        for offset in offsets
    ]

    def rows(edges: Indices, memory: int) -> tuple[Floats, Indices]:
        boxes, folds = [], []
        for offset, frames, bad in framings:
            clear = clear_of(bad, memory)
            boxes.append(boxed(frames, edges)[memory - edges[-1] :][clear])
            folds.append(fold[offset + FRAME * memory - 1 :: FRAME][clear])
        return np.concatenate(boxes), np.concatenate(folds)

    least = max(_FITTING * count, _LEAST_FRAMES)
    memories = [
        np.array(edges)
        for edges in MEMORIES
        if clear_of(spoilt, edges[-1]).sum() >= least
        and (len(edges) - 1) * values.shape[1] <= _MOST_BOXES
    ]
    if not memories or values.shape[1] < 2:
        nothing = np.empty((len(spoilt), 0))
        return None, nothing, nothing, np.zeros(len(spoilt), bool)
    edges, needed = memories[0], np.inf
    for memory in memories:
        needed -= _WORTH
        misfit = linear_error(*rows(memory, memories[-1][-1]), needed)
        if misfit < needed:
            edges, needed = memory, misfit
    soft, errors, doubts = SoftSensors.fit(*rows(edges, edges[-1]), edges, count, allowed)
    sound = np.append(np.zeros(soft.memory - 1, bool), clear_of(spoilt, soft.memory))
    slow, doubt = np.zeros((len(sound), values.shape[1])), np.ones((len(sound), values.shape[1]))
    slow[sound], doubt[sound] = errors[: sound.sum()], doubts[: sound.sum()]
    return soft, slow, doubt, sound
