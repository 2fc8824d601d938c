"""Discernibility from the kernel alone (Sheikhi et al. 2025, doi:10.1109/LCSYS.2025.3581854)."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import xarray as xr

from fidiag.plugin import Dictionaries, hookimpl
from fidiag_intersection.angles import principal_angles, steady_angles
from fidiag_intersection.findings import Channel, Finding, shared
from fidiag_intersection.resolution import Array, Resolution

# A zero is uncertain if it may be off by more than this, or this share of it outside the unit disc.
_CERTAIN = 0.05
_PAIR = ("channel", "other")

Findings = dict[tuple[int, int], Finding]


@dataclass(frozen=True)
class Intersection:
    """The ranks and pairwise intersections of the dictionaries, and the zeros behind them."""

    def analyze(self, dictionaries: Dictionaries) -> xr.Dataset:
        resolution = Resolution(dictionaries)
        channels = [Channel(resolution, index) for index in range(len(dictionaries.channels))]
        findings = {(channel.index, channel.index): channel.hidden for channel in channels}
        for one, other in combinations(channels, 2):
            findings[one.index, other.index] = shared(resolution, one, other)

        dimension = _table(findings, "count", int)
        np.fill_diagonal(dimension, [channel.rank for channel in channels])
        angle = _angles(dictionaries, dimension.diagonal() > 0)
        if not resolution.estimated:
            angle[dimension > 0] = 0
        steady, frequency = steady_angles(dictionaries.matrices, resolution.seen, resolution.doubt)
        zeros, errors = _zeros(findings, len(channels))
        hidden, alike = _signals(findings, dictionaries)
        names = np.array(dictionaries.channels, object)
        return xr.Dataset(
            {
                "dimension": (_PAIR, dimension),
                "angle": (_PAIR, angle, {"units": "rad"}),
                "zeros": ((*_PAIR, "zero"), zeros),
                "zero_error": ((*_PAIR, "zero"), errors),
                "uncertain": ((*_PAIR, "zero"), errors > _CERTAIN * np.fmax(np.abs(zeros), 1)),
                "infinite_zeros": (_PAIR, _table(findings, "infinite_zeros", int)),
                "always": (_PAIR, _table(findings, "always", bool)),
                "steady_angle": (_PAIR, steady, {"units": "rad"}),
                "steady_frequency": (_PAIR, frequency, {"units": "cycles per sample"}),
                "hidden": (("channel", "direction", "lag"), hidden),
                "shared": ((*_PAIR, "direction", "lag"), alike),
            },
            {"channel": names, "other": names, "lag": np.arange(dictionaries.horizon)},
            {
                "horizon": dictionaries.horizon,
                "estimated": int(resolution.estimated),
                "notes": list(_notes(dictionaries, resolution, findings)),
            },
        )


def _table(findings: Findings, name: str, dtype: type) -> Array:
    table: Array = np.zeros(np.add(max(findings), 1), dtype)
    for (one, other), finding in findings.items():
        table[one, other] = table[other, one] = getattr(finding, name)
    return table


def _angles(dictionaries: Dictionaries, visible: Array) -> Array:
    """The smallest principal angles in the residual's own space, where the classifier works."""
    visible = visible & (dictionaries.ranks > 0)
    angle = np.where(np.outer(visible, visible), 0.0, np.nan)
    bases = [
        basis[:, :rank] for basis, rank in zip(dictionaries.bases, dictionaries.ranks, strict=True)
    ]
    for one, other in combinations(np.flatnonzero(visible), 2):
        angle[one, other] = angle[other, one] = principal_angles(bases[one], bases[other])[0]
    return angle


def _zeros(findings: Findings, channels: int) -> tuple[Array, Array]:
    shape = (channels, channels, max(1, *(len(found.zeros) for found in findings.values())))
    zeros, errors = np.full(shape, complex(np.nan, np.nan)), np.full(shape, np.nan)
    for (one, other), finding in findings.items():
        for index, zero in enumerate(finding.zeros):
            zeros[one, other, index] = zeros[other, one, index] = zero.value
            errors[one, other, index] = errors[other, one, index] = zero.error
    return zeros, errors


def _signals(findings: Findings, dictionaries: Dictionaries) -> tuple[Array, Array]:
    """The windows in the user's units, scaled so that the first channel's peaks at 1."""
    channels = len(dictionaries.channels)
    shape = (max(1, *(found.count for found in findings.values())), dictionaries.horizon)
    hidden, alike = np.full((channels, *shape), np.nan), np.full((channels,) * 2 + shape, np.nan)
    for (one, other), finding in findings.items():
        count = finding.count
        first = finding.windows[0].T * dictionaries.scale[one]
        peak = first[np.arange(count), np.abs(first).argmax(axis=1), None]
        peak[peak == 0] = 1
        if one == other:
            hidden[one, :count] = first / peak
        else:
            alike[one, other, :count] = first / peak
            alike[other, one, :count] = finding.windows[1].T * dictionaries.scale[other] / peak
    return hidden, alike


def _notes(dictionaries: Dictionaries, resolution: Resolution, findings: Findings) -> Iterator[str]:
    horizon = dictionaries.horizon
    if dictionaries.n_outputs == 1:
        yield "With one output, faults cannot be told apart. Add a second sensor."
    elif not resolution.estimated and any(found.unexplained for found in findings.values()):
        yield (
            f"A horizon of {horizon} is too short for this plant: some faults look alike or stay "
            "hidden only because of it. Use a longer one."
        )


@hookimpl
def fidiag_analyzers() -> dict[str, type[Intersection]]:
    return {"intersection": Intersection}
