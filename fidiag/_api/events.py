"""The episodes of a result."""

from collections.abc import Iterator
from itertools import chain

import pandas as pd
import xarray as xr

from fidiag._api.inputs import read_in_pieces
from fidiag._core.episodes.table import episode_table, pieces, require_result, tracker_for


def events(
    result: xr.Dataset | Iterator[xr.Dataset],
    *,
    on_delay: int | None = None,
    off_delay: int | None = None,
) -> pd.DataFrame:
    """List the episodes of a result, one row for each blamed channel of each.

    Parameters
    ----------
    result
        From `diagnose`, or its pieces from `diagnose_in_pieces`.
    on_delay, off_delay
        With either, episodes are runs of alarms and sustained evidence: `on_delay` of them make
        one (default: horizon + 5), and it lasts through pauses of `off_delay` samples (default:
        two horizons).

    Returns
    -------
    A table with

    - `start` and `end`: the onset, and the last sample at which the fault was heard.
    - `verdict`: isolated, ambiguous, unexplained, or unfamiliar where the plant runs outside its
      healthy range and nothing points to a fault.
    - `channel` (if one is blamed), `other_suspects` (likeliest first), `confidence` (0 to 1).
    - `kind`: bias, drift, gain, noise, frozen, stuck, missing or other.
    - `size` and its `unit`, and what suits the kind: `rate` per second, `factor`, `deviation` or
      the `value` at which it stands.
    - `symptoms`: the signals that depart most, and which way.
    - `confirmed`: False if a change in the process near the blamed sensor would look the same.
    - `samples` (the number of alarms), the `record` in which it began, and its `id`.
    - `amount`: the figure that suits the kind, also for a plugin's kind.

    Examples
    --------
    >>> import fidiag
    >>> plant = fidiag.paper.repaired_plant()
    >>> model = fidiag.fit(fidiag.simulate(plant, 1500, noise=0.01, seed=0), horizon=8)
    >>> fault = fidiag.Fault("y2", "bias", 2.0, start=200)
    >>> today = fidiag.simulate(plant, 400, noise=0.01, faults=fault, seed=1)
    >>> (episode,) = fidiag.events(model.diagnose(today)).itertuples()
    >>> print(episode.verdict, episode.channel, episode.kind, round(episode.size, 1))
    isolated y2 bias 2.0
    """
    parts = result if isinstance(result, Iterator) else iter([result])
    require_result(first := next(parts, xr.Dataset()))
    tracker = tracker_for(first, on_delay=on_delay, off_delay=off_delay)
    news = []
    for part in chain([first], parts):
        require_result(part)
        news += [each for piece in pieces(read_in_pieces(part)) for each in tracker.feed(piece)]
    return episode_table([*news, *tracker.finish()], first)
