"""The latest rows of some streams, in bounded memory."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


class RingBuffer:
    """Rows are numbered from `first`. It holds those last added, and `keep` rows before them."""

    def __init__(self, keep: int, first: int = 0) -> None:
        self._keep, self._first = keep, first
        self._arrays: dict[str, NDArray[Any]] = {}
        #: The number of the next row.
        self.stop = first

    def extend(self, **rows: NDArray[Any]) -> None:
        count, used = len(next(iter(rows.values()))), self.stop - self._first
        room = len(next(iter(self._arrays.values()), ()))
        if not self._arrays or used + count > room:
            kept = min(used, self._keep)
            for name, values in rows.items():
                old = self._arrays.get(name, values)
                # Room to spare, so that adding one row at a time seldom copies the rest.
                if name not in self._arrays or 3 * (kept + count) > 2 * room:
                    shape = (2 * (kept + count), *values.shape[1:])
                    self._arrays[name] = np.zeros(shape, values.dtype)
                self._arrays[name][:kept] = old[used - kept : used]
            self._first, used = self.stop - kept, kept
        for name, values in rows.items():
            self._arrays[name][used : used + count] = values
        self.stop += count

    def __getstate__(self) -> dict[str, Any]:
        """Only the rows that are kept, for a copy that goes on from here."""
        first = max(self.stop - self._keep, self._first)
        arrays = {name: self.get(name, first, self.stop) for name in self._arrays}
        return vars(self) | {"_first": first, "_arrays": arrays}

    def last(self, *names: str) -> list[Any]:
        """The newest row of each of these streams."""
        return [self._arrays[name][self.stop - self._first - 1] for name in names]

    def get(self, name: str, start: int, stop: int) -> NDArray[Any]:
        """A view, which may be written to. It holds until more rows are added."""
        assert self._first <= start <= stop <= self.stop
        return self._arrays[name][start - self._first : stop - self._first]
