"""The built-in kinds of fault."""

import math
from collections.abc import Callable, Iterator
from typing import Any, ClassVar

import numpy as np

import fidiag
from fidiag.plugin import Effect, FaultKind, Shape, Trace, Wording, hookimpl
from fidiag_kinds.wiring import Dropouts, Swapped
from fidiag_kinds.worn import Backlash, Clipped, Lag, Stiction

Random = np.random.Generator

_LEVEL_SAMPLES = 256


class Bias:
    """A constant error of `size`."""

    penalty: ClassVar[float] = 0.0
    typical: ClassVar[float] = 1.0

    def effect(self, fault: Any, samples: int, rng: Random) -> Effect:
        return Effect(offset=fault.size)

    def shapes(self, trace: Trace, onset: int) -> Iterator[Shape]:
        yield Shape(onset, np.sign(trace.ages(onset)))

    def phrase(self, found: Wording) -> str:
        size, high = found.quantity(abs(found.size)), found.size > 0
        return {
            "sensor": f"reading {size} too {'high' if high else 'low'}",
            "actuator": f"delivering {size} {'more' if high else 'less'} than its command",
        }.get(found.role, f"off by about {found.quantity(found.size, signed=True)}")


class Drift:
    """An error that grows steadily, to `size` at the end."""

    penalty: ClassVar[float] = 1.0
    typical: ClassVar[float] = 2.0
    grows: ClassVar[bool] = True

    def effect(self, fault: Any, samples: int, rng: Random) -> Effect:
        return Effect(offset=fault.size * (np.arange(1, samples + 1) / samples))

    def shapes(self, trace: Trace, onset: int) -> Iterator[Shape]:
        yield Shape(onset, trace.ages(onset) * trace.dt)

    def phrase(self, found: Wording) -> str:
        return f"drifting {'up' if found.amount > 0 else 'down'} by {found.rate(abs(found.amount))}"


class Gain:
    """The share `size` of the value is lost."""

    penalty: ClassVar[float] = 1.5
    typical: ClassVar[float] = 0.5
    relative: ClassVar[bool] = True

    def check(self, fault: Any) -> None:
        if fault.size > 2:
            raise fidiag.FidiagError(
                f"A gain's size is the share lost (0.3 is 30 %), not {fault.size!r}."
            )

    def effect(self, fault: Any, samples: int, rng: Random) -> Effect:
        return Effect(gain=1 - fault.size)

    def shapes(self, trace: Trace, onset: int) -> Iterator[Shape]:
        """About zero, the healthy mean and the level before. A sensor's log holds the fault."""
        before = float(trace.values[: onset + 1][-_LEVEL_SAMPLES:].mean())
        moved = onset > _LEVEL_SAMPLES / 2 and abs(before - trace.centre) > trace.spread / 4
        for pivot in (0.0, trace.centre, *[before] * moved):
            scaled = np.sign(trace.ages(onset)) * (trace.values - pivot)
            if trace.actuator:
                yield Shape(onset, scaled, amount=lambda a: 1 + a)
            else:
                yield Shape(onset, scaled, amount=lambda a: 1 / (1 - a or 1e-300), slope=1.0)

    def phrase(self, found: Wording) -> str:
        # Enough digits to show how far it is from 1.
        digits = 1 + max(1, -math.floor(math.log10(abs(found.amount - 1) + 1e-6)))
        factor = found.quantity(found.amount, digits=digits + (found.amount > 1), unit="")
        # Without a second sensor the reading may be true, and the process changed.
        truth = "the true value" if found.confirmed else "the expected value"
        return {
            "sensor": f"reading {factor} times {truth}",
            "actuator": f"delivering {factor} times its command",
        }.get(found.role, f"scaled by a factor of {factor}")


class Noise:
    """White noise of deviation `size`."""

    penalty: ClassVar[float] = 2.0
    typical: ClassVar[float] = 0.5

    def effect(self, fault: Any, samples: int, rng: Random) -> Effect:
        return Effect(offset=fault.size * rng.standard_normal(samples))

    def shapes(self, trace: Trace, onset: int) -> Iterator[Shape]:
        yield Shape(onset, "white")

    def phrase(self, found: Wording) -> str:
        return f"noisy, with a deviation of {found.quantity(found.amount, digits=2)},"


class _Held:
    penalty: ClassVar[float] = 2.0
    options: ClassVar[tuple[str, ...]] = ("at",)

    def check(self, fault: Any) -> None:
        if fault.size != 1:
            raise fidiag.FidiagError(
                f"A {fault.kind!r} fault has no size. Give the value it keeps as at=."
            )

    def effect(self, fault: Any, samples: int, rng: Random) -> Effect:
        return Effect(held=True) if fault.at is None else Effect(gain=0, offset=fault.at)


class Frozen(_Held):
    """A reading keeps the value from just before the fault, or else `at`."""

    typical: ClassVar[float] = 1.0
    sensors_only: ClassVar[bool] = True

    def shapes(self, trace: Trace, onset: int) -> Iterator[Shape]:
        """The true value is not known. The run dates the fault, and is evidence if it is long."""
        excess = trace.repeats / (trace.healthy_repeats + 3)
        if not trace.actuator and excess > 1:
            start, value = max(len(trace.values) - 1 - trace.repeats, 0), float(trace.values[-1])
            yield Shape(start, "any", amount=lambda _: value, evidence=min(4 * excess, 40))

    def phrase(self, found: Wording) -> str:
        return f"frozen at {found.quantity(found.amount, digits=5)}"


class Stuck(_Held):
    """An actuator keeps the position from just before the fault, or else `at`."""

    remark: ClassVar[str] = "The times are rough, as it shows only while its command moves away."

    def shapes(self, trace: Trace, onset: int) -> Iterator[Shape]:
        if trace.actuator:
            on = np.sign(trace.ages(onset))
            yield Shape(onset, on, fixed=-on * trace.values)

    def phrase(self, found: Wording) -> str:
        return f"stuck near {found.quantity(found.amount)}"


@hookimpl
def fidiag_fault_kinds() -> dict[str, Callable[..., FaultKind]]:
    return {
        "bias": Bias,
        "drift": Drift,
        "gain": Gain,
        "noise": Noise,
        "frozen": Frozen,
        "stuck": Stuck,
        "backlash": Backlash,
        "stiction": Stiction,
        "lag": Lag,
        "clipped": Clipped,
        "dropouts": Dropouts,
        "swapped": Swapped,
    }
