"""One explanation of a stretch."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from fidiag._core.checks import Floats
from fidiag._core.residuals.streams import Rows

#: The kind of a fault whose shape is not known.
OTHER = "other"
#: Such a fault soaks up errors of the model, so this share of what it explains is not counted.
SOAKED = 0.12


@dataclass(frozen=True, eq=False, kw_only=True)
class Hypothesis:
    #: Its number among the model's channels, which go on with the process and taught faults.
    channel: int
    kind: str
    onset: int
    #: The negative log-likelihood of the stretch if it is true, with the kind's penalty.
    cost: float
    #: What is reported: the figure that suits the kind, and the typical error, in the user's units.
    amount: float = np.nan
    size: float = np.nan
    #: What must be taken from the channel's scaled log. For an actuator, that is minus its fault.
    error: Floats | None = None
    #: Whether the fault is random, so that `error` is only what the other channels make of it.
    random: bool = False
    #: Whether it swings, in a way that is neither known nor white.
    coloured: bool = False
    #: In nats: how much of its lead is owed to the channel's own log.
    evidence: float = 0.0
    #: In nats: what undoing it costs the rows that it makes worse.
    harm: float = 0.0
    #: For a lesson, its gain as a share of what a pattern learnt from the stretch itself gains.
    resemblance: float | None = None
    #: By stream, the rows that are left once it is undone.
    left: Mapping[int, Rows] = field(default_factory=dict)
    #: For a fault of two sensors, its part on the other.
    partner: "Hypothesis | None" = None
    #: Another kind that explains this channel nearly as well.
    other_kind: str = ""

    @property
    def least(self) -> float:
        """Its cost if its signature is wrong wherever it does harm."""
        return self.cost - self.harm

    @property
    def white(self) -> bool:
        """Whether it is white noise, whose size is its deviation."""
        return self.random and self.size == self.amount

    @property
    def parts(self) -> "list[Hypothesis]":
        """One for each channel, with itself last."""
        return [self.partner, self] if self.partner else [self]


def cost_of(hypothesis: Hypothesis) -> float:
    return hypothesis.cost
