"""What a repair means in the user's units, and what stands out when none fits."""

import numpy as np

from fidiag._core.baseline.soft import FRAME
from fidiag._core.checks import Floats
from fidiag._core.episodes.episode import Blame
from fidiag._core.inquiry.repairs import Repair, Workshop

_MOST_SYMPTOMS = 3
# A symptom departs by this many healthy deviations, and by this share of the largest departure.
_LEAST_DEPARTURE, _LEAST_SHARE = 3.0, 0.15
# The start of an actuator, and of a sensor in a loop, where the best evidence counts 2.
_ACTUATOR_START, _HELD_START = 0.6, 0.3


def blame_for(repair: Repair, shop: Workshop, name: str, confidence: float, dt: float) -> Blame:
    baseline, channel = shop.baseline, repair.channel
    spread, is_input = baseline.spread[channel], channel < len(baseline.reactive)
    # The plant got the logged command plus an actuator's fault.
    unit = -spread if is_input else spread
    fault = repair.error[repair.onset :] * unit
    size = float(np.copysign(np.sqrt(np.mean(fault**2)), fault.sum()))
    amount = np.nan
    match repair.kind:
        case "drift":
            size, amount = float(np.median(fault)), repair.amount * unit / dt
        case "gain":
            amount = 1 - repair.amount if is_input else 1 / (1 - repair.amount)
        case "noise":
            size = amount = repair.amount * spread
        case "stuck" | "frozen":
            amount = baseline.centre[channel] + repair.amount * spread
    return Blame(
        name,
        confidence,
        size if size or repair.kind != "frozen" else np.nan,
        repair.kind,
        float(amount),
    )


def _departures(shop: Workshop, onset: int) -> tuple[Floats, Floats]:
    """Each channel's mean departure since the onset, and its root mean square, in deviations.

    It is the departure from the soft sensor, or from the healthy range if that is the plainer.
    """
    baseline, first = shop.baseline, onset // FRAME
    frames = shop.logged.reshape(-1, FRAME, shop.logged.shape[1]).mean(axis=1)[first:]
    outside = frames - np.clip(frames, *baseline.bounds)
    outside *= 2 * _LEAST_DEPARTURE / np.maximum(np.ptp(baseline.bounds, axis=0) / 4, 1e-9)
    sound = shop.found.slow_sound[first:]
    if baseline.ears is not None and sound.any():
        slow = (shop.found.slow / shop.found.doubt)[first:][sound] / baseline.ears.slow_size
        outside = outside[sound]
        outside = np.where((outside**2).sum(axis=0) > (slow**2).sum(axis=0), outside, slow)
    return outside.mean(axis=0), np.sqrt(np.mean(outside**2, axis=0))


def symptoms(
    shop: Workshop, repair: Repair | None, onset: int, names: list[str]
) -> tuple[tuple[str, str], ...]:
    """A blamed sensor comes first, since the others' soft sensors only echo it."""
    means, sizes = _departures(shop, onset)
    if shop.baseline.ears is None:
        sizes[:] = 0
    if repair is not None and repair.channel >= len(shop.baseline.reactive):
        error = repair.error[onset:]
        sizes[:] = 0
        sizes[repair.channel] = _LEAST_DEPARTURE
        steady = repair.kind != "noise" and error.any()
        means[repair.channel] = (
            _LEAST_DEPARTURE * error.mean() / np.sqrt(np.mean(error**2)) if steady else 0
        )
    least = min(max(_LEAST_DEPARTURE, _LEAST_SHARE * sizes.max()), sizes.max())
    ways = np.where(np.abs(means) < sizes / 2, "erratic", np.where(means > 0, "high", "low"))
    largest = np.argsort(-sizes)[:_MOST_SYMPTOMS]
    return tuple((names[at], str(ways[at])) for at in largest if sizes[at] >= least > 0)


def look_first(shop: Workshop, repairs: list[Repair], onset: int) -> dict[int, float]:
    """How much each channel deserves a look, when no repair restores health.

    A controller hides a fault of the sensor that it holds, and moves everything else instead. So
    that sensor inherits the effort of its command. A fault of a sensor outside the loops would
    have been undone by its repair, since its signature is exact, so the others get a start.
    """
    _, sizes = _departures(shop, onset)
    sizes = sizes / max(sizes.max(), 1e-9)
    for command, sensor in enumerate(shop.baseline.held):
        if sensor >= 0:
            sizes[sensor] = max(sizes[sensor], sizes[command] * (1.01 - sizes[sensor]))
    looped = np.isin(np.arange(len(sizes)), shop.baseline.held)
    start = np.where(
        np.arange(len(sizes)) < len(shop.baseline.held), _ACTUATOR_START, _HELD_START * looped
    )
    gains = np.maximum([shop.misfit - repair.misfit for repair in repairs], 0)
    shares = gains / max(gains.max(initial=0), 10)
    return {
        each.channel: share + (sizes + start)[each.channel] + 1e-9
        for each, share in zip(repairs, shares, strict=True)
    }
