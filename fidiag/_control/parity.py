"""The parity relations of a known plant over a window: K with K·[u; y] = 0 for every state.

The textbook route, the left nullspace of [O, Td], forms powers of A, and loses the slow modes of
an unstable plant and the differences between those of a quickly sampled one. Here the state is
eliminated a sample at a time, from the window's end backwards, by orthogonal steps only.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from fidiag._control.balance import Matrices
from fidiag._core.checks import Floats

# In balanced units, a direction this weak is rounding error.
ROUNDING = 1e-10


def parity_kernel(system: Matrices, unknown: int, horizon: int) -> Floats:
    """Orthonormal relations, as residual × lag × (known inputs, then outputs).

    The last `unknown` inputs of the balanced `system` are disturbances, and are eliminated.
    """
    a, b, c, d = system
    states, outputs, known = len(a), len(c), b.shape[1] - unknown
    width = known + outputs
    kernel = []
    # Relations that still hold the state: over [x, the signals from now to the window's end].
    pending = np.zeros((0, states))
    for step, (disturbed, observed) in enumerate(islice(_ranks(system, unknown), horizon)):
        ahead, later = pending[:, :states], pending[:, states:]
        driven = np.vstack([d, ahead @ b])
        rows = np.hstack(
            [
                driven[:, known:],
                np.vstack([c, ahead @ a]),
                driven[:, :known],
                -np.eye(len(driven), outputs),
                np.pad(later, ((outputs, 0), (0, 0))),
            ]
        )
        rows = _split(rows, unknown, disturbed)[1][:, unknown:]
        rows = np.linalg.qr(rows.T)[0].T
        pending, free = _split(rows, states, observed)
        kernel.append(np.pad(-free[:, states:], ((0, 0), ((horizon - 1 - step) * width, 0))))
    return np.vstack(kernel).reshape(-1, horizon, width)


def settling_horizon(system: Matrices, unknown: int) -> int:
    """The shortest window that holds every independent relation. Longer ones add only shifts.

    Without disturbances it is the observability index plus one.
    """
    before = 0
    for horizon, (_, observed) in enumerate(_ranks(system, unknown), start=1):
        if observed <= before:
            return horizon
        before = observed
    raise AssertionError("unreachable")


def observed_order(system: Matrices) -> int:
    """How many states the outputs reveal."""
    return next(islice(_ranks(system, 0), len(system[0]), None))[1]


def _ranks(system: Matrices, unknown: int) -> Iterator[tuple[int, int]]:
    """For each further sample, how many relations the disturbances spoil and how many hold x.

    The subspace of states that is seen only grows. It is carried on as an orthonormal basis, so
    that a direction is judged by how far it is new in this step, and weak steps do not multiply.
    """
    a, b, c, d = system
    known = b.shape[1] - unknown
    seen = np.zeros((0, len(a)))
    while True:
        rows = np.vstack([np.hstack([d[:, known:], c]), seen @ np.hstack([b[:, known:], a])])
        floor = ROUNDING * max(1, float(np.abs(rows).max(initial=0)))
        disturbed = int((np.linalg.svd(rows[:, :unknown], compute_uv=False) > floor).sum())
        undisturbed = _split(rows, unknown, disturbed)[1][:, unknown:]
        _, sizes, directions = np.linalg.svd(np.vstack([seen, undisturbed]))
        seen = directions[: (sizes > floor).sum()]
        yield disturbed, len(seen)


def _split(rows: Floats, columns: int, rank: int) -> tuple[Floats, Floats]:
    """Rotate the rows into `rank` that hold the first columns, and the rest, which do not."""
    rotated = np.linalg.svd(rows[:, :columns])[0].T @ rows
    return rotated[:rank], rotated[rank:]
