"""A fitted generator of the kind that runs itself, and the residual of a window that it gives.

The generator gives a few rows e[k] for each sample. A window's residual stacks the last of them,
r[k] = (e[k], e[k − 1], …, e[k − depth + 1]), so that a fault's course in time can tell channels
apart.
"""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from fidiag._core.checks import Floats
from fidiag._core.data.signals import Block
from fidiag._core.model.protocols import Configured, Culprit
from fidiag._core.model.training import Residuals


class Carry(NamedTuple):
    """What one block leaves to the next."""

    #: The generator's own. None after a hole.
    state: Any
    #: Its last `depth − 1` rows.
    rows: Floats


@dataclass(frozen=True, eq=False)
class Filter:
    generator: Configured[Any]
    #: What the generator's `fit` gave.
    fitted: Mapping[str, Any]
    #: The generator sees (values − centre) / scale.
    centre: Floats
    scale: Floats
    #: The number of rows for each sample. 0 until the generator has been run.
    width: int = 0
    depth: int = 1

    @property
    def culprit(self) -> Culprit:
        return Culprit("generator", self.generator.recipe.name)

    @property
    def process_faults(self) -> Mapping[str, float]:
        """Those that the generator can run with, and the unit that it takes each in."""
        return dict(self.fitted.get("process_faults", {}))

    @property
    def knows_plant(self) -> bool:
        """Whether its fit says that it rests on physics, so that no signature was learnt."""
        return bool(self.process_faults or self.fitted.get("extrapolates"))

    @property
    def refitted(self) -> bool:
        """False if it has learnt too few numbers to flatter the data that it was fitted on."""
        return bool(self.fitted.get("refit", True))

    def run(self, scaled: Floats, state: Any = None) -> tuple[Floats, Any]:
        """The generator's checked answer for unbroken samples."""
        rows, _, state = self.run_with_variance(scaled, state)
        return rows, state

    def run_with_variance(
        self, scaled: Floats, state: Any = None, stride: int = 1
    ) -> tuple[Floats, Floats | None, Any]:
        """With a stride, only the row of every so many samples.

        Any columns after those of the channels are the process faults that the plant has.
        """
        options: dict[str, Any] = {"stride": stride} if stride > 1 else {}
        count = len(scaled) // stride
        if scaled.shape[1] > len(self.scale):
            scaled, options["faults"] = np.hsplit(scaled, [len(self.scale)])
        with self.culprit as culprit:
            # Probes and Dask's tasks use their arguments again.
            kept = state.copy() if isinstance(state, np.ndarray) else deepcopy(state)
            answer = self.generator.component.run(self.fitted, scaled.copy(), kept, **options)
            if not isinstance(answer, tuple) or len(answer) != 2:
                raise culprit.error("must return a pair from run(): the residuals and its state")
            given: Any = answer[0]
            variance: Floats | None = None
            if isinstance(given, Residuals):
                given, variance = given.values, np.asarray(given.variance, np.float64)
            rows = np.asarray(given)
        width = self.width or (rows.shape[1] if rows.ndim == 2 else 0)
        if not width or rows.shape != (count, width):
            raise culprit.error(
                f"gave residuals of shape {rows.shape} for {len(scaled)} samples, and must give "
                f"({count}, {self.width or 'residuals'})"
            )
        if variance is not None and not (
            variance.shape in (rows.shape, (count, 1))
            and (np.isfinite(variance) & (variance > 0)).all()
        ):
            raise culprit.error("must give a finite variance above zero for each residual")
        if rows.dtype.kind not in "fi":
            raise culprit.error(f"gave residuals of type {rows.dtype}, and must give real numbers")
        if not np.isfinite(rows).all():
            raise culprit.error(
                "gave NaN or infinite residuals. They must be finite from the first sample on"
            )
        return rows.astype(float), variance, answer[1]

    def residuals(self, block: Block, carry: Carry | None = None) -> tuple[Floats, Carry]:
        """sample × residual, for the samples that follow `carry`. A hole or a break restarts it."""
        state, earlier = carry or Carry(None, np.full((self.depth - 1, self.width), np.nan))
        scaled = (block.values - self.centre) / self.scale
        holes = np.isnan(scaled.sum(axis=1))
        rows = np.concatenate([earlier, np.full((len(block), self.width), np.nan)])
        own = rows[len(earlier) :]
        changes = 1 + np.flatnonzero((holes[1:] != holes[:-1]) | block.fresh[1:])
        for start, stop in pairwise(sorted({0, *changes.tolist(), len(block)})):
            if holes[start] or block.fresh[start]:
                state = None
            if not holes[start]:
                own[start:stop], state = self.run(scaled[start:stop], state)
        stacked = np.hstack([rows[first:][: len(block)] for first in range(self.depth)[::-1]])
        return stacked, Carry(state, rows[len(block) :].copy())
