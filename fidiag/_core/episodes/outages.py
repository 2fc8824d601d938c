"""Follow the channels that are missing, frozen or rounded away, and go on without them."""

import numpy as np

from fidiag._core.checks import Flags, Indices
from fidiag._core.data.frames import FRAME, frame_after
from fidiag._core.episodes import novelty, runs
from fidiag._core.episodes.open_episode import NEVER, RECENT
from fidiag._core.episodes.register import Register

# A plant gets this many samples to recover from a frozen sensor.
_RECOVERY = 512


class Outages:
    def __init__(self, register: Register) -> None:
        self._register, self._history = register, register.history
        #: When each channel is fit for use again.
        self._usable = np.zeros(len(self._history.used), np.int64)

    @property
    def due(self) -> int:
        """The next sample at which a channel comes back into use."""
        return int(np.delete(self._usable, self._history.used).min(initial=NEVER))

    def changes(self, start: int, stop: int) -> Flags:
        """For each of these frames, whether an outage begins or ends in it."""
        history = self._history
        coarse = history.too_coarse(start, stop)[:, history.used].any(axis=1)
        return np.asarray(runs.changes(history, self._register.open, start, stop) | coarse)

    def follow_runs(self, now: int) -> None:
        register = self._register
        history = self._history
        for each in [each for each in register.open if each.run]:
            assert each.run is not None
            if (last := runs.end_of(history, each.run, now)) is not None:
                each.last_seen, channel = last, each.run[1]
                runs.name_kind(history, each, now)
                register.close(each, now)
                if each.run[0] and channel in history.setup.bank.loops.controlled:
                    register.recovering = now + _RECOVERY
                if channel not in history.used:
                    self._usable[channel] = last + history.setup.bank.lead
        for each in runs.begun(history, register.open, now):
            runs.describe(history, each, now)
            assert each.run is not None
            # The residuals may have shown a frozen sensor before its repeats were proof.
            same = [x for x in register.faults if each.run[0] and runs.accounts_for(each, x)]
            if same:
                register.open.remove(same[0])
                each.number = same[0].number
            young = now < novelty.matures(register.faults)
            stopped = (
                each.run[0] and not same and (young or not all(x.wanders for x in register.faults))
            )
            if stopped and runs.stopped_with_others(history, each, now):
                register.open.append(each)
            else:
                register.announce(each, now)
            if each.run[0]:
                history.restart("recent", each.onset // FRAME + 1, frame_after(now))

    def choose_channels(self, now: int) -> None:
        """Go on without those that are missing, have long been frozen, or are rounded too far."""
        register = self._register
        coarse = self._history.too_coarse(frame_after(now) - 1, frame_after(now))[0]
        self._usable[coarse] = np.maximum(self._usable[coarse], now + RECENT)
        # A frozen sensor is kept a while for its size, unless it would spoil another fault's tests.
        alone = not any(each.verdict.firm for each in register.faults)
        for each in register.open:
            testable = each.run and each.run[0] and each.run[1] in self._history.setup.can_fail
            if each.run and not (testable and alone and now - each.onset <= RECENT):
                self._usable[each.run[1]] = NEVER
        used: Indices = np.flatnonzero(self._usable <= now)
        if not np.array_equal(used, self._history.used):
            self._history.use(used, frame_after(now))
            for each in register.faults:
                each.refollow(self._history, now)
