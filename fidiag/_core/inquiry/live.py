"""An inquiry for a monitor, whose decisions wait for as long as they can change nothing.

A step tells only the sustained evidence and the number of the open episode. The first changes when
a frame ends. The second changes when some count reaches its limit, and no count grows by more than
one in a sample.
"""

import numpy as np

from fidiag._core.baseline.soft import FRAME
from fidiag._core.checks import Floats
from fidiag._core.episodes.episode import Bulletins, Rows, patience_with_blanks
from fidiag._core.inquiry.case import Case
from fidiag._core.inquiry.inquiry import Inquiry
from fidiag._core.inquiry.listener import Listener
from fidiag._core.model.model import Model


class LiveInquiry(Inquiry):
    """At most `listener.MOST_UNDECIDED` samples may be listened to between decisions."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        assert model.hearing is not None
        self._decided, stillness = 0, model.hearing.baseline.stillness
        self._patience = np.where(stillness.restless, stillness.patience, np.iinfo(np.intp).max)
        self._with_blanks = patience_with_blanks(model.horizon)

    def begin_record(self) -> None:
        if self._listener.tape.stop:
            self._listener, self._case, self._resting = Listener(self._model), None, None
            self._decided = 0

    def listen(self, values: Floats, found: Rows) -> None:
        """Take the next samples: those that had `leeway`, and one more at most."""
        self._listener.add(values, found)
        self._listener.hear(self._listener.tape.stop)

    def decide(self, into: Bulletins) -> None:
        """Fill the blank bulletins of the samples since the last decision."""
        self._take(self._decided, into)
        self._decided = self._listener.tape.stop

    @property
    def standing(self) -> tuple[float, int]:
        """The sustained evidence and the episode of the samples that have `leeway`."""
        case = self._case or (self._resting[0] if self._resting else None)
        return self._listener.newest_loudness, case.number if case else 0

    @property
    def rest_of_frame(self) -> int:
        """The number of samples before the next one that ends a frame."""
        return -(self._listener.tape.stop + 1) % FRAME

    def leeway(self) -> int:
        """How many more samples surely keep the episode as it stands, unless they end a frame.

        It is negative if the newest sample may have changed it.
        """
        listener, case, stop = self._listener, self._case, self._listener.tape.stop
        if len(listener.used) < len(self._patience):
            return -1  # a missing channel may return at any sample
        blanks, repeats = listener.tape.last("blanks", "repeats")
        to_freezing = self._patience - repeats
        if case is not None:
            to_freezing[case.frozen] = FRAME
            left = self._leeway_of(case)
        elif listener.newest_loudness > 1 or listener.too_still(stop - 1, stop)[0]:
            return -1
        else:
            left = listener.short_of_busy(self._decided) - 1
            left = min(left, self._resting[1] - stop) if self._resting else left
        return min(
            left, min(to_freezing.tolist()) - 1, self._with_blanks - max(blanks.tolist()) - 1
        )

    def _leeway_of(self, case: Case) -> int:
        """Until a review is due, or `Signs` could find the case over or challenged."""
        listener, stop = self._listener, self._listener.tape.stop
        if case.finding.frozen and case.last_heard < self._decided - 1:
            return -1  # the plant's time to recover may end at any sample
        quiet = int(listener.quiet(stop - 1, stop)[0]) - case.quiet
        dissent = case.dissent[1] + listener.louds_since(self._decided)
        return min(
            case.next_review - stop, self._model.horizon - quiet, case.patience - dissent - 1
        )
