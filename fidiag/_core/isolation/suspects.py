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
_LINEAR_LEAD, _LEAD, _LEAD_SHARE = 6.0, 12.0, 0.02
# The most of Λ that a poor fit adds to that.
_POOR_FIT_SHARE = 0.45
# The lead for a held sensor against a command, if neither signature is known.
_HELD_LEAD = 70.0
# The least error of a learnt signature against a noisy sensor. Few commands move so fast.
_FAST_ERROR = 0.35
# The share of a signature's error that points towards any one other channel.
_TOWARDS_ONE = 0.16
# The share of their moves that even twin channels do not have in common.
_UNLIKE = 0.02


def naming(
    stretch: Stretch,
    faults: Sequence[Hypothesis],
    rivals: Sequence[Hypothesis],
    *,
    left: float,
    firm: bool,
) -> Verdict:
    """`left` is the share of the evidence that the faults leave."""
    setup, best = stretch.setup, faults[-1]
    names, onset = setup.model.channels, min(fault.onset for fault in faults)
    trails = {names[x.channel]: _trail(stretch, best, x, left) for x in rivals}
    for command in [x for x in rivals if trails[names[x.channel]] < 1]:
        # A sensor that cannot be told from a suspect which holds it is a suspect too.
        for sensor in (x for x in rivals if _may_hold(setup, command.channel, x.channel)):
            through = max(trails[names[command.channel]], _trail(stretch, command, sensor, left))
            trails[names[sensor.channel]] = min(trails[names[sensor.channel]], through)
    # A rival that is only just ruled out has one chance in twenty.
    odds = sum(20 ** -max(trail, 0) for trail in trails.values())
    confidence = min(1 / (1 + odds), MOST_CONFIDENCE)
    # The healthy data did not show what these do, so no size can be put on their faults.
    unknown = np.flatnonzero(np.isinf(setup.signature_error))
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


def _trail(stretch: Stretch, best: Hypothesis, rival: Hypothesis, left: float) -> float:
    """By how many margins a rival trails. From 1 on it is ruled out.

    margin = lead + (0.02 + min(ρ², 0.45))·Λ + (√M + ε·√Λ)² − M

    The best hypothesis explains Λ, and leaves the share ρ of the evidence and a cost M beyond
    health. The rival's signature may be off towards it by the share ε. By the triangle inequality,
    the last two terms bound what that could cost the rival if it were true.
    """
    setup, error = stretch.setup, stretch.setup.signature_error[rival.channel]
    if np.isinf(error):
        return 0.0
    inputs, error = setup.bank.inputs, min(error, 1)
    noisy = best.random and not best.evidence and not setup.believes_windows
    if noisy and error and rival.channel < inputs <= best.channel:
        error = max(error, _FAST_ERROR)
    # A regression confuses channels that moved together, as their variance inflation factor says.
    inflation = 1 / (1 + _UNLIKE - setup.likeness[best.channel, rival.channel])
    towards = _TOWARDS_ONE * error * inflation**0.25
    # What a channel's own log shows rests on no signature.
    explained = max(stretch.cost - best.cost - best.evidence, 0)
    misfit = max(best.cost - stretch.healthy_cost, 0)
    bound = (misfit**0.5 + towards * explained**0.5) ** 2 - misfit
    lead = _LINEAR_LEAD if setup.believes_windows else _LEAD
    if _may_hold(setup, best.channel, rival.channel):
        lead = _HELD_LEAD
    margin = lead + (_LEAD_SHARE + min(left**2, _POOR_FIT_SHARE)) * explained + bound
    # What an actuator's signature does wrong counts only as far as that signature is known.
    excused = error * rival.harm * (rival.channel < inputs)
    if best.white and rival.kind == OTHER:
        # Both soak up errors of the model, but only the rival has paid for that.
        excused += SOAKED / (1 - SOAKED) * max(stretch.cost - rival.cost, 0)
    return float((rival.cost - excused - best.cost) / margin)


def _may_hold(setup: Setup, command: int, sensor: int) -> bool:
    """Whether the sensor's fault may pass for the command's, whose signature is unknown."""
    errors, controlled = setup.signature_error, setup.bank.loops.controlled
    if not (command < len(controlled) <= sensor < len(setup.model.scale) and errors[command] >= 1):
        return False
    # Commands that seem to answer one sensor may hold any others with it.
    shared = controlled[command] >= 0 and (controlled == controlled[command]).sum() > 1
    return bool(errors[sensor] >= 1 or shared)
