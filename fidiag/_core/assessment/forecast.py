"""How well a model will do, judged on healthy data before any fault has happened."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from fidiag._core import effort
from fidiag._core.assessment.doses import Bench, Doses, Parts
from fidiag._core.assessment.holdout import stretches
from fidiag._core.assessment.ordinary import ordinary_faults, tracks_of
from fidiag._core.assessment.scoring import detection_delays, mean, top_shares
from fidiag._core.assessment.trials import Trials
from fidiag._core.assessment.verdicts import told_by, verdict_figures
from fidiag._core.checks import Flags, Floats, Indices
from fidiag._core.data.faults import WAVEFORMS
from fidiag._core.data.layout import labels
from fidiag._core.data.signals import Block, joined
from fidiag._core.diagnosis.result import channel_coords
from fidiag._core.linalg import triangle
from fidiag._core.model.kinds import FaultKind
from fidiag._core.model.model import Model
from fidiag._core.residuals.engine import Engine
from fidiag._core.threads import all_at_once, cores

#: A fault counts as isolated when this share of its samples say so.
ISOLATED = 0.9
# The search for the smallest fault, in spreads. Eight halvings end within 7 %.
_LEAST_SIZE, _MOST_SIZE, _HALVINGS = 1e-6, 100.0, 8
_MOST_STRETCHES = 8
# Channels × window values × residuals × stretches that take a few seconds.
_WORK = 2e6
# A signature must stand this far above the error of its estimate, in energy.
_RESOLVED = 3.0
# The share of a signature that a twin's dictionary may miss.
_TWIN = 0.1
# A waveform that shows this much less than white noise does is near a zero.
_NOTCH = 0.02
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Study:
    """Jobs that may run side by side, and what makes figures of their results."""

    jobs: Sequence[Callable[[], Any]]
    figures: Callable[[list[Any]], xr.Dataset]
    #: The size of the work, for `cores`. 0 if it must stay in one thread.
    values: int


def carried_out(*studies: Study) -> list[xr.Dataset]:
    """Give the one with long jobs first, so that the others' short ones fill the threads' ends."""
    jobs, values = [job for each in studies for job in each.jobs], [each.values for each in studies]
    with cores(sum(values) * all(values)) as mapper, closing(all_at_once(mapper, jobs)) as results:
        done = iter([result for result, _ in zip(results, effort.in_steps(jobs), strict=True)])
    return [each.figures(list(islice(done, len(each.jobs)))) for each in studies]


def by_verdicts(
    cases: Sequence[tuple[Model, Block]],
    sizes: Floats,
    kinds: Mapping[str, FaultKind],
    most: int,
    rng: np.random.Generator,
) -> Study:
    """What would be said of `most` ordinary faults, and of the healthy blocks as they are."""
    model, blocks = cases[0][0], [block for _, block in cases]
    engines = [Engine(fitted) for fitted, _ in cases]
    faults = ordinary_faults(
        blocks, model.layout, model.trusted, sizes, kinds, horizon=model.horizon, most=most, rng=rng
    )
    jobs: list[Callable[[], Any]] = [
        *(partial(tracks_of, *each) for each in zip(engines, blocks, strict=True)),
        *(partial(fault.verdict, engines[fault.part]) for fault in faults),
    ]

    def figures(done: list[Any]) -> xr.Dataset:
        healthy, verdicts = done[: len(blocks)], done[len(blocks) :]
        false = sum(len(told_by(each)) for each in healthy)
        alarms = np.concatenate([each["alarm"].values[each["valid"].values] for each in healthy])
        said = {(each.truth.channel, each.truth.kind): each.outcome for each in verdicts}
        table = [[said.get((channel, kind), "") for kind in kinds] for channel in model.channels]
        return (
            verdict_figures(verdicts, false, model.channels)
            .assign(
                verdict=(("channel", "kind"), np.array(table, object)),
                healthy_samples=sum(map(len, blocks)),
                false_alarm_rate=float(alarms.mean()),
            )
            .assign_coords(kind=labels(kinds))
        )

    values = sum(block.values.size for block in (*blocks, *(fault.block for fault in faults)))
    return Study(jobs, figures, values * _can_share(engines))


def by_samples(
    model: Model,
    cases: Sequence[tuple[Model, Block]],
    spread: Floats,
    size: float,
    rng: np.random.Generator,
) -> Study:
    """Each case is `model`, or a refit of it, with healthy data that it has not seen."""
    work = len(model.layout.channels) * model.kernel.size
    count = int(np.clip(_WORK / work, 2, _MOST_STRETCHES))
    used = [(Engine(fitted), block) for fitted, block in cases[:: -(-len(cases) // count)]]
    pieces = [stretches(block, model.horizon, count // len(used)) for _, block in used]
    benches = [_Bench(engine, joined(some)) for (engine, _), some in zip(used, pieces, strict=True)]
    trials = [
        [
            Trials.of(some, [kind] * len(some), [1] * len(some), model.horizon, rng)
            for some in pieces
        ]
        for kind in WAVEFORMS
    ]

    can_fail = np.flatnonzero(~model.among(model.trusted)[: len(spread)]).tolist()

    def examine(channel: int) -> _Examined:
        probes = [
            _Probe(bench, [some[at] for some in trials], channel)
            for at, bench in enumerate(benches)
        ]
        return _Examined.of(probes, size * spread[channel], spread[channel])

    def figures(done: list[_Examined]) -> xr.Dataset:
        channels = len(model.channels)
        confusion = np.full((channels, channels), np.nan)
        sizes, detected, delay = np.full((3, channels), np.nan)
        smallest = np.full((channels, len(WAVEFORMS)), np.nan)
        for at, each in zip(can_fail, done, strict=True):
            sizes[at], confusion[at], detected[at], delay[at], smallest[at] = each
        variables: dict[str, Any] = {
            "smallest_fault": ("channel", smallest.max(axis=1)),
            "smallest_by_waveform": (("channel", "waveform"), smallest),
            "size": ("channel", sizes),
            "accuracy": ("channel", confusion.diagonal().copy()),
            "confusion": (("channel", "blamed"), confusion),
            "detection_rate": ("channel", detected),
            "delay": ("channel", delay, {"units": "samples"}),
        }
        coords = {"blamed": labels(model.channels), "waveform": labels(WAVEFORMS)}
        return xr.Dataset(variables, channel_coords(model) | coords, model.layout.attrs())

    jobs = [partial(examine, channel) for channel in can_fail]
    return Study(jobs, figures, work * _can_share(engine for engine, _ in used))


def _can_share(engines: Iterable[Engine]) -> bool:
    """Plugins that keep a state are never run in several threads at once."""
    return all(engine.is_additive for engine in engines)


class _Bench(Bench):
    @cached_property
    def input_precision(self) -> Floats:
        """The inverse covariance of the inputs' healthy windows."""
        model = self.engine.model
        assert model.window_covariance is not None
        columns = np.ix_(model.input_columns, model.input_columns)
        return np.asarray(np.linalg.pinv(model.window_covariance[columns], hermitian=True), float)


