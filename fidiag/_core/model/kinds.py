"""What a fault kind is given, and what it must do."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from types import SimpleNamespace
from typing import Any, Literal, Protocol, runtime_checkable

import numpy as np

from fidiag._core.checks import Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class Effect:
    """A channel that should give v gives gain·v + offset, or, if `held`, what it gave last."""

    gain: float | Floats = 1.0
    offset: float | Floats = 0.0
    held: bool = False
    #: For a fault with memory: from that value and what the channel gave last, to what it gives.
    step: Callable[[float, float], float] | None = None
    #: The inverse of `step`, for injecting it: from an actuator's positions to their commands.
    commands: Callable[[Floats], Floats] | None = None
    #: Whether v is that of the fault's `other` sensor, which gets this one's in return.
    swapped: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Trace:
    """One channel's log over the stretch that is being tested, in the user's units."""

    values: Floats
    actuator: bool
    #: Its healthy mean and spread.
    centre: float
    spread: float
    #: The sample time in seconds, or 1.
    dt: float
    #: How often the last value has been repeated, and the most repeats of the healthy data.
    repeats: int
    healthy_repeats: int
    #: The least and the greatest healthy value, and the healthy noise and rounding step.
    low: float = -np.inf
    high: float = np.inf
    noise: float = 0.0
    rounding: float = 0.0
    #: For a sensor, the others that can fail, by name.
    others: Mapping[str, "Trace"] = field(default_factory=dict)

    def ages(self, onset: int) -> Floats:
        """1 at the onset, 2 at the next sample and so on, and 0 before."""
        return np.arange(1.0 - onset, len(self.values) + 1 - onset).clip(0)


@dataclass(frozen=True, eq=False)
class Shape:
    """A fault signal, `fixed` + a·`scaled`, whose size a is fitted. Both are zero before the onset.

    It is what a sensor reads too high, or what an actuator gives beyond its command. `scaled` may
    instead be "white" for noise of deviation a, or "any" for a signal that is not known.
    """

    onset: int
    scaled: Floats | Literal["white", "any"]
    _: KW_ONLY
    fixed: Floats | None = None
    #: From a to the figure that is reported.
    amount: Callable[[float], float] = float
    #: How much `scaled` grows with the reading, so that undoing it scales the sensor's noise.
    slope: float = 0.0
    #: In nats: what the channel's own log says for this fault, apart from the residuals.
    evidence: float = 0.0
    #: The least and the greatest a.
    bounds: tuple[float, float] = (-np.inf, np.inf)
    #: For a fault of two sensors: the name of the other, and its signal, which a scales too.
    other: tuple[str, Floats] | None = None


@dataclass(frozen=True, eq=False)
class Family:
    """Shapes that depend on a parameter in any way. `shape(onset, parameter)` gives one.

    The parameter is tried at the rising `values`, and then `rounds` times closer around the best.
    """

    shape: Callable[[int, float], Shape]
    values: Sequence[float] | Floats
    _: KW_ONLY
    rounds: int = 2


@dataclass(frozen=True, kw_only=True)
class Wording:
    """A fault that was found, and the means to write its numbers."""

    #: "sensor", "actuator", or "" where that is not known.
    role: str
    size: float
    amount: float
    #: False if a change in the process near the sensor would look the same.
    confirmed: bool
    #: A value with the channel's unit, to so many `digits`.
    quantity: Callable[..., str]
    #: A value per second, in a unit of time that suits the episode.
    rate: Callable[[float], str]
    #: A time in seconds, in a unit that suits it.
    duration: Callable[[float], str] = "{:.2g} s".format
    #: The name of the other sensor, for a fault of two.
    other: str = "another sensor"


def typical_fault(kind: Any, values: Floats, spread: float) -> SimpleNamespace:
    """The settings with which a kind is tried on a channel that has these values."""
    typical, none = getattr(kind, "typical", 1.0), dict.fromkeys(("at", "frequency", "other"))
    if callable(typical):
        return SimpleNamespace(**{"size": 1.0, **none, **typical(values)})
    return SimpleNamespace(
        size=typical * (1 if getattr(kind, "relative", False) else spread), **none
    )


@runtime_checkable
class FaultKind(Protocol):
    """One way for a channel to fail: how to make it, know it again and tell of it."""

    def effect(self, fault: Any, samples: int, rng: np.random.Generator) -> Effect:
        """What a `fidiag.Fault` of this kind does over its samples."""

    def shapes(self, trace: Trace, onset: int) -> Iterable[Shape | Family]:
        """The fault signals to try from this onset. None, if the channel cannot fail so."""

    def phrase(self, found: Wording) -> str:
        """What follows "level has been" or "level was"."""
