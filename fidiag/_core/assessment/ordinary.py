"""Inject the faults that plants usually have into healthy records, and judge what is said."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from fidiag._core.assessment.holdout import as_signals, evenly, records
from fidiag._core.assessment.verdicts import Told, Truth, Verdict, told_by
from fidiag._core.checks import Floats
from fidiag._core.data.layout import Layout
from fidiag._core.data.signals import Block
from fidiag._core.diagnosis.engine import Engine
from fidiag._core.diagnosis.result import diagnose_in_pieces
from fidiag._core.episodes.table import tracked

#: A stuck actuator cannot be injected, since the logged outputs go on moving.
KINDS = ("bias", "drift", "gain", "frozen", "noise")
_GAIN = 0.5


def spoilt(
    signal: Floats,
    kind: str,
    mean: float,
    size: float,
    rng: np.random.Generator,
    *,
    actuator: bool = False,
) -> Floats:
    """What is logged in place of `signal`. An ordinary `size` is the channel's healthy spread.

    The plant did receive a logged input, so an actuator's log is the command that the fault
    would have turned into it.
    """
    sign = rng.choice([-1, 1])
    match kind:
        case "bias":
            return np.asarray(signal + sign * size)
        case "drift":
            return np.asarray(signal + sign * np.linspace(0, 2 * size, len(signal)))
        case "gain":
            return mean + (signal - mean) * (1 / _GAIN if actuator else _GAIN)
        case "frozen":
            holes = np.isnan(signal)
            return np.where(holes, np.nan, signal[holes.argmin()])
        case "noise":
            return signal + 0.5 * size * rng.standard_normal(len(signal))
    raise ValueError(kind)


@dataclass(frozen=True, eq=False)
class Injected:
    """A record with one fault, cut from the healthy block with the number `part`."""

    part: int
    block: Block
    truth: Truth

    def verdict(self, engine: Engine) -> Verdict:
        return Verdict.of(self.truth, told_of(engine, self.block))


def ordinary_faults(
    parts: Sequence[Block],
    layout: Layout,
    trusted: Sequence[str],
    sizes: Floats,
    *,
    horizon: int,
    most: int,
    rng: np.random.Generator,
) -> list[Injected]:
    """Each kind on each channel, from a quarter of the way into a record.

    Where that is more than `most`, the channels take turns, and so do the kinds. Fewer than one
    turn are spread evenly over the channels.
    """
    inputs = len(layout.inputs)
    channels = evenly([at for at, name in enumerate(layout.channels) if name not in trusted], most)
    cases = [
        (channel, kind)
        for turn in range(len(KINDS))
        for place, channel in enumerate(channels)
        if (kind := KINDS[(place + turn) % len(KINDS)]) != "frozen" or channel >= inputs
    ][:most]
    pool = [(part, each) for part, block in enumerate(parts) for each in records(block, horizon)]
    means = np.nanmean(np.concatenate([record.values for _, record in pool]), axis=0)
    faults = []
    for (channel, kind), pick in zip(
        cases, np.resize(rng.permutation(len(pool)), len(cases)), strict=True
    ):
        part, record = pool[pick]
        values, start = record.values.copy(), len(record) // 4
        signal, actuator = values[start:, channel], channel < inputs
        signal[:] = spoilt(signal, kind, means[channel], sizes[channel], rng, actuator=actuator)
        truth = Truth(layout.channels[channel], start, len(record), kind)
        faults.append(Injected(part, Block(values, record.fresh), truth))
    return faults


def told_of(engine: Engine, block: Block) -> list[Told]:
    """The episodes of a block, as `diagnose` and `events` give them, without their warnings."""
    return told_by(tracks_of(engine, block))


def tracks_of(engine: Engine, block: Block) -> xr.Dataset:
    """The part of the block's result that episodes are read from."""
    found = diagnose_in_pieces(engine, as_signals(block, engine.model.layout), episodes_only=True)
    return xr.concat([piece[tracked(piece)] for piece in found], "time", data_vars="all")
