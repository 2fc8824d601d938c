"""The episodes of a result."""

import pandas as pd
import xarray as xr

from fidiag._api.inputs import read_in_pieces
from fidiag._core.episodes.table import episode_table, pieces, require_result, tracker_for


def events(
    result: xr.Dataset, *, on_delay: int | None = None, off_delay: int | None = None
) -> pd.DataFrame:
    """List the episodes of a result, one row for each blamed channel of each.

    Parameters
    ----------
    on_delay
        The number of alarms that make an episode. One bad sample disturbs `horizon` windows, so
        the default is five more than that.
    off_delay
        The longest pause between alarms, in samples, within one episode. Default: two horizons.

    Returns
    -------
    A table with `start` and `end` (the first and last alarm), `channel` (missing if unexplained),
    `other_suspects`, `confidence` (0 to 1), `size` and its `unit`, `verdict` (isolated, ambiguous
    or unexplained), `samples` (the number of alarms) and `record`.
    """
    require_result(result)
    tracker = tracker_for(result, on_delay=on_delay, off_delay=off_delay)
    news = [episode for piece in pieces(read_in_pieces(result)) for episode in tracker.feed(piece)]
    return episode_table([*news, *tracker.finish()], result)
