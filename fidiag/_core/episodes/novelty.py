"""When a change from the recent past is worth a test, and when that has found a new fault."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fidiag._core.checks import Flags, Floats
from fidiag._core.data.frames import FRAME
from fidiag._core.episodes.open_episode import FIRST_AGE, LAST_AGE, YOUNG, OpenEpisode
from fidiag._core.isolation.verdict import Verdict
from fidiag._core.model.model import Model

# Evidence of this many times its healthy median asks for a test, from this share of the limit on.
# The limit rests on the wildest healthy moments, but Gaussian noise seldom doubles the median.
_KEEN, _KEENEST = 2.0, 0.2
# Once so many tests in a row have found nothing, each further one raises that by this factor.
_PATIENCE, _BACK_OFF = 3, 1.2
# In nats: a test that explains less has found nothing. One that explains more is always told.
_NOTHING, _PLENTY = 12.0, 100.0
# A new fault must be this much plainer than a young one that is open, and than an old one.
_RIVAL_SHARE, _OLD_RIVAL_SHARE = 0.5, 0.9
# What only the test has found must be this large, in spreads, and follow so many sound samples.
_LEAST_SIZE, LEAST_PAST = 0.2, 192
#: It must also have lasted so many samples, so there is no use in testing it sooner.
LEAST_AGE = FIRST_AGE - FRAME


@dataclass
class Trigger:
    """The test is keener than the detectors, but too slow to run all the time."""

    #: How many tests in a row have found nothing.
    idle: int = 0
    #: The evidence at the last test, and the first frame for the next.
    evidence: float = 0.0
    rest: int = 0
    #: Whether the change was too young to be told. The next test is then sure to come.
    pending: bool = False

    def limits(self, start: int, stop: int, usual: float, *, keen: Flags | bool) -> Floats:
        """For these frames. `usual` is the median of the healthy evidence."""
        share = max(_KEEN * usual, _KEENEST) * _BACK_OFF ** max(self.idle - _PATIENCE, 0)
        share = min(share, 1) * (not self.pending)
        resting = np.arange(start, stop) < self.rest
        return np.where(resting, max(3 * self.evidence, 1), np.where(keen, share, 1))

    def put_off(self, evidence: float, frame: int) -> "Trigger":
        return Trigger(self.idle, evidence, frame, pending=True)

    def after(
        self, frame: int, evidence: float, age: int, found: Verdict | None, new: bool = True
    ) -> "Trigger":
        """After a test of a change that is `age` samples old. It may be a known fault's."""
        nothing = found and (_is_nothing(found) or not new)
        idle = min(self.idle + 1, 4 * _PATIENCE) if nothing else 0
        pending = bool(found and found.firm and age < FIRST_AGE)
        return Trigger(idle, evidence, frame + max(age // 2, FIRST_AGE) // FRAME, pending)


def _is_nothing(found: Verdict) -> bool:
    """Whether no channel explains much, or several do alike."""
    alike = sum(share > _OLD_RIVAL_SHARE for share in found.explained.values()) > 1
    return not found.blamed and (alike or found.nats < _NOTHING)


def matures(faults: Sequence[OpenEpisode]) -> int:
    """The sample from which none of these is young."""
    return max((x.onset + LEAST_PAST if x.wanders else x.opened + YOUNG for x in faults), default=0)


def is_new(
    found: Verdict,
    episodes: Sequence[OpenEpisode],
    model: Model,
    now: int,
    replaced: OpenEpisode | None = None,
) -> bool:
    """Whether no channel that is already suspected explains it nearly as well.

    A fault seldom ends just as another begins, so one that would be `replaced` counts as young.
    """
    for each in episodes:
        young, verdict = each is replaced or now < matures([each]), each.verdict
        names = verdict.suspects if young else verdict.channels * verdict.firm
        most = _RIVAL_SHARE if young else _OLD_RIVAL_SHARE
        alike = any(found.explained.get(name, 0) >= most for name in names)
        on_top = each is not replaced and now > each.onset + LEAST_PAST
        apart = found.clears(verdict) or (on_top and _is_other_kind(found, verdict, model))
        if verdict.blamed and alike and not apart:
            return False
    return True


def _is_other_kind(found: Verdict, known: Verdict, model: Model) -> bool:
    """For a sensor that is suspected already. Any fault can pass for a step or a drift a while."""
    kinds = {*model.growing_kinds, *(x.recipe.name for x in model.kinds[:1])}
    kinds |= {x.kind for x in known.blamed}
    sensors = {*found.channels}.isdisjoint([*model.layout.inputs, *model.held])
    sure = known.plain and found.plain and found.nats > _PLENTY
    return sure and sensors and kinds.isdisjoint(x.kind for x in found.blamed)


def _moves_the_plant(fault: OpenEpisode, model: Model) -> bool:
    """Such a fault may drive the plant too far out to be named, and is then only suspected.

    A season does that too, so the suspicion lapses once the verdict stands.
    """
    if not (verdict := fault.verdict).blamed:
        suspected = not {*model.held}.isdisjoint(verdict.others[:2])
        return verdict.strays and suspected and not (fault.stands and fault.wanders)
    return bool({*verdict.channels} & {*model.held, *model.layout.inputs} - {*model.trusted})


def convinces(
    change: OpenEpisode, faults: Sequence[OpenEpisode], evidence: float, model: Model, now: int
) -> bool:
    """Whether a test against the recent past is enough for an episode."""
    found, held = change.verdict, model.held
    moving = [x for x in faults if _moves_the_plant(x, model)]
    if any(each.run for each in moving):
        # A loop that has lost its sensor can do anything.
        return False
    # A drift on a close rival of an open episode may be only what that has been all along. So may
    # a fault of a held sensor, while the controller is still answering it.
    for each in faults if not found.fits else ():
        hidden = held if now < each.opened + YOUNG else ()
        slow = {
            x.channel for x in found.blamed if x.kind in model.growing_kinds or x.channel in hidden
        }
        shares = each.verdict.explained if each.verdict.blamed else {}
        if slow & {*each.verdict.others[:2], *(x for x in shares if shares[x] > _RIVAL_SHARE)}:
            return False
    lasted = now - change.onset >= LEAST_AGE
    # A fault that is young, or that moves the plant, has effects which pass for faults.
    if moving or now < matures(faults):
        apart = lasted and not moving and all(found.clears(x.verdict) for x in faults)
        return found.plain and found.firm and (found.fits or apart)
    if evidence > 1:
        if found.blamed:
            return found.plain and found.nats > 2 * _NOTHING
        return all(now > x.opened + LAST_AGE for x in faults) and now - change.hint > 2 * FIRST_AGE
    if {*found.channels} & {*model.layout.inputs}:
        # An actuator's signature was learnt, and a plant at the edge of its range can mimic it.
        return False
    spreads = dict(zip(model.channels, model.scale, strict=False))
    matters = all(abs(x.size) > _LEAST_SIZE * spreads.get(x.channel, 0) for x in found.blamed)
    seen = change.onset - change.clean > LEAST_PAST and lasted
    return found.plain and (found.firm or found.nats > _PLENTY / 2) and matters and seen
