"""Find how long an output waits before it answers an input.

Each output is regressed on its own recent past and on a long past of the inputs. There is a dead
time where the recent lags of an input can be dropped at no cost, and the older ones cannot. A slow
plant needs the recent lags, and so does a controller's echo; the lags of a few sines stand in for
each other, so that none is needed.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fidiag._core.checks import Flags, Floats
from fidiag._core.data.moments import Gram
from fidiag._core.data.signals import Block, windows
from fidiag._core.model.calibration import chi_squared_quantile
from fidiag._core.model.model import MOST_WINDOW_VALUES

# Any usual horizon covers a dead time below the shortest.
_SHORTEST, _LONGEST = 10, 100
# The lags that an answer is given to show itself in, and those of the output's own past.
_ANSWER, _OWN = 16, 10
_WINDOWS_PER_COLUMN = 2
_MOST_COLUMNS = 1000
_GLANCE, _ROWS_PER_PRODUCT = 1024, 2048
_CHANCE = 1e-5
# The older lags must explain this many times what chance could, and what the recent ones do.
_OVER_CHANCE, _OVER_RECENT = 2.0, 20.0
# A dead time is at least this many times as long as the answer then takes to gather pace.
_OVER_RISE = 2.5
# In units of a channel's variance. It keeps exact relations from passing for infinite evidence.
_RIDGE = 1e-7
# Correlations from which two signals move alike, and are all but the same.
_ALIKE, _SAME = 0.2, 0.9
# An input with fewer moves may lead an output by chance, unless that follows it this closely.
_FEW_MOVES, _FOLLOWS = 6, 0.7


@dataclass(frozen=True)
class DeadTime:
    """`input` and `output` are positions among all channels."""

    input: int
    output: int
    samples: int


def find_dead_times(pilot: Block, n_inputs: int) -> tuple[DeadTime, ...]:
    n_outputs = pilot.values.shape[1] - n_inputs
    if (_SHORTEST + 4) * pilot.values.shape[1] > MOST_WINDOW_VALUES:
        # No horizon could reach past one.
        return ()
    # A glance at the first lags spares the long search where every answer is prompt.
    glance = _evidence(pilot[:_GLANCE], n_inputs, _ANSWER)
    chance = chi_squared_quantile(_SHORTEST, _CHANCE)
    prompt = sum(recent[_SHORTEST - 1] > 2 * chance for _, _, recent, _ in glance)
    if prompt == n_inputs * n_outputs:
        return ()
    reach = _reach(pilot)
    if reach < _SHORTEST + _ANSWER:
        return ()
    by_chance = np.array([chi_squared_quantile(lags, _CHANCE) for lags in range(1, reach)])
    found = []
    for source, output, recent, older in _evidence(pilot, n_inputs, reach):
        if wait := _wait(recent, older, by_chance):
            pair = Block(pilot.values[:, [source, output]], pilot.fresh)
            excess = _excess_variance(pair, wait)
            if _wait(recent / excess, older / excess, by_chance) and not _is_echo(
                pair.values, wait
            ):
                found.append(DeadTime(source, output, wait))
    return tuple(found)


def _excess_variance(pair: Block, wait: int) -> float:
    """By what factor χ² overstates the evidence, as in White's (1980) covariance.

    Inputs that move on one clock make the errors large just when this one's older moves fall.
    """
    length = wait + _ANSWER
    rows = windows(pair.values, length)[pair.whole_windows(length)]
    if len(rows) <= 2 * (_ANSWER + _OWN):
        return 1.0
    rows = rows - rows.mean(axis=0)
    late, own = rows[:, : 2 * (_ANSWER + 2) : 2], rows[:, -1 : -2 * (_OWN + 1) : -2]
    known = np.hstack([late, own[:, 1:]])
    errors = (own[:, 0] - known @ np.linalg.lstsq(known, own[:, 0])[0]) ** 2
    moves = np.diff(late, axis=1) ** 2
    return float(np.max(errors @ moves / (errors.mean() * moves.sum(axis=0) + 1e-300), initial=1))


def _is_echo(pair: Floats, wait: int) -> bool:
    """Whether an output only seems to wait for an input.

    Under a daily schedule, yesterday's input foretells today's, and so the output too.
    """
    levels = pd.DataFrame(pair)
    moves = levels.diff()

    def closeness(earlier: pd.Series, later: pd.Series, lags: range) -> float:
        with np.errstate(all="ignore"):
            found = [earlier.shift(lag).corr(later, min_periods=30) for lag in lags]
        return float(np.nan_to_num(np.abs(found)).max())

    prompt, late = (
        np.array([closeness(x[0], x[1], lags) for x in (levels, moves)])
        for lags in (range(2), range(wait, wait + 3))
    )
    few = np.count_nonzero(np.nan_to_num(moves[0])) < _FEW_MOVES
    if prompt[0] > max(_SAME, late[0]) or (few and late[0] < _FOLLOWS):
        return True
    # A controller also moves at once, so that alone does not rule out a dead time.
    cycles = range(wait, _LONGEST + _ANSWER)
    return bool((prompt > np.maximum(late, _ALIKE)).any()) and any(
        closeness(moves[at], moves[at], cycles) > _ALIKE for at in (0, 1)
    )


def _wait(recent: Floats, older: Floats, by_chance: Floats) -> int:
    """The dead time that one pair's evidence shows, or else 0."""
    needed = recent > by_chance + older / _OVER_RECENT
    first = int(needed.argmax())
    if first < _SHORTEST:
        return 0
    # A slow answer takes time to show, so go back to where the evidence began to mount.
    gains = np.diff(recent, prepend=0)
    floor = 4 * max(float(gains[: first // 2].mean()), 1.0)
    wait = first - int(np.cumsum(gains[first::-1] - floor).argmax())
    # A chain of lags also starts late, but takes about as long again to gather pace.
    pace = np.convolve(gains[wait:], np.ones(4))
    rise = int((pace >= 0.7 * pace.max()).argmax())
    if wait < max(_SHORTEST, _OVER_RISE * rise):
        return 0
    # Where the inputs move in steps, the last lag before the answer stands in for much of it.
    start = wait - 1
    explained = older[start] - np.append(older, 0)[start + 1 :]
    return wait if (explained > _OVER_CHANCE * by_chance[: len(explained)]).any() else 0


def _reach(pilot: Block) -> int:
    """As many lags as the data can support."""
    least = pilot.whole_windows(2).sum() / 8
    for reach in range(_LONGEST + _ANSWER, 0, -10):
        if pilot.whole_windows(reach).sum() >= max(_WINDOWS_PER_COLUMN * (reach + _OWN), least):
            return reach
    return 0


def _evidence(pilot: Block, n_inputs: int, reach: int) -> Iterator[tuple[int, int, Floats, Floats]]:
    """For each input and output, χ² for dropping the lags up to each one, and from each one on.

    The first entry is that of lag 1, where a plant without dead time answers.
    """
    whole = pilot.whole_windows(reach)
    count = int(whole.sum())
    together = (min(count // _WINDOWS_PER_COLUMN, _MOST_COLUMNS) - _OWN) // reach
    if together < 1 or n_inputs == 0:
        return
    values = pilot.values - pilot.values[np.argmax(whole)]
    outputs = windows(values[reach - _OWN - 1 :, n_inputs:], _OWN + 1)[whole]
    outputs -= outputs.mean(axis=0)
    # output × window × lag, newest first.
    own = outputs.reshape(count, _OWN + 1, -1)[:, ::-1].transpose(2, 0, 1).copy()
    covariances = own.transpose(0, 2, 1) @ own
    # Where the data cannot support all inputs at once, the others pass for noise.
    for first in range(0, n_inputs, together):
        inputs = values[:, first : min(first + together, n_inputs)]
        whiten, crosses = _whitened(inputs, whole, outputs, reach)
        alone = np.array([part.T @ part for part in np.split(whiten, inputs.shape[1], axis=1)])
        for output, (cross, covariance) in enumerate(zip(crosses, covariances, strict=True)):
            tests = _tested(whiten, alone, cross, covariance, count)
            for source, (recent, older) in enumerate(tests, first):
                yield source, n_inputs + output, recent, older


def _whitened(inputs: Floats, whole: Flags, outputs: Floats, reach: int) -> tuple[Floats, Floats]:
    """What whitens the inputs' lags, and their products, so whitened, with each output's lags."""
    # The newest input is left out: under feedback it is made from the very output to predict.
    columns = np.arange(reach * inputs.shape[1]).reshape(reach, -1)[-2::-1].T
    scatter = Gram.of(inputs, whole, reach).scatter
    sizes = np.diag(scatter)[columns].max(axis=1)
    ridge = np.repeat(_RIDGE * np.where(sizes > 0, sizes, 1), reach - 1)
    order = columns.ravel()
    # An inverse would lose the small errors of a good fit, which its root keeps.
    whiten = np.linalg.inv(np.linalg.cholesky(scatter[np.ix_(order, order)] + np.diag(ridge)))
    hankel, rows = windows(inputs, reach), np.flatnonzero(whole)
    products = np.zeros((hankel.shape[1], outputs.shape[1]))
    for start in range(0, len(rows), _ROWS_PER_PRODUCT):
        part = slice(start, start + _ROWS_PER_PRODUCT)
        products += hankel[rows[part]].T @ outputs[part]
    crosses = (whiten @ products[order]).reshape(len(order), _OWN + 1, -1)
    return whiten, crosses[:, ::-1].transpose(2, 0, 1).copy()


def _tested(
    whiten: Floats, alone: Floats, cross: Floats, covariance: Floats, count: int
) -> Iterator[tuple[Floats, Floats]]:
    """One output's evidence for each input. `alone` has their uncertainties without its past."""
    ridge = _RIDGE * (np.diag(covariance).max() or 1)
    left = covariance + ridge * np.eye(len(covariance)) - cross.T @ cross
    inverse = np.linalg.inv(left[1:, 1:])
    past = inverse @ left[1:, 0]
    noise = max(left[0, 0] - left[0, 1:] @ past, ridge) / (count - len(whiten) - _OWN)
    through = (whiten.T @ cross).reshape(len(alone), -1, cross.shape[1])
    weights = (through[..., 0] - through[..., 1:] @ past) / np.sqrt(noise)
    uncertainty = alone + through[..., 1:] @ inverse @ through[..., 1:].mT
    older = _mounting(weights[:, ::-1], uncertainty[:, ::-1, ::-1])[:, ::-1]
    return zip(_mounting(weights, uncertainty), older, strict=True)


def _mounting(weights: Floats, uncertainty: Floats) -> Floats:
    """For each input, Wald's statistic for the first weight, the first two, and so on."""
    # The last row of this matrix's Cholesky factor holds the whitened weights.
    bordered, lags = np.pad(uncertainty, ((0, 0), (0, 1), (0, 1))), np.arange(weights.shape[1])
    bordered[:, lags, lags] *= 1 + _RIDGE
    bordered[:, -1, :-1], bordered[:, -1, -1] = weights, 1e300
    return np.asarray(np.cumsum(np.linalg.cholesky(bordered)[:, -1, :-1] ** 2, axis=1))
