"""What an analyzer found, as plain arrays."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fidiag._core.checks import Flags


class Table:
    """The variables of any analyzer, with stand-ins for those that it may leave out."""

    def __init__(self, table: xr.Dataset) -> None:
        if not np.array_equal(table["other"].values, table["channel"].values):
            table = table.sel(other=table["channel"].values)
        self.dataset = table.transpose("channel", "other", ...)
        self.names = [str(name) for name in table["channel"].values]
        self.dimension = self.get("dimension", 0)
        self.ranks = self.dimension.diagonal()
        self.zeros = self.get("zeros", 0).astype(complex)
        self.trusted = self.get("trusted", np.zeros(len(self.names), bool))
        self.estimated = bool(table.attrs.get("estimated", False))
        self.notes = [str(note) for note in np.atleast_1d(table.attrs.get("notes", []))]
        self.horizon = int(table.attrs.get("horizon", self.ranks.max()))
        smaller = np.minimum.outer(self.ranks, self.ranks)
        #: Pairs that look alike whatever the fault's shape.
        self.always: Flags = self.get("always", self.dimension >= smaller) & (smaller > 0)
        np.fill_diagonal(self.always, False)

    def get(self, name: str, default: Any) -> NDArray[Any]:
        return np.asarray(self.dataset.variables.get(name, default))

    def lost(self, one: int, other: int) -> int:
        """The directions that a pair shares, or that a channel hides."""
        shared = int(self.dimension[one, other])
        return self.horizon - shared if one == other else shared
