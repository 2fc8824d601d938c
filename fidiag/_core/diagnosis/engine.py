"""Diagnose a block of samples. Batch, chunked, live and Dask runs all come through here."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fidiag._core.checks import Flags, Floats, Indices
from fidiag._core.data.signals import Block, windows
from fidiag._core.diagnosis.judge import Judge, Verdict
from fidiag._core.linalg import Staircase
from fidiag._core.model.coverage import Coverage
from fidiag._core.model.dictionaries import Evidence
from fidiag._core.model.model import Model
from fidiag._core.model.protocols import Accumulator
from fidiag._core.threads import Mapper
from fidiag._errors import FidiagError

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

    def __getitem__(self, rows: slice) -> "Findings":
        return Findings(**{name: values[rows] for name, values in vars(self).items()})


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
        self._by_channel = model.columns.T.ravel()
        model = _triangular(model)
        self._filter = Staircase(model.kernel.reshape(len(model.kernel), -1).T[self._by_channel])
        self._dictionaries = model.dictionaries
        self._rows_per_product = max(_VALUES_PER_PRODUCT // model.kernel[0].size, _LEAST_ROWS)
        self._scorer = model.classifier.component.scorer(model.dictionaries)
        self._accumulator = self._scorer if isinstance(self._scorer, Accumulator) else None
        # A kernel that is exact, or was not learnt from data, holds for any inputs.
        self._coverage = None
        if model.window_covariance is not None and model.layout.inputs and not model.exact:
            self._coverage = Coverage(model, model.window_covariance)
        self._judge = Judge(model, self._coverage)
        self._rounding = np.tile(
            model.calibration.precision**2 * np.mean(model.kernel**2, axis=(0, 1)), model.horizon
        )

    @property
    def has_memory(self) -> bool:
        return self._accumulator is not None

    def residuals(self, block: Block) -> Floats:
        """sample × residual, NaN where the window is not whole."""
        samples = len(block) - self.model.horizon + 1
        residuals = np.full((samples, len(self.model.kernel)), np.nan)
        hankel, batches = self._batches(block)
        for rows, _ in batches:
            residuals[rows] = hankel[rows] @ self.model.kernel.reshape(residuals.shape[1], -1).T
        return residuals

    def run(self, block: Block, state: Any, into: Findings, mapper: Mapper = map) -> Any:
        """Fill blank findings, given the classifier's state before the block. Gives that after."""
        hankel, batches = self._batches(block)
        weighed = mapper(self._weigh, (hankel[rows] for rows, _ in batches if len(rows)))
        for rows, restart in batches:
            state = None if restart else state
            if len(rows):
                found, state = self._conclude(next(weighed), state)
                where = slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else rows
                for name, values in vars(found).items():
                    getattr(into, name)[where] = values
        return state

    def examine(self, deviations: Floats, state: Any) -> tuple[Findings, Any]:
        """Diagnose whole windows, one a row, given as deviations from the operating point."""
        return self._conclude(self._weigh(deviations), state)

    def _conclude(self, weighed: _Weighed, state: Any) -> tuple[Findings, Any]:
        inputs, evidence, noise, scores = weighed
        if self._accumulator is not None:
            scores, state = self._accumulator.accumulate(scores, state)
        if getattr(scores, "shape", None) != evidence.explained.shape or math.isnan(scores.max()):
            raise FidiagError(
                f"The classifier {self.model.classifier.recipe.name!r} must give one score a "
                "window and channel, and no NaN. Run fidiag.testing on it."
            )
        alarm = evidence.energy > self.model.calibration.threshold
        alarms = np.count_nonzero(alarm)
        if alarms == len(alarm):
            verdict = self._judge.judge(evidence, scores, noise, inputs)
        else:
            verdict = Verdict.blank(*scores.shape)
            if alarms:
                alarmed = Evidence(*(values[alarm] for values in vars(evidence).values()))
                judged = self._judge.judge(alarmed, scores[alarm], noise[alarm], inputs[alarm])
                for name, values in vars(judged).items():
                    getattr(verdict, name)[alarm] = values
        valid = np.ones(len(alarm), bool)
        return Findings(valid, evidence.energy, alarm, scores, **vars(verdict)), state

    def memoryless_scores(self, block: Block) -> list[tuple[bool, Floats | None]]:
        """The costly half of a classifier with memory, which needs no state. See `advance`."""
        hankel, batches = self._batches(block)
        return [
            (restart, self._weigh(hankel[rows]).scores if len(rows) else None)
            for rows, restart in batches
        ]

    def advance(self, memoryless: list[tuple[bool, Floats | None]], state: Any) -> Any:
        """The state that `run` would give after the block that these scores came from."""
        for restart, scores in memoryless:
            state = None if restart else state
            if scores is not None and self._accumulator is not None:
                _, state = self._accumulator.accumulate(scores, state)
        return state

    def _batches(self, block: Block) -> tuple[Floats, list[tuple[Indices, bool]]]:
        """Every window, and the whole ones in cache-sized batches, each maybe starting a record."""
        horizon = self.model.horizon
        whole, fresh = block.whole_windows(horizon), block.fresh[horizon - 1 :]
        hankel = windows(block.values - self.model.operating_point, horizon)
        cuts = {*range(0, len(whole), self._rows_per_product), len(whole)}
        if self.has_memory:
            cuts.update(np.flatnonzero(fresh).tolist())
        return hankel, [
            (start + whole[start:stop].nonzero()[0], bool(fresh[start]))
            for start, stop in pairwise(sorted(cuts))
        ]

    def _weigh(self, deviations: Floats) -> _Weighed:
        """Nearly all of the arithmetic. It needs no state, and runs in several threads at once."""
        residual = self._filter.after(deviations.take(self._by_channel, axis=1))
        variance, inputs = self.model.calibration.variance, deviations[:, :0]
        if self._coverage is not None:
            inputs = self._coverage.inputs(deviations)
            noise = np.sqrt(variance * self._coverage.inflation(inputs))
        elif self.model.exact:
            noise = np.sqrt(variance + deviations**2 @ self._rounding)
            residual[np.abs(residual).max(axis=1) < _NOTHING * noise] = 0
        else:
            noise = np.full(len(residual), variance**0.5)
        residual *= 1 / noise[:, None]
        evidence = self._dictionaries.evidence(residual)
        return _Weighed(inputs, evidence, noise, self._scorer.score(evidence))


def _triangular(model: Model) -> Model:
    """The model with its residual rotated, which changes no length or angle.

    Taken channel by channel the kernel is then triangular, and so are the dictionaries' bases side
    by side. That saves a quarter of the arithmetic in both products.
    """
    residuals, horizon, channels = model.kernel.shape
    by_channel = model.kernel.transpose(0, 2, 1).reshape(residuals, -1)
    rotation, rotated = np.linalg.qr(by_channel, mode="complete")
    covariance = model.residual_covariance
    return replace(
        model,
        kernel=rotated.reshape(residuals, channels, horizon).transpose(0, 2, 1),
        process_faults={name: rotation.T @ each for name, each in model.process_faults.items()},
        residual_covariance=None if covariance is None else rotation.T @ covariance @ rotation,
    )
