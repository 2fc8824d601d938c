"""Mark a result against its labels, and sum many up with their uncertainties."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from fidiag._core.assessment.verdicts import OUTCOMES, Truth, Verdict, told_by

# Each interval leaves out this much on either side.
_TAIL = 0.025
_PER = 100_000


@dataclass(frozen=True)
class Marks:
    verdicts: tuple[Verdict, ...]
    #: The episodes that overlap no fault.
    false_episodes: int
    healthy_samples: int

    @classmethod
    def of(cls, result: xr.Dataset, faults: Sequence[Truth]) -> "Marks":
        told, horizon = told_by(result), int(result.attrs["horizon"])
        healthy = np.ones(result.sizes["time"], bool)
        for each in faults:
            healthy[each.start : each.stop] = False
        return cls(
            tuple(Verdict.of(each, told, faults) for each in faults),
            sum(each.is_false(faults, horizon) for each in told),
            int(healthy.sum()),
        )


def known_delay(verdict: Verdict) -> int | None:
    """A fault that is there from the first sample may have begun at any time before."""
    return verdict.delay if verdict.truth.start else None


def figures(marks: Sequence[Marks]) -> dict[str, Any]:
    """A row of `compare`, which documents it."""
    every = [verdict for each in marks for verdict in each.verdicts]
    verdicts, others = ([x for x in every if bool(x.outcome) == side] for side in (True, False))
    counts = {name: sum(each.outcome == name for each in verdicts) for name in OUTCOMES}
    kinds = [each.right_kind for each in verdicts if each.right_kind is not None]
    delays = [delay for each in verdicts if (delay := known_delay(each)) is not None]
    false, healthy = (
        sum(getattr(x, n) for x in marks) for n in ("false_episodes", "healthy_samples")
    )
    return {
        "faults": len(verdicts),
        **counts,
        "false_episodes": false,
        **_named("delay", median_interval(delays)),
        **_named("named_share", clopper_pearson(counts["named"], len(verdicts))),
        **_named("wrong_share", clopper_pearson(counts["wrong"], len(verdicts))),
        **_named("false_rate", garwood(false, healthy / _PER)),
        "false_beside_faults": sum(each.false_episodes for each in marks if each.verdicts),
        "healthy_samples": healthy,
        "right_kind": sum(kinds),
        "known_kind": len(kinds),
        "process_faults": len(others),
        "process_detected": sum(bool(each.told) for each in others),
    }


def _named(name: str, values: tuple[float, ...]) -> dict[str, float]:
    return dict(zip((name, f"{name}_low", f"{name}_high"), map(float, values), strict=True))


def clopper_pearson(count: int, total: int) -> tuple[float, ...]:
    """A share, and its exact binomial interval."""
    from scipy.stats import binomtest

    if not total:
        return (math.nan,) * 3
    return count / total, *binomtest(count, total).proportion_ci(1 - 2 * _TAIL)


def garwood(count: int, exposure: float) -> tuple[float, ...]:
    """A rate, and its exact Poisson interval."""
    from scipy.stats import gamma

    if not exposure:
        return (math.nan,) * 3
    low, high = gamma.ppf(_TAIL, count) if count else 0, gamma.ppf(1 - _TAIL, count + 1)
    return count / exposure, low / exposure, high / exposure


def median_interval(values: Sequence[int]) -> tuple[float, ...]:
    """The median, and its interval from order statistics. Fewer than six values give none."""
    from scipy.stats import binom

    ordered = sorted(values)
    rank = int(binom.ppf(_TAIL, len(ordered), 0.5)) if ordered else 0
    ends = (ordered[rank - 1], ordered[-rank]) if rank else (math.nan, math.nan)
    return float(np.median(ordered)) if ordered else math.nan, *ends


def mcnemar(one: Sequence[Marks], other: Sequence[Marks]) -> float:
    """The exact p-value for two methods naming the same faults equally often."""
    from scipy.stats import binomtest

    named = [
        [x.outcome == "named" for each in side for x in each.verdicts] for side in (one, other)
    ]
    differ = [first for first, second in zip(*named, strict=True) if first != second]
    return float(binomtest(sum(differ), len(differ)).pvalue) if differ else 1.0
