"""What can go wrong with a channel, and when."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np

from fidiag._core.checks import Floats, name_list, position, real_array, whole_number
from fidiag._core.data.faults import Rule, Schedule, waveform
from fidiag._core.model.kinds import Effect, FaultKind
from fidiag._core.model.protocols import Culprit
from fidiag._errors import FidiagError
from fidiag._plugins.registry import configure, registry, resolve

#: Test signals that can be added to a channel, beside the kinds that plugins give.
_SIGNALS = ("sine", "ramp", "signal")


def kind_names() -> list[str]:
    return [*(entry.name for entry in registry().entries if entry.kind == "fault kind"), *_SIGNALS]


class _OwnKind(str):
    """The name of a kind that was given as an object, which it keeps."""

    component: FaultKind


def _plugin(kind: str) -> Any:
    if isinstance(kind, _OwnKind):
        return kind.component
    position(kind, kind_names(), "kind of fault")
    return None if kind in _SIGNALS else configure("fault kind", kind, {}).component


@dataclass(frozen=True)
class Fault:
    """One fault of an actuator or a sensor, for `simulate` and `inject`.

    Parameters
    ----------
    channel
        The name of an input (an actuator fault) or of an output (a sensor fault). For `simulate`,
        it may also be a parameter of a `control.nlsys`, such as a leak's area.
    kind
        With k counting the fault's n samples from 0, these add `size` times: "bias" 1;
        "sine" √2·sin(2π·frequency·k); "ramp" 0.5 + k/n; "drift" (k + 1)/n; "noise" unit white
        noise; "signal" the given `signal`. "gain" loses the share `size` of the channel's value.
        "stuck" and "frozen" both keep the value from just before the fault, or else `at`.
        "backlash" and "stiction" have the band `size`, and "lag" a time constant of `size`
        samples. "clipped" has a ceiling at a positive `size`, and a floor at a negative one.
        "dropouts" sets the share `size` of the values to 0. "swapped" exchanges the readings with
        those of `other`. A kind of your own is its registered name, or an instance of its class.
    size
        In the channel's units, and of either sign. For "gain", 0.3 leaves 70 %.
    start, stop
        The first sample, and the one after the last. By default the fault lasts to the end.
    record
        Count `start` and `stop` within this record (0 is the first), not along the whole dataset.
    frequency
        Of a "sine", in cycles a sample. By default it is drawn from 0.02 to 0.2.
    at
        The value that a "stuck" or "frozen" channel keeps, or that "dropouts" give. For "clipped"
        it is the limit, and `size` gives only the side: 1 for a ceiling, −1 for a floor.
    other
        The second sensor of a "swapped" pair.
    signal
        One value for each sample from `start` on. Giving it makes the kind "signal".
    """

    channel: str
    kind: Any = "bias"
    size: float = 1.0
    _: KW_ONLY
    start: int = 0
    stop: int | None = None
    record: int | None = None
    frequency: float | None = None
    at: float | None = None
    other: str | None = None
    signal: Any = field(default=None, repr=False)

    def __post_init__(self) -> None:
        name_list([self.channel], "A fault's channel")
        _require_number(self.size, "size")
        whole_number(self.start, "start, which counts samples,", least=0)
        if self.signal is not None:
            self._adopt_signal()
        if isinstance(self.kind, FaultKind):
            own = _OwnKind(resolve("fault kind", self.kind).recipe.name)
            own.component = self.kind
            object.__setattr__(self, "kind", own)
        kind = _plugin(self.kind)
        if self.stop is not None:
            whole_number(self.stop, "stop, the sample after the last,", least=self.start + 1)
        if self.record is not None:
            whole_number(self.record, "record", least=0)
        allowed = getattr(kind, "options", ("frequency",) * (self.kind == "sine"))
        for option, usual in (("frequency", "sine"), ("at", "stuck"), ("other", "swapped")):
            if (value := getattr(self, option)) is not None:
                if option == "other":
                    name_list([value], "A fault's other")
                else:
                    _require_number(value, option)
                if option not in allowed:
                    raise FidiagError(f"{option}= is for a {usual!r} fault, not {self.kind!r}.")
        if self.frequency is not None and not 0 < self.frequency < 0.5:
            raise FidiagError(
                f"frequency is in cycles a sample, between 0 and 0.5, not {self.frequency!r}. "
                "Multiply a frequency in Hz by the sample time."
            )
        if self.kind == "signal" and self.signal is None:
            raise FidiagError("A 'signal' fault needs its values: give signal=.")
        if check := getattr(kind, "check", None):
            with Culprit("fault kind", self.kind):
                check(self)

    def _adopt_signal(self) -> None:
        values = real_array(self.signal, "signal")
        if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
            raise FidiagError("signal must be one column of finite numbers, a value a sample.")
        if self.kind not in ("bias", "signal"):
            raise FidiagError(f"Give either signal= or the kind {self.kind!r}, not both.")
        stop = self.start + len(values)
        if self.stop not in (None, stop):
            raise FidiagError(f"The signal ends at sample {stop}, not {self.stop}. Leave stop out.")
        # A tuple keeps the fault immutable, comparable and hashable.
        for name, value in (("kind", "signal"), ("stop", stop), ("signal", tuple(values.tolist()))):
            object.__setattr__(self, name, value)


def _require_number(value: object, name: str) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise FidiagError(f"A fault's {name} must be a finite number, not {value!r}.")


def schedule(
    faults: Fault | Iterable[Fault],
    channels: Sequence[str],
    lengths: Sequence[int],
    rng: np.random.Generator,
    *,
    inputs: int = 0,
) -> Schedule:
    """Lay faults over records of these lengths. A stuck channel ignores its other faults."""
    edges = np.concatenate([[0], np.cumsum(lengths)])
    plan, laid = Schedule.blank((edges[-1], len(channels))), []
    for fault in _fault_list(faults):
        rows, column = _span(fault, edges.tolist()), position(fault.channel, channels)
        laid.append(((rows, column), effect := _effect(fault, rows.stop - rows.start, rng)))
        if effect.swapped:
            _swap(plan[rows], fault, channels, inputs)
        if effect.step:
            plan = _with_rule(plan, (rows, column), fault, effect)
    for where, effect in sorted(laid, key=lambda pair: pair[1].held or _is_fixed(pair[1])):
        plan.active[where] = True
        if effect.held:
            plan.held[where] = True
        elif _is_fixed(effect):
            plan.loss[where], plan.offset[where], plan.held[where] = 1, effect.offset, False
            plan.rule[where] = -1
        else:
            plan.loss[where] += (1 - effect.gain) * (1 - plan.loss[where])
            plan.offset[where] += effect.offset
    # Nothing comes before a record's first sample, so that one is what is kept.
    plan.held[edges[:-1]] = False
    return plan


def _swap(plan: Schedule, fault: Fault, channels: Sequence[str], inputs: int) -> None:
    pair = [position(name, channels) for name in (fault.channel, fault.other)]
    if min(pair) < inputs or pair[0] == pair[1] or plan.shift[:, pair].any():
        raise FidiagError(
            f"{fault.channel!r} and {fault.other!r} cannot be swapped. That takes two sensors, "
            "each of which is in no other swap at that time."
        )
    plan.active[:, pair], plan.shift[:, pair] = True, [pair[1] - pair[0], pair[0] - pair[1]]


def _with_rule(plan: Schedule, where: tuple[slice, int], fault: Fault, effect: Effect) -> Schedule:
    if (plan.rule[where] >= 0).any():
        raise FidiagError(
            f"{fault.channel!r} has two faults at once whose order would matter, and "
            f"{fault.kind!r} is the second. Let one stop before the other starts."
        )

    def checked(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(values: Floats | float, *last: float) -> Any:
            with culprit:
                found = function(values, *last)
            if np.shape(found) != np.shape(values) or np.isnan(found).any():
                raise culprit.error("must give a number for each value")
            return found

        return call

    assert effect.step
    culprit, plan.rule[where] = Culprit("fault kind", fault.kind), len(plan.rules)
    rule = Rule(checked(effect.step), effect.commands and checked(effect.commands))
    return replace(plan, rules=(*plan.rules, rule))


def _is_fixed(effect: Effect) -> bool:
    return not np.any(effect.gain)


def _effect(fault: Fault, samples: int, rng: np.random.Generator) -> Effect:
    if fault.signal is not None:
        return Effect(offset=fault.size * np.array(fault.signal))
    if (kind := _plugin(fault.kind)) is None:
        return Effect(
            offset=fault.size * waveform(fault.kind, samples, rng, frequency=fault.frequency)
        )
    with Culprit("fault kind", fault.kind) as culprit:
        effect = kind.effect(fault, samples, rng)
        if not isinstance(effect, Effect) or not all(
            np.shape(part) in ((), (samples,)) and np.isfinite(part).all()
            for part in (effect.gain, effect.offset)
        ):
            raise culprit.error("must give an Effect of finite numbers, one or one for each sample")
    return effect


def _fault_list(faults: object) -> list[Fault]:
    found: list[Any] = list(faults) if isinstance(faults, Iterable) else [faults]
    if not all(isinstance(fault, Fault) for fault in found):
        raise FidiagError(
            "faults must be a fidiag.Fault or a list of them, such as "
            "[fidiag.Fault('y1', 'bias', 0.5, start=100)]."
        )
    return found


def _span(fault: Fault, edges: list[int]) -> slice:
    first, end, within = 0, edges[-1], "the data have"
    if fault.record is not None:
        if fault.record >= len(edges) - 1:
            raise FidiagError(
                f"The fault on {fault.channel!r} is in record {fault.record}, but there are "
                f"{len(edges) - 1} record(s), counted from 0."
            )
        first, end, within = edges[fault.record], edges[fault.record + 1], "its record has"
    start, stop = first + fault.start, end if fault.stop is None else first + fault.stop
    if start >= end or stop > end:
        raise FidiagError(
            f"The fault on {fault.channel!r} reaches sample {max(start, stop - 1) - first}, but "
            f"{within} {end - first} samples. start and stop count samples from 0, not seconds."
        )
    return slice(start, stop)
