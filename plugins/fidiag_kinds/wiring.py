"""Loose contacts and crossed wires."""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

import fidiag
from fidiag.plugin import Effect, Shape, Trace, Wording
from fidiag_kinds.worn import WHOLE, Floats, Random, levels

# A jump is this many times a reading's usual move.
_JUMP = 6.0
# There are at least so many dropouts, of at most so many samples on average. More is a stop.
_LEAST_DROPOUTS, _LONGEST = 2, 24
# Without a jump to show it, a swap is tried with so many sensors. Each of the two must then lie
# within this many spreads of the other's healthy mean, or ten times nearer than to its own.
_MOST_PARTNERS, _PLAUSIBLE = 2, 4.0


def _usual_move(trace: Trace, values: Floats) -> float:
    moves = np.abs(np.diff(values))
    usual = np.partition(moves, len(moves) // 2)[len(moves) // 2] if len(moves) else 0.0
    return float(max(usual, trace.noise, trace.rounding / 2, 1e-6 * trace.spread))


class Dropouts:
    """At random, the share `size` of the readings is 0, or else `at`."""

    penalty: ClassVar[float] = 3.0
    once: ClassVar[bool] = True
    sensors_only: ClassVar[bool] = True
    options: ClassVar[tuple[str, ...]] = ("at",)

    def typical(self, values: Floats) -> dict[str, float]:
        return {"size": 0.05}

    def check(self, fault: Any) -> None:
        if not 0 < fault.size < 1:
            raise fidiag.FidiagError(
                f"The size of 'dropouts' is their share (0.05 is 5 %), not {fault.size!r}."
            )

    def effect(self, fault: Any, samples: int, rng: Random) -> Effect:
        lost = rng.random(samples) < fault.size
        return Effect(gain=1.0 - lost, offset=lost * (fault.at or 0.0))

    def shapes(self, trace: Trace, onset: int) -> Iterator[Shape]:
        """Readings that leap to one and the same value. Their neighbours say what was lost."""
        if trace.actuator:
            return
        values, steps = trace.values, levels(trace)
        starts, leap = np.flatnonzero(np.diff(steps)) + 1, _JUMP * trace.noise + trace.rounding
        sizes, lengths = np.abs(np.diff(values))[starts - 1], np.diff(starts, append=len(values))
        leaps = sizes > leap
        found, which, counts = np.unique(
            steps[starts[leaps]], return_inverse=True, return_counts=True
        )
        if counts.max(initial=0) < _LEAST_DROPOUTS:
            return
        # A coarse reading comes back to its own value more often, but by less and for longer.
        best = (np.bincount(which, (sizes / lengths)[leaps]) * (counts >= _LEAST_DROPOUTS)).argmax()
        lost, count = steps == found[best], counts[best]
        if lost.sum() > _LONGEST * count:
            return
        kept, times = np.flatnonzero(~lost), np.arange(len(values))
        error = values - np.interp(times, kept, values[kept])
        plain = np.abs(error) > _JUMP * _usual_move(trace, values[kept])
        runs = np.diff(plain.astype(int), prepend=0) > 0
        # In a fast signal no leap stands out, but no other value comes back so often.
        rare = count > 5 * np.delete(counts, best).max(initial=1)
        if runs.sum() < _LEAST_DROPOUTS and not rare:
            return
        first = int(np.argmax(plain if plain.sum() > lost.sum() / 2 else lost))
        value = values[lost][0]
        # While the plant itself rests at that value, no dropout shows, so none is counted.
        stays = np.cumsum(~lost)
        shows = np.abs(values - error - value) > leap
        shows &= ~(lost & (np.bincount(stays)[stays] > _LONGEST)) & (times > first)
        share = float(lost[shows].sum() / max(shows.sum(), 1))
        unusual = not trace.low - trace.spread / 4 <= value <= trace.high + trace.spread / 4
        evidence = min(4.0 * count, 40) * (unusual or (rare and trace.low < value < trace.high))
        error[:first] = 0
        yield Shape(first, error, amount=lambda _: share, evidence=evidence, bounds=WHOLE)
        if evidence:
            yield Shape(first, "any", amount=lambda _: share, evidence=evidence)

    def phrase(self, found: Wording) -> str:
        share = found.quantity(100 * found.amount, digits=2, unit="%")
        return f"dropping out in {share} of its readings"

    def advice(self, found: Wording) -> str:
        return "Look for a loose contact, a failing supply or a lost link."


class Swapped:
    """Two sensors each give the other's reading."""

    penalty: ClassVar[float] = 6.0
    once: ClassVar[bool] = True
    sensors_only: ClassVar[bool] = True
    options: ClassVar[tuple[str, ...]] = ("other",)
    pair: ClassVar[bool] = True
    typical: ClassVar[float] = 1.0

    def check(self, fault: Any) -> None:
        if fault.other is None or fault.size != 1:
            raise fidiag.FidiagError(
                "A 'swapped' fault has no size. Give the name of the second sensor as other=."
            )

    def effect(self, fault: Any, samples: int, rng: Random) -> Effect:
        return Effect(swapped=True)

    def shapes(self, trace: Trace, onset: int) -> Iterator[Shape]:
        """With a sensor whose reading it took over at a jump, or else with the likeliest few."""
        if not trace.others or len(trace.values) < 3:
            return
        own, move = trace.values, _usual_move(trace, trace.values)
        # Noise and dropouts jump too, so the largest jump must be the crossing.
        at = 1 + int(np.abs(np.diff(own)).argmax())
        distances, crossed = {}, {}
        for name, other in trace.others.items():
            jump, left = abs(own[at] - own[at - 1]), abs(other.values[at] - own[at - 1])
            if jump > _JUMP * max(move, left) and (
                abs(other.values[at] - other.values[at - 1])
                > _JUMP * max(abs(own[at] - other.values[at - 1]), _usual_move(other, other.values))
            ):
                crossed[name] = at
            one, two = own[onset:].mean(), other.values[onset:].mean()
            after = max(
                abs(two - trace.centre) / trace.spread, abs(one - other.centre) / other.spread
            )
            now = max(
                abs(one - trace.centre) / trace.spread, abs(two - other.centre) / other.spread
            )
            if after < max(_PLAUSIBLE, now / 10):
                distances[name] = after - now
        for name in crossed:
            yield self._exchange(trace, name, at, 12.0)
        for name in sorted(distances, key=distances.__getitem__)[: _MOST_PARTNERS * (not crossed)]:
            yield from (self._exchange(trace, name, each, 0.0) for each in {0, onset, at})

    @staticmethod
    def _exchange(trace: Trace, name: str, onset: int, evidence: float) -> Shape:
        error = (trace.values - trace.others[name].values) * np.sign(trace.ages(onset))
        return Shape(onset, error, other=(name, -error), bounds=WHOLE, evidence=evidence)

    def phrase(self, found: Wording) -> str:
        return f"swapped with {found.other}"

    def advice(self, found: Wording) -> str:
        return "Each gives the other's reading. Check their wires, and their tags in the logger."
