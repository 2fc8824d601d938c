"""Guess whether a signal is a command, a set point, a disturbance or a measurement."""

from typing import NamedTuple

import numpy as np

from fidiag._core.checks import Floats
from fidiag._core.data.types import words_of
from fidiag._core.preparing.relations import Influence

# The first that fits a name holds, so that "valve position" is a measurement.
_NAMES = (
    ("set point", "sp setpoint setpt stpt sollwert ref reference target"),
    ("command", "cmd command op mv xmv duty demand throttle"),
    ("disturbance", "oat outdoor outside ambient amb weather solar irradiance"),
    (
        "measurement",
        "pv meas xmeas measured feedback fb temp temperature press pressure flow level current "
        "power torque",
    ),
    ("command", "valve vlv damper dmpr heater pump fan"),
)
# Granger causalities: the least that counts, and the most that a free signal receives.
_LEADS, _FREE = 0.05, 0.1
# A command's errors go this closely with those of the sensor that it answers, or all but exactly.
_LOOP, _LOCKED = 0.55, 0.99
# The weight of its own last value from which a signal has no noise of a reading.
_NOISELESS = 0.9
# Even a coarse reading spans this many steps.
_LEVELS = 10


class Role(NamedTuple):
    name: str
    reason: str = ""


STEPPED = Role("command", "it moves in steps")


def named_role(name: str) -> Role | None:
    words = words_of(name)
    words |= {"setpoint"} if {"set", "point"} <= words else set()
    fits = (role for role, known in _NAMES if words & set(known.split()))
    return next((Role(role, "by its name") for role in fits), None)


def guessed_roles(
    values: Floats, influence: Influence, names: list[str], settled: list[Role | None]
) -> list[Role]:
    """From how the signals behave, where they are not `settled`. Names are only for the reasons."""
    columns = [column[~np.isnan(column)] for column in values.T]
    roles = [role or _alone(columns[at], influence, at) for at, role in enumerate(settled)]
    closeness, controlled = np.abs(influence.instant), []
    for at, other in enumerate(closeness.argmax(axis=1).tolist()):
        mutual = closeness[other].argmax() == at and closeness[at, other] > _LOOP
        if not mutual or {roles[at].name, roles[other].name} != {"measurement"}:
            continue
        if settled[at] or _tracks(values, at, other):
            continue
        own, others = influence.persistence[[at, other]]
        # A controller computes in full precision, from a reading that was rounded.
        finer = len(np.unique(columns[at])) > 2 * len(np.unique(columns[other]))
        if finer if closeness[at, other] > _LOCKED else own > max(_NOISELESS, others + 0.3):
            roles[at] = Role("command", f"it answers {names[other]!r} at once")
            controlled.append(other)
    for at in (at for at, role in enumerate(roles) if role == STEPPED):
        # A controller answers a step of its set point at once. A valve's own position does not.
        answered = [
            x for x in np.flatnonzero(closeness[at] > _LOOP).tolist() if not _tracks(values, at, x)
        ]
        for other in range(len(roles)) if answered else controlled:
            lags = roles[other].name == "measurement" and closeness[at, other] < _LOOP
            if lags and _tracks(values, at, other):
                roles[at] = Role("set point", f"{names[other]!r} is held at it")
                best = max(answered, key=closeness[at].__getitem__, default=None)
                if best is not None and not settled[best]:
                    roles[best] = Role("command", f"it answers {names[at]!r} at once")
    return roles


def _tracks(values: Floats, at: int, other: int) -> bool:
    """Whether two signals mostly read the same, as twin sensors do, or one and its set point."""
    apart = np.abs(values[:, at] - values[:, other])
    return bool(np.mean(apart < 0.2 * np.nanstd(values[:, at])) > 0.5)


def _alone(column: Floats, influence: Influence, at: int) -> Role:
    given, received = influence.causality[at].sum(), influence.causality[:, at].sum()
    moves = np.diff(column)
    steps = moves[moves != 0]
    if not len(steps):
        return Role("measurement")
    # A coarse reading also rests, but then moves by one step of its rounding.
    least = np.abs(steps).min()
    coarse = np.mean(np.abs(steps) < 1.5 * least) > 0.5 and np.ptp(column) > _LEVELS * least
    # A reading that is mostly on stand-by goes back and forth when it does move.
    noisy = np.sum(moves[1:] * moves[:-1] < 0) > 0.25 * len(steps)
    if np.mean(moves == 0) > 0.8 and not (coarse or noisy):
        return STEPPED
    if len(np.unique(column)) == 2:
        return Role("command", "it switches between two values")
    if given > _LEADS and given > 3 * received and received < _FREE + given / 10:
        slow = np.std(moves) < 0.3 * np.std(column)
        # Of two signals that move as one, either may seem to lead.
        alone = np.abs(influence.instant[at]).max() < _NOISELESS
        if not slow or (influence.persistence[at] > _NOISELESS and alone and not coarse):
            return Role("command", "others follow it, and it follows none")
        # A sensor that passes for a disturbance can never be blamed, so this must be plain.
        if received < _FREE / 5 and np.abs(influence.instant[at]).max() < _LOOP / 4:
            return Role("disturbance", "it drifts by itself, and others follow")
    limits = np.isin(column, (0, 100)).mean()
    if limits > 0.2 and column.min() >= 0 and column.max() <= 100 and given > 2 * received:
        return Role("command", "it rests at a limit, and others follow it")
    return Role("measurement")
