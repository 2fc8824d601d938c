"""Learn from healthy data how long the plant takes to settle once its condition holds.

A linear predictor is fitted to the later half of each run. A start has settled once the
predictor's errors stay about as small as they are there.
"""

from dataclasses import replace

import numpy as np

from fidiag._core.arx import Arx, fit_windows
from fidiag._core.checks import Flags, Floats
from fidiag._core.data.condition import Condition
from fidiag._core.data.signals import Block, Signals, windows
from fidiag._errors import FidiagError, listing

_MOST_RUNS, _LONGEST_RUN = 32, 4096
_MOST_LAGS, _MOST_UNKNOWNS, _ROWS_PER_UNKNOWN = 8, 200, 10
# Errors are averaged over this many samples, and must stay small for three times as many.
_SPAN = 10
# Small is under this many times the level that a settled plant passes 1 % of the time.
_MARGIN = 2.0
# The next start may be slower than those that were seen.
_SPARE = 1.25
# In spreads. Smaller errors are rounding.
_FLOOR = 1e-6


def while_running(signals: Signals, when: str | None) -> Signals:
    """Healthy signals under a condition: the one given, or else the one they were read with."""
    when = signals.data.attrs.get("when") if when is None else when
    if when is None:
        return signals
    condition = Condition(when)
    signals = signals.under(condition)
    if not len(signals.runs):
        columns = condition.columns_in(signals.data, slice(2**20))
        seen = "; ".join(f"{name!r} {_described(values)}" for name, values in columns.items())
        raise FidiagError(
            f"The condition {when!r} never holds in the healthy data, where {seen}. Correct it, "
            "or give data in which the plant runs."
        )
    return signals.under(replace(condition, settle=_settling(signals)))


def _described(values: Floats) -> str:
    if values.dtype.kind not in "biuf":
        words = [word for word in dict.fromkeys(map(str, values.tolist())) if word]
        return f"is {listing(words, limit=6) or 'empty'}"
    known = values[~np.isnan(values)].astype(float)
    return f"runs from {known.min():g} to {known.max():g}" if len(known) else "has no number"


def _settling(signals: Signals) -> int:
    runs = signals.runs[np.diff(signals.runs)[:, 0] >= 8 * _SPAN]
    runs = runs[:: len(runs) // _MOST_RUNS + 1].tolist()
    blocks = [signals.block(start, min(stop, start + _LONGEST_RUN)) for start, stop in runs]
    # A run that begins with its record shows no start.
    starts = [at for at, block in enumerate(blocks) if not block.fresh[0]]
    if not starts or (errors := _errors(blocks)) is None:
        return 0
    late = np.concatenate([each[len(each) // 2 :] for each in errors])
    limit = _MARGIN * max(float(np.quantile(late, 0.99)), 1.0)
    waits = []
    for early in (errors[at][: len(errors[at]) // 2] for at in starts):
        loud = np.concatenate([[-1], np.flatnonzero(early > limit), [len(early) + 3 * _SPAN]])
        waits.append(loud[np.argmax(np.diff(loud) > 3 * _SPAN)] + 1)
    return int(_SPARE * np.quantile(waits, 0.9, method="higher"))


def _errors(blocks: list[Block]) -> list[Floats] | None:
    """For each run, the mean squared error from each sample on. None if the runs are too short."""
    late = [block[len(block) // 2 :] for block in blocks]
    values = np.concatenate([block.values for block in late])
    values = values[~np.isnan(values).any(axis=1)]
    width = values.shape[1]
    lags = min(_MOST_LAGS, max(_MOST_UNKNOWNS // width, 1))
    lags = min(lags, len(values) // (_ROWS_PER_UNKNOWN * width))
    if not lags:
        return None
    centre, spread = values.mean(axis=0), values.std(axis=0)
    spread = np.where(spread > _FLOOR * np.abs(centre), spread, np.inf)

    def rows(block: Block) -> tuple[Floats, Flags]:
        return windows((block.values - centre) / spread, lags + 1), block.whole_windows(lags + 1)

    settled = np.concatenate([found[whole] for found, whole in map(rows, late)])
    if len(settled) < 2 * (1 + lags * width):
        return None
    every = np.arange(width)
    weights, offset = fit_windows(Arx(width, lags=lags, given=every[:0], predicted=every), settled)
    noise = (settled @ weights).std(axis=0) + _FLOOR
    errors = []
    for found, whole in map(rows, blocks):
        squares = np.where(whole, np.mean(((found @ weights - offset) / noise) ** 2, axis=1), 0)
        errors.append(np.convolve(squares, np.ones(_SPAN) / _SPAN, "valid"))
    return errors
