"""What is known of some windows. Only their energies are found at once, and the rest on demand."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from fidiag._core.checks import Floats, Indices
from fidiag._core.model.dictionaries import Dictionaries, Evidence


class Measured(ABC):
    """One row a window."""

    #: window × input × lag: the deviations that `Coverage` reads.
    inputs: Floats
    #: The unit of all evidence.
    noise: Floats
    energy: Floats

    @abstractmethod
    def evidence(self) -> Evidence:
        """What a classifier reads. It costs more than all the rest, and is not always wanted."""

    @abstractmethod
    def among(self, rows: Indices) -> "Measured":
        """Some of the windows."""

    @abstractmethod
    def along(self, channel: int, rows: Indices) -> Floats:
        """row × lag: the coordinates in one dictionary."""

    def coordinates(self, rows: Indices) -> Floats:
        """row × channel × lag: those in all of them."""
        return self.among(rows).evidence().coordinates


class Projected(Measured):
    """Windows whose residual is at hand, in units of their noise."""

    def __init__(
        self,
        dictionaries: Dictionaries,
        inputs: Floats,
        noise: Floats,
        residual: Floats,
        energy: Floats,
    ) -> None:
        self.inputs, self.noise, self.energy = inputs, noise, energy
        self._dictionaries, self._residual = dictionaries, residual
        self._evidence: Evidence | None = None

    def evidence(self) -> Evidence:
        self._evidence = self._evidence or self._dictionaries.evidence(self._residual, self.energy)
        return self._evidence

    def among(self, rows: Indices) -> "Projected":
        parts = (self.inputs, self.noise, self._residual, self.energy)
        return Projected(self._dictionaries, *(values[rows] for values in parts))

    def along(self, channel: int, rows: Indices) -> Floats:
        return np.asarray(self.evidence().coordinates[rows, channel])

    def coordinates(self, rows: Indices) -> Floats:
        return self.evidence().coordinates[rows]


class _Deferred(Evidence):
    def __getattr__(self, name: str) -> Any:
        if name not in ("residual", "coordinates"):
            raise AttributeError(name)
        return vars(self).setdefault(name, self._make(name))


def deferred(energy: Floats, explained: Floats, make: Callable[[str], Floats]) -> Evidence:
    """Most classifiers read only the energies. `make` gives the other parts, by name, if asked."""
    evidence = object.__new__(_Deferred)
    vars(evidence).update(energy=energy, explained=explained, _make=make)
    return evidence
