"""Diagnose a block of samples. Batch, chunked, live and Dask runs all come through here."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fidiag._core.checks import Flags, Floats, Indices
from fidiag._core.data.signals import Block
from fidiag._core.diagnosis.judge import Judge, Verdict
from fidiag._core.diagnosis.rotation import Rotation
from fidiag._core.model.coverage import Coverage
from fidiag._core.model.dictionaries import Evidence
from fidiag._core.model.filter import Carry
from fidiag._core.model.model import Model
from fidiag._core.model.protocols import Accumulator, Culprit
from fidiag._core.threads import Mapper

# The windows of one product, with their residuals and coordinates, should stay in cache.
_VALUES_PER_PRODUCT = 2**18
_LEAST_ROWS = 256
# Below this share of its unit, an exact residual is rounding error, and points nowhere.
_NOTHING = 0.1


@dataclass(frozen=True)
class Findings:
    """The result variables, one row a sample."""

    valid: Flags
    statistic: Floats
    alarm: Flags
    score: Floats
    suspect: Flags
    faulty: Flags
    unexplained: Flags
    size: Floats

    @classmethod
    def blank(cls, samples: int, channels: int) -> "Findings":
        return cls(
            valid=np.zeros(samples, bool),
            statistic=np.full(samples, np.nan),
            alarm=np.zeros(samples, bool),
            score=np.full((samples, channels), np.nan),
            **vars(Verdict.blank(samples, channels)),
        )

    def __getitem__(self, rows: slice | Indices) -> "Findings":
        return Findings(**{name: values[rows] for name, values in vars(self).items()})

    def __setitem__(self, rows: slice | Indices, found: "Findings") -> None:
        for name, values in vars(found).items():
            getattr(self, name)[rows] = values


class Memory(NamedTuple):
    """What the classifier and a filter remember from one block to the next."""

    classifier: Any = None
    filter: Carry | None = None


class _Windows(NamedTuple):
    """One row a window."""

    #: From the operating point, flattened channel by channel.
    deviations: Floats
    #: Only a filter's come ready made.
    residual: Floats | None


class _Samples(NamedTuple):
    """A block, from which each thread cuts the windows of its own batch."""

    values: Floats
    #: A filter's, one row a window.
    residual: Floats | None


class _Weighed(NamedTuple):
    inputs: Floats
    evidence: Evidence
    #: The unit of each window's evidence.
    noise: Floats
    scores: Floats


class Engine:
    """The first `horizon − 1` samples of a block only fill its first window."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._rotation = None if model.filter else Rotation(model)
        self._classifier = Culprit("classifier", model.classifier.recipe.name)
        self._rows_per_product = max(_VALUES_PER_PRODUCT // model.kernel[0].size, _LEAST_ROWS)
        with self._classifier:
            self._scorer = model.classifier.component.scorer(model.dictionaries)
        self._accumulator = self._scorer if isinstance(self._scorer, Accumulator) else None
        # A kernel that is exact, or was not learnt from data, holds for any inputs.
        self._coverage, self._input_columns = None, np.empty(0, np.intp)
        if model.window_covariance is not None and model.layout.inputs and not model.exact:
            self._coverage = Coverage(model, model.window_covariance)
            self._input_columns = model.columns[:, : len(model.layout.inputs)].T.ravel()
        self._judge = Judge(model, self._coverage)
        self._rounding = np.repeat(
            model.calibration.precision**2 * np.mean(model.kernel**2, axis=(0, 1)), model.horizon
        )

    @property
    def has_memory(self) -> bool:
        return self._accumulator is not None

    @property
    def is_additive(self) -> bool:
        """Whether a window's findings follow from parts that are linear in it, through `judged`."""
        return not (self.model.filter or self.model.exact or self.has_memory)

    def inputs_in(self, deviations: Floats) -> Floats:
        """The part of each window, flattened lag by lag, that its noise depends on."""
        return deviations.take(self._input_columns, axis=1)

    def noise_at(self, inputs: Floats) -> Floats:
        """The unit of each window's evidence, for a model that is not exact."""
        factor = (
            np.ones(len(inputs)) if self._coverage is None else self._coverage.inflation(inputs)
        )
        return np.sqrt(self.model.calibration.variance * factor)

    def judged(self, evidence: Evidence, noise: Floats, inputs: Floats) -> Findings:
        """The findings of windows whose evidence is known, for a classifier without memory."""
        with self._classifier:
            scores = self._scorer.score(evidence)
        return self._conclude(_Weighed(inputs, evidence, noise, scores), None)[0]

    def residuals(self, block: Block, carry: Carry | None = None) -> tuple[Floats, Carry | None]:
        """sample × residual, NaN where the window is not whole. And a filter's next carry."""
        samples = len(block) - self.model.horizon + 1
        residuals = np.full((samples, len(self.model.kernel)), np.nan)
        flat = self.model.kernel.mT.reshape(residuals.shape[1], -1)
        every, carry = self._samples(block, carry)
        for rows, _ in self._batches(block):
            if len(rows):
                hankel, ready = self._windows(every, rows)
                residuals[rows] = hankel @ flat.T if ready is None else ready
        return residuals, carry

    def run(
        self,
        block: Block,
        memory: Memory | None,
        into: Findings,
        mapper: Mapper = map,
        *,
        episodes_only: bool = False,
    ) -> Memory:
        """Fill blank findings, given the memory before the block. Gives that after.

        With `episodes_only`, windows that raise no alarm may be left without scores.
        """
        state, carry = memory or Memory()
        (every, carry), batches = self._samples(block, carry), self._batches(block)
        # A classifier with memory needs every window, since quiet ones sway its later scores.
        work = self._weigh if self.has_memory else partial(self._alone, scored=not episodes_only)
        done = mapper(
            lambda rows: work(self._windows(every, rows)),
            (rows for rows, _ in batches if len(rows)),
        )
        for rows, restart in batches:
            state = None if restart else state
            if len(rows):
                found = next(done)
                if self.has_memory:
                    found, state = self._conclude(found, state)
                into[_compact(rows)] = found
        return Memory(state, carry)

    def examine(
        self, deviations: Floats, residual: Floats | None, state: Any
    ) -> tuple[Findings, Any]:
        """Diagnose whole windows, given as `_Windows` holds them."""
        return self._conclude(self._weigh(_Windows(deviations, residual)), state)

    def _conclude(self, weighed: _Weighed, state: Any) -> tuple[Findings, Any]:
        inputs, evidence, noise, scores = weighed
        if self._accumulator is not None:
            with self._classifier:
                scores, state = self._accumulator.accumulate(scores, state)
        if getattr(scores, "shape", None) != evidence.explained.shape or math.isnan(scores.max()):
            raise self._classifier.error("must give one score a window and channel, and no NaN")
        alarm = evidence.energy > self.model.calibration.threshold
        alarms = np.count_nonzero(alarm)
        if alarms == len(alarm):
            verdict = self._judge.judge(evidence, scores, noise, inputs)
        else:
            verdict = Verdict.blank(*scores.shape)
            if alarms:
                # The judge reads no residual, which spares turning it back.
                parts = (evidence.energy, evidence.coordinates, evidence.explained)
                alarmed = Evidence(np.empty((alarms, 0)), *(values[alarm] for values in parts))
                judged = self._judge.judge(alarmed, scores[alarm], noise[alarm], inputs[alarm])
                for name, values in vars(judged).items():
                    getattr(verdict, name)[alarm] = values
        valid = np.ones(len(alarm), bool)
        return Findings(valid, evidence.energy, alarm, scores, **vars(verdict)), state

    def memoryless_scores(
        self, block: Block, carry: Carry | None = None
    ) -> list[tuple[bool, Floats | None]]:
        """The costly half of a classifier with memory, which needs no state. See `advance`."""
        every, _ = self._samples(block, carry)
        return [
            (restart, self._weigh(self._windows(every, rows)).scores if len(rows) else None)
            for rows, restart in self._batches(block)
        ]

    def carried(self, block: Block, carry: Carry | None) -> Carry | None:
        """What `run` would leave of a filter's memory after this block."""
        return self._samples(block, carry)[1]

    def advance(self, memoryless: list[tuple[bool, Floats | None]], state: Any) -> Any:
        """The classifier's state after the block that these scores came from."""
        for restart, scores in memoryless:
            state = None if restart else state
            if scores is not None and self._accumulator is not None:
                with self._classifier:
                    _, state = self._accumulator.accumulate(scores, state)
        return state

    def _samples(self, block: Block, carry: Carry | None) -> tuple[_Samples, Carry | None]:
        model, lead = self.model, self.model.horizon - 1
        if model.filter is None:
            return _Samples(block.values, None), None
        # A filter that has a carry has seen the samples that fill the first window.
        seen = 0 if carry is None else lead
        residual, carry = model.filter.residuals(block[seen:], carry)
        return _Samples(block.values, residual[lead - seen :]), carry

    def _windows(self, every: _Samples, rows: Indices) -> _Windows:
        """Those that begin at these rows. Copied with time along the rows, they take one pass."""
        model, span = self.model, rows[-1] + 1 - rows[0]
        samples = every.values[rows[0] : rows[-1] + model.horizon]
        series = np.subtract(samples.T, model.operating_point[:, None], order="C")
        lagged = sliding_window_view(series, span, axis=1)
        if span > len(rows):
            lagged = lagged[..., rows - rows[0]]
        ready = None if every.residual is None else every.residual[rows]
        return _Windows(lagged.reshape(-1, len(rows)).T, ready)

    def _batches(self, block: Block) -> list[tuple[Indices, bool]]:
        """The whole windows in cache-sized batches, each maybe starting a record."""
        horizon = self.model.horizon
        whole, fresh = block.whole_windows(horizon), block.fresh[horizon - 1 :]
        cuts = {*range(0, len(whole), self._rows_per_product), len(whole)}
        if self.has_memory:
            cuts.update(np.flatnonzero(fresh).tolist())
        return [
            (start + whole[start:stop].nonzero()[0], bool(fresh[start]))
            for start, stop in pairwise(sorted(cuts))
        ]

    def _alone(self, batch: _Windows, *, scored: bool) -> Findings:
        """The findings of a classifier without memory, which several threads can seek at once."""
        if scored:
            return self._conclude(self._weigh(batch), None)[0]
        residual, noise, inputs = self._in_units(batch)
        found = Findings.blank(len(residual), len(self.model.channels))
        found.valid[:], found.statistic[:] = True, np.vecdot(residual, residual)
        rows = np.flatnonzero(found.statistic > self.model.calibration.threshold)
        if len(rows):
            weighed = self._scored(residual[rows], noise[rows], inputs[rows])
            found[rows] = self._conclude(weighed, None)[0]
        return found

    def _weigh(self, batch: _Windows) -> _Weighed:
        """Nearly all of the arithmetic. It needs no state, and runs in several threads at once."""
        return self._scored(*self._in_units(batch))

    def _in_units(self, batch: _Windows) -> tuple[Floats, Floats, Floats]:
        """Each residual in units of its noise, that noise, and the inputs that `Coverage` reads."""
        deviations, residual = batch
        if residual is None:
            assert self._rotation is not None
            residual = self._rotation.residual(deviations)
        inputs = deviations[:, : len(self._input_columns)]
        if self.model.exact:
            noise = np.sqrt(self.model.calibration.variance + deviations**2 @ self._rounding)
            residual[np.abs(residual).max(axis=1) < _NOTHING * noise] = 0
        else:
            noise = self.noise_at(inputs)
        residual *= 1 / noise[:, None]
        return residual, noise, inputs

    def _scored(self, residual: Floats, noise: Floats, inputs: Floats) -> _Weighed:
        evidence = (self._rotation or self.model.dictionaries).evidence(residual)
        with self._classifier:
            return _Weighed(inputs, evidence, noise, self._scorer.score(evidence))


def _compact(rows: Indices) -> slice | Indices:
    return slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else rows
