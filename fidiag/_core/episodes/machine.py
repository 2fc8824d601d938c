"""The state machine that opens, tests and ends episodes, for every route.

Each decision falls at the end of a frame, so any chunking gives the same bulletins.
"""

from copy import deepcopy
from itertools import pairwise
from typing import Any

import numpy as np

from fidiag._core.checks import Flags, Floats, Indices
from fidiag._core.data.frames import FRAME
from fidiag._core.episodes import unfamiliar
from fidiag._core.episodes.bulletins import Bulletins, write_episodes, write_evidence
from fidiag._core.episodes.change_points import sharpened
from fidiag._core.episodes.examiner import Examiner
from fidiag._core.episodes.history import History
from fidiag._core.episodes.open_episode import NEVER, RECENT, OpenEpisode
from fidiag._core.episodes.outages import Outages
from fidiag._core.episodes.register import Register
from fidiag._core.episodes.returns import Ended
from fidiag._core.model.model import Model

_SAMPLES_AT_A_TIME, _FRAMES_FOLLOWED = 8192, 128


class EpisodeMachine:
    """It holds the state of one stream of samples."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._begin_record(History(model), Ended(model.layout.dt), 0)

    def _begin_record(self, history: History, ended: Ended, idle: int) -> None:
        self._history, self._register = history, Register(history, ended)
        self._examiner, self._outages = Examiner(self._register, idle), Outages(self._register)
        self._pending: Floats = np.empty((0, len(self._model.scale)))
        #: The samples that were given, those that have bulletins, and the frames that are decided.
        self._seen = self._written = self._frame = 0

    def feed(self, values: Floats, fresh: Flags, into: Bulletins) -> None:
        """Fill blank bulletins for the next samples."""
        cuts = {*range(0, len(values), _SAMPLES_AT_A_TIME), *np.flatnonzero(fresh).tolist()}
        for start, stop in pairwise(sorted({*cuts, len(values)})):
            if fresh[start] and self._seen:
                (ended := self._register.ended).break_record(self._register.open, self._seen)
                history = History(self._model, self._history)
                self._begin_record(history, ended, self._examiner.trigger.idle)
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

    def _advance(self) -> None:
        """Go on to the next frame that needs a decision, and take that."""
        history, start = self._history, self._frame
        followed = [each for each in self._register.faults if each.cusum]
        due = min(self._due(), FRAME * (start + _FRAMES_FOLLOWED) if followed else NEVER)
        stop = min(history.frames.stop, max(due // FRAME, start) + 1)
        raised = self._examiner.raised(start, stop)
        events = raised | self._outages.changes(start, stop) | self._range_changes(start, stop)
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
        times, recovering = [x.next_test for x in self._register.open], self._register.recovering
        return min([self._outages.due, *times, *[recovering] * (recovering >= 0)])

    def _decide(self, now: int, raised: bool) -> None:
        register = self._register
        explained = register.explained
        self._outages.follow_runs(now)
        for each in register.faults:
            if each.cusum is None or each.cusum.total > each.cusum.limit:
                each.last_seen = sharpened(self._history, each.last_seen + 1, now + 1, -1) - 1
                if not each.persists(self._history, now):
                    register.close(each, now)
        if 0 <= register.recovering <= now:
            register.recovering = -1
        self._outages.choose_channels(now)
        if explained and not register.explained:
            self._history.restart("healthy", self._frame, self._frame)
        elif raised and explained == register.explained and self._history.setup.bank.streams:
            self._examiner.examine(now)
        for each in register.open:
            if each.next_test <= now:
                self._examiner.retest(each, now)
        self._follow_range(now)

    def _range_changes(self, start: int, stop: int) -> Flags:
        is_open = self._register.unfamiliar is not None
        return unfamiliar.changes(
            self._history, start, stop, self._register.ranged, is_open=is_open
        )

    def _follow_range(self, now: int) -> None:
        register = self._register
        if not self._range_changes(self._frame - 1, self._frame)[0]:
            return
        if (each := register.unfamiliar) is None:
            register.announce(unfamiliar.begun(self._history, now, register.ranged), now)
            return
        each.last_seen = max(
            unfamiliar.last_outside(self._history, now, register.ranged), each.onset
        )
        register.close(each, now)
        for fault in register.faults:
            fault.next_test = min(fault.next_test, now + RECENT)

    def _write(self, stop: int, seen: dict[OpenEpisode, Indices]) -> None:
        """The bulletins up to this sample. `seen` is `last_seen` before each next frame."""
        register = self._register
        samples, self._written = np.arange(self._written, stop), max(stop, self._written)
        if not len(samples):
            return
        into = self._into[samples[0] - self._first : stop - self._first]
        write_evidence(self._history, into, samples)
        # An end is told at once, one at each sample.
        closed, register.closed = register.closed[: len(samples)], register.closed[len(samples) :]
        frames = (samples + 1) // FRAME - self._frame
        told = {x: seen[x][frames] if x in seen else x.last_seen for x in register.open if x.number}
        write_episodes(self._model, closed, told, into, samples)
