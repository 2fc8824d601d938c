"""Which sensors keep the faults isolable, from the kernel alone."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Protocol

import numpy as np
import xarray as xr

from fidiag._core.checks import Flags, Floats, Indices
from fidiag._core.data.layout import labels
from fidiag._core.discernibility.table import Table
from fidiag._core.model.dictionaries import EXACT_TOLERANCE, Dictionaries
from fidiag._core.threads import cores
from fidiag._errors import FidiagError

# Past this many candidate sets, the sufficient set is one from which no sensor can be dropped.
MOST_TRIALS = 300
# Each sensor costs an analysis of all pairs, which adds up to half a minute at this size.
MOST_CHANNELS = 64


class Outliner(Protocol):
    def outline(self, dictionaries: Dictionaries, *, with_zeros: bool) -> xr.Dataset:
        """An analyzer's table without angles. The ranks and `always` need no zeros."""


def without_sensors(dictionaries: Dictionaries, dropped: Indices) -> Dictionaries:
    """Keep the combinations of residuals that do not use the dropped channels."""
    matrices, covariance = dictionaries.matrices, dictionaries.noise_covariance
    scaled = matrices * dictionaries.scale[:, None, None]
    directions, sizes, _ = np.linalg.svd(np.concatenate(scaled[dropped], axis=1))
    blind = directions[:, (sizes > EXACT_TOLERANCE * np.abs(scaled).max()).sum() :].T
    blind = blind if len(blind) else np.zeros((1, len(directions)))
    kept = np.setdiff1d(np.arange(len(matrices)), dropped)
    left = np.tensordot(blind, matrices[kept], (1, 1)).transpose(1, 0, 2)
    # Rounding errors must not pass for a signature.
    gains = np.linalg.norm(left, axis=(1, 2))
    left[gains < EXACT_TOLERANCE * np.linalg.norm(matrices[kept], axis=(1, 2))] = 0
    window = dictionaries.window_covariance
    if window is not None:
        measured = dictionaries.n_inputs + dictionaries.n_outputs
        columns = np.flatnonzero(~np.isin(np.arange(len(window)) % measured, dropped))
        window = window[np.ix_(columns, columns)]
    return replace(
        dictionaries,
        channels=tuple(dictionaries.channels[index] for index in kept),
        n_outputs=dictionaries.n_outputs - len(dropped),
        matrices=left,
        scale=dictionaries.scale[kept],
        noise_covariance=None if covariance is None else blind @ covariance @ blind.T,
        window_covariance=window,
    )


@dataclass(frozen=True)
class Loss:
    """What is lost beside the full set of sensors. Arrays are over all the channels."""

    full: Table
    table: Table | None
    sensors_left: int
    kept: Indices
    dimension: Floats
    invisible: Flags
    confused: Flags

    @property
    def harmless(self) -> bool:
        return not (self.invisible.any() or self.confused.any())


class Advice:
    def __init__(self, dictionaries: Dictionaries, analyzer: Outliner) -> None:
        if len(dictionaries.channels) > MOST_CHANNELS:
            raise FidiagError(
                f"Sensor advice is limited to {MOST_CHANNELS} channels, and this diagnoser has "
                f"{len(dictionaries.channels)}. Fit one section of the plant at a time."
            )
        self._dictionaries, self._analyzer = dictionaries, analyzer
        self._full = Table(analyzer.outline(dictionaries, with_zeros=True))
        self._sensors = list(range(dictionaries.n_inputs, len(dictionaries.channels)))
        del self._sensors[dictionaries.n_outputs :]

    def dataset(self, told: Callable[[Loss], Iterable[str]]) -> xr.Dataset:
        with cores(self._dictionaries.matrices.size * len(self._sensors)) as mapper:
            losses = list(mapper(self._loss, ([sensor] for sensor in self._sensors)))
        # One sensor cannot tell its own fault from any other.
        needed = [not loss.harmless or len(losses) <= 2 for loss in losses]
        sufficient, proven = self._smallest(losses, needed)
        names = labels(self._dictionaries.channels)
        pair = ("sensor", "channel", "other")
        return xr.Dataset(
            {
                "needed": ("sensor", needed),
                "sufficient": ("sensor", np.isin(self._sensors, sufficient)),
                "loss": ("sensor", labels([" ".join(told(loss)) for loss in losses])),
                "invisible": (pair[:2], [loss.invisible for loss in losses]),
                "confused": (pair, [loss.confused for loss in losses]),
                "dimension": (pair, [loss.dimension for loss in losses]),
            },
            {"sensor": names[self._sensors], "channel": names, "other": names},
            {"horizon": self._dictionaries.horizon, "smallest": int(proven)},
        )

    def _loss(self, dropped: list[int], *, with_zeros: bool = True) -> Loss:
        count = len(self._full.names)
        kept = np.setdiff1d(np.arange(count), dropped)
        dimension, always = np.full((count, count), np.nan), np.zeros((count, count), bool)
        table, cells = None, np.ix_(kept, kept)
        dimension[cells] = 0
        if len(dropped) < len(self._sensors):
            reduced = without_sensors(self._dictionaries, np.array(dropped))
            table = Table(self._analyzer.outline(reduced, with_zeros=with_zeros))
            dimension[cells], always[cells] = table.dimension, table.always
        visible = self._full.ranks > 0
        confused = always & ~self._full.always & np.outer(visible, visible)
        left, invisible = len(self._sensors) - len(dropped), visible & (dimension.diagonal() == 0)
        return Loss(self._full, table, left, kept, dimension, invisible, confused)

    def _harmless(self, dropped: list[int]) -> bool:
        return self._loss(dropped, with_zeros=False).harmless

    def _greedily(self, dropped: list[int], spare: list[int], most: int) -> list[int]:
        """Drop each of the spare sensors in turn where that is harmless, up to `most` in all.

        What can go at once can go one by one, so whole runs are tried first.
        """
        run = spare[: max(most - len(dropped), 0)]
        if not run or self._harmless(dropped + run):
            return dropped + run
        if len(run) == 1:
            return self._greedily(dropped, spare[1:], most)
        half = len(run) // 2
        return self._greedily(self._greedily(dropped, spare[:half], most), spare[half:], most)

    def _smallest(self, losses: list[Loss], needed: list[bool]) -> tuple[list[int], bool]:
        """A sufficient set, and whether none is smaller: greedy first, then an exhaustive check."""
        spare = [sensor for sensor, keep in zip(self._sensors, needed, strict=True) if not keep]
        overlap = {
            sensor: np.nansum(np.triu(loss.dimension, 1)) - np.nansum(loss.dimension.diagonal())
            for sensor, loss in zip(self._sensors, losses, strict=True)
        }
        most, trials, proven = len(self._sensors) - 2, 0, True
        dropped = self._greedily([], sorted(spare, key=overlap.__getitem__), most)
        for size in range(len(dropped) + 1, min(len(spare), most) + 1):
            trials += math.comb(len(spare), size)
            if trials > MOST_TRIALS:
                proven = False
                break
            sets = (list(chosen) for chosen in combinations(spare, size))
            better = next((chosen for chosen in sets if self._harmless(chosen)), None)
            if better is None:
                break
            dropped = better
        return [sensor for sensor in self._sensors if sensor not in dropped], proven
