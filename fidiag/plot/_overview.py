"""All that a picture or a page needs of a result, gathered in one pass, a piece at a time."""

import numpy as np
import xarray as xr

from fidiag._api.inputs import read_in_pieces
from fidiag._core.checks import Floats
from fidiag._core.episodes.table import in_order, require_result, tracked, tracker_for
from fidiag._errors import FidiagError
from fidiag._words.unchecked import partly_checked
from fidiag.plot._timeline import Timeline

_DRAWN = ("statistic", "score", "unexplained")
_TIE = 1e-9


class Overview:
    """Arrays have one row a bin of `timeline`. Episodes start and end at sample numbers."""

    def __init__(
        self,
        result: xr.Dataset,
        *,
        on_delay: int | None = None,
        off_delay: int | None = None,
        **axis: int,
    ) -> None:
        require_result(result)
        if any(name not in result.variables for name in (*_DRAWN, "threshold")):
            raise FidiagError("Part of the result is missing. Pass all that diagnose returned.")
        tracker = tracker_for(result, on_delay=on_delay, off_delay=off_delay)
        self.timeline = line = Timeline(result, **axis)
        self.channels: list[str] = result["channel"].values.tolist()
        units = result["unit"].values if "unit" in result.variables else [""] * len(self.channels)
        self.units = dict(zip(self.channels, units, strict=True))
        self.threshold = float(result["threshold"])
        #: How many samples a running condition left unjudged.
        self.paused = 0

        narrow, wide = len(line.starts), (len(line.starts), len(self.channels))
        #: The extremes of the statistic.
        self.low, self.high = np.full((2, narrow), np.nan)
        #: The sum of `_standing` over the samples with an alarm, and over those without.
        self.standing, self.quiet_standing = np.zeros((2, *wide))
        #: Numbers of samples. An unexplained alarm counts against no channel.
        self.valid, self.partly, self.alarms, self.unexplained = np.zeros((4, narrow))
        #: The greatest sustained evidence. None for a model that does not add evidence up.
        self.sustained = np.zeros(narrow) if "sustained" in tracked(result) else None
        self.suspected = np.zeros(wide)

        #: The highest statistic, its sample, and the channel with the top score there.
        self.peak = (0.0, 0, 0)

        news = []
        names = [*tracked(result), *_DRAWN]
        for rows, piece in line.pieces(read_in_pieces(result[names])):
            found = {name: piece.variables[name].values for name in names}
            self.paused += int(np.sum(found.get("paused", 0)))
            news += tracker.feed(found | {"time": np.arange(rows.start, rows.stop)})
            statistic = np.nan_to_num(found["statistic"])
            standing, alarm = _standing(found["score"]), found["alarm"][:, None]
            at = int(statistic.argmax())
            self.peak = max(self.peak, (statistic[at], rows.start + at, int(standing[at].argmax())))
            for how, into, values in (
                (np.fmin, self.low, found["statistic"]),
                (np.fmax, self.high, found["statistic"]),
                (np.add, self.standing, standing * alarm),
                (np.add, self.quiet_standing, standing * ~alarm),
                (np.add, self.valid, found["valid"]),
                (np.add, self.partly, partly_checked(found)),
                (np.add, self.alarms, found["alarm"]),
                (np.add, self.unexplained, found["unexplained"]),
                (np.add, self.suspected, found["suspect"] & ~found["unexplained"][:, None]),
            ):
                line.fold(how, into, rows, values)
            if self.sustained is not None:
                line.fold(np.fmax, self.sustained, rows, found["sustained"])
        #: Those that had not closed when the data ended.
        self.ongoing = [episode for episode in tracker.finish() if episode.ended]
        self.episodes = in_order([*news, *self.ongoing])


def _standing(scores: Floats) -> Floats:
    """1 for a sample's highest score, and from 0.5 down to 0 for the others.

    Every classifier has a scale of its own, so a score is only compared with its rivals.
    """
    scores = np.where(np.isfinite(scores), scores, np.nan)
    least, most = (how.reduce(scores, axis=1, keepdims=True) for how in (np.fmin, np.fmax))
    behind = (most - scores) / np.maximum(most - least, _TIE)
    return np.nan_to_num(np.where(behind < _TIE, 1, 0.5 * (1 - behind) ** 2))
