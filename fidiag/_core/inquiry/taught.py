"""Weigh the lessons against what the channels' repairs have found."""

from dataclasses import replace

import numpy as np

from fidiag._core.checks import Floats
from fidiag._core.episodes.episode import Blame, Episode
from fidiag._core.inquiry.finding import MOST_CONFIDENCE, Finding
from fidiag._core.inquiry.repairs import Repair, Workshop
from fidiag._core.inquiry.stretch import Stretch
from fidiag._core.lessons.law import Law, excess_scatter, unhealthiness
from fidiag._core.lessons.recall import SIZES, Match, Recall
from fidiag._core.model.model import Model

# The fit from which a lesson deserves a look, from which it is named, and from which that stands.
_RESEMBLES, _FITS, _FIRM = 0.5, 0.7, 0.85
# Another lesson is ruled out by trailing by what the best one misses, and by this much at least.
_LESSON_LEAD = 0.03
# A channel's repair is rougher than an example, so it must trail by this share of the gain, or by
# half of it if it would not have been a suspect anyway.
_CHANNEL_LEAD = 0.12
_MOST_RIVALS = 3


def without_lessons(votes: Episode | None, taught: tuple[str, ...]) -> Episode | None:
    """One window cannot tell a lesson from a fault that is merely near it, so it has no say."""
    if votes is None or not taught:
        return votes
    blamed = tuple(blame for blame in votes.blamed if blame.channel not in taught)
    others = tuple(name for name in votes.other_suspects if name not in taught)
    if votes.blamed and others and not blamed:
        blamed, others = (Blame(others[0], votes.blamed[0].confidence, np.nan),), others[1:]
    return replace(votes, blamed=blamed, other_suspects=others * bool(blamed))


def with_lessons(
    model: Model, stretch: Stretch, shop: Workshop, repairs: dict[str, Repair], found: Finding
) -> Finding:
    if not model.lessons.each or found.frozen:
        return found
    assert model.hearing is not None
    recall = model.lessons.recall(model.hearing, tuple(stretch.used.tolist()), model.horizon)
    contest = _Contest(recall, shop, found.onset)
    matches = recall.matches(contest.rows)
    if not matches or matches[0].fit < _RESEMBLES:
        return found
    best, name = matches[0], matches[0].lesson.name
    if best.fit < _FITS and not found.blamed:
        merit = max(found.merits.values(), default=0) + best.fit
        return replace(found, merits={**found.merits, name: merit})

    suspected = (*found.channels, *found.others)
    leads = {
        other: contest.lead(best, repairs.get(other), other in suspected)
        for other in dict.fromkeys([*suspected, *list(repairs)[:_MOST_RIVALS]])
        if other != name
    }
    alike = [other for other in found.channels if other in best.lesson.alike]
    beaten = any(leads.get(other, 0) < -_CHANNEL_LEAD for other in found.channels)
    if beaten or best.fit < _FITS:
        return found if beaten and not alike else found.suspecting(name)
    rivals = [x for x in leads if leads[x] < _CHANNEL_LEAD / (1 if x in suspected else 2)]
    # The effect of a smooth command without dither is a guess, so its repair is no fair match.
    rivals += [
        each
        for each in found.likeliest[:1]
        if each in model.undithered
        and each in repairs
        and not shop.baseline.lively[repairs[each].channel]
    ]
    margin = max(1 - best.fit, _LESSON_LEAD)
    rivals += [each.lesson.name for each in matches[1:] if best.fit - each.fit < margin]
    if name in found.channels:
        others = tuple(other for other in found.others if other in rivals)
        return replace(found, others=others).suspecting(*rivals)
    if {*found.channels} & {*rivals} and not alike:
        # The example did not pass for this channel, so the channel comes first.
        return found.suspecting(name)
    blame = Blame(name, min(best.fit, MOST_CONFIDENCE), best.size if best.lesson.novel else np.nan)
    firm = best.fit >= _FIRM or best.outlasted
    return Finding(found.onset, (blame,), firm=firm, taught=True).suspecting(*rivals)


class _Contest:
    """The traits of a stretch since the onset, and how well a channel's fault explains them."""

    def __init__(self, recall: Recall, shop: Workshop, onset: int) -> None:
        self._traits, self._shop = recall.traits, shop
        self._wanted = np.arange(len(shop.logged)) >= onset
        self.rows = self._of(shop.values)

    def lead(self, match: Match, repair: Repair | None, suspected: bool) -> float:
        """By what share of the gain the lesson beats this channel."""
        if repair is None or repair.kind in ("other", "frozen"):
            # A fault of any shape has no law to compare, so it stands if it stood before.
            return 0.0 if suspected else 1.0
        rows = self.rows
        if repair.kind == "noise":
            noisy = self._shop.values.copy()
            noise = np.random.default_rng(0).standard_normal(len(noisy))
            noisy[:, repair.channel] += repair.amount * noise
            law = Law.of(np.zeros(rows.shape[1]), excess_scatter(self._of(noisy) - rows))
            gain = law.gains(rows, SIZES).max()
        else:
            gain = unhealthiness(rows) - unhealthiness(self._of(self._shop.repaired(repair)))
        taught = match.law.gain(rows, match.multiple)
        return float((taught - gain) / max(taught, gain, 1e-9))

    def _of(self, values: Floats) -> Floats:
        return self._traits.of(values, self._shop.holes, self._wanted)
