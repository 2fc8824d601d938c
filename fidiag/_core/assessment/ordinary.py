"""Inject the faults that plants usually have into healthy records, and judge what is said."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from fidiag._core.assessment.holdout import as_signals, evenly, records
from fidiag._core.assessment.verdicts import Told, Truth, Verdict, told_by
from fidiag._core.checks import Floats
from fidiag._core.data.faults import Rule, Schedule
from fidiag._core.data.layout import Layout
from fidiag._core.data.signals import Block
from fidiag._core.diagnosis.result import diagnose_in_pieces
from fidiag._core.episodes.table import tracked
from fidiag._core.model.kinds import FaultKind, typical_fault
from fidiag._core.residuals.engine import Engine


def spoilt(
    signal: Floats,
    kind: FaultKind,
    mean: float,
    spread: float,
    rng: np.random.Generator,
    *,
    actuator: bool,
) -> Floats:
    """What is logged in place of `signal`, under a fault of the kind's typical size about `mean`.

    The plant did receive a logged input, so an actuator's log is the command that the fault
    would have turned into it.
    """
    fault = typical_fault(kind, signal, rng.choice([-1, 1]) * spread)
    effect = kind.effect(fault, len(signal), rng)
    if effect.step or callable(getattr(kind, "typical", None)):
        # What has a memory, or chose its own settings, acts on the values as they are.
        plan = Schedule.blank((len(signal), 1))
        plan.loss[:, 0], plan.offset[:, 0] = 1 - effect.gain, effect.offset
        if effect.step:
            plan = replace(plan, rule=plan.rule + 1, rules=(Rule(effect.step, effect.commands),))
        error = plan.injected(signal[:, None], int(actuator))[:, 0]
        return signal - error if actuator else signal + error
    if effect.held:
        holes = np.isnan(signal)
        return np.where(holes, np.nan, signal[holes.argmin()])
    gain = 1 / effect.gain if actuator else effect.gain
    return np.asarray(mean + (signal - mean) * gain + effect.offset)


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
    kinds: Mapping[str, FaultKind],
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
    names = list(kinds)
    cases = [
        (channel, names[(place + turn) % len(names)])
        for turn in range(len(names))
        for place, channel in enumerate(channels)
        if _can_have(
            kinds[names[(place + turn) % len(names)]], channel < inputs, len(layout.outputs)
        )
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
        if getattr(kinds[kind], "pair", False):
            # The sensor of the nearest mean is the hardest to tell from it.
            gaps = np.abs(means - means[channel])
            gaps[:inputs] = gaps[channel] = np.inf
            pair = [channel, int(gaps.argmin())]
            values[start:, pair] = values[start:, pair[::-1]]
        else:
            signal[:] = spoilt(
                signal, kinds[kind], means[channel], sizes[channel], rng, actuator=actuator
            )
        truth = Truth(layout.channels[channel], start, len(record), kind)
        faults.append(Injected(part, Block(values, record.fresh), truth))
    return faults


def _can_have(kind: FaultKind, actuator: bool, sensors: int) -> bool:
    barred = getattr(kind, "sensors_only" if actuator else "actuators_only", False)
    return not barred and (sensors > 1 or not getattr(kind, "pair", False))


def told_of(engine: Engine, block: Block) -> list[Told]:
    """The episodes of a block, as `diagnose` and `events` give them, without their warnings."""
    return told_by(tracks_of(engine, block))


def tracks_of(engine: Engine, block: Block) -> xr.Dataset:
    """The part of the block's result that episodes are read from."""
    found = diagnose_in_pieces(engine, as_signals(block, engine.model.layout), episodes_only=True)
    return xr.concat([piece[tracked(piece)] for piece in found], "time", data_vars="all")
