"""The verdict on a stretch: who is blamed, and who cannot be ruled out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fidiag._core.isolation.glr import ChannelTest, best_by_channel
from fidiag._core.isolation.goodness_of_fit import goodness_of_fit, lasts
from fidiag._core.isolation.hypothesis import OTHER, Hypothesis, cost_of
from fidiag._core.isolation.lessons import by_signature
from fidiag._core.isolation.process import by_running
from fidiag._core.isolation.sets import members_of, sets_of
from fidiag._core.isolation.stretch import Stretch
from fidiag._core.isolation.suspects import naming
from fidiag._core.isolation.symptoms import merits, symptoms
from fidiag._core.isolation.verdict import Blame, Verdict
from fidiag._core.isolation.votes import votes_on
from fidiag._core.residuals.tally import Votes

# In nats: what a hypothesis must explain to be named (more after a short log), and to be firm.
_LEAST_EXPLAINED, _PLAINLY_EXPLAINED = 12.0, 50.0
# The latter against the recent past. With a baseline of fewer samples, it must be far ahead too.
_NEWLY_EXPLAINED, _SHORT_BASELINE = 35.0, 128
# In spreads. A larger fault needs less, down to half.
_LARGE = 0.5
# A hypothesis is far ahead if no other channel explains this share as much, or alone at that.
_FAR_AHEAD, _ALONE = 0.65, (0.55, 0.3)
# A further fault must explain this share of what the others do.
_FURTHER = 0.1
# A lesson fits if it gains this share of what the stretch's own pattern does, and at the
# second share needs no other check.
_RESEMBLES, _MATCHES = 0.6, 0.85
# Undoing one that is mostly a shift must leave less than this share of the evidence.
_LEFT_BY_LESSON = 0.85


def isolate(stretch: Stretch) -> Verdict:
    setup, hint = stretch.setup, stretch.hints[0]
    if not (stretch.streams and setup.can_fail):
        return Verdict(onset=hint)
    if not setup.kinds and not setup.model.lessons.each:
        return _by_classifier(stretch, votes_on(stretch, hint))
    hypotheses, names = _hypotheses(stretch), setup.model.channels
    best, explained = hypotheses[0], max(stretch.cost - hypotheses[0].cost, 1e-9)
    shares = {names[x.channel]: (stretch.cost - x.cost) / explained for x in hypotheses}
    shares |= {names[x.channel]: 1.0 for x in best.parts[:-1]}
    found = _by_one(stretch, hypotheses, shares)
    strays, found = bool(found and found.strays), found if found and found.blamed else None
    if setup.model.max_faults > 1 and setup.kinds:
        found = _by_set(stretch, hypotheses, setup.model.fault_sets.sizes) or found
    # What is random cannot be undone, so where windows can be believed they check it.
    unchecked = best.random and not best.evidence and setup.believes_windows
    sure = found and found.plain and (len(found.blamed) > 1 or stretch.baseline or not unchecked)
    if best.resemblance is None and not sure:
        # Windows know only the healthy data, and so say nothing of what is new.
        found = None if stretch.baseline and setup.kinds else _of_any_shape(stretch, best, found)
    if found is None:
        found = Verdict(onset=hint, merits=merits(stretch, hypotheses, hint))
        found = replace(found, symptoms=symptoms(stretch, [], hint))
    linear = setup.believes_windows
    return replace(found, explained=shares, nats=explained, strays=strays, linear=linear)


def explains(stretch: Stretch, channels: Sequence[str], since: int = 0) -> bool:
    """Whether undoing a fault on just these channels would fit, from the sample `since` on.

    A random fault cannot be undone, and would seem to fit almost anything.
    """
    setup = stretch.setup
    tried = [at for at in setup.can_fail if setup.model.channels[at] in channels]
    if not (0 < len(tried) == len(channels) <= 2 and stretch.streams and setup.kinds):
        return False
    best = ChannelTest(stretch, tried[0], alone=len(tried) == 1).best()
    if best.kind == OTHER or best.random:
        return False
    own = {each.channel for each in best.parts} == {*tried}
    return own and goodness_of_fit(stretch, best.parts, since).passed


def _hypotheses(stretch: Stretch) -> list[Hypothesis]:
    """The likeliest of each channel, the likeliest of them first."""
    tested = (
        (by_running if x.runs else by_signature)(stretch, x) for x in stretch.setup.signatures
    )
    known = filter(None, tested)
    every = [*best_by_channel(stretch, stretch.setup.can_fail), *known]
    # A lesson that is too unlike the stretch cannot lead, but stays a rival.
    least = min(x.cost for x in every if x.resemblance is None or x.resemblance > _RESEMBLES)
    every = [x if x.cost >= least else replace(x, cost=least + 1) for x in every]
    best = {each.channel: each for each in sorted(every, key=cost_of, reverse=True)}
    first, *rest = sorted(best.values(), key=cost_of)
    return [first, *(x for x in rest if not first.partner or x.channel != first.partner.channel)]


def _by_one(
    stretch: Stretch, hypotheses: Sequence[Hypothesis], shares: dict[str, float]
) -> Verdict | None:
    best, recent = hypotheses[0], stretch.baseline > 0
    explained = stretch.cost - best.cost
    second = sorted([0, *shares.values()])[-1 - len(best.parts)]
    least = _LEAST_EXPLAINED * (1 + stretch.setup.bank.unseen_range * stretch.setup.bank.learnt)
    if explained <= least:
        return None
    fit = goodness_of_fit(stretch, best.parts)
    learnt = best.channel < stretch.setup.bank.inputs and not stretch.setup.believes_windows
    if learnt and explained < 2 * _LEAST_EXPLAINED:
        # A nonlinear plant's own errors pass for so faint a fault of an actuator.
        return Verdict(strays=True) if fit.strays else None
    plainly = _newly_explained(stretch, best) if recent else _PLAINLY_EXPLAINED
    ahead = explained > plainly and second < _FAR_AHEAD
    if best.resemblance is not None:
        allowed = max(fit.before * best.resemblance**2 * _LEFT_BY_LESSON, 0.5)
        fits = best.coloured or best.resemblance > _MATCHES or fit.after < allowed
        left = 1 - best.resemblance
    elif recent:
        # A plant that wanders leaves evidence whatever is undone.
        left = 0.0
        enough = explained > 2 * _PLAINLY_EXPLAINED or fit.after < max(fit.before, 1)
        # A learnt signature, or a signal of any shape, soaks up more. It must be further ahead.
        rough = learnt or (best.random and not best.white)
        alone = ahead and enough and second < _ALONE[rough] and best.kind != OTHER
        fits = fit.passed and (ahead or stretch.baseline > _SHORT_BASELINE)
        fits = (fits or (alone and not fit.strays)) and lasts(stretch, best)
    else:
        # A controller that believes a false reading drives the plant to where nothing is known.
        misled = best.channel in stretch.setup.bank.loops.controlled and not best.random
        excused = misled and fit.began_within if fit.strays else fit.after < fit.before < 1
        fits, left = fit.passed or (ahead and excused), fit.left
    # What the channels' own logs show stands even if it has driven the plant to where nothing fits.
    fits |= ahead and best.evidence > 0 and not best.random
    if not fits:
        return Verdict(strays=True) if fit.strays else None
    firm = (best.kind != OTHER or best.resemblance is not None) and (
        fit.firm or (ahead and (recent or fit.before > 1))
    )
    found = naming(stretch, best.parts, hypotheses[1:], left=left, firm=firm)
    return replace(found, fits=fit.passed and fit.firm)


def _newly_explained(stretch: Stretch, best: Hypothesis) -> float:
    """What it must explain against the recent past. A plant wanders by little at a time."""
    spreads = stretch.setup.model.scale
    size = abs(best.size) / spreads[best.channel] if best.channel < len(spreads) else 0.0
    return _NEWLY_EXPLAINED / float(np.clip(np.nan_to_num(size) / _LARGE, 1, 2))


def _by_set(
    stretch: Stretch, singles: Sequence[Hypothesis], sizes: Sequence[int]
) -> Verdict | None:
    """The largest set, of one of these sizes, that fits and is worth each of its members."""
    cost, found = singles[0].cost, None
    if not singles[0].random and goodness_of_fit(stretch, singles[0].parts).after < 1:
        return None
    for size in sizes:
        sets, needed = (
            sets_of(stretch, singles, size),
            _LEAST_EXPLAINED + _FURTHER * (stretch.cost - cost),
        )
        if not sets or sets[0].cost > cost + needed:
            break
        members = members_of(stretch, sets[0])
        if members[-1].cost > cost - needed:
            break
        cost, fit = members[-1].cost, goodness_of_fit(stretch, members)
        if fit.passed and all(each.kind != OTHER for each in members):
            rivals = [
                replace(members[-1], channel=channel, cost=cost + each.cost - sets[0].cost)
                for each in sets[:0:-1]
                for channel in each.errors.keys() - sets[0].errors.keys()
            ]
            rivals = sorted({x.channel: x for x in rivals}.values(), key=cost_of)
            found = naming(stretch, members, rivals, left=fit.left, firm=fit.firm)
            found = replace(found, fits=fit.firm)
    return found


def _of_any_shape(stretch: Stretch, best: Hypothesis, found: Verdict | None) -> Verdict | None:
    """No known kind fits. The classifier speaks for a fault of any shape, where it can be believed.

    It must second a sensor, since a change in the process can pass for one.
    """
    setup = stretch.setup
    if not (setup.believes_windows or found or not setup.kinds):
        return None
    votes = votes_on(stretch, stretch.hints[0])
    if votes and (not setup.kinds or (votes.alarmed and setup.believes_windows)):
        said = _by_classifier(stretch, votes)
        if found and found.channels == said.channels:
            if found.plain and not best.coloured:
                return found
            said = replace(said, symptoms=found.symptoms, confirmed=found.confirmed)
        return said if said.blamed else None
    if found and found.plain:
        return found
    seconded = votes is not None and votes.alarmed and [*votes.blamed] == [best.channel]
    return found if seconded or best.channel < setup.bank.inputs else None


def beside(stretch: Stretch, known: Sequence[str]) -> Verdict | None:
    """One further fault, if it fits well together with those on the `known` channels."""
    if not (stretch.streams and stretch.setup.kinds):
        return None
    found = _by_set(stretch, _hypotheses(stretch), range(2, len(known) + 2))
    if found is None or not found.fits or not {*known} < {*found.channels}:
        return None
    return replace(
        found,
        blamed=tuple(each for each in found.blamed if each.channel not in known),
        symptoms=tuple(each for each in found.symptoms if each[0] not in known),
    )


def _by_classifier(stretch: Stretch, votes: Votes | None) -> Verdict:
    names, hint = stretch.setup.model.channels, stretch.hints[0]
    if votes is None or not votes.blamed:
        return Verdict(onset=hint, symptoms=symptoms(stretch, [], hint))
    return Verdict(
        onset=hint,
        blamed=tuple(Blame(names[at], *each) for at, each in votes.blamed.items()),
        others=tuple(names[at] for at in votes.others),
        firm=votes.alarmed,
        fits=votes.alarmed,
        explained={names[at]: 1.0 for at in (*votes.blamed, *votes.others)},
    )
