"""The recent past of one record: its signals, their features and the evidence in them."""

from typing import Any

import numpy as np

from fidiag._core.checks import Flags, Floats, Indices
from fidiag._core.data.frames import FRAME, filled, run_lengths
from fidiag._core.data.rounding import decimal_steps
from fidiag._core.episodes.episode import patience_with_blanks
from fidiag._core.isolation.setup import Setup
from fidiag._core.isolation.stretch import Stretch
from fidiag._core.model.model import Model
from fidiag._core.residuals.imputation import Past
from fidiag._core.ring_buffer import RingBuffer

#: In spreads. Beyond this a value is as wrong as it can be, and its squares must stay finite.
WILDEST = 1e9
#: How many samples back a test can look.
KEPT = 5200
# The longest lead of any bank, and the frames that are read again when the channels change.
_LEAD, _REREAD = 512, 192
# In spreads.
_USELESS_STEP = 0.5


class History:
    """Samples are numbered from the start of the record, and frames likewise.

    `samples` holds the scaled `values`, any coarser rounding `steps` than in health, the
    imputed `signals` with their `uncertainty`, the
    `energy` of the residual, and `runs`: for each sort of run, the evidence on each channel.
    `frames` holds the `features`, `weights` and `variance`, how far each channel is `outside` its
    range, and the evidence against the `healthy` data and against the `recent` past. `changed` is
    the latter for each feature.
    """

    def __init__(self, model: Model, before: "History | None" = None) -> None:
        """A run of equal readings goes on from the record `before`, as it does across a hole."""
        width = len(model.scale)
        self.used: Indices = np.arange(width)
        self.attach(model)
        self._lead = max(_LEAD, self.setup.bank.lead)
        self.samples = RingBuffer(KEPT + self._lead, -self._lead)
        self._extend(
            np.full((self._lead, width), np.nan), np.zeros((self._lead, len(self.kinds), width))
        )
        self.samples.get("uncertainty", -self._lead, 0)[:] = np.inf
        self._blanks: Indices = np.zeros(width, np.intp)
        self._run_states: list[Any] = [None] * (len(self.kinds) - 2)
        if before is not None:
            self._run_states = before._run_states
        self._decades: Floats = np.full(width, np.inf)
        self._last: Floats = np.full(width, np.nan)
        #: No stream may rest on a sample before this one.
        self.clean = 0
        self._begin(0)

    def attach(self, model: Model) -> None:
        self._model, self._whole, self.setup = model, Setup.of(model), Setup.of(model, self.used)
        #: The kind of fault that each sort of run proves.
        proved = (str(each.kind) for each in self._whole.detection.of_channels)
        self.kinds = ["missing", *proved, "frozen"]
        #: The last sort is mere repeats. It is never above 1, so it only follows what a test found.
        self.still = len(self.kinds) - 1

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | dict.fromkeys(("_model", "_whole", "setup"))

    def add(self, values: Floats) -> None:
        """Whole frames, in the user's units."""
        model, detection, holes = self._model, self._whole.detection, np.isnan(values)
        steps, self._decades = decimal_steps(values, model.scale, self._decades)
        steps = np.repeat(np.where(steps > self._whole.coarser, steps, 0), FRAME, axis=0)
        values = np.clip((values - self._whole.reference.centre) / model.scale, -WILDEST, WILDEST)
        # A row without any value is a gap in the log, and no sign of a missing channel.
        blanks = run_lengths(holes & ~holes.all(axis=1, keepdims=True), ~holes, self._blanks)
        runs, self._blanks = [blanks / (patience_with_blanks(model.horizon) - 0.5)], blanks[-1]
        nothing = np.empty((len(values) // FRAME, 0))
        frames = detection.frames(nothing, nothing, values)
        for at, each in enumerate(detection.of_channels):
            evidence, self._run_states[at] = each.run(frames, self._run_states[at])
            runs.append(evidence * self._whole.measured * (steps <= detection.features.noise))
        held = np.vstack([self._last, filled(values, self._last)])
        runs.append(held[1:] == held[:-1])
        self._last = held[-1]
        self._extend(values, np.stack(runs, axis=1), steps)
        self._analyse()

    def too_coarse(self, start: int, stop: int) -> Flags:
        """frame × channel: whether an export has rounded away nearly all that it showed in health.

        An export rounds several channels. One alone that jumps between round values is a fault.
        """
        steps = self.samples.get("steps", FRAME * start, FRAME * stop)[::FRAME]
        return np.asarray((steps > _USELESS_STEP) & ((steps > 0).sum(axis=1, keepdims=True) > 1))

    def use(self, used: Indices, frame: int) -> None:
        """Go on with these channels, as if they had been used for a while before this frame."""
        self.used = used
        self.attach(self._model)
        self._begin(max(frame - _REREAD, 0))
        self._analyse()

    def restart(self, reference: str, frame: int, decided: int) -> None:
        """From this frame, the detectors against the "healthy" data or "recent" past begin afresh.

        The evidence of the frames that are `decided` stays as it was.
        """
        first = max(min(frame, decided), self.first_frame)
        evidence = self.frames.get(reference, first, max(decided, first)).copy()
        for at, each in enumerate(self.setup.detection.detectors):
            if each.recent == (reference == "recent"):
                self._states[at] = None
        self._detect(max(frame, self.first_frame), [reference])
        self.frames.get(reference, first, max(decided, first))[:] = evidence

    def features(self, start: int, stop: int, clean: int) -> tuple[Floats, Floats]:
        """Those of these frames and their weights, but for any that rest on what is not `clean`."""
        features, weights = (self.frames.get(name, start, stop) for name in ("features", "weights"))
        memories = self.setup.memories
        if FRAME * start >= clean + memories.max(initial=0) or not clean:
            return features, weights
        kept = FRAME * np.arange(start + 1, stop + 1)[:, None] >= clean + memories + FRAME // 2
        return features * kept, weights * kept

    def stretch(
        self, start: int, stop: int, hints: list[int], clean: int, baseline: int = 0
    ) -> Stretch:
        """`start` begins a frame. The stretch ends with the last whole frame before `stop`."""
        stop, first = max(stop // FRAME * FRAME, start + FRAME), start - self.setup.bank.lead
        values, signals, uncertainty = (
            self.samples.get(name, first, stop).copy()
            for name in ("values", "signals", "uncertainty")
        )
        uncertainty[: max(clean - first, 0)] = np.inf
        moved = np.abs(values - signals[-1]) > 0
        repeats = np.where(moved.any(axis=0), moved[::-1].argmax(axis=0), len(moved)) - 1
        repeats[
            self.samples.get("steps", stop - 1, stop)[0] > self._whole.detection.features.noise
        ] = 0
        # Where several sensors have come to rest, the plant has stopped, and repeats prove nothing.
        resting = repeats > self.setup.healthy_repeats(signals[-1]) + FRAME
        repeats *= (resting & self.setup.measured).sum() <= 2
        hints = [min(max(hint, clean, start), stop - 1) - start for hint in hints]
        return Stretch(self.setup, signals, uncertainty, repeats, hints, max(baseline - start, 0))

    def _extend(self, values: Floats, runs: Floats, steps: Floats | float = 0.0) -> None:
        zeros = np.zeros(values.shape)
        self.samples.extend(
            values=values,
            steps=zeros + steps,
            signals=zeros,
            uncertainty=zeros,
            energy=zeros[:, 0],
            runs=runs,
        )

    def _begin(self, frame: int) -> None:
        self.first_frame, self.frames = frame, RingBuffer(KEPT // FRAME, frame)
        self._states: list[Any] = [None] * len(self.setup.detection.detectors)
        self._streams: list[Any] | None = None
        self._past: Past | None = None
        if frame:
            self._impute(FRAME * frame - self.setup.bank.lead, FRAME * frame)

    def _impute(self, start: int, stop: int) -> None:
        values, get = self.samples.get("values", start, stop), self.samples.get
        signals, uncertainty, self._past = self.setup.bank.imputer.impute(values, self._past)
        # Rounding errors last, and so count for far more than their variance of step² / 12.
        uncertainty = np.maximum(uncertainty, 4 * get("steps", start, stop) ** 2)
        get("signals", start, stop)[:], get("uncertainty", start, stop)[:] = signals, uncertainty
        if not start:
            get("signals", -self._lead, 0)[:] = signals[0]

    def _analyse(self) -> None:
        """Give the features of the samples that have none yet."""
        bank, features, first = self.setup.bank, self.setup.detection.features, self.frames.stop
        start, stop, get = FRAME * first, self.samples.stop, self.samples.get
        self._impute(start, stop)
        signals = get("signals", start - bank.lead, stop)
        uncertainty = get("uncertainty", start - bank.lead, stop)
        holes = np.isnan(get("values", start, stop))
        rows, self._streams = bank.run(signals, uncertainty, self._streams)
        found, weights = features.of(rows, signals)
        if (energy := features.energy(rows)) is not None:
            get("energy", start, stop)[:] = energy
        none = np.zeros((stop - start) // FRAME)
        shape = (len(none), found.shape[1])
        known = {"features": found, "weights": weights, "variance": features.variance(rows)}
        self.frames.extend(
            **{name: each.reshape(shape) for name, each in known.items()},
            outside=self.setup.outside(signals[bank.lead :], uncertainty[bank.lead :], holes),
            healthy=none,
            recent=none,
            changed=np.zeros(shape),
        )
        self._detect(first, ["healthy", "recent"])

    def _detect(self, start: int, references: list[str]) -> None:
        detection, stop = self.setup.detection, self.frames.stop
        if start >= stop:
            return
        values = self.samples.get("values", FRAME * start, FRAME * stop)
        variance = self.frames.get("variance", start, stop)
        frames = detection.frames(*self.features(start, stop, self.clean), values, variance)
        for name in references:
            evidence = np.zeros((stop - start, 1))
            for at, each in enumerate(detection.detectors):
                if each.recent == (name == "recent"):
                    own, self._states[at] = each.run(frames, self._states[at])
                    evidence = np.maximum(evidence, own)
            self.frames.get(name, start, stop)[:] = evidence.max(axis=1)
            if name == "recent":
                self.frames.get("changed", start, stop)[:] = evidence
