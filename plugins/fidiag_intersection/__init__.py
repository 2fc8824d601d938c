"""Discernibility from the kernel alone (Sheikhi et al. 2025, doi:10.1109/LCSYS.2025.3581854)."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import xarray as xr

from fidiag import FidiagWarning
from fidiag.plugin import Dictionaries, hookimpl
from fidiag_intersection.angles import near_directions, principal_angles, steady_angles
from fidiag_intersection.findings import Channel, Finding, shared
from fidiag_intersection.noise import Array
from fidiag_intersection.resolution import Resolution

# A zero is uncertain if it may be off by more than this, or this share of it outside the unit disc.
_CERTAIN = 0.05
# An exact kernel is too coarse if it has lost this share, or a gain this few times its rounding.
_COARSE, _CLEAR = 1e-4, 30
_LISTED = 3
_PAIR = ("channel", "other")

Findings = dict[tuple[int, int], Finding]


@dataclass(frozen=True)
class Intersection:
    """The ranks and pairwise intersections of the dictionaries, and the zeros behind them."""

    def analyze(self, dictionaries: Dictionaries) -> xr.Dataset:
        resolution = Resolution(dictionaries)
        findings = _findings(resolution, with_zeros=True)
        table = _outline(dictionaries, resolution, findings)
        dimension = table["dimension"].values
        angle = _angles(dictionaries, dimension.diagonal() > 0)
        if not resolution.estimated:
            angle[dimension > 0] = 0
        steady, frequency = steady_angles(dictionaries.matrices, resolution)
        hidden, alike = _signals(findings, dictionaries)
        return table.assign(
            angle=(_PAIR, angle, {"units": "rad"}),
            steady_angle=(_PAIR, steady, {"units": "rad"}),
            steady_frequency=(_PAIR, frequency, {"units": "cycles per sample"}),
            hidden=(("channel", "direction", "lag"), hidden),
            shared=((*_PAIR, "direction", "lag"), alike),
        ).assign_coords(lag=np.arange(dictionaries.horizon))

    def outline(self, dictionaries: Dictionaries, *, with_zeros: bool) -> xr.Dataset:
        """The table without its angles and fault shapes, which take most of the time.

        Without the zeros too, only the ranks and `always` are final.
        """
        resolution = Resolution(dictionaries)
        return _outline(dictionaries, resolution, _findings(resolution, with_zeros=with_zeros))


def _findings(resolution: Resolution, *, with_zeros: bool) -> Findings:
    count = len(resolution.seen)
    channels = [Channel(resolution, index, with_zeros=with_zeros) for index in range(count)]
    findings = {(channel.index, channel.index): channel.hidden for channel in channels}
    near = near_directions([channel.basis for channel in channels])
    for one, other in combinations(channels, 2):
        pair = one.index, other.index
        findings[pair] = shared(resolution, one, other, int(near[pair]), with_zeros=with_zeros)
    return findings


def _outline(dictionaries: Dictionaries, resolution: Resolution, findings: Findings) -> xr.Dataset:
    dimension = _table(findings, "count", int)
    np.fill_diagonal(dimension, dictionaries.horizon - dimension.diagonal())
    zeros, errors, uncertain = _zeros(findings, len(dimension))
    names = np.array(dictionaries.channels, object)
    return xr.Dataset(
        {
            "dimension": (_PAIR, dimension),
            "zeros": ((*_PAIR, "zero"), zeros),
            "zero_error": ((*_PAIR, "zero"), errors),
            "uncertain": ((*_PAIR, "zero"), uncertain),
            "infinite_zeros": (_PAIR, _table(findings, "infinite_zeros", int)),
            "always": (_PAIR, _table(findings, "always", bool)),
        },
        {"channel": names, "other": names},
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


def _zeros(findings: Findings, channels: int) -> tuple[Array, Array, Array]:
    shape = (channels, channels, max(1, *(len(found.zeros) for found in findings.values())))
    zeros, errors = np.full(shape, complex(np.nan, np.nan)), np.full(shape, np.nan)
    doubtful = np.zeros(shape, bool)
    for (one, other), finding in findings.items():
        for index, zero in enumerate(finding.zeros):
            zeros[one, other, index] = zeros[other, one, index] = zero.value
            errors[one, other, index] = errors[other, one, index] = zero.error
            doubtful[one, other, index] = doubtful[other, one, index] = zero.doubtful
    return zeros, errors, doubtful | (errors > _CERTAIN * np.fmax(np.abs(zeros), 1))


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
    horizon, outputs, order = dictionaries.horizon, dictionaries.n_outputs, dictionaries.order or 0
    alike = any(found.always for (one, other), found in findings.items() if one != other)
    if resolution.estimated:
        short = horizon == 1 or (alike and horizon * (outputs - 1) <= order)
    else:
        unexplained = any(found.unexplained for found in findings.values())
        short = unexplained or (alike and horizon <= order)
    clearance = min(found.clearance for found in findings.values())
    exact = not (resolution.estimated or dictionaries.error)
    if exact and (resolution.rounding > _COARSE or clearance < _CLEAR):
        note = (
            "Some of the kernel's gains are close to its rounding error, so ranks and dimensions "
            "may be wrong. Sample more slowly, or fit on shorter runs if the plant is unstable."
        )
        warnings.warn(note, FidiagWarning, stacklevel=5)
        yield note
    elif outputs == 1:
        yield "With one output, faults cannot be told apart. Add a second sensor."
    elif short:
        yield (
            f"A horizon of {horizon} may be too short for this plant, so that some faults look "
            "alike or stay hidden only because of it. Try a longer one."
        )
    names = dictionaries.channels
    unsettled = [
        f"{names[one]} and {names[other]} near {_spelled(zero.value)}"
        for (one, other), found in findings.items()
        for zero in found.unsettled
        if zero.value.imag >= 0
    ]
    if unsettled:
        more = f", and {len(unsettled) - _LISTED} more" * (len(unsettled) > _LISTED)
        yield (
            f"The table leaves out zeros that the data neither show nor rule out: of "
            f"{', of '.join(unsettled[:_LISTED])}{more}. Such faults would drive a state that the "
            "healthy data hardly move. Excite the plant more to settle it."
        )


def _spelled(zero: complex) -> str:
    return f"{zero.real:.2f}" + f" ± {zero.imag:.2f}j" * (zero.imag > 0)


@hookimpl
def fidiag_analyzers() -> dict[str, type[Intersection]]:
    return {"intersection": Intersection}
