"""The GLR test of a process fault that a generator can run with, such as a leak in its plant.

Its signature depends on where the plant runs, so it is taken from the stretch itself.
"""

from collections.abc import Sequence

import numpy as np

from fidiag._core.checks import Floats
from fidiag._core.isolation.examples import Signature
from fidiag._core.isolation.hypothesis import Hypothesis
from fidiag._core.isolation.setup import Kind
from fidiag._core.isolation.sizes import Products, robust_sizes
from fidiag._core.isolation.stretch import Stretch
from fidiag._core.model.kinds import Shape, Trace
from fidiag._core.residuals.streams import Rows, rows_of

# The fault, in the generator's units, that its slope is taken with.
_NUDGE = 0.1
_ONSETS = 16
# The size is corrected by the secant, at most so often, until it changes by less than this share.
_ROUNDS, _SETTLED = 3, 0.02


def by_running(stretch: Stretch, signature: Signature) -> Hypothesis | None:
    """The likeliest step or drift of the fault."""
    ((at, _),) = signature.patterns.items()
    if at not in stretch.streams or not stretch.setup.kinds:
        return None
    return _ProcessTest(stretch, signature, at).best()


class _ProcessTest:
    def __init__(self, stretch: Stretch, signature: Signature, at: int) -> None:
        self._stretch, self._signature, self._at = stretch, signature, at
        self._stream, setup = stretch.streams[at], stretch.setup
        growing = (each for each in setup.kinds if each.name in setup.model.growing_kinds)
        self._kinds = list(dict.fromkeys([setup.kinds[0], *growing]))
        #: sample × row: what a unit fault adds that has always been there.
        lasting = self._left(np.full(len(stretch.signals), _NUDGE))
        self._slope = (self._stream.rows.values - lasting.values) / _NUDGE
        # A new fault takes about as long to show as it does on the healthy data.
        course = np.linalg.norm(signature.patterns[at].course, axis=1)
        self._rise = np.diff(course, prepend=0) / course.max() if course.any() else np.ones(1)

    def best(self) -> Hypothesis | None:
        stretch, stream, unit = self._stretch, self._stream, self._signature.unit
        first, last = max(stretch.baseline - 16, 0), len(stretch) - 2
        gap = (last - first) / _ONSETS
        kind, shape, size = self._likeliest([*stretch.hints, *np.linspace(first, last, _ONSETS)])
        near = np.clip(shape.onset + np.linspace(-gap, gap, _ONSETS + 1), first, last)
        kind, shape, size = self._likeliest(list(near))
        for remaining in reversed(range(_ROUNDS)):
            if not size or (self._signature.signed and size < 0):
                return None
            fault = size * np.asarray(shape.scaled)
            left = self._left(fault)
            better = size * float(self._fitted((stream.rows.values - left.values)[None])[0][0])
            if not remaining or abs(better - size) < _SETTLED * abs(size):
                break
            size = better
        typical = np.sqrt(np.mean(fault[shape.onset :] ** 2))
        return Hypothesis(
            channel=self._signature.channel,
            kind=kind.name,
            onset=shape.onset,
            cost=stretch.cost - stream.cost + float(stream.costs(left).sum()) + kind.penalty,
            amount=kind.amount(shape, size * unit),
            size=float(np.copysign(typical * unit, size * unit)),
            left={self._at: left},
        )

    def _likeliest(self, onsets: Sequence[float]) -> tuple[Kind, Shape, float]:
        length = len(self._stretch)
        trace = Trace(
            values=np.zeros(length), actuator=False, centre=0.0, spread=1.0,
            dt=self._stretch.setup.model.layout.step, repeats=0, healthy_repeats=0,
        )  # fmt: skip
        cases = [
            (kind, shape)
            for kind in self._kinds
            for onset in sorted({min(max(round(each), 0), length - 2) for each in onsets})
            for shape in kind.shapes(trace, onset)
            if isinstance(shape, Shape) and not isinstance(shape.scaled, str)
        ]
        signals = [np.asarray(shape.scaled, np.float64) for _, shape in cases]
        shown = np.array([np.convolve(each, self._rise)[:length] for each in signals])
        sizes, costs = self._fitted(shown[..., None] * self._slope)
        at = int(np.argmin(costs + [kind.penalty for kind, _ in cases]))
        return *cases[at], float(sizes[at])

    def _fitted(self, added: Floats) -> tuple[Floats, Floats]:
        """The best multiple of each case × sample × row, and the cost with it."""
        stream, none = self._stream, np.zeros(len(added))
        shapes = stream.whitened(added / np.sqrt(stream.rows.variance))
        products = Products.of(stream, stream.coefficients, shapes)
        sizes, costs = robust_sizes([products], none, none, 1, np.array([[-np.inf, np.inf]]))
        return sizes, costs.sum(axis=0)

    def _left(self, fault: Floats) -> Rows:
        """The rows of a generator that expects this fault, which ends with the stretch."""
        stretch, stream = self._stretch, self._stream.stream
        faults = np.zeros((len(stretch.signals), len(stream.process_faults)))
        name = stretch.setup.model.channels[self._signature.channel]
        faults[-len(fault) :, list(stream.process_faults).index(name)] = fault
        values = rows_of(stream, stretch.signals, stretch.setup.bank.lead, faults=faults)[0]
        return self._stream.rows._replace(values=values)
