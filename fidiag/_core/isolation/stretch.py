"""The samples that one test looks at, and their likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fidiag._core.checks import Floats, Indices
from fidiag._core.data.frames import FRAME
from fidiag._core.isolation.likelihood import Likelihood
from fidiag._core.isolation.setup import Setup
from fidiag._core.model.kinds import Trace
from fidiag._core.residuals.streams import Rows, rows_of, signatures


@dataclass(frozen=True, eq=False)
class Stretch:
    """Whole frames, after the bank's lead. Its samples are numbered from the end of that."""

    setup: Setup
    signals: Floats
    uncertainty: Floats
    #: How often each channel had repeated its reading at the last sample.
    repeats: Indices
    #: Likely onsets, the likeliest first.
    hints: Sequence[int]
    #: How many samples at the start are the reference. With none, the healthy data are.
    baseline: int = 0
    #: The channels that an earlier test suspected, which are sure to be tried again.
    suspects: Sequence[str] = ()

    def __len__(self) -> int:
        return len(self.signals) - self.setup.bank.lead

    @property
    def logged(self) -> Floats:
        return self.signals[self.setup.bank.lead :]

    @cached_property
    def rows(self) -> list[Rows]:
        return self.setup.bank.trusted(self._ran, self.signals, self.uncertainty, self.baseline)

    @cached_property
    def _ran(self) -> list[tuple[Floats, Floats | None]]:
        bank = self.setup.bank
        return [rows_of(each, self.signals, bank.lead)[:2] for each in bank.streams]

    @cached_property
    def streams(self) -> dict[int, Likelihood]:
        """By their numbers, those that can judge something after the likeliest onset."""
        bank, first = self.setup.bank, self.hints[0] // FRAME * FRAME
        return {
            at: Likelihood(stream, self.setup.noise[at], rows, self.baseline // stream.stride)
            for at, (stream, rows) in enumerate(zip(bank.streams, self.rows, strict=True))
            if rows.sound[first // stream.stride :].any()
        }

    @cached_property
    def cost(self) -> float:
        """If nothing is wrong."""
        return sum(each.cost for each in self.streams.values())

    @cached_property
    def healthy_cost(self) -> float:
        """That which healthy rows would have, on average."""
        return sum(each.healthy_cost for each in self.streams.values())

    @cached_property
    def stand_in(self) -> Likelihood | None:
        return next((each for each in self.streams.values() if each.stream.stands_in), None)

    def trace(self, channel: int, *, alone: bool = False) -> Trace:
        """What the fault kinds are given. A sensor that is `alone` knows of no others."""
        name = self.setup.model.channels[channel]
        if alone or (own := self._sensors.get(name)) is None:
            return self.setup.trace(channel, self.logged[:, channel], self.repeats[channel])
        return replace(own, others={x: trace for x, trace in self._sensors.items() if x != name})

    @cached_property
    def _sensors(self) -> dict[str, Trace]:
        setup = self.setup
        return {
            setup.model.channels[at]: setup.trace(at, self.logged[:, at], self.repeats[at])
            for at in setup.can_fail
            if at >= setup.bank.inputs
        }

    def estimated_error(self, channel: int, onset: int) -> Floats:
        """For each sample, the channel's log less what the others say, or zero if none can."""
        error = np.zeros(len(self))
        if (own := self.stand_in) is not None:
            row = int(np.flatnonzero(own.stream.channels == channel)[0])
            steps = (own.rows.values[:, row] - own.offset[row]) * own.rows.sound
            error[onset:] = np.repeat(steps, own.stream.stride)[onset:]
        return error

    def undone(self, errors: dict[int, Floats]) -> Floats:
        """The signals with each error taken from its channel."""
        signals = self.signals.copy()
        for channel, error in errors.items():
            signals[-len(self) :, channel] -= error
        return signals

    def without(self, errors: dict[int, Floats]) -> "Stretch":
        return replace(self, signals=self.undone(errors))

    def rows_without(self, at: int, errors: dict[int, Floats], *, rough: bool = False) -> Rows:
        """One stream's rows once the errors are undone. Only a nonlinear one is run again."""
        stream, rows = self.setup.bank.streams[at], self.rows[at]
        if rough or (stream.linear and stream.held_out_variance is None):
            added = sum(signatures(stream, c, error[None])[0] for c, error in errors.items())
            return rows._replace(values=rows.values - added)
        unchanged = min(int(np.argmax(error != 0)) for error in errors.values()) // FRAME * FRAME
        later, variance, _ = rows_of(stream, self.undone(errors)[unchanged:], self.setup.bank.lead)
        values = np.concatenate([rows.values[: unchanged // stream.stride], later])
        if variance is None or (own := self._ran[at][1]) is None:
            return rows._replace(values=values)
        growth = np.ones(own.shape)
        growth[-len(later) :] = variance / own[-len(later) :]
        return Rows(values, rows.variance * growth, rows.sound)
