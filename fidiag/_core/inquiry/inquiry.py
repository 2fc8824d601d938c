"""Open a case when a fault is heard, review it as evidence comes, and close it when it is over.

Each decision falls on a sample that the data fix, so any chunking gives the same bulletins.
"""

from copy import deepcopy
from itertools import pairwise
from typing import Any

import numpy as np

from fidiag._core.baseline.ears import SPANS
from fidiag._core.baseline.reader import rows_with
from fidiag._core.baseline.soft import FRAME
from fidiag._core.checks import Flags, Floats
from fidiag._core.episodes.alarms import patience_with_dissent
from fidiag._core.episodes.episode import KINDS, Bulletins, Rows, patience_with_blanks
from fidiag._core.inquiry.case import MOST_LEAD, Case
from fidiag._core.inquiry.listener import Listener
from fidiag._core.inquiry.review import review
from fidiag._core.inquiry.signs import Signs
from fidiag._core.model.model import Model

_SAMPLES_AT_A_TIME = 8192
# A review looks at least this far before the likely onset.
_LEAST_LEAD = 256
# On a bent plant a fault can fall silent, as when its valve is at a stop. Its case is kept for as
# long as it has lasted, within these bounds.
_LULL = (256, 512)


class Inquiry:
    """It holds the state of one stream of samples."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._linear = model.hearing is not None and model.hearing.linear
        self._count = 0
        self._listener = Listener(model)
        self._case: Case | None = None
        #: A case that has fallen silent, and the sample at which it is given up.
        self._resting: tuple[Case, int] | None = None

    def feed(self, values: Floats, fresh: Flags, found: Rows, into: Bulletins) -> None:
        """Fill blank bulletins for the next samples, given what their windows say."""
        cuts = {
            *range(0, len(values), _SAMPLES_AT_A_TIME),
            *np.flatnonzero(fresh).tolist(),
            len(values),
        }
        for start, stop in pairwise(sorted(cuts)):
            if fresh[start] and self._listener.tape.stop:
                self._listener, self._case, self._resting = Listener(self._model), None, None
            first = self._listener.tape.stop
            self._listener.add(
                values[start:stop], {name: rows[start:stop] for name, rows in found.items()}
            )
            self._take(first, into[start:stop])

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_model": None}

    def resumed(self, model: Model) -> "Inquiry":
        """A copy that goes on from here. Copies and pickles hold no model, so this gives one."""
        inquiry = deepcopy(self)
        inquiry._model = model
        inquiry._listener.attach(model)
        return inquiry

    def _take(self, first: int, into: Bulletins) -> None:
        listener, stop = self._listener, self._listener.tape.stop
        missing = listener.tape.get("blanks", first, stop) >= patience_with_blanks(
            self._model.horizon
        )
        changes = first + 1 + np.flatnonzero(rows_with(missing[1:] != missing[:-1]))
        for now, end in pairwise([first, *changes.tolist(), stop]):
            used = np.flatnonzero(~missing[now - first])
            if not np.array_equal(used, listener.used):
                listener.restart(now, listener.clean, used)
                self._case = self._resting = None
            while now < end:
                listener.hear(end)
                step = self._wait if self._case is None else self._follow
                now = step(now, end, into[now - first :])
        into.episode_kind[:, : missing.shape[1]][missing] = KINDS.index("missing")

    def _wait(self, start: int, stop: int, into: Bulletins) -> int:
        """Go on until a case opens. Gives the first sample that has no bulletin yet."""
        listener = self._listener
        if self._resting and start >= self._resting[1]:
            self._resting = None
        stop = min(stop, self._resting[1]) if self._resting else stop
        sustained, busy = listener.sustained(start, stop), listener.busy(start, stop)
        at = _first((sustained > 1) | busy | listener.too_still(start, stop))
        into.sustained[:at] = sustained[:at]
        if self._resting:
            case = self._resting[0]
            case.write(self._model, np.arange(start, start + at), case.last_heard, into[:at])
        if at < stop - start:
            self._open(start + at, *self._likely_onset(start + at, sustained[at] > 1))
        return start + at

    def _likely_onset(self, now: int, sustained: bool) -> tuple[int, int]:
        """The onset, and how long before it a slow fault may have been growing."""
        listener = self._listener
        if (alarm := listener.first_alarm(now)) is not None:
            return alarm, 0
        if not sustained:
            still = listener.frozen(now, now + 1)[0] | listener.should_have_moved(now, now + 1)[0]
            return max(now - int(listener.at("repeats", now)[still].max()), listener.clean), 0
        boundary = (now + 1) // FRAME
        loudness = listener.loudness(boundary, boundary + 1)[0]
        span, clue = np.unravel_index(loudness.argmax(), loudness.shape)
        sums = np.cumsum(listener.clues(boundary - 2 * SPANS[span], boundary)[0][::-1, clue])
        frames = 1 + np.argmax(sums**2 / np.arange(1, len(sums) + 1))
        return max(int(boundary - frames) * FRAME, listener.clean), int(SPANS[span]) * FRAME

    def _open(self, now: int, hint: int, lead: int) -> None:
        listener = self._listener
        start = max(hint - lead - _LEAST_LEAD, now - MOST_LEAD, listener.clean)
        start = min(start, now + 1 - FRAME) // FRAME * FRAME
        self._count += 1
        earlier = self._resting[0] if self._resting else self._case
        self._case = Case(
            number=self._count,
            start=start,
            hint=max(hint, start),
            opened=now,
            onset=max(hint, start),
            last_heard=now,
            quiet=int(listener.quiet(now, now + 1)[0]),
            patience=patience_with_dissent(self._model.horizon),
        )
        self._case.review(self._model, listener, now)
        if self._resting and self._case.resume(self._resting[0]):
            self._count -= 1
        elif earlier and not self._linear:
            self._case.succeed(earlier, self._model.layout.inputs)
        self._resting = None

    def _follow(self, start: int, stop: int, into: Bulletins) -> int:
        """Go on until the open case needs a decision, and take that."""
        model, listener, case = self._model, self._listener, self._case
        assert case is not None
        signs = Signs(model, listener, case, start, min(stop, case.next_review + 1))
        at = min(_first(signs.over | signs.froze | signs.challenged), len(signs.samples) - 1)
        now, rows = start + at, slice(0, at + 1)
        into.sustained[rows] = listener.sustained(start, now + 1)
        into.episode_heard[rows] = signs.heard[rows]
        case.write(model, signs.samples[rows], signs.last_heard[rows], into[rows])
        signs.advance(at)
        if signs.over[at]:
            clean = now - 2 * model.horizon if case.finding.frozen else case.last_heard
            listener.restart(now + 1, max(clean + 1, now - MOST_LEAD), listener.used)
            self._case = None
            if not (self._linear or case.finding.frozen):
                lull = int(np.clip(case.last_heard - case.began, *_LULL))
                self._resting = case, now + lull
        elif signs.challenged[at]:
            self._challenge(case, now)
        elif signs.froze[at]:
            self._froze(case, now)
        if self._case is case and now >= case.next_review:
            case.review(model, listener, now)
        return now + 1

    def _froze(self, case: Case, now: int) -> None:
        """A sensor may freeze on top of an older fault, or rest since that has upset the plant."""
        listener = self._listener
        began = now - int(listener.at("repeats", now)[listener.frozen(now, now + 1)[0]].max())
        if began <= case.opened or len(case.frozen):
            case.review(self._model, listener, now)
        elif now - began < MOST_LEAD and listener.at_home(began - 1, began, 1)[0]:
            self._open(now, began, 0)

    def _challenge(self, case: Case, now: int) -> None:
        """Begin a new case with the dissent, if by itself it gives another verdict."""
        listener, onset, held = self._listener, case.dissent[0], case.finding.channels
        case.dissent, case.patience = (0, 0), 2 * case.patience
        if onset <= case.opened or now - onset > MOST_LEAD:
            return
        found = review(
            self._model, listener.stretch(onset // FRAME * FRAME, now + 1, [onset], onset)
        )
        paused = (
            case.alarmed and not listener.loud(onset - self._model.horizon // 2 - 1, onset).any()
        )
        same = set(held) <= {*found.channels, *found.others} and len(found.channels) == len(held)
        if not self._linear:
            # In another part of its range, a bent plant makes one fault look like another.
            same |= set(found.channels) <= set(case.finding.others) and bool(held)
            same |= bool({*held} & {*found.contenders})
        # A lesson needs more samples than a dissent has, so its silence proves nothing.
        believed = self._linear and not case.finding.taught
        if not same and (believed or (found.blamed and (found.firm or paused))):
            listener.restart(now + 1, onset, listener.used)
            self._open(now, onset, 0)


def _first(flags: Flags) -> int:
    return int(flags.argmax()) if flags.any() else len(flags)
