"""The open episodes of one record, and their numbers from the first telling to the end."""

from dataclasses import replace

import numpy as np

from fidiag._core.checks import Flags
from fidiag._core.data.frames import FRAME, frame_after
from fidiag._core.episodes import unfamiliar
from fidiag._core.episodes.history import History
from fidiag._core.episodes.open_episode import LAST_AGE, RECENT, OpenEpisode
from fidiag._core.episodes.returns import Ended, is_established
from fidiag._core.isolation.verdict import Verdict


class Register:
    def __init__(self, history: History, ended: Ended) -> None:
        self.history, self.ended = history, ended
        self.open: list[OpenEpisode] = []
        #: Those whose end has not been told yet.
        self.closed: list[OpenEpisode] = []
        #: Until when the plant may be recovering from a frozen sensor, or −1.
        self.recovering = -1

    @property
    def faults(self) -> list[OpenEpisode]:
        """The open episodes that the features follow."""
        return [each for each in self.open if each.run is None and not each.outside]

    @property
    def unfamiliar(self) -> OpenEpisode | None:
        return next((each for each in self.open if each.outside), None)

    @property
    def ranged(self) -> Flags:
        """The channels whose range counts. A fault may be what has driven the others out."""
        setup, known = self.history.setup, self.unfamiliar
        own = np.isin(np.arange(len(setup.exogenous)), list(known.farthest) if known else [])
        faulty = self.recovering >= 0 or any(each.number and each.is_fault for each in self.open)
        return setup.exogenous | own | (not faulty)

    @property
    def explained(self) -> bool:
        """Whether something that is known accounts for a departure from the healthy data."""
        used, controlled = self.history.used, self.history.setup.bank.loops.controlled
        frozen = [each.run[1] for each in self.open if each.run and each.is_fault]
        return bool(self.recovering >= 0 or self.faults or {*frozen} & {*used, *controlled})

    def causes(self, onset: int) -> tuple[str, ...]:
        """Those that a change at this sample takes over from the faults before it."""
        setup, ended = self.history.setup, [x for x in self.ended.just_before(onset) if x.is_fault]
        # The effects of an old fault have settled.
        young = (x for x in self.faults if onset < x.opened + LAST_AGE)
        names = [name for x in (*young, *ended) for name in x.causes]
        if not setup.believes_windows:
            # A fault seldom ends just as another begins. An actuator's can come to look otherwise.
            inputs = setup.model.layout.inputs
            names += [name for x in ended for name in x.verdict.channels if name in inputs]
        return tuple(dict.fromkeys(names))

    def announce(self, each: OpenEpisode, now: int) -> None:
        if not each.number:
            each.resumes = self.ended.take(each)
            each.number = each.resumes.number if each.resumes else self.ended.next_number()
        if (earlier := _established(each)) and not self.history.setup.believes_windows:
            alike = all(each.verdict.explained.get(name, 0) > 0.5 for name in earlier.channels)
            each.stands = alike and not earlier.others
        _inherit(each)
        if each.resumes and each.outside:
            each.farthest = each.resumes.farthest
            unfamiliar.describe(self.history, each, now, self.ranged)
        # A brief start is revised. A longer one is told as ended first, and so keeps its beginning.
        self.closed = [
            x for x in self.closed if x.number != each.number or x.onset < each.onset - RECENT
        ]
        self.open += [each] * (each not in self.open)
        out, exogenous = self.unfamiliar, self.history.setup.exogenous
        since = out and each.is_fault and out.onset > each.onset - 8 * FRAME
        if out and since and not exogenous[list(out.farthest)].any():
            # It was this fault that drove the plant out of its range.
            out.last_seen = now
            self.close(out, now)
        if each in self.faults:
            # What is new from here on is a change from this fault.
            self.history.restart("recent", each.onset // FRAME + 1, frame_after(now))

    def close(self, each: OpenEpisode, now: int) -> None:
        faults = self.faults
        for later in faults[faults.index(each) + 1 :][:1] if each in faults else ():
            later.rest_on(each)
        self.open.remove(each)
        each.ended = True
        # A controller soon hides a fault of the sensor that it holds, which may yet be there.
        each.stands |= bool({*each.verdict.channels} & self.history.setup.model.held)
        if each.number:
            self.closed.append(each)
            self.ended.add(each)
        if each.is_fault and not (each.wanders and each.last_seen - each.onset > RECENT):
            self.history.clean = max(self.history.clean, each.last_seen + 1)
            self.history.restart("recent", frame_after(now), frame_after(now))

    def revise(self, each: OpenEpisode) -> None:
        """After a test. What seemed the return of a fault may have turned out to be another."""
        if each.resumes and not Ended.goes_on(each.resumes, each):
            self.closed.append(each.resumes)
            each.number, each.resumes = self.ended.next_number(), None
            inputs = self.history.setup.model.layout.inputs
            each.verdict = each.with_causes(each.found or each.verdict, inputs)
        _inherit(each)


def _established(each: OpenEpisode) -> Verdict | None:
    """The firm verdict on the fault that this one goes on with."""
    earlier = None if each.run else each.resumes
    return earlier.verdict if earlier and earlier.verdict.firm and is_established(earlier) else None


def _inherit(each: OpenEpisode) -> None:
    earlier, own = _established(each), each.verdict
    if earlier and (each.stands or not (own.fits or own.rules_out(earlier.channels))):
        each.verdict = replace(earlier, fits=False)
