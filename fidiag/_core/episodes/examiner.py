"""What to make of evidence: a new fault, one in the place of another, or nothing."""

import numpy as np

from fidiag._core.checks import Flags
from fidiag._core.data.frames import FRAME, frame_after
from fidiag._core.episodes import novelty, runs, unfamiliar
from fidiag._core.episodes.change_points import onset_of
from fidiag._core.episodes.open_episode import FIRST_AGE, RECENT, OpenEpisode
from fidiag._core.episodes.register import Register
from fidiag._core.episodes.returns import BRIEF
from fidiag._core.isolation.isolate import explains, isolate

_MOST_KNOWN = 2


class Examiner:
    """Runs the tests of one record. `idle` is that of the trigger, from the record before."""

    def __init__(self, register: Register, idle: int) -> None:
        self._register, self._history = register, register.history
        self.trigger = novelty.Trigger(idle)

    def raised(self, start: int, stop: int) -> Flags:
        """For each of these frames, whether its evidence asks for a test."""
        register = self._register
        history, faults, frames = self._history, register.faults, np.arange(start, stop)
        recent, usual = (
            history.frames.get("recent", start, stop),
            history.setup.detection.usual_change,
        )
        calm = max(novelty.matures(faults), register.recovering, history.clean + novelty.LEAST_PAST)
        raised = recent > self.trigger.limits(start, stop, usual, keen=frames > calm // FRAME)
        if faults:
            # Evidence of change is timid while its baseline, which began with a fault, is short.
            fresh = FRAME * frames < faults[-1].onset + novelty.LEAST_PAST
            raised |= fresh & (2 * recent > self.trigger.limits(start, stop, usual, keen=False))
        if not register.explained:
            raised |= history.frames.get("healthy", start, stop) > 1
        return np.asarray(raised)

    def examine(self, now: int) -> None:
        """The evidence that was raised at this sample."""
        register = self._register
        history, frame, explained = self._history, frame_after(now) - 1, register.explained
        healthy, recent = (
            history.frames.get(x, frame, frame + 1)[0] for x in ("healthy", "recent")
        )
        on_top = explained or max(healthy, recent) <= 1
        sudden = on_top or recent > 1
        clean = max([history.clean, *(x.onset for x in register.faults)])
        hint = onset_of(history, frame, sudden=sudden, since=min(clean + FRAME * explained, now))
        each = OpenEpisode(
            hint=hint, opened=now, clean=clean, onset=hint, last_seen=now,
            sudden=bool(sudden), on_top=bool(on_top), tentative=bool(on_top and not explained),
            rivals=tuple(name for x in register.open if x.is_fault for name in x.verdict.channels),
            causes=register.causes(hint),
        )  # fmt: skip
        if on_top:
            self._test_change(each, now, float(recent))
            return
        self.trigger.pending = False
        each.test(history, now)
        if healthy <= 1 and not each.verdict.blamed and now - hint <= 2 * FIRST_AGE:
            # A change that nothing explains, and that health allows, must first last a while.
            self.trigger = self.trigger.after(frame_after(now), float(recent), now - hint, None)
        elif not self._is_excused(each, now):
            register.announce(each, now)
        else:
            # It is followed, but told only once it is firm or the plant is back in its range.
            register.open.append(each)
            if not register.unfamiliar:
                register.announce(unfamiliar.begun(history, now, register.ranged), now)

    def retest(self, each: OpenEpisode, now: int) -> None:
        register = self._register
        if each.run is not None:
            runs.describe(self._history, each, now)
            return
        if each.outside:
            unfamiliar.describe(self._history, each, now, register.ranged)
            return
        each.test(self._history, now)
        if each.stands and each is register.faults[-1]:
            self._reconsider(each, now)
        if not (each.number or self._is_excused(each, now)):
            register.announce(each, now)
        if (channel := runs.frozen_channel(self._history, each, now)) is not None:
            each.run, each.cusum = (self._history.still, channel), None
        register.revise(each)

    def _reconsider(self, newest: OpenEpisode, now: int) -> None:
        """Only faults that can be undone let another show beside them."""
        verdicts = [each.verdict for each in self._register.faults]
        known = [name for verdict in verdicts for name in verdict.channels]
        clear = all(x.plain and x.firm for x in verdicts) if known else len(verdicts) == 1
        if clear and len(known) <= _MOST_KNOWN:
            further = newest.reconsider(self._history, now, known)
            if further is not None:
                self._register.announce(further, now)

    def _is_excused(self, each: OpenEpisode, now: int) -> bool:
        """Once excused, it stays so while the running is unfamiliar and the evidence is slight."""
        taught = {*each.verdict.channels} - {*self._history.setup.model.layout.channels}
        if each.verdict.firm and (each.verdict.plain or taught):
            return False
        if each.opened == now:
            return unfamiliar.excuses(self._history, each, now)
        out = self._register.unfamiliar
        return out is not None and unfamiliar.still_excuses(self._history, out, now)

    def _test_change(self, each: OpenEpisode, now: int, evidence: float) -> None:
        """It may have taken the place of the newest fault, lie on top of it, or be part of it."""
        register, history, model = self._register, self._history, self._history.setup.model
        last = next(reversed(register.faults), None)
        young = last if last and now < novelty.matures([last]) else None
        if young and young.verdict.firm and young.is_ending:
            # That is a change too, and is settled within a few frames.
            return
        if each.tentative and not self.trigger.pending and now - each.hint < novelty.LEAST_AGE:
            self.trigger = self.trigger.put_off(evidence, frame_after(each.hint + FIRST_AGE))
            return
        plain = last and (evidence > 1 or now < last.onset + novelty.LEAST_PAST)
        if last and plain and last.may_be_replaced and self._settled_afresh(last, each, now):
            return
        each.test(history, now)
        found, faults = each.verdict, [x for x in register.open if x.is_fault]
        new = novelty.is_new(found, register.open, model, now)
        # While a fault spreads through the plant, tests come ever more seldom.
        age = now - (young.onset if young and not (new and found.firm) else each.hint)
        self.trigger = self.trigger.after(frame_after(now), evidence, age, found, new)
        excused = not found.blamed and unfamiliar.excuses(history, each, now)
        if new and not excused and novelty.convinces(each, faults, evidence, model, now):
            for older in register.faults:
                older.stands = True
            self.trigger.pending = False
            register.announce(each, now)

    def _settled_afresh(self, last: OpenEpisode, each: OpenEpisode, now: int) -> bool:
        """Whether one fault explains all since the change: the last, or another in its place."""
        stretch, start = each.afresh(self._history, now + 1)
        if explains(stretch, last.verdict.channels):
            self.trigger = self.trigger.after(frame_after(now), np.inf, now - last.onset, None)
            return True
        found, model = isolate(stretch), self._history.setup.model
        if not (found.firm and found.blamed):
            return False
        fits = found.fits or not last.verdict.blamed
        if fits and novelty.is_new(found, self._register.open, model, now, replaced=last):
            each.clean = each.hint
            each.adopt(found, start, model.layout.inputs)
            self._replace(last, each, now)
            return True
        if last.verdict.blamed and not last.verdict.fits:
            last.verdict = last.verdict.suspecting(*found.channels)
        return False

    def _replace(self, last: OpenEpisode, each: OpenEpisode, now: int) -> None:
        register = self._register
        each.on_top = each.sudden = False
        if not last.verdict.fits and now < last.onset + (RECENT if last.verdict.blamed else BRIEF):
            # A verdict that never fitted well is revised, and not left as a fault.
            each.number, each.resumes = last.number, last.resumes
            register.open.remove(last)
        else:
            last.last_seen = min(last.last_seen, each.hint - 1)
            register.close(last, now)
        each.follow(self._history, now)
        each.next_test = now + 3 * FRAME
        register.announce(each, now)
