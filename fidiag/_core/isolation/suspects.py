"""Who stays a suspect beside the likeliest hypothesis."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fidiag._core.isolation.hypothesis import OTHER, SOAKED, Hypothesis
from fidiag._core.isolation.setup import Setup
from fidiag._core.isolation.stretch import Stretch
from fidiag._core.isolation.symptoms import symptoms
from fidiag._core.isolation.verdict import MOST_CONFIDENCE, Blame, Verdict

# A rival must trail by so many nats on a linear plant or on another, and by this share of Λ.
_LINEAR_LEAD, _LEAD, _LEAD_SHARE = 6.0, 15.0, 0.02
# The share of a signature's error that points towards any one other channel.
_TOWARDS_ONE = 0.16
# The share of their moves that even twin channels do not have in common.
_UNLIKE = 0.02
# On a nonlinear plant, a fault makes other channels seem off by this share of its own size.
_ECHO = 0.015
# The error of a lesson's signature, and that towards a channel which its example passed for.
_LESSON_ERROR, _ALIKE_ERROR = 0.05, 0.5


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

    Its signature may be off by the share ε, which in a fault that explains Λ is an amplitude ε·√Λ.
    The best hypothesis leaves an amplitude √M beyond health. By the triangle inequality, the rival
    could then be true and still cost (√M + ε·√Λ)² − M more.
    """
    setup, explained = stretch.setup, max(stretch.cost - best.cost, 0)
    gap, errors = rival.cost - best.cost, setup.reference.signature_error
    if rival.channel < len(errors) and np.isinf(errors[rival.channel]):
        return 0.0
    if rival.channel < setup.bank.inputs:
        # What an actuator's signature does wrong counts only as far as that is known.
        gap -= min(errors[rival.channel], 1) * rival.harm
    if best.white and rival.kind == OTHER:
        # Both soak up errors of the model, but only the rival has paid for that.
        gap -= SOAKED / (1 - SOAKED) * max(stretch.cost - rival.cost, 0)
    misfit = max(best.cost - stretch.healthy_cost, 0)
    bound = (misfit**0.5 + _error_towards(setup, best, rival) * explained**0.5) ** 2 - misfit
    lead = _LINEAR_LEAD if setup.believes_windows else _LEAD
    return float(gap / (lead + _LEAD_SHARE * explained + bound))


def _error_towards(setup: Setup, best: Hypothesis, rival: Hypothesis) -> float:
    """ε: the share of the best hypothesis that an error in the rival's signature could feign."""
    model, errors = setup.model, setup.reference.signature_error
    if best.resemblance is not None or rival.resemblance is not None:
        name, other = (model.channels[each.channel] for each in (rival, best))
        alike = any(x.name == name and other in x.alike for x in model.lessons.each)
        return _ALIKE_ERROR if alike else _LESSON_ERROR
    if best.evidence or max(best.channel, rival.channel) >= len(errors):
        return 0.0
    # A regression confuses channels that moved together, as their variance inflation factor says.
    inflation = 1 / (1 + _UNLIKE - setup.likeness[best.channel, rival.channel])
    error = _TOWARDS_ONE * min(errors[rival.channel], 1) * inflation**0.25
    own, size = (abs(np.nan_to_num(x.size)) / model.scale[x.channel] for x in (best, rival))
    if own and not (best.random or setup.believes_windows):
        # How far a held sensor is off cannot be told, so it counts as a spread at least.
        error = max(error, _ECHO * max(size, rival.channel in setup.bank.loops.controlled) / own)
    return float(min(error, 1))
