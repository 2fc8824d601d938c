"""A discernibility table in plain sentences."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr

from fidiag._core.discernibility.advice import Loss
from fidiag._core.discernibility.table import Table
from fidiag._errors import listing

# Closer than this, in radians, a fault must be ten times its detectable size to be told apart.
_NEAR = 0.1
_MOST_SENTENCES, _MOST_NAMES, _MOST_SHAPES = 3, 6, 3
# A zero this near 0, or this far out, stands for a signal that is over within a sample.
_FLEETING = 1e-3

Pair = tuple[int, int]


class Phrases(Table):
    """A table that can name its channels, pairs and fault shapes."""

    def shapes(self, one: int, other: int) -> str:
        """The lasting faults that a pair shares or a channel hides, as a noun phrase, or ''."""
        zeros = self.zeros[one, other]
        errors = self.get("zero_error", np.zeros(self.zeros.shape))[one, other]
        uncertain = self.get("uncertain", np.zeros(self.zeros.shape, bool))[one, other]
        lasting = (np.abs(zeros) > np.fmax(_FLEETING, errors)) & (np.abs(zeros) < 1 / _FLEETING)
        chosen = np.flatnonzero(lasting & ~uncertain)
        # Those nearest the unit circle last longest.
        chosen = chosen[np.argsort(np.abs(np.log(np.abs(zeros[chosen]))), kind="stable")]
        shapes = list(dict.fromkeys(_shape(zeros[index], errors[index]) for index in chosen))
        if shapes:
            more = " (among others)" if len(shapes) > _MOST_SHAPES else ""
            return f"a fault that {', or '.join(shapes[:_MOST_SHAPES])}{more}"
        vague = uncertain.any()
        if "infinite_zeros" in self.dataset:
            known = self.get("infinite_zeros", 0)[one, other] + np.isfinite(zeros).sum()
            vague = vague or self.lost(one, other) > known
        if not vague:
            return ""
        return "some faults" + (" of uncertain shape" if self.estimated else "")

    def quoted(self, channels: Any) -> str:
        return listing((self.names[channel] for channel in channels), limit=_MOST_NAMES)

    def about(self, pairs: list[Pair], claim: str) -> str:
        """A sentence on pairs. Channels of which each two are a pair are named as one group."""
        named = []
        for group in _connected(pairs):
            members = sorted({channel for pair in group for channel in pair})
            if len(members) > 2 and len(group) == len(members) * (len(members) - 1) // 2:
                named.append((f"any two of {self.quoted(members)}", len(group)))
            else:
                named += [(f"{self.quoted([i])} and {self.quoted([j])}", 1) for i, j in group]
        if len(named) == 1:
            return f"Faults of {named[0][0]} {claim}."
        rest = sum(count for _, count in named[_MOST_NAMES:])
        shown = "; ".join(text for text, _ in named[:_MOST_NAMES])
        return f"These pairs {claim}: {shown}{f'; and {rest} more' if rest else ''}."


def sentences(discernibility: xr.Dataset) -> list[str]:
    table, lessons = _apart_from_lessons(discernibility)
    return [*_unseen(table), *_alike(table), *_hidden(table), *lessons, *table.notes]


def on_ordinary_faults(discernibility: xr.Dataset) -> list[str]:
    """What holds for any fault or for a bias, without the shapes that only zeros describe."""
    table, lessons = _apart_from_lessons(discernibility)
    pairs = list(combinations(np.flatnonzero(table.ranks).tolist(), 2))
    always = [pair for pair in pairs if table.always[pair]]
    slow = table.get("steady_angle", np.full(table.always.shape, np.nan)) < _NEAR
    slow &= table.get("steady_frequency", np.nan) == 0
    biases = [
        pair
        for pair in pairs
        if pair not in always and (slow[pair] or "constant" in table.shapes(*pair))
    ]
    told = list(_unseen(table))
    if always:
        told.append(table.about(always, "always look alike, whatever the fault's shape"))
    if biases:
        told.append(table.about(biases, "may be confused when they are a bias or a slow drift"))
    if pairs and not (always or biases):
        told.append("No two channels are known to look alike under a bias.")
    return [*told, *lessons, *table.notes]


def without_sensor(loss: Loss) -> Iterator[str]:
    if loss.table is None:
        yield "No sensor is left, so no fault is seen."
        return
    full, table = Phrases(loss.full.dataset), Phrases(loss.table.dataset)
    if loss.invisible.any():
        yield f"A fault of {full.quoted(np.flatnonzero(loss.invisible))} becomes invisible."
    confused = [(int(one), int(other)) for one, other in np.argwhere(np.triu(loss.confused))]
    if confused:
        yield full.about(confused, "always look alike")
        # The remedy may be a longer horizon, and not this sensor.
        yield from table.notes if loss.sensors_left > 1 else ()
    hiding, sharing = [], []
    for one, other in np.argwhere(np.triu(np.outer(table.ranks, table.ranks))).tolist():
        before = int(loss.kept[one]), int(loss.kept[other])
        worse = table.lost(one, other) > full.lost(*before) and not table.always[one, other]
        if worse and table.shapes(one, other):
            if one == other:
                hiding.append(before[0])
            else:
                sharing.append(before)
    if sharing:
        yield full.about(sharing, "look alike for more fault shapes")
    if hiding:
        yield f"More fault shapes of {full.quoted(hiding)} are hidden."
    if loss.harmless and not (hiding or sharing):
        yield "No lasting fault is harder to tell apart, noise aside."


def _apart_from_lessons(discernibility: xr.Dataset) -> tuple[Phrases, list[str]]:
    """The table without the taught faults, and sentences on those."""
    table = Phrases(discernibility)
    taught = table.get("taught", np.zeros(len(table.names), bool))
    told = [
        f"The taught fault {table.quoted([at])} looks like {table.quoted(np.flatnonzero(row))}."
        for at, row in enumerate(table.always)
        if taught[at] and row.any()
    ]
    if len(clear := np.flatnonzero(taught & ~table.always.any(axis=1))):
        told.append(f"Taught, and told from all else in the examples: {table.quoted(clear)}.")
    return Phrases(table.dataset.isel(channel=~taught, other=~taught)), told


def _shape(zero: complex, error: float) -> str:
    # Rounding splits a double zero by about 1e-8, and a triple one by 1e-5.
    error = max(error, 1e-4)
    size, turn = abs(zero), abs(np.angle(zero))
    if abs(zero - 1) <= error:
        return "is constant" if error < 1e-3 else "is constant or nearly so"
    digits = max(2, 1 - int(np.floor(np.log10(abs(size - 1) + 1e-4)))) + (size > 1)
    trend = f"{'decays' if size < 1 else 'grows'} as {size:.{digits}g}^k"
    if abs(zero.imag) > error:
        motion = f"oscillates with a period of {2 * np.pi / turn:.3g} samples"
    elif zero.real < 0:
        motion = "changes sign at every sample"
    else:
        return trend
    return motion if abs(size - 1) <= error else f"{motion} and {trend}"


def _unseen(table: Phrases) -> Iterator[str]:
    if table.trusted.any():
        yield f"Trusted, and so never blamed: {table.quoted(np.flatnonzero(table.trusted))}."
    unseen = np.flatnonzero((table.ranks == 0) & ~table.trusted)
    if len(unseen) and table.estimated:
        yield (
            f"The healthy data show no effect of {table.quoted(unseen)} above the noise. A fault "
            "there may be invisible, or be blamed on another channel."
        )
    elif len(unseen):
        yield f"A fault of {table.quoted(unseen)} is invisible: it never shows in the residual."


def _alike(table: Phrases) -> Iterator[str]:
    pairs = list(combinations(np.flatnonzero(table.ranks).tolist(), 2))
    always = [pair for pair in pairs if table.always[pair]]
    if always:
        yield table.about(always, "always look alike, whatever the fault's shape")
    alike = "look alike, within the noise," if table.estimated else "look alike"
    by_shape: dict[str, list[Pair]] = {}
    for pair in pairs:
        if table.dimension[pair] and not table.always[pair]:
            by_shape.setdefault(table.shapes(*pair), []).append(pair)
    at_first = by_shape.pop("", [])
    yield from _capped(
        [
            (table.about(group, f"{alike} for {shape}"), group)
            for shape, group in sorted(by_shape.items(), key=lambda item: _rarity(item[0]))
        ],
        "pairs look alike for certain shapes",
    )
    if at_first:
        most = max(table.lost(*pair) for pair in at_first)
        yield table.about(at_first, f"look alike only {_first(most)}")
    near = list(_near(table, [pair for pair in pairs if not table.always[pair]], at_first))
    yield from _capped(near, "pairs nearly look alike")
    if pairs and not (always or by_shape or near):
        which = "After that, all" if at_first else "All"
        faults = "faults" if table.ranks.all() else "visible faults"
        caveat = ", as far as these noisy data show" if table.estimated else ""
        yield f"{which} {faults} can be told apart{caveat}."


def _near(table: Phrases, pairs: list[Pair], at_first: list[Pair]) -> Iterator[tuple[str, Any]]:
    angle = table.get("angle", 0)
    # The smallest angle often lies at the window's edge, which a lasting fault soon leaves.
    steady = table.get("steady_angle", np.where(table.dimension > 0, np.nan, angle))
    frequency = table.get("steady_frequency", np.full(angle.shape, np.nan))
    close = [p for p in pairs if steady[p] < _NEAR and (not table.dimension[p] or p in at_first)]
    for pair in sorted(close, key=lambda pair: steady[pair]):
        when = "for some fault shapes"
        if frequency[pair] == 0:
            when = "when they are constant or slow"
        elif frequency[pair] > 0:
            when = f"when they oscillate with a period near {1 / frequency[pair]:.3g} samples"
        apart = f"({np.degrees(steady[pair]):.2g}° apart), so noise may confuse them"
        yield table.about([pair], f"nearly look alike {when} {apart}"), [pair]


def _hidden(table: Phrases) -> Iterator[str]:
    by_shape: dict[str, list[int]] = {}
    for channel in np.flatnonzero(table.ranks).tolist():
        if table.lost(channel, channel) or np.isfinite(table.zeros[channel, channel]).any():
            by_shape.setdefault(table.shapes(channel, channel), []).append(channel)
    late = by_shape.pop("", [])
    yield from _capped(
        [
            (f"In {table.quoted(group)}, the residual hides {shape}.", group)
            for shape, group in sorted(by_shape.items(), key=lambda item: _rarity(item[0]))
        ],
        "channels hide certain shapes",
    )
    if late:
        most = max(table.lost(channel, channel) for channel in late)
        yield f"A fault of {table.quoted(late)} is hidden only {_first(most)}."


def _first(samples: int) -> str:
    return "at the first sample" if samples <= 1 else f"for the first {samples} samples at most"


def _rarity(shape: str) -> int:
    """Constant faults are the commonest, so they are told first, and vague shapes last."""
    return 0 if "constant" in shape else 2 if shape.startswith("some") else 1


def _capped(told: list[tuple[str, Any]], rest: str) -> Iterator[str]:
    """The first few sentences, and a count of what the others are about."""
    most = _MOST_SENTENCES + (len(told) == _MOST_SENTENCES + 1)
    yield from (sentence for sentence, _ in told[:most])
    if told[most:]:
        yield f"Another {sum(len(about) for _, about in told[most:])} {rest}."


def _connected(pairs: list[Pair]) -> list[list[Pair]]:
    """The pairs, grouped so that no two groups have a channel in common."""
    groups: list[list[Pair]] = []
    for pair in pairs:
        linked = [group for group in groups if any(set(pair) & set(known) for known in group)]
        groups = [group for group in groups if group not in linked]
        groups.append(sorted([pair, *(known for group in linked for known in group)]))
    return sorted(groups)
