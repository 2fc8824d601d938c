"""An episode in sentences: what happened, what else is known, and what to check."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fidiag._core.diagnosis.stand_in import StandIn
from fidiag._core.episodes.episode import Blame, Episode
from fidiag._core.fitting.screen import is_usual_code
from fidiag._words.quantities import amount, named, rate, seconds_between, series, time_text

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
        lasting = not episode.ended or (open_at is not None and episode.end == open_at)
        details = [self._stand_in(*each, lasting) for each in (stand_ins or {}).items()]
        details += self._details(episode, "is" if lasting else "was")
        if open_at is not None and not lasting:
            details.append("The data end too soon to say that it is over.")
        return Account(self._finding(episode, lasting), tuple(details), self._step(episode))

    def span(self, episode: Episode, *, lasting: bool = False) -> str:
        start, end = self.time(episode.start), self.time(episode.end)
        if start[0].isdigit() and ":" in start and start[:_DATE] == end[:_DATE]:
            end = end[_DATE:]
        text = f"since {start}" if lasting else f"from {start} to {end}"
        return text + f" in record {episode.record}" * self.with_record

    def _finding(self, episode: Episode, lasting: bool) -> str:
        verb, span = "has been" if lasting else "was", self.span(episode, lasting=lasting)
        if not episode.blamed:
            return f"The plant {verb} behaving abnormally {span}, and no one channel explains it."
        lasted = seconds_between(episode.start, episode.end)
        faults = [
            f"the taught fault {named(blame.channel)} {verb} present"
            if blame.channel in self.taught
            else f"{named(blame.channel)} {verb} {self._state(blame, lasted, episode.confirmed)}"
            for blame in episode.blamed
        ]
        text = f"{'Most likely, ' * bool(episode.other_suspects)}{series(faults)} {span}."
        return text[0].upper() + text[1:] if episode.channels[0] in self.taught else text

    def _state(self, blame: Blame, lasted: float, confirmed: bool) -> str:
        """What follows "was" or "has been"."""
        unit, role = self.units.get(blame.channel, ""), self._role(blame.channel)
        if blame.kind == "missing":
            return "missing"
        if blame.kind in ("frozen", "stuck") and math.isfinite(blame.amount):
            # A frozen value is read off the log, and a stuck one is an estimate.
            if blame.kind == "frozen":
                return f"frozen at {amount(blame.amount, unit, digits=5)}"
            return f"stuck near {amount(blame.amount, unit)}"
        if blame.kind == "drift" and math.isfinite(blame.amount):
            speed = abs(blame.amount)
            if self.per_second and self.timed:
                pace = rate(speed, unit, lasted)
            else:
                pace = f"{amount(speed, unit, digits=2)} per "
                pace += "second" if self.per_second else "sample"
            return f"drifting {'up' if blame.amount > 0 else 'down'} by {pace}"
        if blame.kind == "gain" and math.isfinite(blame.amount):
            # Enough digits to show how far it is from 1.
            digits = 1 + max(1, -math.floor(math.log10(abs(blame.amount - 1) + 1e-6)))
            factor = amount(blame.amount, digits=digits + (blame.amount > 1))
            # Without a second sensor the reading may be true, and the process changed.
            truth = "the true value" if confirmed else "the expected value"
            return {
                "sensor": f"reading {factor} times {truth}",
                "actuator": f"delivering {factor} times its command",
            }.get(role, f"scaled by a factor of {factor}")
        if blame.kind == "noise" and math.isfinite(blame.amount):
            return f"noisy, with a deviation of {amount(blame.amount, unit, digits=2)},"
        if not math.isfinite(blame.size):
            return "faulty"
        size, high = amount(abs(blame.size), unit), blame.size > 0
        if blame.kind == "bias" and role == "sensor":
            return f"reading {size} too {'high' if high else 'low'}"
        if blame.kind == "bias" and role == "actuator":
            return f"delivering {size} {'more' if high else 'less'} than its command"
        return f"off by about {amount(blame.size, unit, signed=True)}"

    def _stand_in(self, channel: str, found: StandIn, lasting: bool) -> str:
        # No more digits than the estimate deserves.
        ratio = abs(found.value) / max(found.uncertainty, np.finfo(float).tiny)
        digits = int(np.clip(np.ceil(np.log10(ratio + 1)), 2, 5))
        value = amount(found.value, self.units.get(channel, ""), digits=digits)
        opening = "The" if lasting else "At the end, the"
        doubt = ", which is rough as the plant has left its healthy range" * found.extrapolated
        return f"{opening} other signals put {named(channel)} near {value}{doubt}."

    def _details(self, episode: Episode, verb: str) -> Iterator[str]:
        for blame in episode.blamed:
            if blame.channel in self.taught and math.isfinite(blame.size):
                times = amount(blame.size, digits=2)
                yield f"It {verb} about {times} times as large as its example."
            if is_code(blame):
                yield f"Loggers often write {blame.amount:g} when they have no value."
            if blame.kind == "stuck":
                yield "The times are rough, as it shows only while its command moves away."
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
        if others:
            return f"Check {series(blamed)} first{then}."
        if len(blamed) > 1:
            return f"Check {series(blamed)}."
        if episode.channels[0] in self.taught:
            return f"Check for {blamed[0]}."
        role = self._role(episode.channels[0])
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
