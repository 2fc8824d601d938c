"""Dynamic PCA as a residual generator for fidiag."""

from dataclasses import dataclass

import numpy as np

from fidiag import FidiagError
from fidiag.plugin import Kernel, Training, hookimpl


@dataclass(frozen=True, kw_only=True)
class DynamicPCA:
    """The minor components of the lagged signals: total least squares.

    Unlike a regression of outputs on inputs, it lets the logged inputs be noisy too. Healthy
    windows fill `horizon · inputs + order` principal directions, and the rest are the relations
    that the plant obeys. `order=None` takes fidiag's estimate of the number of states.
    """

    order: int | None = None

    def __post_init__(self) -> None:
        if self.order is not None and (type(self.order) is not int or self.order < 0):
            raise FidiagError(f"order must be a whole number of states, not {self.order!r}.")

    def kernel(self, training: Training) -> Kernel:
        order = training.order if self.order is None else self.order
        # Inputs that are constant, or repeat each other, fill fewer directions.
        inputs = np.linalg.svdvals(training.factor[:, training.input_columns()])
        principal = int((inputs > 1e-8).sum()) + order
        _, spreads, directions = np.linalg.svd(training.factor)
        if principal >= len(spreads):
            raise FidiagError(f"Order {order} leaves no minor component. Use a longer horizon.")
        minor, noise = directions[principal:], spreads[principal:]
        if not training.exact:
            # Whiten, with a floor for relations that hold exactly.
            minor = minor / np.maximum(noise, 1e-5 * noise[0])[:, None]
        return Kernel(minor, order=order, singular_values=spreads)


@hookimpl
def fidiag_generators() -> dict[str, type[DynamicPCA]]:
    return {"dpca": DynamicPCA}
