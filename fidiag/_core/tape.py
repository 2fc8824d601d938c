"""The latest rows of some streams, in bounded memory."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


class Tape:
    """Rows are numbered from `first`. It holds those last added, and `keep` rows before them."""

    def __init__(self, keep: int, first: int = 0) -> None:
        self._keep, self._first = keep, first
        self._arrays: dict[str, NDArray[Any]] = {}
        #: The number of the next row.
        self.stop = first

    def extend(self, **rows: NDArray[Any]) -> None:
        count, used = len(next(iter(rows.values()))), self.stop - self._first
        if not self._arrays or used + count > len(next(iter(self._arrays.values()))):
            kept = min(used, self._keep)
            for name, values in rows.items():
                # Room to spare, so that adding one row at a time seldom copies the rest.
                grown = np.zeros((2 * (kept + count), *values.shape[1:]), values.dtype)
                if kept:
                    grown[:kept] = self._arrays[name][used - kept : used]
                self._arrays[name] = grown
            self._first, used = self.stop - kept, kept
        for name, values in rows.items():
            self._arrays[name][used : used + count] = values
        self.stop += count

    def __getstate__(self) -> dict[str, Any]:
        """Only the rows that are kept, for a copy that goes on from here."""
        first = max(self.stop - self._keep, self._first)
        arrays = {name: self.get(name, first, self.stop) for name in self._arrays}
        return vars(self) | {"_first": first, "_arrays": arrays}

    def get(self, name: str, start: int, stop: int) -> NDArray[Any]:
        """A view, which may be written to."""
        assert self._first <= start <= stop <= self.stop
        return self._arrays[name][start - self._first : stop - self._first]
