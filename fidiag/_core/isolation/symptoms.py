"""Which signals stand out, and where to look when no hypothesis fits."""

from collections.abc import Sequence

import numpy as np

from fidiag._core.checks import Floats
from fidiag._core.data.frames import FRAME, frame_means
from fidiag._core.isolation.hypothesis import Hypothesis
from fidiag._core.isolation.stretch import Stretch

_MOST_SYMPTOMS = 3
# A symptom departs by this many healthy deviations, and by this share of the largest departure.
_LEAST_DEPARTURE, _LEAST_SHARE = 3.0, 0.15
# The prior merit of an actuator, and of a controlled variable, where the best evidence counts 2.
_ACTUATOR_MERIT, _CONTROLLED_MERIT = 0.6, 0.3


def _departures(stretch: Stretch, onset: int) -> tuple[Floats, Floats]:
    """Each channel's mean departure since the onset, and its root mean square, in deviations.

    It is the departure from what the others say, or from the healthy range if that is the plainer.
    """
    bank, first = stretch.setup.bank, onset // FRAME
    found = np.zeros((len(stretch) // FRAME - first, stretch.logged.shape[1]))
    if bank.learnt and not bank.physical and not stretch.baseline:
        quarter = np.maximum(np.ptp(bank.range, axis=0) / 4, 1e-9)
        found[:, bank.used] = (
            bank.beyond(stretch.logged)[first:] * 2 * _LEAST_DEPARTURE / quarter
        )[:, bank.used]
    if (own := stretch.stand_in) is not None:
        rows, each = (
            own.rows._replace(values=own.rows.values - own.offset),
            FRAME // own.stream.stride,
        )
        errors = frame_means(rows.standardised, each)[first:] * own.noise.whiteners[1, 0].diagonal()
        outside = found[:, own.stream.channels]
        plainer = (outside**2).sum(axis=0) > (errors**2).sum(axis=0)
        found[:, own.stream.channels] = np.where(plainer, outside, errors)
    return found.mean(axis=0), np.sqrt(np.mean(found**2, axis=0))


def symptoms(
    stretch: Stretch, faults: Sequence[Hypothesis], onset: int
) -> tuple[tuple[str, str], ...]:
    """Blamed sensors stand alone, since the others' rows only echo them."""
    means, sizes = _departures(stretch, onset)
    sensors = [x for x in faults if stretch.setup.bank.inputs <= x.channel < len(sizes)]
    sizes *= not sensors
    for fault in sensors:
        error = np.zeros(1) if fault.error is None else fault.error[fault.onset :]
        steady = error.any() and not fault.white
        sizes[fault.channel] = _LEAST_DEPARTURE
        means[fault.channel] = (
            _LEAST_DEPARTURE * error.mean() / np.sqrt(np.mean(error**2)) if steady else 0
        )
    least = min(max(_LEAST_DEPARTURE, _LEAST_SHARE * sizes.max()), sizes.max())
    ways = np.where(np.abs(means) < sizes / 2, "erratic", np.where(means > 0, "high", "low"))
    largest, names = (
        np.argsort(-sizes, kind="stable")[:_MOST_SYMPTOMS],
        stretch.setup.model.channels,
    )
    return tuple((names[at], str(ways[at])) for at in largest if sizes[at] >= least > 0)


def merits(stretch: Stretch, hypotheses: Sequence[Hypothesis], onset: int) -> dict[str, float]:
    """How much each channel deserves a look, when no hypothesis restores health.

    A controller hides a fault of the sensor that it holds, and moves everything else instead. So
    that sensor inherits the effort of its command. A fault of a sensor outside the loops would
    have been undone, since its signature is exact, so the others get a start.
    """
    names, controlled = stretch.setup.model.channels, stretch.setup.bank.loops.controlled
    _, sizes = _departures(stretch, onset)
    sizes = np.pad(sizes / max(sizes.max(), 1e-9), (0, len(names) - len(sizes)))
    for command, sensor in enumerate(controlled):
        if sensor >= 0:
            sizes[sensor] = max(sizes[sensor], sizes[command] * (1.01 - sizes[sensor]))
    sizes[np.unique(controlled[controlled >= 0])] += _CONTROLLED_MERIT
    sizes[: len(controlled)] += _ACTUATOR_MERIT
    sizes[len(stretch.setup.model.scale) :] += _ACTUATOR_MERIT
    gains = np.maximum([stretch.cost - each.cost for each in hypotheses], 0)
    shares = gains / max(gains.max(initial=0), 10)
    pairs = zip(hypotheses, shares, strict=True)
    return {names[x.channel]: float(share + sizes[x.channel]) + 1e-9 for x, share in pairs}
