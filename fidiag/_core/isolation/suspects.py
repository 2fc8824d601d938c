"""Who stays a suspect beside the likeliest hypothesis."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fidiag._core.isolation.hypothesis import Hypothesis
from fidiag._core.isolation.stretch import Stretch
from fidiag._core.isolation.symptoms import symptoms
from fidiag._core.isolation.verdict import MOST_CONFIDENCE, Blame, Verdict

# A rival is ruled out if it trails by so many nats, and by this share of what is explained, more
# the share that the signatures may err by.
_LEAD, _LEAD_SHARE, _LESSON_ERROR = 6.0, 0.03, 0.05
# A controller hides much of a fault of the sensor that it holds, so that must trail further,
# and by this share more behind a slow fault.
_HIDDEN_LEAD, _HIDDEN_SHARE = 15.0, 0.15
# So must an actuator whose effect is only guessed.
_GUESSED_LEAD = 30.0
# Towards any channel a signature errs by this share of its error. Towards one of a given likeness
# it errs by the first power of that too, or by the second under a random fault.
_UNLIKE, _TWIN_POWERS = 0.22, (24, 3)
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
    """By how many margins a rival trails. From 1 on it is ruled out.

    A signature that was learnt errs most towards a channel that moved with it in health.
    """
    setup, share = stretch.setup, _LEAD_SHARE
    errors, loops = setup.reference.signature_error, setup.bank.loops
    if best.resemblance is not None or rival.resemblance is not None:
        pair = [setup.model.channels[each.channel] for each in (rival, best)]
        alike = any(x.name == pair[0] and pair[1] in x.alike for x in setup.model.lessons.each)
        # What a lesson leaves unexplained might have favoured any other.
        unlike = 1 - (best.resemblance or 1) if rival.resemblance else 0
        share += _ALIKE_ERROR if alike else _LESSON_ERROR + unlike**2
    elif max(best.channel, rival.channel) < len(errors):
        likeness = setup.likeness[best.channel, rival.channel]
        holds = best.channel < len(loops.locked) and loops.locked[best.channel]
        if holds and loops.controlled[best.channel] == rival.channel:
            # A fault of the sensor would have moved the plant, and not the command alone.
            likeness = 0.0
        twin = likeness ** _TWIN_POWERS[best.random] * (not best.evidence)
        error, size = errors[rival.channel], abs(rival.size) / setup.model.scale[rival.channel]
        # An error that was measured, and not merely guessed, grows with the fault.
        growth = 2 * error * min(np.nan_to_num(size), _LARGEST_SIZE) if error < 1 else 1
        share += error * (_UNLIKE * max(growth, 1) + twin)
        share += min(errors[best.channel], 1) * likeness * _UNLIKE / 2
    lead = _HIDDEN_LEAD if rival.channel in loops.controlled else _LEAD
    share += _HIDDEN_SHARE * (lead > _LEAD and best.kind in setup.model.growing_kinds)
    if rival.channel < setup.bank.inputs and errors[rival.channel] >= 1:
        lead = _GUESSED_LEAD
    return float((rival.cost - best.cost) / (lead + share * (stretch.cost - best.cost)))
