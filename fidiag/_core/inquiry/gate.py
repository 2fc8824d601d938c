"""Name a channel only if undoing its fault leaves the plant where the healthy data have been."""

from dataclasses import dataclass, replace

import numpy as np

from fidiag._core.baseline.ears import running, span_sums
from fidiag._core.baseline.soft import FRAME
from fidiag._core.inquiry.repairs import Repair, Workshop

# Each figure of a stretch is the one that this share of its frames stay under.
_MOSTLY = 0.8
# A repair may leave this share of a loud fault, since its signature is not exact.
_LEFT_OVER = 0.2
# Of a faint one it may leave no more than this.
_MOST_LEFT = 0.7
# In spreads, beyond the range of the healthy data.
_MOST_BEYOND = 0.5
# A repair is firm once it has cut the loudness by this factor.
_FIRM = 4.0


@dataclass(frozen=True)
class Gate:
    #: The sustained evidence before the repair, and after it.
    before: float
    after: float
    #: How far the repaired plant is out of its healthy range.
    beyond: float
    shapeless: bool

    @property
    def passed(self) -> bool:
        allowed = max(1, _LEFT_OVER * self.before)
        if not self.shapeless:
            allowed = min(allowed, _MOST_LEFT * self.before)
        return self.after < allowed and self.beyond < _MOST_BEYOND

    @property
    def helps(self) -> bool:
        return self.after < _MOST_LEFT * self.before

    @property
    def firm(self) -> bool:
        return self.before > _FIRM * max(self.after, 0.5)

    @classmethod
    def of(cls, shop: Workshop, repair: Repair) -> "Gate":
        baseline, first = shop.baseline, repair.onset // FRAME
        assert baseline.ears is not None
        ears = replace(baseline.ears, cap=baseline.ears.cap * np.inf)
        # What has no shape cannot be undone, so there only the other soft sensors can object.
        shapeless = repair.kind in ("noise", "other", "frozen")
        excused = shop.excused(repair.channel) + [repair.channel] * shapeless
        others = [at for at in range(len(baseline.centre)) if at not in excused]
        repaired = shop.repaired(repair)
        # Nothing before the onset counts, so it is not read.
        reader, skipped, figures = baseline.reader, slice(first * FRAME, None), []
        for values, found, counted in (
            (shop.values[skipped], shop.found.since(first), slice(None)),
            (
                repaired[skipped],
                reader.residuals(repaired[skipped], shop.holes[skipped]),
                ears.slow_clues(others) if excused else slice(None),
            ),
        ):
            totals = running(ears.clues(found, values, reader.predictor)[0])
            loudness = ears.loudness(span_sums(totals, np.arange(1, len(totals))))
            figures.append(loudness[..., counted].max(axis=(1, 2), initial=0))
        frames = repaired[-len(shop.logged) :].reshape(-1, FRAME, repaired.shape[1]).mean(axis=1)
        beyond = np.abs(frames - np.clip(frames, *baseline.bounds))[first:, others]
        figures.append(beyond.max(axis=1, initial=0))
        before, after, outside = np.quantile(figures, _MOSTLY, axis=1).tolist()
        # Where the fault itself could not be undone, the range is the only check, and is strict.
        outside -= 0 if shapeless else baseline.unseen
        return cls(before, after, outside, shapeless)
