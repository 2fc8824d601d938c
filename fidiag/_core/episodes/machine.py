"""The state machine that opens, tests and ends episodes, for every route.

Each decision falls at the end of a frame, so any chunking gives the same bulletins.
"""

from copy import deepcopy
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from fidiag._core.checks import Flags, Floats, Indices
from fidiag._core.data.frames import FRAME
from fidiag._core.episodes import novelty, runs, unfamiliar
from fidiag._core.episodes.bulletins import Bulletins, write_episodes, write_evidence
from fidiag._core.episodes.change_points import onset_of, sharpened
from fidiag._core.episodes.history import History
from fidiag._core.episodes.open_episode import FIRST_AGE, RECENT, OpenEpisode
from fidiag._core.episodes.returns import Ended, is_established
from fidiag._core.isolation.isolate import explains, isolate
from fidiag._core.isolation.verdict import Verdict
from fidiag._core.model.model import Model

_SAMPLES_AT_A_TIME, _FRAMES_FOLLOWED = 4096, 128
# A plant gets this many samples to recover from a frozen sensor.
_RECOVERY = 512
_MOST_KNOWN, _NEVER = 2, 2**62


class EpisodeMachine:
    """It holds the state of one stream of samples."""

    def __init__(self, model: Model) -> None:
        self._model, self._count, self._ended = model, 0, Ended(model.layout.dt)
        self._open: list[OpenEpisode] = []
        self._seen, self._trigger = 0, novelty.Trigger()
        self._frame: int
        self._pending: Floats
        self._begin_record()

    def feed(self, values: Floats, fresh: Flags, into: Bulletins) -> None:
        """Fill blank bulletins for the next samples."""
        cuts = {*range(0, len(values), _SAMPLES_AT_A_TIME), *np.flatnonzero(fresh).tolist()}
        for start, stop in pairwise(sorted({*cuts, len(values)})):
            if fresh[start] and self._seen:
                self._begin_record()
            self._into, self._first = into[start:stop], self._seen
            self._seen += stop - start
            pending = np.concatenate([self._pending, values[start:stop]])
            whole, self._pending = np.split(pending, [len(pending) // FRAME * FRAME])
            if len(whole):
                self._history.add(whole)
            while self._frame < self._history.frames.stop:
                self._advance()
            self._write(self._seen, {})
            # Nothing is said to be judged while a record's first window fills.
            self._into.judged[: max(self._model.horizon - 1 - self._first, 0)] = False
            self._into.judged[:] &= np.isfinite(values[start:stop]).any(axis=1)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_model": None, "_into": None}

    def resumed(self, model: Model) -> "EpisodeMachine":
        """A copy that goes on from here. Copies and pickles hold no model, so this gives one."""
        machine = deepcopy(self)
        machine._model = model
        machine._history.attach(model)
        return machine

    def _begin_record(self) -> None:
        self._ended.break_record(self._open, self._seen)
        self._history: History = History(self._model, self._history if self._seen else None)
        self._open = []
        self._trigger = novelty.Trigger(self._trigger.idle)
        #: Those whose end has not been told yet.
        self._closed: list[OpenEpisode] = []
        self._pending = np.empty((0, len(self._model.scale)))
        #: The samples that were given, those that have bulletins, and the frames that are decided.
        self._seen = self._written = self._frame = 0
        #: Until when the plant may be recovering, and when each channel is fit for use again.
        self._recovering, self._usable = -1, np.zeros(len(self._model.scale), np.int64)

    @property
    def _faults(self) -> list[OpenEpisode]:
        """The open episodes that the features follow."""
        return [each for each in self._open if each.run is None and not each.outside]

    @property
    def _unfamiliar(self) -> OpenEpisode | None:
        return next((each for each in self._open if each.outside), None)

    @property
    def _ranged(self) -> Flags:
        """The channels whose range counts. A fault may be what has driven the others out."""
        setup, known = self._history.setup, self._unfamiliar
        own = np.isin(np.arange(len(setup.exogenous)), list(known.farthest) if known else [])
        faulty = self._recovering >= 0 or any(each.number and each.is_fault for each in self._open)
        return setup.exogenous | own | (not faulty)

    @property
    def _explained(self) -> bool:
        """Whether something that is known accounts for a departure from the healthy data."""
        used, controlled = self._history.used, self._history.setup.bank.loops.controlled
        frozen = [each.run[1] for each in self._open if each.run and each.is_fault]
        return bool(self._recovering >= 0 or self._faults or {*frozen} & {*used, *controlled})

    def _advance(self) -> None:
        """Go on to the next frame that needs a decision, and take that."""
        history, start = self._history, self._frame
        followed = [each for each in self._faults if each.cusum]
        due = min(self._due(), FRAME * (start + _FRAMES_FOLLOWED) if followed else _NEVER)
        stop = min(history.frames.stop, max(due // FRAME, start) + 1)
        recent = history.frames.get("recent", start, stop)
        calm = max(
            novelty.matures(self._faults), self._recovering, history.clean + novelty.LEAST_PAST
        )
        keen = np.arange(start, stop) > calm // FRAME
        usual = history.setup.detection.usual_change
        raised = recent > self._trigger.limits(start, stop, usual, keen=keen)
        if self._faults:
            # Evidence of change is timid while its baseline, which began with a fault, is short.
            fresh = FRAME * np.arange(start, stop) < self._faults[-1].onset + novelty.LEAST_PAST
            raised |= fresh & (2 * recent > self._trigger.limits(start, stop, usual, keen=False))
        if not self._explained:
            raised |= history.frames.get("healthy", start, stop) > 1
        events = (
            raised
            | runs.changes(history, self._open, start, stop)
            | self._range_changes(start, stop)
            | history.too_coarse(start, stop)[:, history.used].any(axis=1)
        )
        sums = {x: x.cusum.follow(*history.features(start, stop, 0)) for x in followed if x.cusum}
        for each, (totals, _) in sums.items():
            events |= totals > (each.cusum.limit if each.cusum else 0)
        at = int(events.argmax()) if events.any() else stop - start - 1
        ends, seen = FRAME * np.arange(start + 1, start + at + 2) - 1, {}
        for each, (totals, judged) in sums.items():
            shown = (totals[: at + 1] <= 0) & (judged[: at + 1] > 0)
            seen[each] = np.maximum.accumulate(np.append(each.last_seen, ends * shown))
        self._write(int(ends[-1]), seen)
        for each, last in seen.items():
            assert each.cusum is not None
            each.last_seen, each.cusum.total = int(last[-1]), float(sums[each][0][at])
        self._frame = start + at + 1
        if events[at] or due <= ends[-1]:
            self._decide(int(ends[-1]), bool(raised[at]))

    def _due(self) -> int:
        """The next sample at which something is to be done, whatever the evidence."""
        times = [each.next_test for each in self._open]
        waiting = np.delete(self._usable, self._history.used)
        return int(min([_NEVER, *times, *waiting, *[self._recovering] * (self._recovering >= 0)]))

    def _decide(self, now: int, raised: bool) -> None:
        explained = self._explained
        self._follow_runs(now)
        for each in self._faults:
            if each.cusum is None or each.cusum.total > each.cusum.limit:
                each.last_seen = sharpened(self._history, each.last_seen + 1, now + 1, -1) - 1
                if not each.persists(self._history, now):
                    self._close(each, now)
        if 0 <= self._recovering <= now:
            self._recovering = -1
        self._choose_channels(now)
        if explained and not self._explained:
            self._history.restart("healthy", self._frame, self._frame)
        elif raised and explained == self._explained and self._history.setup.bank.streams:
            self._raise(now)
        for each in self._open:
            if each.next_test <= now:
                self._test(each, now)
        self._follow_range(now)

    def _raise(self, now: int) -> None:
        history, frame, explained = self._history, self._frame - 1, self._explained
        healthy, recent = (
            history.frames.get(x, frame, frame + 1)[0] for x in ("healthy", "recent")
        )
        on_top = explained or max(healthy, recent) <= 1
        clean, sudden = max([history.clean, *(x.onset for x in self._faults)]), on_top or recent > 1
        hint = onset_of(history, frame, sudden=sudden, since=min(clean + FRAME * explained, now))
        each = OpenEpisode(
            hint=hint, opened=now, clean=clean, onset=hint, last_seen=now,
            sudden=bool(sudden), on_top=bool(on_top), tentative=bool(on_top and not explained),
            rivals=tuple(name for x in self._open if x.is_fault for name in x.verdict.channels),
        )  # fmt: skip
        if on_top:
            self._test_change(each, now, float(recent))
            return
        each.test(history, now)
        if healthy <= 1 and not each.verdict.blamed and now - hint <= 2 * FIRST_AGE:
            # A change that nothing explains, and that health allows, must first last a while.
            self._trigger = self._trigger.after(self._frame, float(recent), now - hint, None)
        elif not self._is_excused(each, now):
            self._announce(each, now)
        else:
            # It is followed, but told only once it is firm or the plant is back in its range.
            self._open.append(each)
            if not self._unfamiliar:
                self._announce(unfamiliar.begun(history, now, self._ranged), now)

    def _test(self, each: OpenEpisode, now: int) -> None:
        if each.run is not None:
            runs.describe(self._history, each, now)
            return
        if each.outside:
            unfamiliar.describe(self._history, each, now, self._ranged)
            return
        each.test(self._history, now)
        if each.stands and each is self._faults[-1]:
            self._reconsider(each, now)
        if not (each.number or self._is_excused(each, now)):
            self._announce(each, now)
        if (channel := runs.frozen_channel(self._history, each, now)) is not None:
            each.run, each.cusum = (self._history.still, channel), None
        if each.resumes and not Ended.goes_on(each.resumes, each):
            self._closed.append(each.resumes)
            self._count += 1
            each.number, each.resumes = self._count, None
            each.verdict = each.found or each.verdict
        self._inherit(each)

    def _reconsider(self, newest: OpenEpisode, now: int) -> None:
        """Only faults that can be undone let another show beside them."""
        verdicts = [each.verdict for each in self._faults]
        known = [name for verdict in verdicts for name in verdict.channels]
        clear = all(x.plain and x.firm for x in verdicts) if known else len(verdicts) == 1
        if clear and len(known) <= _MOST_KNOWN:
            further = newest.reconsider(self._history, now, known)
            if further is not None:
                self._announce(further, now)

    @staticmethod
    def _established(each: OpenEpisode) -> Verdict | None:
        """The firm verdict on the fault that this one goes on with."""
        earlier = None if each.run else each.resumes
        return (
            earlier.verdict
            if earlier and earlier.verdict.firm and is_established(earlier)
            else None
        )

    def _inherit(self, each: OpenEpisode) -> None:
        if (earlier := self._established(each)) and (each.stands or not each.verdict.fits):
            each.verdict = replace(earlier, fits=False)

    def _is_excused(self, each: OpenEpisode, now: int) -> bool:
        """Once excused, it stays so while the running is unfamiliar and the evidence is slight."""
        taught = {*each.verdict.channels} - {*self._model.layout.channels}
        if each.verdict.firm and (each.verdict.plain or taught):
            return False
        if each.opened == now:
            return unfamiliar.excuses(self._history, each, now)
        out = self._unfamiliar
        return out is not None and unfamiliar.still_excuses(self._history, out, now)

    def _test_change(self, each: OpenEpisode, now: int, evidence: float) -> None:
        """It may have taken the place of the newest fault, lie on top of it, or be part of it."""
        history, last = self._history, next(reversed(self._faults), None)
        # While a fault spreads through the plant, tests come ever more seldom.
        age = now - (last.onset if last and now < novelty.matures([last]) else each.hint)
        plain = last and (evidence > 1 or now < last.onset + novelty.LEAST_PAST)
        if last and plain and last.may_be_replaced:
            stretch, start = each.afresh(history, now + 1)
            if explains(stretch, last.verdict.channels):
                self._trigger = self._trigger.after(self._frame, np.inf, now - last.onset, None)
                return
            found = isolate(stretch)
            sure = found.firm and found.blamed
            fits = found.fits or not last.verdict.blamed
            if sure and fits and novelty.is_new(found, self._open, self._model, now, replaced=last):
                each.clean = each.hint
                each.adopt(found, start)
                self._replace(last, each, now)
                return
            if sure and last.verdict.blamed and not last.verdict.fits:
                last.verdict = last.verdict.suspecting(*found.channels)
        each.test(history, now)
        found, faults = each.verdict, [x for x in self._open if x.is_fault]
        new = novelty.is_new(found, self._open, self._model, now)
        self._trigger = self._trigger.after(self._frame, evidence, age, found, new)
        excused = not found.blamed and unfamiliar.excuses(history, each, now)
        if new and not excused and novelty.convinces(each, faults, evidence, self._model, now):
            for older in self._faults:
                older.stands = True
            self._trigger.pending = False
            self._announce(each, now)

    def _replace(self, last: OpenEpisode, each: OpenEpisode, now: int) -> None:
        each.on_top = each.sudden = False
        if last.verdict.blamed and not last.verdict.fits and now < last.onset + RECENT:
            # A verdict that never fitted well is revised, and not left as a fault.
            each.number, each.resumes = last.number, last.resumes
            self._open.remove(last)
        else:
            last.last_seen = min(last.last_seen, each.hint - 1)
            self._close(last, now)
        each.follow(self._history, now)
        each.next_test = now + 3 * FRAME
        self._announce(each, now)

    def _range_changes(self, start: int, stop: int) -> Flags:
        is_open = self._unfamiliar is not None
        return unfamiliar.changes(self._history, start, stop, self._ranged, is_open=is_open)

    def _follow_range(self, now: int) -> None:
        if not self._range_changes(self._frame - 1, self._frame)[0]:
            return
        if (each := self._unfamiliar) is None:
            self._announce(unfamiliar.begun(self._history, now, self._ranged), now)
            return
        each.last_seen = max(unfamiliar.last_outside(self._history, now, self._ranged), each.onset)
        self._close(each, now)
        for fault in self._faults:
            fault.next_test = min(fault.next_test, now + RECENT)

    def _announce(self, each: OpenEpisode, now: int) -> None:
        if not each.number:
            each.resumes = self._ended.take(each)
            self._count += each.resumes is None
            each.number = each.resumes.number if each.resumes else self._count
        if (earlier := self._established(each)) and not self._history.setup.believes_windows:
            alike = all(each.verdict.explained.get(name, 0) > 0.5 for name in earlier.channels)
            each.stands = alike and not earlier.others
        self._inherit(each)
        if each.resumes and each.outside:
            each.farthest = each.resumes.farthest
            unfamiliar.describe(self._history, each, now, self._ranged)
        self._closed = [other for other in self._closed if other.number != each.number]
        self._open += [each] * (each not in self._open)
        out, exogenous = self._unfamiliar, self._history.setup.exogenous
        since = out and each.is_fault and out.onset > each.onset - 8 * FRAME
        if out and since and not exogenous[list(out.farthest)].any():
            # It was this fault that drove the plant out of its range.
            out.last_seen = now
            self._close(out, now)
        if each in self._faults:
            # What is new from here on is a change from this fault.
            self._history.restart("recent", each.onset // FRAME + 1, self._frame)

    def _close(self, each: OpenEpisode, now: int) -> None:
        faults = self._faults
        for later in faults[faults.index(each) + 1 :][:1] if each in faults else ():
            later.rest_on(each)
        self._open.remove(each)
        each.ended = True
        # A controller soon hides a fault of the sensor that it holds, which may yet be there.
        each.stands |= bool({*each.verdict.channels} & self._model.held)
        if each.number:
            self._closed.append(each)
            self._ended.add(each)
        if each.is_fault and not (each.wanders and each.last_seen - each.onset > RECENT):
            self._history.clean = max(self._history.clean, each.last_seen + 1)
            self._history.restart("recent", self._frame, self._frame)

    def _follow_runs(self, now: int) -> None:
        history = self._history
        for each in [each for each in self._open if each.run]:
            assert each.run is not None
            if (last := runs.end_of(history, each.run, now)) is not None:
                each.last_seen, channel = last, each.run[1]
                runs.name_kind(history, each, now)
                self._close(each, now)
                if each.run[0] and channel in history.setup.bank.loops.controlled:
                    self._recovering = now + _RECOVERY
                if channel not in history.used:
                    self._usable[channel] = last + history.setup.bank.lead
        for each in runs.begun(history, self._open, now):
            runs.describe(history, each, now)
            assert each.run is not None
            # The residuals may have shown a frozen sensor before its repeats were proof.
            same = [x for x in self._faults if each.run[0] and runs.accounts_for(each, x)]
            if same:
                self._open.remove(same[0])
                each.number = same[0].number
            young = now < novelty.matures(self._faults)
            stopped = (
                each.run[0] and not same and (young or not all(x.wanders for x in self._faults))
            )
            if stopped and runs.stopped_with_others(history, each, now):
                self._open.append(each)
            else:
                self._announce(each, now)
            if each.run[0]:
                history.restart("recent", each.onset // FRAME + 1, self._frame)

    def _choose_channels(self, now: int) -> None:
        """Go on without those that are missing, have long been frozen, or are rounded too far."""
        coarse = self._history.too_coarse(self._frame - 1, self._frame)[0]
        self._usable[coarse] = np.maximum(self._usable[coarse], now + RECENT)
        # A frozen sensor is kept a while for its size, unless it would spoil another fault's tests.
        alone = not any(each.verdict.firm for each in self._faults)
        for each in self._open:
            testable = each.run and each.run[0] and each.run[1] in self._history.setup.can_fail
            if each.run and not (testable and alone and now - each.onset <= RECENT):
                self._usable[each.run[1]] = _NEVER
        used: Indices = np.flatnonzero(self._usable <= now)
        if not np.array_equal(used, self._history.used):
            self._history.use(used, self._frame)
            for each in self._faults:
                each.refollow(self._history, now)

    def _write(self, stop: int, seen: dict[OpenEpisode, Indices]) -> None:
        """The bulletins up to this sample. `seen` is `last_seen` before each next frame."""
        samples, self._written = np.arange(self._written, stop), max(stop, self._written)
        if not len(samples):
            return
        into = self._into[samples[0] - self._first : stop - self._first]
        write_evidence(self._history, into, samples)
        # An end is told at once, one at each sample.
        closed, self._closed = self._closed[: len(samples)], self._closed[len(samples) :]
        frames = (samples + 1) // FRAME - self._frame
        told = {x: seen[x][frames] if x in seen else x.last_seen for x in self._open if x.number}
        write_episodes(self._model, closed, told, into, samples)