class _Probe:
    """Every waveform on one channel of one model, at any size."""

    def __init__(self, bench: _Bench, trials: Sequence[Trials], channel: int) -> None:
        self._trials, self._channel = trials[0], channel
        model, lags = bench.engine.model, bench.lags(channel)
        self._doses = Doses(bench, trials, channel, lags)
        settled = self._trials.settled(model.horizon)[self._trials.active]
        #: waveform × sample: the rows whose window the fault fills.
        self._settled = np.flatnonzero(np.tile(settled, len(trials))).reshape(len(trials), -1)
        self._alike = [_alike(bench, channel, lags, each[settled]) for each in self._doses.faults]
        excited = model.channels[channel] not in model.unexcited
        #: For each waveform, whether some size of it could be told from the other channels' faults.
        self.distinct = (np.sum(self._alike, axis=1) == 1) & excited

    def outcomes(self, size: float) -> Iterator[tuple[Floats, Flags, Floats]]:
        """For each waveform: each faulty sample's top channel and alarm, and each trial's delay."""
        doses, active = self._doses, self._trials.active
        every = doses.findings(np.full(len(self._alike), size), np.arange(len(doses.trial)))
        record = np.cumsum(self._trials.healthy.fresh, dtype=np.intp)
        for at, alike in enumerate(self._alike):
            top, alarm = top_shares(every.score[doses.trial == at]), active.copy()
            top[:, alike] = top[:, alike].mean(axis=1, keepdims=True)
            alarm[active] = every.alarm[doses.trial == at]
            yield top, alarm[active], detection_delays(active[:, None], alarm, record, 1)

    def may_alarm(self, sizes: Floats, waveforms: Indices) -> Flags:
        """waveform × settled sample."""
        rows = self._settled[waveforms]
        return self._doses.may_alarm(sizes, rows.ravel()).reshape(rows.shape)

    def isolated(self, sizes: Floats, waveforms: Indices) -> Flags:
        """Likewise, whether the channel alone is blamed."""
        rows = self._settled[waveforms]
        faulty = self._doses.findings(sizes, rows.ravel()).faulty
        return np.asarray(faulty[:, self._channel] & (faulty.sum(axis=1) == 1)).reshape(rows.shape)


