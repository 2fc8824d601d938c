"""Rate candidate models on the same faults, injected into the same held-out stretches."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from fidiag._core.assessment.holdout import excerpt, folds, stretches
from fidiag._core.assessment.ordinary import ordinary_faults, told_of
from fidiag._core.assessment.scoring import top_shares
from fidiag._core.assessment.trials import Trials, false_alarm_rate
from fidiag._core.assessment.verdicts import OUTCOMES
from fidiag._core.data.faults import WAVEFORMS
from fidiag._core.data.signals import Signals, joined
from fidiag._core.model.kinds import FaultKind
from fidiag._core.model.model import Model
from fidiag._core.residuals.engine import Engine

_HORIZONS = (2, 3, 5, 8, 12, 20, 30, 40)
_WINDOWS_PER_COLUMN, _MOST_COLUMNS = 2.5, 600
# In spreads. Seven sizes and four waveforms come round together only after every pair.
_SIZES = (0.1, 1.0, 0.03, 0.2, 2.5, 0.06, 0.4)
_FAULTS = 140
# Stretches of each fold on which false alarms are counted.
_QUIET = 6
# Each ordinary fault takes up to a second to judge.
_ORDINARY = 24
# From this many samples on, every other fold is test enough.
_LONG = 8192


def horizons_around(chosen: int, signals: Signals) -> list[int]:
    """The `chosen` horizon, and those around it that the data can support."""
    block, channels = excerpt(signals), len(signals.layout.channels)
    near = [
        horizon
        for horizon in _HORIZONS
        if chosen / 4 <= horizon <= 2 * chosen
        and abs(horizon - chosen) > 0.15 * chosen
        and horizon * channels
        <= min(block.whole_windows(horizon).sum() / _WINDOWS_PER_COLUMN, _MOST_COLUMNS)
    ]
    return sorted([chosen, *near])


class Contest:
    """Folds of the healthy data, and for each the faults that every candidate must find."""

    def __init__(
        self,
        signals: Signals,
        longest: int,
        trusted: Sequence[str],
        kinds: Mapping[str, FaultKind],
        rng: np.random.Generator,
    ) -> None:
        block, layout = excerpt(signals), signals.layout
        self._longest = longest
        parts = list(folds(block, layout, longest, interleaved=True))
        parts = parts[::2] if len(block) >= _LONG else parts
        #: What to fit on, for each fold.
        self.training = [rest for rest, _ in parts]
        self._held_out = [held_out for _, held_out in parts]
        self._healthy = [joined(stretches(held_out, longest, _QUIET)) for _, held_out in parts]
        channels = [index for index, name in enumerate(layout.channels) if name not in trusted]
        each = -(-_FAULTS // (len(channels) * len(parts)))
        self._trials: list[tuple[int, int, Trials]] = []
        for fold, (_, held_out) in enumerate(parts):
            some = stretches(held_out, longest, each)
            for channel in channels:
                turns = [(channel * len(parts) + fold) * each + turn for turn in range(each)]
                trials = Trials.of(
                    [some[turn % len(some)] for turn in turns],
                    [WAVEFORMS[turn % len(WAVEFORMS)] for turn in turns],
                    [_SIZES[turn % len(_SIZES)] for turn in turns],
                    longest,
                    rng,
                )
                self._trials.append((fold, channel, trials))
        spreads = np.nanstd(block.values, axis=0)
        self._ordinary = ordinary_faults(
            self._held_out,
            layout,
            trusted,
            spreads,
            kinds,
            horizon=longest,
            most=_ORDINARY,
            rng=rng,
        )

    def judge(self, models: Sequence[Model]) -> dict[str, float]:
        """The number of faults with each outcome, and of false episodes. `models` as for `rate`."""
        engines = [Engine(model) for model in models]
        said = Counter(fault.verdict(engines[fault.part]).outcome for fault in self._ordinary)
        false = sum(len(told_of(*case)) for case in zip(engines, self._held_out, strict=True))
        return {**{outcome: said[outcome] for outcome in OUTCOMES}, "false_episodes": false}

    def rate(self, models: Sequence[Model]) -> dict[str, float]:
        """The single-sample figures of one candidate, given as its fit to each of `training`."""
        engines = [Engine(model) for model in models]
        right, alarms = [], []
        for fold, channel, trials in self._trials:
            found = trials.run(engines[fold], channel, models[fold].scale[channel])
            settled = trials.settled(self._longest)
            right.append(top_shares(found.score[settled])[:, channel])
            alarms.append(found.alarm[settled])
        top, alarm = np.concatenate(right), np.concatenate(alarms)
        return {
            "accuracy": float(top.mean()),
            "alarmed_accuracy": float((top * alarm).mean()),
            "false_alarm_rate": false_alarm_rate(list(zip(engines, self._healthy, strict=True))),
        }
