"""One open episode: its verdict so far, tested again as the evidence grows."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from fidiag._core.checks import Floats
from fidiag._core.data.frames import FRAME, frame_after
from fidiag._core.episodes.change_points import Cusum, mean_and_error
from fidiag._core.episodes.history import History
from fidiag._core.isolation.isolate import beside, explains, isolate
from fidiag._core.isolation.stretch import Stretch
from fidiag._core.isolation.verdict import Verdict

# Tests come at ages that double, and the verdict stands from the last age on.
FIRST_AGE, LAST_AGE = 48, 2048
_LONGEST_WAIT, NEVER = 448, 2**62
#: For so many samples a fault may still be spreading through the plant.
YOUNG = 1024
# A test looks at least so far before the likely onset, and at most so far before the opening.
_LEAST_LEAD, _MOST_LEAD = 256, 3072
#: The recent past is a reference for this many samples after a change. It is at most as long
#: again, and at least this long.
RECENT, _LEAST_BASELINE = 640, 24
# Features have moved if by so many healthy deviations, this share of the largest and so many
# standard errors. They did so slowly if the evidence of change stayed below the last.
_MOVED, _GROWN, _ERRORS, _STEADY = 1.0, 0.05, 6.0, 0.5


@dataclass(eq=False, kw_only=True)
class OpenEpisode:
    """Times are samples of the record. It has no number while it is not told."""

    number: int = 0
    #: The first guess at its onset, when it was opened, and the first sample that it may rest on.
    hint: int
    opened: int
    clean: int = 0
    onset: int
    last_seen: int
    verdict: Verdict = field(default_factory=Verdict)
    #: What the last test found by itself, before earlier verdicts had their say.
    found: Verdict | None = None
    #: Whether it was a change from the recent past, and whether that alone is its reference.
    sudden: bool = False
    on_top: bool = False
    #: The channels that other episodes blame. They are tried in full, since it may be their fault.
    rivals: tuple[str, ...] = ()
    #: Channels whose fault may have moved the plant, so that what follows is only its effect.
    causes: tuple[str, ...] = ()
    #: Whether only a test found it, with nothing else wrong.
    tentative: bool = False
    next_test: int = 0
    #: Whether its verdict is final.
    stands: bool = False
    cusum: Cusum | None = None
    #: For one that a channel's own log proves: the sort of run, and the channel.
    run: tuple[int, int] | None = None
    #: The earlier episode whose number it has taken over, as that ended.
    resumes: "OpenEpisode | None" = None
    #: For unfamiliar running: each channel that is out of range, its value and the range's end.
    outside: tuple[tuple[str, float, float], ...] = ()
    farthest: dict[int, float] = field(default_factory=dict)
    ended: bool = False
    _level: Floats | None = None
    _start: int | None = None
    _reference: Floats | None = None

    @property
    def is_fault(self) -> bool:
        """Neither a missing channel nor unfamiliar running."""
        return not self.outside and (self.run is None or self.run[0] > 0)

    @property
    def wanders(self) -> bool:
        """Whether it crept in and blames nothing, so that the recent past is still a reference."""
        return not (self.sudden or self.on_top or self.verdict.blamed or self.run)

    @property
    def may_be_replaced(self) -> bool:
        """Whether a test against the healthy data could find another fault in its place."""
        return not (self.on_top or self.stands) and (self.verdict.firm or not self.verdict.blamed)

    @property
    def is_ending(self) -> bool:
        return self.cusum is not None and self.cusum.total > self.cusum.limit / 3

    def test(self, history: History, now: int) -> None:
        """Judge it with the samples up to this one."""
        age, settled = now - self.opened, self.verdict.firm and not self.verdict.others
        wait = 3 * age if settled else min(age, _LONGEST_WAIT)
        self.next_test = now + (LAST_AGE if self.stands else min(max(wait, FIRST_AGE), LAST_AGE))
        self.stands |= age > LAST_AGE or (self.on_top and now - self.hint > RECENT)
        frame = frame_after(now)
        if self.tentative and history.frames.get("healthy", frame - 1, frame)[0] > 1:
            self.tentative = self.on_top = False
        if not self.stands:
            # Healthy samples after the fault would spoil its fit.
            end = max(self.last_seen + 1, self.opened + 1) if self.is_ending else now + 1
            found, start = (self._against_recent if self.on_top else self._against_healthy)(
                history, end
            )
            if self.sudden and not (self.on_top or found.blamed) and now - self.hint <= RECENT:
                other, first = self._against_recent(history, end)
                if other.blamed:
                    # The recent past may hold the fault already, and then shows only its effects.
                    leaders = found.leaders if found.strays and not other.fits else ()
                    found, start = other.suspecting(*leaders), first
            # What began after it was opened is another change, such as the end of its fault.
            later = found.channels == self.verdict.channels and start + found.onset > self.opened
            if not (self.verdict.firm and later):
                self.adopt(found, start, history.setup.model.layout.inputs)
            abrupt = self.opened <= self.hint + 2 * FIRST_AGE
            if abrupt and found.strays and not self.verdict.blamed:
                looped = history.setup.model.in_loops
                likeliest = (name for name in self.verdict.others[:1] if name in looped)
                self.causes = tuple(dict.fromkeys([*self.causes, *likeliest]))
        if not self.is_ending:
            self.follow(history, now)

    def reconsider(self, history: History, now: int, known: list[str]) -> "OpenEpisode | None":
        """Test the latest samples of one that stands, if they have slowly grown unlike the first.

        An unexplained one may now get its verdict. Beside faults on `known` channels, this gives
        any other that has crept in, too slowly to be a change from the recent past.
        """
        stop = frame_after(now)
        start = max(stop - LAST_AGE // (2 * FRAME), history.first_frame)
        detection, first = history.setup.detection, FRAME * start
        level, error = np.divide(
            mean_and_error(*history.features(start, stop, 0)), detection.deviation
        )
        if self._level is None:
            self._level = level * bool(known)
        least = np.maximum(max(_MOVED, _GROWN * np.abs(self._level).max()), _ERRORS * error)
        moved = (np.abs(level - self._level) > least).any()
        if not moved or history.frames.get("recent", start, stop).max() > _STEADY:
            return None
        self._level, stretch = level, history.stretch(first, now + 1, [first], history.clean)
        if not known:
            found = isolate(stretch)
            self.verdict = found if found.firm and found.fits else self.verdict
        elif further := beside(stretch, known):
            each = OpenEpisode(
                hint=first, opened=now, clean=self.clean, onset=first, last_seen=now,
                verdict=further, on_top=True, stands=True, next_test=now + LAST_AGE,
            )  # fmt: skip
            each.follow(history, now)
            return each
        return None

    def persists(self, history: History, now: int) -> bool:
        """Whether its fault still fits where the features that were followed have gone quiet.

        A plant or its controller can move a fault from some features into others. An old fault is
        not tested again, but is given time if a new one may be masking it.
        """
        old = now > self.opened + YOUNG and not self.on_top and now < self.last_seen + RECENT
        if old and self.cusum and self.cusum.is_masked(history, now):
            self.cusum.total = self.cusum.limit / 2
            return True
        if self.stands or self.on_top or self._start is None or not self.verdict.plain:
            return False
        stretch = history.stretch(self._start, now + 1, [self.onset], self.clean)
        quiet = min(self.last_seen + 1, now + 1 - FRAME)
        if not explains(stretch, self.verdict.channels, max(quiet - self._start, 1)):
            return False
        self.last_seen, self.cusum = now, None
        self.follow(history, now)
        return self.cusum is not None

    def adopt(self, found: Verdict, start: int, inputs: Collection[str]) -> None:
        self.found, self.verdict = found, self.verdict.then(self.with_causes(found, inputs))
        if found.blamed or not self.verdict.blamed:
            self.onset = max(start + found.onset, self.clean)

    def with_causes(self, found: Verdict, inputs: Collection[str]) -> Verdict:
        """Only an actuator whose fault came first can itself be what moved the plant."""
        effect = found.blamed and (self.on_top or {*found.channels}.isdisjoint(inputs))
        return found.suspecting(*self.causes) if effect else found

    def follow(self, history: History, now: int) -> None:
        """Follow the features that it has moved of late."""
        first, stop = self.onset // FRAME, (self.last_seen + 1) // FRAME
        if self._reference is None:
            before = max(first - RECENT // FRAME, self.clean // FRAME, history.first_frame)
            count = len(history.setup.detection.cap)
            self._reference = np.zeros(count)
            if (self.sudden or self.on_top) and before < first and now - self.onset < LAST_AGE:
                self._reference = mean_and_error(*history.features(before, first, 0))[0]
        start = max(min((first + stop) // 2, stop - 3), first, stop - LAST_AGE // FRAME)
        frames = range(
            max(min(start, stop - 1), history.first_frame), max(stop, history.first_frame)
        )
        names, inputs = history.setup.model.channels, history.setup.bank.inputs
        sensors = [at for at in map(names.index, self.verdict.channels) if at >= inputs]
        self.cusum = (
            Cusum.of(history, frames, self._reference, sensors, white=self.verdict.white)
            or self.cusum
        )

    def refollow(self, history: History, now: int) -> None:
        """After the features have changed with the channels in use."""
        self._reference = self._level = self.cusum = None
        self.follow(history, now)

    def rest_on(self, ended: "OpenEpisode") -> None:
        """The fault that it lay on top of is over, so it lies on what that did."""
        if self.cusum and ended._reference is not None and ended.verdict.blamed:
            self._reference = ended._reference
            self.cusum.reference = self._reference[self.cusum.chosen]

    def afresh(self, history: History, end: int) -> tuple[Stretch, int]:
        """Against the healthy data, with nothing from before its onset."""
        start = self.hint // FRAME * FRAME
        stretch = history.stretch(start, end, [self.hint], self.hint)
        return replace(stretch, suspects=self.rivals), start

    def _isolate(self, stretch: Stretch) -> Verdict:
        return isolate(replace(stretch, suspects=self.verdict.suspects[:2] + self.rivals))

    def _against_healthy(self, history: History, end: int) -> tuple[Verdict, int]:
        farthest = max(self.opened - _MOST_LEAD, self.clean) // FRAME * FRAME
        if self._start is None:
            lead = _LEAST_LEAD + self.opened - self.hint
            self._start = max((self.hint - lead) // FRAME * FRAME, farthest)
        hints = [self.hint, self._start, self.onset]
        found = self._isolate(history.stretch(self._start, end, hints, self.clean))
        if found.plain and found.onset < FRAME and self._start > farthest:
            # The fault is older than the stretch, and its onset may be the best evidence.
            self._start = max(self._start - 2 * (end - self._start), farthest) // FRAME * FRAME
            found = self._isolate(history.stretch(self._start, end, hints, self.clean))
        return found, self._start

    def _against_recent(self, history: History, end: int) -> tuple[Verdict, int]:
        onset = min(self.hint, self.onset)
        start = max(onset - RECENT, self.clean) // FRAME * FRAME
        # A drift begins before it shows.
        gap = min((end - self.hint) // 2, (onset - start) // 6)
        baseline = min(onset, self.hint - gap) // FRAME * FRAME
        if baseline - start < _LEAST_BASELINE:
            return replace(Verdict(), onset=self.hint - start), start
        stretch = history.stretch(start, end, [self.hint, self.onset], self.clean, baseline)
        return self._isolate(stretch), start