class _Examined(NamedTuple):
    """What the faults of one channel came to."""

    size: float
    confusion: Floats
    detected: float
    delay: float
    smallest: Floats

    @classmethod
    def of(cls, probes: Sequence[_Probe], size: float, spread: float) -> "_Examined":
        outcomes = [each for probe in probes for each in probe.outcomes(size)]
        top, alarm, delays = map(np.concatenate, zip(*outcomes, strict=True))
        delay = mean(delays[~np.isnan(delays)])
        return cls(size, top.mean(axis=0), alarm.mean(), delay, _smallest(probes, spread))


def _smallest(probes: Sequence[_Probe], spread: float) -> Floats:
    """Bisect, on a logarithmic scale, for the size from which on each waveform is isolated."""
    distinct = np.flatnonzero(
        2 * np.sum([probe.distinct for probe in probes], axis=0) > len(probes)
    )
    low, high, found = np.outer(
        [_LEAST_SIZE * spread, _MOST_SIZE * spread, np.inf], np.ones(len(WAVEFORMS))
    )
    for _ in range(_HALVINGS):
        sizes, passed = np.sqrt(low) * np.sqrt(high), distinct
        for test in (_Probe.may_alarm, _Probe.isolated):
            if len(passed):
                flags = np.hstack([test(probe, sizes, passed) for probe in probes])
                passed = passed[flags.mean(axis=1) >= ISOLATED]
        failed = np.setdiff1d(distinct, passed)
        high[passed] = found[passed] = sizes[passed]
        low[failed] = sizes[failed]
    return np.asarray(found)


def _alike(bench: _Bench, channel: int, lags: Parts, faults: Floats) -> Flags:
    """The channels, itself included, that a real fault with these windows could not be told from.

    An injected actuator fault lies exactly in the estimated dictionary, errors and all, and a real
    one does not. So injection would part twin actuators, or show a hidden bias, by those errors
    alone. A sensor fault is injected exactly.
    """
    model = bench.engine.model
    dictionaries = model.dictionaries
    # These few rows have the same second moments as all of the windows.
    root = triangle(faults) / math.sqrt(len(faults))
    energy = float(np.sum((root @ lags.residual) ** 2))
    misfit = energy - np.sum(np.tensordot(root, lags.coordinates, 1) ** 2, axis=(0, 2))
    margin = _ROUNDING * energy + _margin(bench, channel, faults, energy)
    if model.channels[channel] in model.feedback:
        # A controller cancels the fault, and the log then holds what injection puts there. So a
        # signature that is mostly error still shows, and only near twins are lost.
        margin = min(margin, _TWIN * energy)
    alike = (misfit <= margin) & (dictionaries.ranks > 0)
    if model.channels[channel] in model.entangled:
        alike |= model.among(model.entangled)
    alike[channel] = True
    return np.asarray(alike)


def _margin(bench: _Bench, channel: int, faults: Floats, energy: float) -> float:
    """How much of a signature's `energy` may be error of the kernel.

    Least squares leaves R/N·fᵀ·G·f, for R residuals, N windows and G the input's block of the
    inputs' inverse covariance. The state that a lasting fault moves can leak up to fᵀ·G·f more,
    which matters where a zero of the plant leaves little else.
    """
    model = bench.engine.model
    inputs = len(model.layout.inputs)
    if channel >= inputs or model.window_covariance is None or not model.count or model.exact:
        return 0.0
    weight = bench.input_precision[channel::inputs, channel::inputs] / model.scale[channel] ** 2
    leverage = np.vecdot(faults @ weight, faults).mean()
    margin = _RESOLVED * len(model.kernel) / model.count * leverage
    if energy < _NOTCH * np.mean(faults**2) * np.sum(model.kernel[:, :, channel] ** 2):
        margin += weight.sum() * np.mean(faults.mean(axis=1) ** 2)
    return float(model.calibration.variance * margin)
