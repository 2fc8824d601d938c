"""Actuators that have play or stick, and channels that have grown slow or meet a limit."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

import fidiag
from fidiag.plugin import Effect, Family, Shape, Trace, Wording

Floats = NDArray[np.float64]
Random = np.random.Generator
Step = Callable[[float, float], float]

#: For a shape that is the whole fault, so that no size is left to fit.
WHOLE = (1.0, 1.0)
# Readings closer than this many spreads are equal, but for the errors of arithmetic.
_EQUAL = 1e-9
# A limit holds at least so many readings, and this many times as many as any value next to it.
_LEAST_AT_LIMIT, _PILED = 8, 4
_BEFORE = 32


def levels(trace: Trace) -> Floats:
    """The readings as whole numbers that can be compared exactly."""
    return np.rint((trace.values - trace.centre) / (_EQUAL * trace.spread))


def _followed(trace: Trace, onset: int, step: Step, amount: float) -> Shape:
    """The fault of an actuator that follows its logged commands by this rule."""
    commands = trace.values.tolist()
    position = commands[max(onset - 1, 0)]
    positions = commands[:onset] + [position := step(each, position) for each in commands[onset:]]
    return Shape(onset, np.array(positions) - trace.values, amount=lambda _: amount, bounds=WHOLE)


def _require_positive(fault: Any, meaning: str) -> None:
    if fault.size <= 0:
        raise fidiag.FidiagError(
            f"The size of {fault.kind!r} is {meaning}, above 0, not {fault.size!r}."
        )


class _Band:
    penalty: ClassVar[float] = 4.0
    typical: ClassVar[float] = 0.5
    once: ClassVar[bool] = True
    actuators_only: ClassVar[bool] = True
    #: The bands that are tried first, in spreads, and how often the search then closes in.
    _bands: ClassVar[Floats]
    _rounds: ClassVar[int]

    @staticmethod
    def _rule(band: float) -> Step:
        raise NotImplementedError

    def check(self, fault: Any) -> None:
        _require_positive(fault, "its band in the channel's units")

    def shapes(self, trace: Trace, onset: int) -> Iterator[Family]:
        """A band that the command never crosses is that of a stuck actuator."""
        bands = self._bands * trace.spread
        if trace.actuator and len(bands := bands[bands < np.ptp(trace.values)]):
            yield Family(
                lambda onset, band: _followed(trace, onset, self._rule(band), band),
                bands,
                rounds=self._rounds,
            )


class Backlash(_Band):
    """The play operator: the position stays put while it is within `size`/2 of the command."""

    _bands, _rounds = np.geomspace(0.06, 2.4, 5), 2

    @staticmethod
    def _rule(band: float) -> Step:
        half = band / 2
        return lambda c, last: (
            c - half if c - half > last else c + half if c + half < last else last
        )

    def effect(self, fault: Any, samples: int, rng: Random) -> Effect:
        band = abs(fault.size)  # An assessment draws either sign.

        def commands(positions: Floats) -> Floats:
            ways = np.sign(np.diff(positions, prepend=positions[0]))
            latest = np.maximum.accumulate(np.arange(len(ways)) * (ways != 0))
            return np.asarray(positions + band / 2 * ways[latest])

        return Effect(step=self._rule(band), commands=commands)

    def phrase(self, found: Wording) -> str:
        return f"slack, with a backlash of {found.quantity(found.amount, digits=2)},"

    def advice(self, found: Wording) -> str:
        band = found.quantity(found.amount, digits=2)
        return (
            f"At each reversal the actuator stands still until its command has moved about "
            f"{band}. Check its linkage, coupling or gears for play."
        )


class Stiction(_Band):
    """Stenman's model: the position jumps to the command once that is more than `size` away."""

    _bands, _rounds = np.geomspace(0.06, 2.4, 20), 3

    @staticmethod
    def _rule(band: float) -> Step:
        return lambda c, last: last if -band <= c - last <= band else c

    def effect(self, fault: Any, samples: int, rng: Random) -> Effect:
        return Effect(step=self._rule(abs(fault.size)))

    def phrase(self, found: Wording) -> str:
        return f"sticking and slipping, with a band of {found.quantity(found.amount, digits=2)},"

    def advice(self, found: Wording) -> str:
        band = found.quantity(found.amount, digits=2)
        return (
            f"The actuator sticks until its command has moved about {band}. "
            "Check its stem, packing and positioner for friction."
        )


class Lag:
    """A first-order lag, with a time constant of `size` samples."""

    penalty: ClassVar[float] = 4.0
    typical: ClassVar[float] = 15.0
    relative: ClassVar[bool] = True
    once: ClassVar[bool] = True

    def check(self, fault: Any) -> None:
        _require_positive(fault, "its time constant in samples")

    def effect(self, fault: Any, samples: int, rng: Random) -> Effect:
        share = -math.expm1(-1 / fault.size)
        return Effect(
            step=lambda value, last: last + share * (value - last),
            commands=lambda given: given + (1 / share - 1) * np.diff(given, prepend=given[0]),
        )

    def shapes(self, trace: Trace, onset: int) -> Iterator[Family]:
        if np.ptp(trace.values) > 0:
            if trace.actuator:
                yield Family(partial(self._of_command, trace), (1.5, 5, 15, 50))
            else:
                yield Family(partial(self._of_reading, trace), (0, 2, 6, 16), rounds=0)

    @staticmethod
    def _of_command(trace: Trace, onset: int, samples: float) -> Shape:
        share = -math.expm1(-1 / samples)
        return _followed(
            trace, onset, lambda c, last: last + share * (c - last), samples * trace.dt
        )

    @staticmethod
    def _of_reading(trace: Trace, onset: int, width: float) -> Shape:
        """A reading m trails the truth by a·Δm, with a = 1/(exp(1/τ) − 1).

        Δm is smoothed over `width` samples on either side, or its noise would hide the lag.
        """
        slopes = np.diff(trace.values, prepend=trace.values[0])
        window, half = np.hanning(2 * int(width) + 3)[1:-1], int(width)
        padded = np.pad(slopes[onset:], half, mode="symmetric")
        smooth = np.pad(np.convolve(padded, window / window.sum(), "valid"), (onset, 0))
        return Shape(
            onset, -smooth, amount=lambda a: trace.dt / math.log1p(1 / a), bounds=(0.1, np.inf)
        )

    def phrase(self, found: Wording) -> str:
        return f"lagging, with a time constant of {found.duration(found.amount)},"

    def advice(self, found: Wording) -> str:
        if found.role == "actuator":
            return "Check the actuator's supply of air or power, and any filter on its command."
        return "Check the sensor for fouling or a blocked line, and check its damping setting."


