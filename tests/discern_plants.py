"""Plants whose discernibility is known, and diagnosers of them."""

import json
import warnings

import control
import numpy as np

import fidiag

PUBLISHED = (
    "yuan1997",
    "boeing747",
    "xiong_saif_ex1",
    "varga_ex5_4",
    "varga_ex5_13",
    "f16_lateral",
    "vtol",
    "quadtank_min_phase",
    "quadtank_nonmin_phase",
    "slicot_ab08nd",
    "pycontrol_sys222",
)


def system(a, b, c, d, dt=True):
    outputs, inputs = len(c), np.shape(b)[1]
    return control.ss(
        a,
        b,
        c,
        d,
        dt,
        inputs=[f"u{index + 1}" for index in range(inputs)],
        outputs=[f"y{index + 1}" for index in range(outputs)],
    )


def published(folder, name, *extra):
    """An entry of plants.json and its bilinear discretisation, with "d" or "f" as more inputs."""
    entries = json.loads((folder / "plants.json").read_text())
    entry = next(entry for entry in entries if entry["name"] == name)
    b, d = (np.hstack([entry[side + kind] for kind in ("", *extra)]) for side in "BD")
    sampled = control.ss(entry["A"], b, entry["C"], d).sample(entry["dt"], "bilinear")
    return entry, system(sampled.A, sampled.B, sampled.C, sampled.D, entry["dt"])


def quietly(design, *args, **options):
    """Design a diagnoser whose limits are known to the test."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fidiag.FidiagWarning)
        return design(*args, **options)


def short_runs(plant, length, seed=0, runs=60):
    """Noise-free records from random states under white inputs."""
    rng = np.random.default_rng(seed)
    u = rng.standard_normal((length, runs, plant.ninputs))
    state, y = rng.standard_normal((runs, plant.nstates)), []
    for now in u:
        y.append(state @ plant.C.T + now @ plant.D.T)
        state = state @ plant.A.T + now @ plant.B.T
    return fidiag.dataset(list(u.swapaxes(0, 1)), list(np.swapaxes(y, 0, 1)))


def zeros_of(table, channel, other):
    zeros = table["zeros"].sel(channel=channel, other=other).values
    return np.sort_complex(zeros[~np.isnan(zeros)])


_PRIME = 2**31 - 1


def exact_dimensions(a, b, c, d, horizon, denominator=1):
    """The paper's rank formula without rounding, for whole matrices and A = a / denominator.

    Ranks are taken modulo a large prime.
    """
    a, b, c, d = (np.array(part, int).astype(object) for part in (a, b, c, d))
    a = a * pow(denominator, -1, _PRIME)
    blocks = [c]
    for _ in range(horizon - 1):
        blocks.append(blocks[-1] @ a % _PRIME)
    markov = [np.hstack([d, np.eye(len(c), dtype=int)])]
    markov += [np.hstack([block @ b, np.zeros((len(c),) * 2, int)]) for block in blocks]
    lags, channels = range(horizon), range(markov[0].shape[1])
    toeplitz = [
        np.block([[markov[abs(i - j)][:, [channel]] * (i >= j) for j in lags] for i in lags])
        for channel in channels
    ]

    def rank(*chosen):
        return _modular_rank(np.hstack([np.vstack(blocks), *(toeplitz[at] for at in chosen)]))

    alone, order = [rank(channel) for channel in channels], rank()
    return np.array(
        [[alone[i] + alone[j] - rank(i, j) - order for j in channels] for i in channels]
    )


def _modular_rank(matrix):
    rows, rank = (matrix % _PRIME).astype(np.int64), 0
    for column in range(rows.shape[1]):
        pivots = np.flatnonzero(rows[:, column])
        if len(pivots):
            pivot = rows[pivots[0]] * pow(int(rows[pivots[0], column]), -1, _PRIME) % _PRIME
            rows, rank = (rows - np.outer(rows[:, column], pivot)) % _PRIME, rank + 1
    return rank


def sparse_plant(seed):
    """Whole matrices, half zeros, and A's denominator: often not minimal, not invertible, late."""
    rng = np.random.default_rng(seed)
    n, inputs, outputs = rng.integers(1, 7), rng.integers(1, 4), rng.integers(1, 5)

    def sparse(shape, share):
        return rng.integers(-3, 4, shape) * (rng.random(shape) < share)

    c = sparse((outputs, n), 0.5)
    c[np.arange(outputs), rng.integers(n, size=outputs)] = 1
    return sparse((n, n), 0.5), sparse((n, inputs), 0.5), c, sparse((outputs, inputs), 0.15), 4
