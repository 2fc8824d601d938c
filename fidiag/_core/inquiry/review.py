"""The verdict on a stretch: who is blamed, and who cannot be ruled out."""

from dataclasses import replace

import numpy as np

from fidiag._core.baseline.soft import FRAME
from fidiag._core.checks import Flags
from fidiag._core.episodes.episode import Blame, Episode
from fidiag._core.inquiry.finding import MOST_CONFIDENCE, Finding
from fidiag._core.inquiry.gate import Gate
from fidiag._core.inquiry.listener import WILDEST
from fidiag._core.inquiry.repairs import Repair, Workshop
from fidiag._core.inquiry.stretch import Stretch
from fidiag._core.inquiry.suddenness import cleared_inputs
from fidiag._core.inquiry.symptoms import blame_for, look_first, symptoms
from fidiag._core.inquiry.taught import with_lessons, without_lessons
from fidiag._core.model.model import Model

# In nats: what a repair must explain, and by how much a rival must trail to be ruled out.
_LEAST_EXPLAINED, _LEAD = 10.0, 5.0
# The rival must also trail by a share of what is explained. An actuator's signature is learnt and
# a sensor's is exact, so the actuator is allowed more, and most beside a fault of no known shape.
_SHARE, _ACTUATOR_SHARE, _SHAPELESS_SHARE = 0.05, 0.15, 0.35
# The model shares out the effects of entangled actuators, so each repairs much of any one's fault.
_ENTANGLED_SHARE = 0.6
# The effect of a command without any move of its own is a guess, so its repair can fall far short.
_UNDITHERED_SHARE = 0.75
# What is left of an actuator's share, when the fault is too sudden to be its own.
_CLEARED = 1 / 3
# In spreads: so large an effort would have moved the plant, had its sensor been at fault.
_PLAIN_EFFORT = 4.0


def review(model: Model, stretch: Stretch) -> Finding:
    assert model.hearing is not None
    names = [model.channels[at] for at in stretch.used]
    shop, votes = Workshop(stretch), without_lessons(stretch.votes, model.lessons.novel)
    learnt = stretch.baseline.ears is not None
    tried = [at for at, name in enumerate(names) if name not in model.trusted]
    if not learnt:
        tried = [at for at in tried if votes and names[at] in votes.channels]
    repairs = {names[repair.channel]: repair for repair in shop.best_repairs(tried)}
    merits = look_first(shop, list(repairs.values()), stretch.hints[0]) if learnt else {}
    unexplained = Finding(stretch.hints[0], merits={names[at]: merits[at] for at in merits})

    finding = (learnt and _by_repair(model, shop, repairs, votes)) or unexplained
    if model.hearing.linear and not finding.frozen:
        if votes and votes.blamed:
            finding = _with_votes(model, shop, repairs, finding, votes)
        elif votes:
            finding = unexplained
        elif finding.blamed:
            finding = finding.suspecting(*_rough(model))
    finding = with_lessons(model, stretch, shop, repairs, finding)
    gains = {name: shop.misfit - repair.misfit for name, repair in repairs.items()}
    return replace(
        finding,
        contenders=tuple(name for name in gains if 2 * gains[name] >= max(gains.values())),
        symptoms=symptoms(shop, finding.repair, finding.onset, names),
        confirmed=finding.repair is None
        or bool(finding.frozen)
        or bool(stretch.baseline.confirmed[finding.repair.channel]),
    )