class Clipped:
    """A ceiling at a positive `size`, or a floor at a negative one. `at` moves the limit there."""

    penalty: ClassVar[float] = 5.0
    once: ClassVar[bool] = True
    options: ClassVar[tuple[str, ...]] = ("at",)

    def typical(self, values: Floats) -> dict[str, float]:
        return {"size": 1.0, "at": float(np.nanquantile(values, 0.6))}

    def check(self, fault: Any) -> None:
        if fault.size == 0 or (fault.at is not None and abs(fault.size) != 1):
            raise fidiag.FidiagError(
                "Give a 'clipped' fault its limit as at=, with size=1 for a ceiling or size=-1 "
                "for a floor."
            )

    def effect(self, fault: Any, samples: int, rng: Random) -> Effect:
        limit, pick = fault.size if fault.at is None else fault.at, min if fault.size > 0 else max
        return Effect(step=lambda value, _: pick(value, limit))

    def shapes(self, trace: Trace, onset: int) -> Iterator[Shape | Family]:
        for side in (1, -1):
            if not trace.actuator:
                yield from self._of_reading(trace, onset, side)
            elif np.ptp(trace.values[onset:]) > 0:
                # From a little before the onset, since a controller soon winds up past the limit.
                later = trace.values[max(onset - _BEFORE, 0) :]
                limits = np.linspace(later.min(), later.max(), 5)[::side][:-1][::side]
                yield Family(partial(self._of_command, trace, side), limits)

    @staticmethod
    def _of_command(trace: Trace, side: int, onset: int, limit: float) -> Shape:
        beyond = np.maximum(side * (trace.values - limit), 0) * np.sign(trace.ages(onset))
        return Shape(onset, -side * beyond, amount=lambda _: limit, bounds=WHOLE)

    @staticmethod
    def _of_reading(trace: Trace, onset: int, side: int) -> Iterator[Shape]:
        """Readings rest at a value that health went beyond. The true ones are not known.

        So do those of a frozen sensor, but that neither comes back to its value nor eases off it.
        """
        heights = side * levels(trace)
        found, counts = np.unique(heights[onset:], return_counts=True)
        if counts.max() < _LEAST_AT_LIMIT:
            return
        top, unit = found[counts.argmax()], _EQUAL * trace.spread
        at_limit = np.flatnonzero(heights == top)
        since = np.flatnonzero(np.append(True, heights > top))[-1]
        if len(at_limit := at_limit[at_limit >= since]) < _LEAST_AT_LIMIT:
            return
        limit = float(trace.values[at_limit[0]])
        flicker = 3 * trace.noise + 2 * trace.rounding
        stays = np.split(at_limit, np.flatnonzero(np.diff(at_limit) > 1) + 1)
        if trace.noise < trace.rounding / 2:
            # A coarse reading rests by itself, so only a longer stay than in health counts.
            stays = [each for each in stays if len(each) > trace.healthy_repeats + 3]
        if not stays or (trace.high - limit if side > 0 else limit - trace.low) < flicker:
            return
        # A rounded reading comes back to any value, so it must do so more than to those beside.
        stay, beside = max(stays, key=len), np.unique(heights[since:], return_counts=True)[1][-4:-1]
        chance = _PILED * beside.max(initial=0) + _LEAST_AT_LIMIT
        returns = sum(map(len, stays)) - len(stay) > (
            chance if trace.rounding > trace.noise / 100 else 1
        )
        depths = (top - heights) * unit
        fell = since > 0 and -depths[since - 1] > 2 * flicker and at_limit[0] == since
        rose = depths[since : stay[0]].max(initial=0) > max(4 * flicker, trace.spread / 4)
        after = depths[stay[-1] + 1 :][:1]
        step = flicker + np.abs(np.diff(depths[since : stay[0]][-8:])).max(initial=0)
        eases = (fell or rose) and len(after) and after[0] < min(step, trace.spread / 2)
        # A reading that jumped to its value may have frozen there, and left it gently by chance.
        glided = eases and rose and depths[stay[0] - 1] < min(step, trace.spread / 2)
        evidence = min(5 + 4 * len(at_limit) / _LEAST_AT_LIMIT, 50) * bool(returns or glided)
        if evidence or eases or ((fell or rose) and not len(after)):
            yield Shape(int(at_limit[0]), "any", amount=lambda _: limit, evidence=evidence)

    def phrase(self, found: Wording) -> str:
        return f"clipped at {found.quantity(found.amount, digits=4)}"

    def advice(self, found: Wording) -> str:
        if found.role == "actuator":
            return "Check the actuator's end stops, its supply and the limits set in its drive."
        return "Check the range that is set in the transmitter and in the logger."
