"""Find the values in healthy data that the plant did not produce: codes, spikes and bursts.

Being far out is not enough, since a rare move is the most telling part of a quiet log. A value is
bad only if it comes and goes abruptly, and the other signals know nothing of it. A shut valve or a
stopped pump does come and go abruptly, so a level on the way to zero is bad only if it is rare.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from fidiag._core.checks import Flags, Floats, Indices
from fidiag._core.data.signals import Block, windows
from fidiag._core.fitting.trimmed import TrimmedFit

#: A value is judged by this many samples on either side, which covers the longest dead time.
CONTEXT = 128
# In spreads: where a held value may be a code, where a move is a rare one, and the least burst.
_FAR, _RARE, _LEAST_BURST = 12.0, 6.0, 2.5
_LONGEST_BURST = 24
# A stand-by level is common from this share of the samples. It may pass zero by this share of the
# running level, since a meter at rest has an offset.
_COMMON, _ZERO_OFFSET = 0.005, 0.02
# An answer to a far input is at least this many spreads, and this share of the input's.
_LEAST_ANSWER, _LEAST_GAIN = 0.5, 1e-3
# Farther values are cut to this many spreads, so that their squares stay finite.
_FARTHEST = 1e12
_RANGE_SAMPLES, _PACK = 2048, 64
_USUAL_CODES = (999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 32767, 32768, 65535)


@dataclass(frozen=True, eq=False)
class Screen:
    """What is usual for each channel. A `spread` of 0 marks one that never moved."""

    n_inputs: int
    centre: Floats
    spread: Floats
    #: The range outside which a channel is seldom found, as lowest and highest × channel.
    common: Floats
    #: The step from one sample to the next that each input seldom passes.
    stride: Floats
    #: For each channel, whether it is often on stand-by.
    stands_by: Flags
    predictor: TrimmedFit | None = None

    @classmethod
    def learnt(cls, pilot: Block, n_inputs: int) -> "Screen":
        # A held value counts once, so that neither a long code nor a long rest sets the spread.
        moves = [_moves(column) for column in np.ascontiguousarray(pilot.values.T)]
        low, centre, high = np.array([_quantiles(each, (0.25, 0.5, 0.75)) for each in moves]).T
        never = np.zeros(len(centre), bool)
        screen = cls(
            n_inputs, centre, (high - low) / 1.349, np.array([low, high]), high - low, never
        )
        scaled = screen._scaled(pilot.values)
        idle = _towards_zero(pilot.values, centre) & (np.abs(scaled) > _RARE)
        screen = replace(screen, stands_by=idle.mean(axis=0) > _COMMON)
        for channel, rows in screen._held_far(pilot.values, scaled):
            scaled[rows, channel] = np.nan
        low, high = np.array([_quantiles(column, (0.25, 0.75)) for column in scaled.T]).T
        beyond = _RARE * (high - low) / 1.349 - (high - low) / 2
        predictor = TrimmedFit.learnt(Block(scaled, pilot.fresh), n_inputs)
        steps = np.abs(np.diff(scaled[:, :n_inputs], axis=0))
        stride = 2 * np.array([_quantiles(column, (0.95,))[0] for column in steps.T])
        common = np.array([low - beyond, high + beyond])
        return replace(screen, common=common, stride=stride, predictor=predictor)

    def clean(self, block: Block) -> Block:
        """The block with holes for its bad values, or the block itself if it has none."""
        scaled = Block(self._scaled(block.values), block.fresh)
        bad = np.zeros(block.values.shape, bool)
        self._mark_codes(block.values, scaled, bad)
        if self.predictor is not None:
            self._mark_bursts(self.predictor, scaled, bad)
        if bad.any():
            idle = _towards_zero(block.values, self.centre) & self.stands_by
            bad &= ~idle
        return Block(np.where(bad, np.nan, block.values), block.fresh) if bad.any() else block

    def _scaled(self, values: Floats) -> Floats:
        gains = 1 / np.where(self.spread > 0, self.spread, np.abs(self.centre) + 1)
        # NumPy is slow along short rows, so samples are taken side by side.
        scaled, packed = np.empty(values.shape), len(values) // _PACK * _PACK
        wide = scaled[:packed].reshape(-1, _PACK * len(gains))
        np.subtract(values[:packed].reshape(wide.shape), np.tile(self.centre, _PACK), out=wide)
        wide *= np.tile(gains, _PACK)
        scaled[packed:] = (values[packed:] - self.centre) * gains
        return scaled

    def _held_far(self, values: Floats, scaled: Floats) -> Iterator[tuple[int, slice]]:
        """Runs of one far value, which the channel reaches and leaves in a single step.

        It also cuts `scaled` down to the farthest value allowed.
        """
        if not _any_far(scaled):
            return
        np.clip(scaled, -_FARTHEST, _FARTHEST, out=scaled)
        far = np.abs(scaled) > _FAR
        for channel in np.flatnonzero(far.any(axis=0)).tolist():
            column, size = values[:, channel], np.abs(scaled[:, channel])
            starts = np.flatnonzero(np.append(True, column[1:] != column[:-1]))
            stops = np.append(starts[1:], len(column))
            levels = np.pad(np.nan_to_num(scaled[starts, channel]), 1)
            steps = np.abs(np.diff(levels))
            abrupt = np.minimum(steps[:-1], steps[1:]) > 0.75 * size[starts]
            # Beside a hole or an end, a lone far value may be part of a smooth move.
            edges = np.pad(np.isnan(column[starts]), 1, constant_values=True)
            abrupt &= ~(edges[:-2] & edges[2:] & (stops - starts == 1))
            found = is_usual_code(column[starts]) | (abrupt & (self.spread[channel] > 0))
            lasting = self.stands_by[channel] | (stops - starts > _LONGEST_BURST)
            found &= ~(lasting & _towards_zero(column[starts], self.centre[channel]))
            for run in np.flatnonzero(found & far[starts, channel]):
                yield channel, slice(int(starts[run]), int(stops[run]))

    def _mark_codes(self, values: Floats, scaled: Block, bad: Flags) -> None:
        def mark(channel: int, rows: slice) -> None:
            bad[rows, channel], scaled.values[rows, channel] = True, np.nan

        runs = list(self._held_far(values, scaled.values))
        # Where the outputs are noisy, no move gives one of them the very value of another channel.
        noisy = self.predictor is None or self.predictor.bounds.max() > 0.01
        for channel, rows in runs:
            value = values[rows.start, channel]
            twins = values[rows.start] == value
            shared = noisy and twins.sum() > 1 and twins[self.n_inputs :].any()
            if shared or (channel >= self.n_inputs and is_usual_code(value)):
                mark(channel, rows)
        # Inputs come first, so that a code in one of them excuses nothing in the outputs.
        for channel, rows in runs:
            if bad[rows.start, channel]:
                continue
            if channel < self.n_inputs:
                if not self._is_answered(scaled, channel, rows):
                    mark(channel, rows)
            elif not self._is_caused(scaled, rows):
                mark(channel, rows)

    def _is_rare(self, scaled: Floats) -> Flags:
        return np.asarray((scaled < self.common[0]) | (scaled > self.common[1]))

    def _is_caused(self, scaled: Block, rows: slice) -> bool:
        """Whether an input made a rare move, in time to cause these samples of an output."""
        before = scaled.values[max(rows.start - CONTEXT, 0) : rows.start + 1]
        return bool(self._is_rare(before)[:, : self.n_inputs].any())

    def _is_followed(self, scaled: Floats, rows: slice) -> bool:
        """Whether an output made a rare move, in time to be caused by these samples of an input."""
        first = max(rows.start - 1, 0)
        stop = min(rows.stop, rows.start + CONTEXT) + CONTEXT
        rare = self._is_rare(scaled[first:stop])[:, self.n_inputs :]
        return bool((rare.any(axis=0) & ~rare[: rows.start - first].any(axis=0)).any())

    def _is_answered(self, scaled: Block, channel: int, rows: slice) -> bool:
        """Whether the outputs did more than any usual move of this input would make them do."""
        if self._is_followed(scaled.values, rows):
            return True
        if self.predictor is None:
            return False
        lead = min(rows.start, self.predictor.lags)
        after = scaled[rows.start - lead : min(rows.stop, rows.start + CONTEXT) + CONTEXT]
        level = after.values[lead, channel]
        values = after.values.copy()
        values[values[:, channel] == level, channel] = 0
        errors = np.abs(self.predictor.errors(Block(values, after.fresh)))
        usual = 1 + _RARE * np.abs(self.predictor.weights[:, channel]).sum(axis=0)
        # A small transient that happens to be near is no answer to so large a move.
        least = max(_LEAST_ANSWER, abs(level) * _LEAST_GAIN) / self.predictor.bounds
        return bool((errors > np.maximum(usual, least)).any())

    def _mark_bursts(self, predictor: TrimmedFit, scaled: Block, bad: Flags) -> None:
        errors = predictor.errors(scaled)
        if max(errors.max(initial=0), -errors.min(initial=0)) <= 1:
            return
        sizes = np.abs(errors).max(axis=1)
        before = windows(np.pad(sizes, (predictor.lags, 0))[:-1, None], predictor.lags)
        surprises = np.flatnonzero(sizes > 1)
        # A burst begins with a surprise that those just before it do not account for.
        recent = before[surprises].max(axis=1)
        for onset in surprises[(recent <= 1) | (sizes[surprises] > 10 * recent)].tolist():
            if bad[onset - predictor.lags : onset + 1].any():
                continue
            for channels, start in self._candidates(predictor, scaled, errors, onset):
                correction = _burst(predictor, errors[start:], channels)
                length = len(correction)
                if length and self._is_spurious(scaled.values, channels, start, correction):
                    bad[start : start + length, channels] = True
                    scaled.values[start : start + length, channels] = np.nan
                    break

    def _is_spurious(
        self, scaled: Floats, channels: Indices, start: int, correction: Floats
    ) -> bool:
        """Whether a burst that would explain the surprise is better than a real move."""
        logged = scaled[start : start + len(correction), channels]
        if (np.abs(logged - scaled[start - 1, channels]) < _LEAST_BURST / 2).all():
            return False
        # The correction must undo an excursion, from the last value or from the centre. An input
        # that the outputs follow in part has met a limit, and is real, so more of it must go.
        is_input = channels[0] < self.n_inputs
        share = 0.25 if is_input else 0.5
        undone = any(
            np.nansum((excursion - correction) ** 2) < share * np.nansum(excursion**2)
            for excursion in (logged - scaled[start - 1, channels], logged)
        )
        if is_input or not undone:
            return undone and not self._is_followed(scaled, slice(start, start + 1))
        # A sudden move of an input, of a like size, may well have a sudden answer.
        steps = np.abs(np.diff(scaled[max(start - 4, 0) : start + 1, : self.n_inputs], axis=0))
        return not (steps > np.maximum(self.stride, np.abs(correction).max() / 3)).any()

    def _candidates(
        self, predictor: TrimmedFit, scaled: Block, errors: Floats, onset: int
    ) -> Iterator[tuple[Indices, int]]:
        """Channels whose burst could give a surprise at `onset`, and where it would start."""
        moving = self.spread > 0
        for start in range(onset, onset - predictor.lags, -1):
            before, now = scaled.values[start - 1 : start + 1]
            jumped = (np.abs(now - before) > _LEAST_BURST) | (np.abs(now) - np.abs(before) > 1)
            jumped &= (np.abs(now) > _LEAST_BURST) & moving
            for channel in np.flatnonzero(jumped[: self.n_inputs]):
                yield np.array([channel]), start
        sizes = np.abs(errors[onset : onset + _LONGEST_BURST]).max(axis=0) * predictor.bounds
        struck = (np.abs(errors[onset]) > 1) & (sizes > _LEAST_BURST / 2) & moving[self.n_inputs :]
        if struck.any() and not self._is_caused(scaled, slice(onset, onset + 1)):
            yield self.n_inputs + np.flatnonzero(struck), onset


def _burst(predictor: TrimmedFit, errors: Floats, channels: Indices) -> Floats:
    """The shortest correction to the first samples of `channels` that ends all surprise, if any."""

    @cache
    def corrected(length: int) -> tuple[Floats, float]:
        seen = errors[: length + 2 * predictor.lags + 1]
        # An error of exactly 0 was never measured, for a hole or the end of a record.
        signature = predictor.signature(channels, length, len(seen)) * (seen != 0).reshape(-1, 1)
        gram = signature.T @ signature
        gram += 1e-9 * (np.trace(gram) + 1) * np.eye(len(gram))
        correction = np.linalg.solve(gram, signature.T @ seen.ravel())
        left = seen.ravel() - signature @ correction
        return correction.reshape(length, -1), float(np.abs(left).max())

    tried = [min(length, len(errors)) for length in (1, 4, 12, _LONGEST_BURST)]
    # A burst may fall within an ordinary transient, whose far smaller errors then remain.
    for allowed in (1.0, float(np.abs(errors[: predictor.lags + 1]).max()) / 20):
        enough = next((n for n in tried if corrected(n)[1] <= allowed), 0)
        if enough:
            length = next(n for n in range(1, enough + 1) if corrected(n)[1] <= allowed)
            break
    else:
        return np.empty(0)
    correction = corrected(length)[0]
    sizes = np.abs(correction).max(axis=1)
    # A disturbance dies away, where a burst just stops.
    noise = predictor.bounds.max()
    stops = sizes[max(length - 3, length // 2) :].max() > np.clip(
        3 * noise, sizes.max() / 8, sizes.max() / 2
    )
    return correction if stops and sizes.max() > _LEAST_BURST else np.empty(0)


def _towards_zero(values: Floats, centre: Floats) -> Flags:
    """Whether the values lie between a channel's usual level and zero."""
    along = values * np.sign(centre)
    return np.asarray((along >= -_ZERO_OFFSET * np.abs(centre)) & (along < np.abs(centre)))


def _any_far(scaled: Floats) -> bool:
    highest, lowest = (way.reduce(scaled, axis=None, initial=0) for way in (np.fmax, np.fmin))
    return bool(max(highest, -lowest) > _FAR)


def is_usual_code(values: Floats) -> Flags:
    return np.asarray(np.isin(np.abs(values), _USUAL_CODES) | (np.abs(values) >= 1e30))


def _moves(column: Floats) -> Floats:
    moved = _thinned(column[np.append(True, column[1:] != column[:-1])])
    return np.asarray(moved[~is_usual_code(moved)])


def _thinned(values: Floats) -> Floats:
    return values[:: len(values) // _RANGE_SAMPLES | 1]


def _quantiles(values: Floats, shares: tuple[float, ...]) -> Floats:
    values = _thinned(values)
    ordered = np.sort(values[~np.isnan(values)])
    if len(ordered) == 0:
        return np.zeros(len(shares))
    return np.asarray(ordered[(np.array(shares) * len(ordered)).astype(int)])