def _by_repair(
    model: Model, shop: Workshop, repairs: dict[str, Repair], votes: Episode | None
) -> Finding | None:
    name, best = next(iter(repairs.items()))
    inputs, explained = len(shop.baseline.reactive), shop.misfit - best.misfit
    is_sensor, shapeless = best.channel >= inputs, best.kind == "other"
    # A change in the process can pass for a sensor's fault of no particular shape.
    seconded = votes is not None and votes.channels == (name,)
    if explained < _LEAST_EXPLAINED or (is_sensor and shapeless and not seconded):
        return None
    gate, cleared = Gate.of(shop, best), cleared_inputs(shop, best)
    runaway = gate.helps and _upsets_the_plant(shop, list(repairs.values()), cleared)
    if not (gate.passed or runaway):
        return None

    unheld = {*range(inputs, len(shop.baseline.centre))} - {*shop.baseline.held.tolist()}

    def margin(other: str, rival: Repair) -> float:
        share = _SHARE
        if best.kind == "frozen" and rival.channel >= inputs:
            # Another sensor's fault leaves the repeats unexplained, however much else it explains.
            share = 0
        elif is_sensor and rival.channel < inputs:
            # A held sensor's noise can keep a command lively, which shows its effect on the others.
            smooth = not shop.baseline.lively[rival.channel]
            shaky = smooth and best.kind == "noise"
            share = _SHAPELESS_SHARE if shapeless or shaky else _ACTUATOR_SHARE
            if cleared[rival.channel]:
                share *= _CLEARED
            elif smooth and other in model.undithered and best.channel in unheld:
                share = _UNDITHERED_SHARE
        elif {name, other} <= {*model.entangled} and not gate.firm:
            share = _ENTANGLED_SHARE
        elif name in model.undithered and rival.channel in unheld:
            share = _SHAPELESS_SHARE
        return _LEAD + share * explained

    trails = {
        other: (each.misfit - best.misfit) / margin(other, each) for other, each in repairs.items()
    }
    # A rival that is only just ruled out has one chance in twenty.
    confidence = min(1 / sum(20**-trail for trail in trails.values()), MOST_CONFIDENCE)
    blame = blame_for(best, shop, name, confidence, model.layout.step)
    others = tuple(other for other, trail in trails.items() if trail < 1 and other != name)
    firm = (gate.firm and not shapeless) or best.kind == "frozen" or runaway
    finding = Finding(best.onset, (blame,), others, (), best, firm, astray=not gate.passed)
    effort = np.abs(best.error).max()
    for held in shop.excused(best.channel):
        # At first, a fault of the held sensor moves nothing but its command either.
        finding = replace(finding, firm=firm and best.kind == "bias" and effort >= _PLAIN_EFFORT)
        if effort < _PLAIN_EFFORT:
            finding = finding.suspecting(
                *(each for each in repairs if repairs[each].channel == held)
            )
    mirrored = shop.baseline.mirrored[best.channel]
    if best.kind in ("other", "noise") and mirrored >= 0 and not cleared[mirrored]:
        # The data never showed this command move fast, so its valve may be what shakes.
        finding = finding.suspecting(
            *(each for each in repairs if repairs[each].channel == mirrored)
        )
    return finding.suspecting(*(each for each in model.unexcited if each not in model.trusted))


def _upsets_the_plant(shop: Workshop, repairs: list[Repair], cleared: Flags) -> bool:
    """Whether the first repair is plain enough to account for a plant that has left its range.

    A controller drives it out by believing a false reading, or cannot hold it with a stuck valve.
    """
    best, *rivals = repairs
    if best.kind == "stuck":
        gains = [shop.misfit - each.misfit for each in (best, *rivals)]
        return not shop.excused(best.channel) and 2 * max(gains[1:], default=0) < gains[0]
    commands = shop.baseline.held == best.channel
    jumped = best.kind != "noise" and cleared[commands].all()
    return bool(commands.any() and (jumped or best.kind == "frozen"))


def _with_votes(
    model: Model, shop: Workshop, repairs: dict[str, Repair], found: Finding, votes: Episode
) -> Finding:
    """Single windows know faults of every shape, and several at once, so on a linear plant they
    decide. A plain fault that fits the whole stretch still settles what they leave open."""
    if len(votes.blamed) > 1:
        return Finding(found.onset, votes.blamed, votes.other_suspects, firm=True)
    suspects = (*votes.channels, *votes.other_suspects)
    # A repair that begins after the alarms did leaves the first of them to another fault.
    if found.plain and found.channels[0] in suspects and found.onset <= shop.hint + FRAME // 2:
        kept = tuple(name for name in found.others if name in suspects)
        finding = replace(found, others=kept, firm=True)
        return finding.suspecting(*(name for name in suspects if name in _rough(model)))
    (blame,), repair = votes.blamed, repairs.get(votes.channels[0])
    if repair is not None and repair.kind != "other":
        blame = blame_for(repair, shop, blame.channel, blame.confidence, model.layout.step)
    onset = found.onset if repair is None else repair.onset
    finding = Finding(onset, (blame,), votes.other_suspects, (), repair, firm=True)
    return finding.suspecting(*found.channels * found.plain)


def _rough(model: Model) -> list[str]:
    assert model.hearing is not None
    return [model.channels[at] for at in np.flatnonzero(model.hearing.rough)]


def frozen_finding(model: Model, stretch: Stretch | None, values: dict[int, float]) -> Finding:
    """For sensors whose repeats are proof enough, at these scaled values."""
    assert model.hearing is not None
    whole, errors = model.hearing.baseline, np.full(len(model.scale), np.nan)
    if stretch is not None:
        slow, _, sound = stretch.baseline.reader.slow(stretch.values, stretch.holes)
        if sound.any():
            typical = np.median(np.abs(slow[sound]), axis=0)
            errors[stretch.used] = np.copysign(typical, slow.sum(axis=0))
    blamed, ways = [], []
    for at, value in values.items():
        name, size = model.channels[at], float(errors[at] * whole.spread[at])
        reading = float(whole.centre[at] + whole.spread[at] * value)
        if abs(value) >= WILDEST:
            size = reading = np.nan
        blamed.append(Blame(name, MOST_CONFIDENCE, size, "frozen", reading))
        ways += [(name, "high" if size > 0 else "low")] * (abs(size) > 0)
    return Finding(0, tuple(blamed), symptoms=tuple(ways[:3]), firm=True)
