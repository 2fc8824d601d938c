"""Diagnose a block of samples. Batch, chunked, live and Dask runs all come through here."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fidiag._core.checks import Flags, Floats, Indices
from fidiag._core.data.signals import Block
from fidiag._core.model.filter import Carry
from fidiag._core.model.model import Model
from fidiag._core.model.protocols import Accumulator, Culprit
from fidiag._core.residuals.judge import Judge, Verdict
from fidiag._core.residuals.measured import Measured
from fidiag._core.residuals.measuring import Measurer
from fidiag._core.threads import Mapper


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


class _Samples(NamedTuple):
    """A block, from which each thread cuts the windows of its own batch."""

    values: Floats
    #: A filter's, one row a window.
    residual: Floats | None


class _Weighed(NamedTuple):
    batch: Measured
    explained: Floats
    scores: Floats


class Engine:
    """The first `horizon − 1` samples of a block only fill its first window."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._measurer = Measurer(model)
        self._classifier = Culprit("classifier", model.classifier.recipe.name)
        with self._classifier:
            self._scorer = model.classifier.component.scorer(model.dictionaries)
        self._accumulator = self._scorer if isinstance(self._scorer, Accumulator) else None
        self.coverage = self._measurer.coverage
        self._judge = Judge(model, self.coverage)
        self._input_columns = model.columns[:, : self._measurer.inputs].T.ravel()

    @property
    def has_memory(self) -> bool:
        return self._accumulator is not None

    @property
    def is_additive(self) -> bool:
        """Whether a window's findings follow from parts that are linear in it, through `judged`."""
        return not (self.model.filter or self.model.exact or self.has_memory)

    def inputs_in(self, deviations: Floats) -> Floats:
        """`Measured.inputs` of windows that are flattened lag by lag."""
        inputs = deviations.take(self._input_columns, axis=1)
        return inputs.reshape(len(inputs), self._measurer.inputs, self.model.horizon)

    def judged(self, batch: Measured) -> Findings:
        """The findings of these windows, for a classifier without memory."""
        return self._conclude(self._weigh(batch), None)[0]

    def residuals(self, block: Block, carry: Carry | None = None) -> tuple[Floats, Carry | None]:
        """sample × residual, NaN where the window is not whole. And a filter's next carry."""
        samples = len(block) - self.model.horizon + 1
        residuals = np.full((samples, len(self.model.kernel)), np.nan)
        every, carry = self._samples(block, carry)
        for rows, _ in self._batches(block):
            if every.residual is not None:
                residuals[rows] = every.residual[rows]
            elif len(rows):
                residuals[rows] = self._measurer.windows(every.values, rows) @ self._measurer.kernel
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
            lambda rows: work(self._measured(every, rows)),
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
        """Diagnose whole windows, given as `Measurer.windows` gives them."""
        return self._conclude(self._weigh(self._measurer.each(deviations, residual)), state)

    def _conclude(self, weighed: _Weighed, state: Any) -> tuple[Findings, Any]:
        batch, explained, scores = weighed
        if self._accumulator is not None:
            with self._classifier:
                scores, state = self._accumulator.accumulate(scores, state)
        if getattr(scores, "shape", None) != explained.shape or math.isnan(scores.max()):
            raise self._classifier.error("must give one score a window and channel, and no NaN")
        alarm = batch.energy > self.model.calibration.threshold
        alarms = np.count_nonzero(alarm)
        if alarms == len(alarm):
            verdict = self._judge.judge(batch, slice(None), explained, scores)
        else:
            verdict = Verdict.blank(*scores.shape)
            if alarms:
                rows = np.flatnonzero(alarm)
                judged = self._judge.judge(batch, rows, explained[rows], scores[rows])
                for name, values in vars(judged).items():
                    getattr(verdict, name)[rows] = values
        valid = np.ones(len(alarm), bool)
        return Findings(valid, batch.energy, alarm, scores, **vars(verdict)), state

    def memoryless_scores(
        self, block: Block, carry: Carry | None = None
    ) -> list[tuple[bool, Floats | None]]:
        """The costly half of a classifier with memory, which needs no state. See `advance`."""
        every, _ = self._samples(block, carry)
        return [
            (restart, self._weigh(self._measured(every, rows)).scores if len(rows) else None)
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

    def _measured(self, every: _Samples, rows: Indices) -> Measured:
        ready = None if every.residual is None else every.residual[rows]
        return self._measurer.run(every.values, rows, ready)

    def _batches(self, block: Block) -> list[tuple[Indices, bool]]:
        """The whole windows in cache-sized batches, each maybe starting a record."""
        horizon = self.model.horizon
        whole, fresh = block.whole_windows(horizon), block.fresh[horizon - 1 :]
        cuts = {*range(0, len(whole), self._measurer.batch), len(whole)}
        if self.has_memory:
            cuts.update(np.flatnonzero(fresh).tolist())
        return [
            (start + whole[start:stop].nonzero()[0], bool(fresh[start]))
            for start, stop in pairwise(sorted(cuts))
        ]

    def _alone(self, batch: Measured, *, scored: bool) -> Findings:
        """The findings of a classifier without memory, which several threads can seek at once."""
        rows = np.flatnonzero(batch.energy > self.model.calibration.threshold)
        if scored or 2 * len(rows) > len(batch.energy):
            return self.judged(batch)
        found = Findings.blank(len(batch.energy), len(self.model.channels))
        found.valid[:], found.statistic[:] = True, batch.energy
        if len(rows):
            found[rows] = self.judged(batch.among(rows))
        return found

    def _weigh(self, batch: Measured) -> _Weighed:
        evidence = batch.evidence()
        with self._classifier:
            return _Weighed(batch, evidence.explained, self._scorer.score(evidence))


def _compact(rows: Indices) -> slice | Indices:
    return slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else rows
