"""The classifier's word on a stretch, which holds for a fault of any shape."""

import numpy as np

from fidiag._core.data.signals import Block
from fidiag._core.isolation.stretch import Stretch
from fidiag._core.residuals.engine import Findings
from fidiag._core.residuals.tally import Tally, Votes

# With fewer alarms than a few bad samples raise, or than this share, the scores speak instead.
_LEAST_ALARMS, _ALARMED = 5, 0.1
# A channel is ruled out by the scores if the best one beats it in this share of the windows.
_BEATEN = 0.75


def votes_on(stretch: Stretch, onset: int) -> Votes | None:
    """Those of the windows that end from the onset on. None if there is no whole one."""
    setup = stretch.setup
    model, first = setup.engine.model, setup.bank.lead + onset
    if len(setup.bank.used) < len(model.scale):
        # Windows need every channel, and one that is left out would draw all the votes.
        return None
    values = (
        np.where(
            stretch.uncertainty > setup.detection.features.noise**2 / 4, np.nan, stretch.signals
        )
        * model.scale
    )
    values = np.pad(
        values + setup.reference.centre, ((model.horizon - 1, 0), (0, 0)), constant_values=np.nan
    )
    # A generator that runs itself needs the whole lead.
    values, first = (values, first) if model.filter else (values[first:], 0)
    found = Findings.blank(len(values) - model.horizon + 1, len(model.channels))
    setup.engine.run(Block(values, np.zeros(len(values), bool)), None, found)
    found = found[first:]
    if not found.valid.any():
        return None
    if found.alarm.sum() >= max(_LEAST_ALARMS, _ALARMED * found.valid.sum()):
        alarmed, tally = found[np.flatnonzero(found.alarm)], Tally(len(model.channels))
        tally.count(alarmed.faulty, alarmed.suspect, alarmed.size)
        return tally.votes()
    scores = np.where(model.among(model.trusted), -np.inf, found.score[found.valid])
    order = np.argsort(
        -np.bincount(scores.argmax(axis=1), minlength=scores.shape[1]), kind="stable"
    )
    beaten = (scores[:, order[:1]] > scores).mean(axis=0)
    others = tuple(at for at in order[1:].tolist() if beaten[at] < _BEATEN)
    return Votes({int(order[0]): (1 / (1 + len(others)), np.nan)}, others, alarmed=False)
