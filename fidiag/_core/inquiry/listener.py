"""The recent past of one record, and the sustained evidence in it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fidiag._core.baseline.ears import SPANS, span_sums
from fidiag._core.baseline.reader import filled, rows_with
from fidiag._core.baseline.soft import FRAME, MEMORIES
from fidiag._core.checks import Flags, Floats, Indices
from fidiag._core.episodes.alarms import least_alarms, vote
from fidiag._core.episodes.episode import Episode, Rows
from fidiag._core.inquiry.stretch import Stretch
from fidiag._core.model.model import Model
from fidiag._core.tape import Tape

#: In spreads. Beyond this a value is as wrong as it can be, and its squares must stay finite.
WILDEST = 1e9
#: How many samples back a review can look.
KEPT = 5200
#: How far a decision may lag behind the samples that were added.
MOST_UNDECIDED = 256
# A still sensor's soft sensor has moved at this many deviations, if a lasting error that large
# would be heard within this span.
_MOVED, _MOVED_SPAN = 5.0, 4


class Listener:
    """Samples are numbered from the start of the record, and frames likewise.

    The `tape` holds for each sample its scaled `values` with their `holes` filled, the runs of
    `blanks` and `repeats`, and the running numbers of `loud` alarms and of `quiet` samples.
    """

    def __init__(self, model: Model) -> None:
        self.used = np.arange(len(model.layout.channels))
        self.attach(model)
        self._least = least_alarms(model.horizon)
        self._run = self._least * (1 if self._hearing.linear else 2)
        self.lead = max(FRAME * MEMORIES[-1][-1], 2 * self._run) + FRAME
        self.tape = Tape(KEPT + MOST_UNDECIDED + self.lead, -self.lead)
        wide, hypotheses = (self.lead, len(model.layout.channels)), (self.lead, len(model.channels))
        self.tape.extend(
            values=np.zeros(wide),
            holes=np.ones(wide, bool),
            blanks=np.zeros(wide, np.int32),
            repeats=np.zeros(wide, np.int32),
            loud=np.zeros(self.lead, np.intp),
            quiet=np.zeros(self.lead, np.intp),
            faulty=np.zeros(hypotheses, bool),
            suspect=np.zeros(hypotheses, bool),
            size=np.zeros(hypotheses),
        )
        self.restart(0, 0, self.used)

    def attach(self, model: Model) -> None:
        assert model.hearing is not None
        self._model: Model = model
        self._hearing = model.hearing
        self.baseline = self._hearing.among(tuple(self.used.tolist()), model.horizon)
        self.ears = self.baseline.ears if self.baseline else None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | dict.fromkeys(("_model", "_hearing", "baseline", "ears"))

    def add(self, values: Floats, found: Rows) -> None:
        whole, tape = self._hearing.baseline, self.tape
        before, blanks, repeats, louds, quiets = tape.last(
            "values", "blanks", "repeats", "loud", "quiet"
        )
        holes = np.isnan(values)
        values = (values - whole.centre) / whole.spread
        if np.count_nonzero(np.abs(values) > WILDEST):
            values = np.clip(values, -WILDEST, WILDEST)
        if np.count_nonzero(holes):
            values = filled(values, before)
            # A row without any value is a gap in the log, and no sign of a missing channel.
            blanks = _counted_between(holes & ~holes.all(axis=1, keepdims=True), ~holes, blanks)
        else:
            blanks = np.zeros(holes.shape, np.int32)
        same = values == np.concatenate([before[None], values[:-1]])
        if np.count_nonzero(same):
            repeats = _counted_between(same & ~holes, ~same & ~holes, repeats)
        else:
            repeats = np.zeros(holes.shape, np.int32)
        loud = found["statistic"] > self._hearing.loud
        tape.extend(
            values=values,
            holes=holes,
            blanks=blanks,
            repeats=repeats,
            loud=louds + loud.cumsum(),
            quiet=quiets + (found["valid"] & ~loud).cumsum(),
            faulty=found["faulty"],
            suspect=found["suspect"],
            size=found["size"],
        )

    def at(self, name: str, sample: int) -> NDArray[Any]:
        return np.asarray(self.tape.get(name, sample, sample + 1)[0])

    def restart(self, now: int, clean: int, used: Indices) -> None:
        """Listen afresh from `now`, to these channels, and forget all that came before `clean`."""
        self.used, self.clean = used, clean
        self.attach(self._model)
        self._first = now // FRAME
        #: Running totals of the clues, of how much was heard of each, and the loudness, at the
        #: start of each frame.
        self.frames = Tape(KEPT // FRAME + SPANS[-1], self._first)
        nothing = np.zeros((1, len(self.ears.centre) if self.ears else 0))
        self.frames.extend(totals=nothing, heard=nothing, loudness=np.zeros(1))

    def hear(self, stop: int) -> None:
        """Take in the frames that end by this sample."""
        first, count = self.frames.stop - 1, stop // FRAME - self.frames.stop + 1
        if count <= 0:
            return
        if self.baseline is None or self.ears is None:
            self.frames.extend(
                totals=np.empty((count, 0)), heard=np.empty((count, 0)), loudness=np.zeros(count)
            )
            return
        values, holes = self._read(first * FRAME, (first + count) * FRAME, self.clean)
        reader = self.baseline.reader
        clues, heard = self.ears.clues(reader.residuals(values, holes), values, reader.predictor)
        clues[0] += self.frames.last("totals")[0]
        self.frames.extend(totals=clues.cumsum(axis=0), heard=heard, loudness=np.zeros(count))
        loudness = self.loudness(first + 1, first + 1 + count).max(axis=(1, 2))
        self.frames.get("loudness", first + 1, first + 1 + count)[:] = loudness

    def loudness(self, start: int, stop: int) -> Floats:
        """boundary × span × clue, for these boundaries between frames."""
        assert self.ears is not None
        first = max(start - SPANS[-1], self._first)
        totals = self.frames.get("totals", first, stop)
        return self.ears.loudness(span_sums(totals, np.arange(start - first, stop - first)))

    @property
    def newest_loudness(self) -> float:
        return float(self.frames.last("loudness")[0])

    def sustained(self, start: int, stop: int) -> Floats:
        """For each sample, the loudness when the last frame ended."""
        boundaries = np.arange(start + 1, stop + 1) // FRAME
        first = boundaries[0]
        return np.asarray(
            self.frames.get("loudness", first, boundaries[-1] + 1)[boundaries - first]
        )

    def clues(self, start: int, stop: int) -> tuple[Floats, Floats]:
        """frame × clue, and how much was heard of each, from frame `start` or the restart on."""
        start = min(max(start, self._first), stop)
        totals = self.frames.get("totals", start, stop + 1)
        return np.diff(totals, axis=0), self.frames.get("heard", start + 1, stop + 1)

    def loud(self, start: int, stop: int) -> Flags:
        return np.diff(self.tape.get("loud", start - 1, stop)) > 0

    def quiet(self, start: int, stop: int) -> Indices:
        """The running number of samples that could have raised a loud alarm, and did not."""
        whole = len(self.used) == len(self._model.layout.channels)
        return self.tape.get("quiet", start, stop) if whole else np.arange(start, stop)

    def busy(self, start: int, stop: int) -> Flags:
        """The loud alarms that complete a run long enough to be an episode.

        Where single windows are not believed, the run must be twice as long, and within the range
        of the healthy data. A fault that leaves that range is heard by the ears.
        """
        counts = self.tape.get("loud", start - 2 * self._run, stop)
        forgotten = self.at("loud", max(self.clean, start - 2 * self._run + 1) - 1)
        recent = counts[start - stop :] - np.maximum(counts[: stop - start], forgotten)
        busy = (recent >= self._run) & self.loud(start, stop)
        if not self._hearing.linear and busy.any():
            busy &= self.at_home(start, stop, 0)
        return np.asarray(busy)

    def short_of_busy(self, start: int) -> int:
        """The least number of further loud alarms before a sample from `start` on is `busy`."""
        return self._run - self.louds_since(start - 2 * self._run)

    def louds_since(self, start: int) -> int:
        counts = self.tape.get("loud", start - 1, self.tape.stop)
        return int(counts[-1] - counts[0])

    def first_alarm(self, now: int) -> int | None:
        """Where the run of loud alarms began, if there is one."""
        first = max(now + 1 - 2 * self._run, self.clean)
        alarms = first + np.flatnonzero(self.loud(first, now + 1))
        if len(alarms) < min(self._least, 2 * FRAME):
            return None
        # A few false alarms some time before a fault must not date it back.
        gaps = np.flatnonzero(np.diff(alarms[:5]) > self._model.horizon // 2 + 1)
        return int(alarms[gaps[-1] + 1 if len(gaps) else 0])

    def frozen(self, start: int, stop: int) -> Flags:
        """sample × channel: where a run of repeats is proof enough by itself."""
        stillness = self._hearing.baseline.stillness
        values, repeats = (self.tape.get(name, start, stop) for name in ("values", "repeats"))
        still = stillness.unusual(values, repeats) & stillness.restless
        return np.asarray(still & ~self.tape.get("holes", start, stop))

    def too_still(self, start: int, stop: int) -> Flags:
        """For each sample, whether some sensor is `frozen` or `should_have_moved`."""
        patience = self._hearing.baseline.stillness.patience
        if not np.count_nonzero(self.tape.get("repeats", start, stop) >= patience):
            return np.zeros(stop - start, bool)
        return rows_with(self.frozen(start, stop) | self.should_have_moved(start, stop))

    def should_have_moved(self, start: int, stop: int) -> Flags:
        """sample × channel: a sensor stands still for too long, while its soft sensor moves."""
        stillness, inputs = self._hearing.baseline.stillness, len(self._model.layout.inputs)
        values, repeats = (self.tape.get(name, start, stop) for name in ("values", "repeats"))
        still = stillness.unusual(values, repeats)
        still[:, :inputs] = False
        if not still.any() or self.ears is None or not len(self.ears.slow_size):
            return np.zeros(still.shape, bool)
        # Only the samples that end a frame bring news.
        ends = np.arange(-(start + 1) % FRAME, stop - start, FRAME)
        clues, _ = self.clues(start // FRAME, stop // FRAME)
        own = slice(2 * len(self.used), 3 * len(self.used))
        moved = np.zeros(still.shape, bool)
        far = np.maximum(self.ears.limits[_MOVED_SPAN, own] / SPANS[_MOVED_SPAN], _MOVED)
        moved[np.ix_(ends, self.used)] = np.abs(clues[:, own]) > far
        return still & moved

    def at_home(self, start: int, stop: int, spreads: float) -> Flags:
        """For each sample, whether the frame up to it is this near to the healthy range."""
        low, high = self._hearing.baseline.bounds
        values = self.tape.get("values", start + 1 - FRAME, stop)
        levels = np.lib.stride_tricks.sliding_window_view(values, FRAME, axis=0).mean(axis=2)
        return np.asarray(((levels >= low - spreads) & (levels <= high + spreads)).all(axis=1))

    def votes(self, start: int, stop: int) -> Episode | None:
        alarms = np.flatnonzero(self.loud(start, stop))
        if len(alarms) < self._least:
            return None
        rows = {
            name: self.tape.get(name, start, stop)[alarms] for name in ("faulty", "suspect", "size")
        }
        return vote(rows | {"time": start + alarms, "record": 0 * alarms}, self._model.channels)

    def stretch(self, start: int, stop: int, hints: list[int], clean: int) -> Stretch:
        """`start` begins a frame. The stretch ends with the last whole frame before `stop`."""
        assert self.baseline is not None
        votes = self.votes(max(min(hints[0], stop), clean), stop)
        stop = max(stop // FRAME * FRAME, start + FRAME)
        values, holes = self._read(start, stop, clean)
        hints = [min(max(hint, clean), stop - 1) - start for hint in hints]
        repeats = self.at("repeats", stop - 1)[self.used]
        return Stretch(self.baseline, self.used, values, holes, repeats, hints, votes)

    def _read(self, start: int, stop: int, clean: int) -> tuple[Floats, Flags]:
        assert self.baseline is not None
        start -= self.baseline.reader.context
        values, holes = self.tape.get("values", start, stop), self.tape.get("holes", start, stop)
        if len(self.used) < values.shape[1]:
            values, holes = values.take(self.used, axis=1), holes.take(self.used, axis=1)
        if clean > start:
            holes = holes.copy()
            holes[: clean - start] = True
        return values, holes


def _counted_between(counted: Flags, resets: Flags, before: Indices) -> Indices:
    """sample × channel: how many were `counted` since the last reset."""
    if not counted.any() and not before.any():
        return np.zeros(counted.shape, np.int32)
    totals = before + np.cumsum(counted, axis=0)
    return np.minimum(totals - np.maximum.accumulate(totals * resets, axis=0), 2**30).astype(
        np.int32
    )
