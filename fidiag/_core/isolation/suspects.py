"""Who stays a suspect beside the likeliest hypothesis."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fidiag._core.isolation.hypothesis import OTHER, SOAKED, Hypothesis
from fidiag._core.isolation.setup import Setup
from fidiag._core.isolation.stretch import Stretch
from fidiag._core.isolation.symptoms import symptoms
from fidiag._core.isolation.verdict import MOST_CONFIDENCE, Blame, Verdict

# A rival is ruled out if it trails by so many nats, and by this share of what is explained, more
# the share that the signatures may err by.
_LEAD, _LEAD_SHARE, _LESSON_ERROR = 6.0, 0.03, 0.05
# A loop hides much of a fault of the sensor that it holds, or of an actuator whose effect is only
# guessed, so those must trail further.
_HIDDEN_LEAD = 20.0
# Towards any channel a signature errs by this share of its error. Towards one of a given likeness
# it errs by the first power of that too, or by the second under a random fault.
_UNLIKE, _TWIN_POWERS = 0.22, (24, 3)
# The slow part of a signature errs by no more than this. It is the fast part that feedback hides.
_SLOW_ERROR = 0.3
# On a nonlinear plant, a fault makes other channels seem off by this share of its own size.
_ECHO = 0.05
# In spreads.
_LARGEST_SIZE = 32.0
# A lesson whose example passed for a channel's fault may trail that by this share.
_ALIKE_ERROR = 0.5


def naming(
    stretch: Stretch, faults: Sequence[Hypothesis], rivals: Sequence[Hypothesis], *, firm: bool
) -> Verdict:
    setup, best = stretch.setup, faults[-1]
    names, onset = setup.model.channels, min(fault.onset for fault in faults)
    trails = {names[x.channel]: _trail(stretch, best, x) for x in rivals}
    # A rival that is only just ruled out has one chance in twenty.
    odds = sum(20 ** -max(trail, 0) for trail in trails.values())
    confidence = min(1 / (1 + odds), MOST_CONFIDENCE)
    # The healthy data did not show what these do, so no size can be put on their faults.
    unknown = np.flatnonzero(np.isinf(setup.reference.signature_error))
    faults = [replace(x, size=np.nan, amount=np.nan) if x.channel in unknown else x for x in faults]
    return Verdict(
        onset=onset,
        blamed=tuple(
            Blame(names[x.channel], confidence, x.size, x.kind, x.amount, x.other_kind)
            for x in faults
        ),
        others=tuple(name for name, trail in trails.items() if trail < 1),
        symptoms=symptoms(stretch, faults, onset),
        firm=firm,
        white=all(x.white for x in faults),
        confirmed=all(setup.is_confirmed(x.channel) or x.evidence > 0 for x in faults),
    )


def _trail(stretch: Stretch, best: Hypothesis, rival: Hypothesis) -> float:
    """By how many margins a rival trails. From 1 on it is ruled out."""
    setup, gap = stretch.setup, rival.cost - best.cost
    errors, hidden = setup.reference.signature_error, rival.channel in setup.bank.loops.controlled
    share = 0.0
    if best.resemblance is not None or rival.resemblance is not None:
        share = _lesson_share(setup, best, rival)
    elif max(best.channel, rival.channel) < len(errors):
        share = _channel_share(setup, best, rival)
    if rival.channel < setup.bank.inputs:
        # What an actuator's signature does wrong counts only as far as that is known.
        gap -= min(errors[rival.channel], 1) * rival.harm
        hidden |= errors[rival.channel] >= 1
    lead = _HIDDEN_LEAD if hidden else _LEAD
    return float(gap / (lead + (_LEAD_SHARE + share) * (stretch.cost - best.cost)))


def _lesson_share(setup: Setup, best: Hypothesis, rival: Hypothesis) -> float:
    pair = [setup.model.channels[each.channel] for each in (rival, best)]
    if any(x.name == pair[0] and pair[1] in x.alike for x in setup.model.lessons.each):
        return _ALIKE_ERROR
    # What a lesson leaves unexplained might have favoured any other.
    return _LESSON_ERROR + (1 - (best.resemblance or 1) if rival.resemblance else 0) ** 2


def _channel_share(setup: Setup, best: Hypothesis, rival: Hypothesis) -> float:
    """A signature that was learnt errs most towards a channel that moved with it in health."""
    loops, error = setup.bank.loops, setup.reference.signature_error[rival.channel]
    own, size = (
        min(abs(np.nan_to_num(x.size)) / setup.model.scale[x.channel], _LARGEST_SIZE)
        for x in (best, rival)
    )
    # An error that was measured, and not merely guessed, grows with the fault.
    share = error * _UNLIKE * max(2 * error * size if error < 1 else 1, 1)
    if best.white and rival.kind == OTHER:
        # Both soak up errors of the model, but only the rival has paid for that.
        share += SOAKED
    if best.evidence:
        return float(share)
    # A fault of a locked sensor would have moved the plant, and not the command alone.
    locked = best.channel < len(loops.locked) and loops.locked[best.channel]
    if not (locked and loops.controlled[best.channel] == rival.channel):
        fast = best.random or best.louder
        twin = setup.likeness[best.channel, rival.channel] ** _TWIN_POWERS[fast]
        share += min(error, 1 if fast else _SLOW_ERROR) * twin
    if own and not (best.random or setup.believes_windows):
        # How far a held sensor is off cannot be told, so it counts as a spread at least.
        share += min(_ECHO * max(size, rival.channel in loops.controlled) / own, 1) ** 2
    return float(share)
