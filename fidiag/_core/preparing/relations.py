"""Which signals are copies or sums of others, which lead which, and which belong together."""

from dataclasses import dataclass

import numpy as np

from fidiag._core.checks import Flags, Floats
from fidiag._core.data.frames import filled
from fidiag._core.data.signals import Block, windows

_MOST_LAGS, _ROWS_PER_UNKNOWN, _MOST_ROWS = 6, 10, 2**14
_RIDGE = 1e-10
# In spreads: what is left of a computed signal, and the most that rounding may add to that.
_EXACT, _COARSEST = 2e-4, 1e-2
_MOST_TERMS = 6
# Shares of variance: the least that links two signals, and the mean within a part of a large group.
_LINKED, _CLOSE = 0.1, 0.3


def standardised(values: Floats) -> Floats:
    """In spreads about the mean. A hole takes the last value."""
    spread = np.nanstd(values, axis=0)
    scaled = (values - np.nanmean(values, axis=0)) / np.where(spread > 0, spread, 1)
    return filled(scaled, np.zeros(values.shape[1]))


def computed(values: Floats) -> dict[int, list[int]]:
    """The columns that others give to within rounding, each with those others."""
    holes = np.isnan(values)
    whole = values[~holes[:, holes.mean(axis=0) < 0.02].any(axis=1)][:_MOST_ROWS]
    if len(whole) < 50 or np.isnan(whole).all(axis=0).any():
        return {}
    scaled = standardised(whole)
    covariance = scaled.T @ scaled / len(scaled)
    found, kept = dict[int, list[int]](), list[int]()
    for at in np.flatnonzero(covariance.diagonal() > 0).tolist():
        levels = np.unique(scaled[:, at])
        allowed = _EXACT + min(np.diff(levels).min() / 2, _COARSEST) * (len(levels) > 50)
        terms, weights = _terms(covariance, at, kept, allowed)
        if not terms:
            kept.append(at)
            continue
        # In a + b = c it is c that was computed, wherever it stands.
        if len(terms) > 1 and np.sum(weights > 0) == 1:
            total = terms[int(weights.argmax())]
            terms = [at if each == total else each for each in terms]
            kept[kept.index(total)], at = at, total
        found[at] = sorted(terms)
    return found


def _terms(
    covariance: Floats, at: int, among: list[int], allowed: float
) -> tuple[list[int], Floats]:
    """The few columns that give this one, and their weights. None if they do not."""
    terms = among
    for _ in range(2 * bool(among)):
        known = covariance[np.ix_(terms, terms)] + _RIDGE * np.eye(len(terms))
        weights = np.linalg.solve(known, covariance[terms, at])
        if covariance[at, at] - weights @ covariance[terms, at] > allowed**2:
            break
        needed = np.argsort(-np.abs(weights))[:_MOST_TERMS]
        needed = needed[np.abs(weights[needed]) > 0.02]
        if len(needed) == len(terms):
            return terms, np.asarray(weights, float)
        if not (terms := [terms[each] for each in needed]):
            break
    return [], np.empty(0)


@dataclass(frozen=True)
class Influence:
    """What a vector autoregression shows of each signal."""

    #: from × to: Granger causality, as the logarithm of a ratio of error variances (Geweke, 1982).
    causality: Floats
    #: The correlation of the one-step errors, with zeros on its diagonal.
    instant: Floats
    #: The weight of a signal's own last value. Noise on a reading lowers it.
    persistence: Floats
    #: For each pair, the share of variance by which either explains the other, in any way.
    affinity: Floats

    @classmethod
    def of(cls, block: Block, running: Flags) -> "Influence":
        scaled, width = standardised(block.values), block.values.shape[1]
        lags = int(np.clip(running.sum() // (_ROWS_PER_UNKNOWN * width), 1, _MOST_LAGS))
        marked = Block(np.where(running[:, None], scaled, np.nan), block.fresh)
        rows = windows(scaled, lags + 1)[
            np.flatnonzero(marked.whole_windows(lags + 1))[:_MOST_ROWS]
        ]
        count = len(rows)
        if count < 2 * rows.shape[1]:
            none = np.zeros((width, width))
            return cls(none, none, np.zeros(width), none)
        rows = rows - rows.mean(axis=0)
        past, now = np.hsplit(rows, [-width])
        inverse = np.linalg.inv(past.T @ past / count + _RIDGE * np.eye(past.shape[1]))
        weights = inverse @ (past.T @ now) / count
        errors = now - past @ weights
        variances = np.mean(errors**2, axis=0) + _RIDGE
        causality = np.empty((width, width))
        for at in range(width):
            own = weights[at::width]
            gain = np.sum(own * np.linalg.solve(inverse[at::width, at::width], own), axis=0)
            by_chance = lags / (count - past.shape[1])
            causality[at] = np.maximum(np.log1p(np.abs(gain) / variances) - by_chance, 0)
        np.fill_diagonal(causality, 0)
        instant = _correlation(errors)
        shares = [instant**2, _correlation(now) ** 2, _correlation(now - past[:, -width:]) ** 2]
        shares += [-np.expm1(-causality), -np.expm1(-causality.T)]
        return cls(causality, instant, weights[-width:].diagonal(), np.max(shares, axis=0))


def _correlation(centred: Floats) -> Floats:
    scatter = centred.T @ centred
    sizes = np.sqrt(scatter.diagonal()) + 1e-100
    return np.asarray(scatter / np.outer(sizes, sizes) * (1 - np.eye(len(sizes))))


def groups_of(affinity: Floats, most: int) -> list[list[int]]:
    """Linked signals, the largest group first. One of over `most` is split by average linkage."""
    from scipy.cluster.hierarchy import linkage, to_tree
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(affinity > _LINKED, directed=False)
    found = []
    for members in (np.flatnonzero(labels == label) for label in range(count)):
        if len(members) <= most:
            found.append(members.tolist())
            continue
        distances = 1 - affinity[np.ix_(members, members)][np.triu_indices(len(members), 1)]
        nodes = [to_tree(linkage(np.maximum(distances, 0), "average"))]
        while nodes:
            node = nodes.pop()
            if node.count <= most and node.dist < 1 - _CLOSE:
                found.append(sorted(members[node.pre_order()].tolist()))
            else:
                nodes += [node.left, node.right]
    return sorted((each for each in found if len(each) > 1), key=lambda x: (-len(x), x))
