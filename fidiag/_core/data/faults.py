"""What can go wrong with a channel, and when."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from fidiag._core.checks import Flags, Floats, name_list, position, real_array, whole_number
from fidiag._errors import FidiagError

WAVEFORMS = ("bias", "sine", "ramp", "noise")
_HOLDING = ("stuck", "frozen")
KINDS = (*WAVEFORMS, "drift", "gain", *_HOLDING, "signal")
_SINE_BAND = (0.02, 0.2)


def waveform(
    kind: str, samples: int, rng: np.random.Generator, *, frequency: float | None = None
) -> Floats:
    """A fault signal whose root mean square is about 1, but for the drift, which ends at 1.

    The sine's frequency is in cycles a sample, and is drawn from 0.02 to 0.2 when not given.
    """
    k = np.arange(samples, dtype=float)
    match kind:
        case "bias":
            return np.ones(samples)
        case "sine":
            cycles = rng.uniform(*_SINE_BAND) if frequency is None else frequency
            return math.sqrt(2) * np.sin(2 * np.pi * cycles * k)
        case "ramp":
            return 0.5 + k / samples
        case "noise":
            return rng.standard_normal(samples)
        case "drift":
            return (k + 1) / samples
    raise FidiagError(f"There is no waveform {kind!r}. Choose from {', '.join(WAVEFORMS)}, drift.")


def generator_from(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise FidiagError(
            f"seed must be a whole number from 0 up, or a numpy Generator, not {seed!r}."
        ) from error


@dataclass(frozen=True)
class Fault:
    """One fault of an actuator or a sensor, for `simulate` and `inject`.

    Parameters
    ----------
    channel
        The name of an input (an actuator fault) or of an output (a sensor fault).
    kind
        With k counting the fault's n samples from 0, these add `size` times: "bias" 1;
        "sine" √2·sin(2π·frequency·k); "ramp" 0.5 + k/n; "drift" (k + 1)/n; "noise" unit white
        noise; "signal" the given `signal`. "gain" loses the share `size` of the channel's value.
        "stuck" and "frozen" both keep the value from just before the fault, or else `at`.
    size
        In the channel's units, and of either sign. For "gain", 0.3 leaves 70 %.
    start, stop
        The first sample, and the one after the last. By default the fault lasts to the end.
    record
        Count `start` and `stop` within this record (0 is the first), not along the whole dataset.
    frequency
        Of a "sine", in cycles a sample. By default it is drawn from 0.02 to 0.2.
    at
        The value that a "stuck" or "frozen" channel keeps.
    signal
        One value for each sample from `start` on. Giving it makes the kind "signal".
    """

    channel: str
    kind: str = "bias"
    size: float = 1.0
    _: KW_ONLY
    start: int = 0
    stop: int | None = None
    record: int | None = None
    frequency: float | None = None
    at: float | None = None
    signal: Any = field(default=None, repr=False)

    def __post_init__(self) -> None:
        name_list([self.channel], "A fault's channel")
        _require_number(self.size, "size")
        whole_number(self.start, "start, which counts samples,", least=0)
        if self.signal is not None:
            self._adopt_signal()
        position(self.kind, KINDS, "kind of fault")
        if self.stop is not None:
            whole_number(self.stop, "stop, the sample after the last,", least=self.start + 1)
        if self.record is not None:
            whole_number(self.record, "record", least=0)
        for option, kinds in (("frequency", ("sine",)), ("at", _HOLDING)):
            if (value := getattr(self, option)) is not None:
                _require_number(value, option)
                if self.kind not in kinds:
                    raise FidiagError(f"{option}= is for a {kinds[0]!r} fault, not {self.kind!r}.")
        if self.frequency is not None and not 0 < self.frequency < 0.5:
            raise FidiagError(
                f"frequency is in cycles a sample, between 0 and 0.5, not {self.frequency!r}. "
                "Multiply a frequency in Hz by the sample time."
            )
        if self.kind == "signal" and self.signal is None:
            raise FidiagError("A 'signal' fault needs its values: give signal=.")
        if self.kind in _HOLDING and self.size != 1:
            raise FidiagError(f"A {self.kind!r} fault has no size. Give the value it keeps as at=.")
        if self.kind == "gain" and self.size > 2:
            raise FidiagError(f"A gain's size is the share lost (0.3 is 30 %), not {self.size!r}.")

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


@dataclass(frozen=True)
class Schedule:
    """Faults sample by sample, each array time × channel.

    A channel that should give v gives v − loss·v + offset, or, where `held`, what it gave last.
    """

    active: Flags
    loss: Floats
    offset: Floats
    held: Flags

    @classmethod
    def of(
        cls,
        faults: Fault | Iterable[Fault],
        channels: Sequence[str],
        lengths: Sequence[int],
        rng: np.random.Generator,
    ) -> "Schedule":
        """Lay faults over records of these lengths. A stuck channel ignores its other faults."""
        edges = np.concatenate([[0], np.cumsum(lengths)])
        shape = (edges[-1], len(channels))
        plan = cls(np.zeros(shape, bool), np.zeros(shape), np.zeros(shape), np.zeros(shape, bool))
        for fault in sorted(_fault_list(faults), key=lambda fault: fault.kind in _HOLDING):
            rows = _span(fault, edges.tolist())
            where = rows, position(fault.channel, channels)
            plan.active[where] = True
            if fault.at is not None:
                plan.loss[where], plan.offset[where], plan.held[where] = 1, fault.at, False
            elif fault.kind in _HOLDING:
                plan.held[where] = True
            elif fault.kind == "gain":
                plan.loss[where] += fault.size * (1 - plan.loss[where])
            elif fault.kind == "signal":
                plan.offset[where] += fault.size * np.array(fault.signal)
            else:
                shaped = waveform(
                    fault.kind, rows.stop - rows.start, rng, frequency=fault.frequency
                )
                plan.offset[where] += fault.size * shaped
        # Nothing comes before a record's first sample, so that one is what is kept.
        plan.held[edges[:-1]] = False
        return plan

    def __getitem__(self, index: Any) -> "Schedule":
        return Schedule(self.active[index], self.loss[index], self.offset[index], self.held[index])

    def cleared(self) -> "Schedule":
        """The same samples with no fault."""
        never, zero = np.zeros_like(self.active), np.zeros_like(self.offset)
        return Schedule(never, zero, zero, never)

    def error(self, values: Floats) -> Floats:
        """The additive fault on channels that should give `values`."""
        error = self.offset - np.where(self.loss != 0, self.loss * values, 0)
        if not self.held.any():
            return error
        rows = np.arange(len(values))[:, None]
        known = ~np.isnan(values)
        source = np.maximum.accumulate(np.where(known & ~self.held, rows, -1), axis=0)
        source = np.where(source < 0, known.argmax(axis=0), source)
        kept = np.take_along_axis(values + error, source, axis=0)
        return np.where(self.held, kept - values, error)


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
