"""One open episode: its verdict so far, reviewed as the evidence grows."""

from dataclasses import dataclass, field, replace

import numpy as np

from fidiag._core.baseline.ears import SPANS
from fidiag._core.baseline.soft import FRAME
from fidiag._core.checks import Indices
from fidiag._core.episodes.episode import KINDS, Bulletins, symptom_code
from fidiag._core.inquiry.finding import Finding
from fidiag._core.inquiry.listener import Listener
from fidiag._core.inquiry.review import frozen_finding, review
from fidiag._core.inquiry.trail import Trail
from fidiag._core.model.model import Model

#: The first review looks back this far at most.
MOST_LEAD = 3072
# Reviews come at ages that double, and the verdict stands from the last age on.
_FIRST_AGE, _LAST_AGE = 48, 2048
_ALARMED = 0.3
_LARGEST = float(np.finfo(np.float32).max)


@dataclass(eq=False, kw_only=True)
class Case:
    """Times are samples of the record."""

    number: int
    #: Where its reviews begin, the first guess at its onset, and when it was opened.
    start: int
    hint: int
    opened: int
    onset: int
    last_heard: int
    #: The running number of quiet samples at the last sign of it.
    quiet: int
    #: How many alarms on end must contradict the verdict, before that is looked into.
    patience: int
    #: The first of those alarms so far, and their number.
    dissent: tuple[int, int] = (0, 0)
    finding: Finding = field(default_factory=Finding)
    next_review: int = 0
    #: Whether the fault keeps raising loud alarms, which then date its end.
    alarmed: bool = False
    last_alarm: int = -(2**62)
    #: The sensors that are frozen beyond doubt, which nothing else can overrule.
    frozen: Indices = field(default_factory=lambda: np.empty(0, np.intp))
    trail: Trail = field(default_factory=Trail)

    #: For a fault that was heard before: when it began, and whether its verdict stands.
    resumed: tuple[int, bool] | None = None
    #: The actuators that the case just before this one suspected.
    inherited: tuple[str, ...] = ()

    @property
    def began(self) -> int:
        return self.resumed[0] if self.resumed else self.onset

    def resume(self, earlier: "Case") -> bool:
        """Go on as the earlier case, unless the first evidence points elsewhere."""
        before, found = earlier.finding, self.finding
        if not {*before.likeliest} & {*found.likeliest, *found.contenders}:
            return False
        stands = bool(before.blamed and not before.others)
        self.number, self.resumed = earlier.number, (earlier.began, stands)
        self.finding = replace(before, firm=True) if stands else before.then(found)
        return True

    def succeed(self, earlier: "Case", actuators: tuple[str, ...]) -> None:
        """In another part of its range, as in a stop, an actuator's fault looks like another."""
        before = earlier.finding
        suspects = (*before.channels, *before.others) if before.blamed else ()
        self.inherited = tuple(name for name in suspects if name in actuators)
        self._inherit()

    def _inherit(self) -> None:
        if self.finding.blamed and not self.finding.firm:
            self.finding = self.finding.suspecting(*self.inherited)

    def review(self, model: Model, listener: Listener, now: int) -> None:
        """Judge it with the samples up to this one."""
        age, settled = now - self.opened, self.finding.firm and not self.finding.others
        self.next_review = self.opened + max(age * (4 if settled else 2), _FIRST_AGE)
        recent, last = max((self.onset + now) // 2, now - _LAST_AGE), (now + 1) // FRAME
        frames = (min(recent // FRAME, last - SPANS[0]), last)
        lasting = len(Trail.of(listener, *frames, None).clues) > 0
        thawed = self.finding.frozen and self.last_heard < now
        stands = age > _LAST_AGE or (self.resumed is not None and self.resumed[1])
        if not (stands or thawed) and not self._judge_frozen(model, listener, now):
            # Healthy samples after the fault would spoil the fit of its repair.
            end = now + 1 if lasting else self.last_heard + 1
            if self.alarmed and self.last_heard < now - FRAME:
                end = max(self.last_heard + 2 - model.horizon, self.opened + 1)
            self._judge(model, listener, end)
        # A stop of the plant raises no alarms, which does not make the fault a faint one.
        louds = listener.loud(recent, now + 1).sum()
        judged = louds + np.ptp(listener.quiet(recent - 1, now + 1))
        if judged and (lasting or now - self.last_heard < FRAME):
            self.alarmed = bool(louds > _ALARMED * judged)
        if lasting:
            repair = self.finding.repair
            self.trail = Trail.of(listener, *frames, repair.channel if repair else None)

    def _judge_frozen(self, model: Model, listener: Listener, now: int) -> bool:
        """Blame the sensors that are frozen beyond doubt. Gives whether the case is about such."""
        frozen = np.flatnonzero(listener.frozen(now, now + 1)[0])
        began = now - int(listener.at("repeats", now)[frozen].max(initial=0))
        # A sensor may also come to rest because another fault has run away with the plant.
        if len(frozen) and (len(self.frozen) or began <= self.opened):
            self.frozen, self.onset = frozen, self.onset if len(self.frozen) else began
            start = max(min(self.onset, now + 1 - FRAME), now - MOST_LEAD, 0) // FRAME * FRAME
            stretch = listener.stretch(start, now + 1, [start], 0) if listener.baseline else None
            values = {int(at): float(listener.at("values", now)[at]) for at in frozen}
            self.finding = frozen_finding(model, stretch, values)
        return len(self.frozen) > 0

    def _judge(self, model: Model, listener: Listener, end: int) -> None:
        if listener.baseline is None:
            return
        hints, earlier = [self.hint, self.start, self.onset], self.finding
        found = review(model, listener.stretch(self.start, end, hints, listener.clean))
        farthest = max(self.opened - MOST_LEAD, listener.clean) // FRAME * FRAME
        if found.plain and found.onset < FRAME and self.start > farthest:
            # The fault is older than the stretch, and its onset may be the best evidence.
            self.start = max(self.start - 2 * (end - self.start), farthest) // FRAME * FRAME
            found = review(model, listener.stretch(self.start, end, hints, listener.clean))
        self.finding = earlier.then(found)
        if self.finding is not earlier:
            onset = max(self.start + found.onset, listener.clean)
            # Where alarms began at once, the first of them dates the fault to the sample.
            lag = model.horizon if onset == listener.clean else min(model.horizon, 2 * FRAME)
            sharp = onset > self.hint - lag and listener.loud(self.hint, self.hint + 1)[0]
            self.onset = self.hint if sharp and not found.frozen else onset
            self._inherit()

    def write(
        self, model: Model, samples: Indices, last_heard: Indices | int, into: Bulletins
    ) -> None:
        found, place = self.finding, model.channels.index
        into.episode[:], into.episode_age[:] = self.number, samples - self.began
        into.episode_confirmed[:] = found.confirmed
        into.episode_confidence[:] = min((each.confidence for each in found.blamed), default=0)
        for rank, name in enumerate(found.others, 2):
            into.episode_rank[:, place(name)] = min(rank, 127)
        for rank, (name, way) in enumerate(found.symptoms, 1):
            into.episode_symptom[:, place(name)] = symptom_code(rank, way)
        for blame in found.blamed:
            at, lasted = place(blame.channel), (last_heard - self.began + 1) * model.layout.step
            into.episode_rank[:, at], into.episode_kind[:, at] = 1, KINDS.index(blame.kind)
            size = blame.amount * lasted / 2 if blame.kind == "drift" else blame.size
            into.episode_size[:, at] = np.clip(size, -_LARGEST, _LARGEST)
            into.episode_amount[:, at] = np.clip(blame.amount, -_LARGEST, _LARGEST)
