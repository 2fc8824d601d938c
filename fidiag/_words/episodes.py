"""An episode in sentences: what happened, what else is known, and what to check."""

import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from fidiag._core.diagnosis.stand_in import StandIn
from fidiag._core.episodes.episode import Episode
from fidiag._core.fitting.screen import is_usual_code
from fidiag._core.isolation.verdict import Blame
from fidiag._core.model.kinds import FaultKind, Wording
from fidiag._core.model.protocols import Culprit
from fidiag._errors import FidiagError
from fidiag._plugins.registry import configure
from fidiag._words.quantities import (
    amount,
    duration,
    named,
    rate,
    seconds_between,
    series,
    time_text,
)

_MOST_SUSPECTS = 6
_DATE = len("2024-03-14 ")


@dataclass(frozen=True)
class Account:
    """Plain text, which the reader must escape for its medium."""

    finding: str
    details: tuple[str, ...]
    step: str

    def __str__(self) -> str:
        return " ".join([self.finding, *self.details, self.step])


@dataclass(frozen=True, kw_only=True)
class Teller:
    units: Mapping[str, str]
    #: None if the roles of the channels are not known, as for a result without its model.
    inputs: Collection[str] | None = None
    outputs: Collection[str] = ()
    #: The faults that were taught under names of their own.
    taught: Collection[str] = ()
    #: A model's own kinds of fault. Others are looked up among the plugins.
    kinds: Mapping[str, FaultKind] = field(default_factory=dict)
    #: False if the time axis counts samples.
    timed: bool
    utc: bool = False
    #: Whether rates are per second. They are per sample if the model has no sample time.
    per_second: bool = True
    #: Whether times need their record, since each record may have a clock of its own.
    with_record: bool = False

    def time(self, stamp: Any) -> str:
        return time_text(stamp, timed=self.timed, utc=self.utc)

    def moment(self, stamp: Any, record: int) -> str:
        return self.time(stamp) + f" in record {record}" * self.with_record

    def tell(
        self,
        episode: Episode,
        *,
        open_at: Any = None,
        stand_ins: Mapping[str, StandIn] | None = None,
    ) -> Account:
        """`open_at` is the time of the last sample, if the episode had not closed by then."""
        lasting = bool(not episode.ended or (open_at is not None and episode.end == open_at))
        if episode.verdict == "unfamiliar":
            return self._unfamiliar(episode, lasting)
        details = [self._stand_in(*each, lasting) for each in (stand_ins or {}).items()]
        details += self._details(episode, "is" if lasting else "was")
        if open_at is not None and not lasting:
            details.append("The data end too soon to say that it is over.")
        return Account(self._finding(episode, lasting), tuple(details), self._step(episode))

    def span(self, episode: Episode, *, lasting: bool = False) -> str:
        start, end = self.time(episode.start), self.time(episode.end)
        if start[0].isdigit() and ":" in start and start[:_DATE] == end[:_DATE]:
            end = end[_DATE:]
        if self.with_record and not lasting and episode.end_record != episode.record:
            last = self.moment(episode.end, episode.end_record)
            return f"from {self.moment(episode.start, episode.record)} to {last}"
        text = f"since {start}" if lasting else f"from {start} to {end}"
        return text + f" in record {episode.record}" * self.with_record

    def _unfamiliar(self, episode: Episode, lasting: bool) -> Account:
        verb, span = "has been" if lasting else "was", self.span(episode, lasting=lasting)
        first, *rest = (
            f"{named(name)} {'has ' * lasting}reached {amount(level, self.units.get(name, ''))}, "
            f"and the healthy log never {'passed' if level > end else 'went below'} "
            f"{amount(end, self.units.get(name, ''))}."
            for name, level, end in episode.outside
        )
        return Account(
            f"The plant {verb} outside its healthy range {span}: {first}",
            (*rest, "Nothing points to a fault, but a slow one is harder to see there."),
            "If this running is normal, update the model with it.",
        )

    def _finding(self, episode: Episode, lasting: bool) -> str:
        verb, span = "has been" if lasting else "was", self.span(episode, lasting=lasting)
        if not episode.blamed:
            return f"The plant {verb} behaving abnormally {span}, and no one channel explains it."
        faults = [
            f"the taught fault {named(blame.channel)} {verb} present"
            if blame.channel in self.taught
            else f"{named(blame.channel)} {verb} {self._state(blame, episode)}"
            for blame in self._told(episode)
        ]
        text = f"{'Most likely, ' * bool(episode.other_suspects)}{series(faults)} {span}."
        return text[0].upper() + text[1:] if episode.channels[0] in self.taught else text

    def _told(self, episode: Episode) -> tuple[Blame, ...]:
        """A fault of two sensors is told once."""
        pair = len(episode.blamed) == 2 and getattr(
            self._kind(episode.blamed[0].kind), "pair", False
        )
        return episode.blamed[:1] if pair else episode.blamed

    def _state(self, blame: Blame, episode: Episode) -> str:
        """What follows "was" or "has been"."""
        if blame.kind == "missing":
            return "missing"
        if phrase := self._by_kind("phrase", blame, episode):
            return phrase
        if not math.isfinite(blame.size):
            return "faulty"
        return f"off by about {amount(blame.size, self.units.get(blame.channel, ''), signed=True)}"

    def _by_kind(self, method: str, blame: Blame, episode: Episode) -> str:
        """What its kind has to say, if it has been sized."""
        say = getattr(self._kind(blame.kind), method, None)
        if not (say and math.isfinite(blame.amount if blame.kind != "bias" else blame.size)):
            return ""
        unit, role = self.units.get(blame.channel, ""), self._role(blame.channel)
        others = (named(name) for name in episode.channels if name != blame.channel)
        found = Wording(
            role=role * (role in ("sensor", "actuator")),
            size=blame.size,
            amount=blame.amount,
            confirmed=episode.confirmed,
            quantity=partial(amount, unit=unit),
            rate=partial(self._rate, unit, seconds_between(episode.start, episode.end)),
            duration=duration if self.per_second else partial(amount, unit="samples", digits=2),
            other=next(others, Wording.other),
        )
        with Culprit("fault kind", blame.kind):
            return str(say(found))

    def _kind(self, name: str) -> Any:
        """Its plugin, if that is at hand."""
        with suppress(FidiagError):
            return self.kinds.get(name) or configure("fault kind", name, {}).component
        return None

    def _rate(self, unit: str, lasted: float, speed: float) -> str:
        if self.per_second and self.timed:
            return rate(speed, unit, lasted)
        return f"{amount(speed, unit, digits=2)} per {'second' if self.per_second else 'sample'}"

    def _stand_in(self, channel: str, found: StandIn, lasting: bool) -> str:
        # No more digits than the estimate deserves.
        ratio = abs(found.value) / max(found.uncertainty, np.finfo(float).tiny)
        digits = int(np.clip(np.ceil(np.log10(ratio + 1)), 2, 5))
        value = amount(found.value, self.units.get(channel, ""), digits=digits)
        opening = "The" if lasting else "At the end, the"
        doubt = ", which is rough as the plant has left its healthy range" * found.extrapolated
        return f"{opening} other signals put {named(channel)} near {value}{doubt}."

    def _details(self, episode: Episode, verb: str) -> Iterator[str]:
        for blame in self._told(episode):
            if blame.channel in self.taught and math.isfinite(blame.size):
                times = amount(blame.size, digits=2)
                yield f"It {verb} about {times} times as large as its example."
            if is_code(blame):
                yield f"Loggers often write {blame.amount:g} when they have no value."
            if remark := getattr(self._kind(blame.kind), "remark", ""):
                yield remark
            if blame.other_kind:
                yield (
                    f"So far, the data of {named(blame.channel)} cannot tell the kind "
                    f"{blame.kind!r} from {blame.other_kind!r}."
                )
        # A blamed sensor's own symptom only repeats the finding.
        symptoms = [pair for pair in episode.symptoms if pair[0] not in episode.channels]
        if symptoms:
            told = [f"{named(name)} {verb} {way}" for name, way in symptoms]
            yield f"Against what was expected, {series(told)}."
        if episode.blamed and episode.other_suspects:
            others = series(list(map(named, episode.other_suspects)), "or", most=_MOST_SUSPECTS)
            yield f"A fault of {others} cannot be ruled out."
        if not episode.confirmed:
            yield (
                "No second sensor follows it closely, so a change in the process near it would "
                "look the same."
            )
        if not episode.blamed:
            yield (
                "It may be a change in the process, such as a leak or a blockage, a fault that a "
                "controller hides, several faults at once, or running unlike the healthy data."
            )

    def _step(self, episode: Episode) -> str:
        blamed, others = (
            list(map(named, episode.channels)),
            list(map(named, episode.other_suspects)),
        )
        then = f", then {series(others, most=_MOST_SUSPECTS)}"
        if not blamed:
            if not others:
                return "Check what changed in the plant at that time."
            rest = f", then at {series(others[1:], most=_MOST_SUSPECTS)}" * (len(others) > 1)
            return f"Look first at {others[0]}{rest}."
        if episode.blamed[0].kind == "missing" or is_code(episode.blamed[0]):
            return "Check its wiring and the logger."
        first, *further = self._told(episode)
        advice = "" if further else self._by_kind("advice", first, episode)
        if others:
            return f"Check {series(blamed)} first{then}."
        if advice:
            return advice
        if len(blamed) > 1:
            return f"Check {series(blamed)}."
        if episode.channels[0] in self.taught:
            return f"Check for {blamed[0]}."
        # An input can have a sensor's fault only if it is measured.
        measured = getattr(self._kind(first.kind), "sensors_only", False)
        role = "sensor" if measured else self._role(episode.channels[0])
        # After other names, "that sensor" could mean any of them.
        crowded = any(name != episode.channels[0] for name, _ in episode.symptoms)
        what = f"the {role} {blamed[0]}" if crowded else f"that {role}"
        return f"Check {what}{'' if episode.confirmed else ', then the process around it'}."

    def _role(self, channel: str) -> str:
        if self.inputs is None:
            return "channel"
        if channel in self.inputs:
            return "actuator"
        return "sensor" if channel in self.outputs else "part of the process"


def is_code(blame: Blame) -> bool:
    """A true reading may lie at 999 too, but then the other signals agree with it."""
    far = not abs(blame.size) < abs(blame.amount) / 2
    return blame.kind == "frozen" and far and bool(is_usual_code(np.asarray(blame.amount)))
