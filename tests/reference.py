"""The method written as plainly as possible: dense matrices, loops, and none of fidiag's code."""

import numpy as np
import scipy.linalg


def signals(data):
    return np.hstack([data["u"].values, data["y"].values])


def hankel(data, horizon):
    """Every whole window as a row, lag by lag, and the samples at which they end."""
    z, record = signals(data), data["record"].values
    ends = [
        k
        for k in range(horizon - 1, len(z))
        if record[k - horizon + 1] == record[k] and not np.isnan(z[k - horizon + 1 : k + 1]).any()
    ]
    rows = [z[k - horizon + 1 : k + 1].ravel() for k in ends]
    return np.reshape(rows, (len(ends), horizon * z.shape[1])), np.array(ends, int)


def nullspace_kernel(data, horizon, order, whiten=True):
    """residual × lag × channel in the user's units, from a dense LQ factorisation."""
    rows, _ = hankel(data, horizon)
    n_inputs = data.sizes["input"]
    centred = (rows - rows.mean(axis=0)).reshape(len(rows), horizon, -1)
    spread = np.sqrt(np.mean(centred**2, axis=(0, 1)))
    u = (centred / spread)[:, :, :n_inputs].reshape(len(rows), -1)
    y = (centred / spread)[:, :, n_inputs:].reshape(len(rows), -1)
    lower = np.linalg.qr(np.hstack([u, y]), mode="r").T / np.sqrt(len(rows))
    split = u.shape[1]
    l11, l21, l22 = lower[:split, :split], lower[split:, :split], lower[split:, split:]
    left, values, _ = np.linalg.svd(l22)
    k_y = left[:, order:].T / (values[order:, None] if whiten else 1)
    k_u = -k_y @ l21 @ np.linalg.inv(l11)
    parts = [k_u.reshape(len(k_y), horizon, n_inputs), k_y.reshape(len(k_y), horizon, -1)]
    return np.concatenate(parts, axis=2) / spread


def residuals(kernel, operating_point, data):
    """time × residual, NaN where the window is not whole."""
    kernel, horizon = np.asarray(kernel), kernel.shape[1]
    rows, ends = hankel(data, horizon)
    found = np.full((data.sizes["time"], len(kernel)), np.nan)
    found[ends] = (rows - np.tile(operating_point, horizon)) @ kernel.reshape(len(kernel), -1).T
    return found


def cosines(kernel, residual):
    """time × channel: cos θ, by a projector for each channel."""
    columns = []
    for dictionary in np.moveaxis(np.asarray(kernel), 2, 0):
        basis = scipy.linalg.orth(dictionary, rcond=1e-9)
        projected = residual @ (basis @ basis.T)
        columns.append(np.linalg.norm(projected, axis=1) / np.linalg.norm(residual, axis=1))
    return np.column_stack(columns)


def observability(plant, horizon):
    return np.vstack([plant.C @ np.linalg.matrix_power(plant.A, k) for k in range(horizon)])


def toeplitz(plant, horizon):
    """The block-Toeplitz matrix of Markov parameters, from input windows to output windows."""
    markov = [plant.D] + [
        plant.C @ np.linalg.matrix_power(plant.A, k) @ plant.B for k in range(horizon - 1)
    ]
    return np.block(
        [[markov[i - j] if i >= j else 0 * plant.D for j in range(horizon)] for i in range(horizon)]
    )
