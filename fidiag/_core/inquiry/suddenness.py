"""Tell a sensor's fault from an actuator's, by whether it is too sudden to have passed a lag."""

import numpy as np

from fidiag._core.checks import Flags, Floats
from fidiag._core.inquiry.repairs import Repair, Workshop

# Noise is white if its variance over 4 to 16 samples is under this many times that over 2.
# Fewer samples than these cannot tell.
_WHITE, _LEAST_SAMPLES = 1.8, 256
# A jump is this many healthy errors of the predictor. Over the samples beside it, the reading goes
# the same way by less than this share of it.
_LEAST_JUMP, _BESIDE, _MOST_CREEP = 6.0, 3, 0.3
# A sensor lags an input if it passes slow moves with this many times the power of fast ones.
_LAGGING = 2.5
# Of a spectrum of this length, less its mean: periods of 8 samples or more, and of 2 to 4.
_SPECTRUM, _SLOW, _FAST = 256, slice(32), slice(63, None)


def cleared_inputs(shop: Workshop, repair: Repair) -> Flags:
    """For each input, whether the fault that a sensor shows is too sudden to be its actuator's."""
    inputs = len(shop.baseline.reactive)
    sensor = repair.channel - inputs
    if sensor >= 0 and (
        (repair.kind == "noise" and _is_white(shop, repair))
        or (repair.kind in ("bias", "gain") and _jumped(shop, repair, sensor))
    ):
        return _lagged(shop, sensor)
    return np.zeros(inputs, bool)


def _jumped(shop: Workshop, repair: Repair, sensor: int) -> bool:
    """Whether the reading took its whole error in one sample, near the repair's onset."""
    reach = 1 + 2 * _BESIDE
    around = slice(max(repair.onset - reach, 0), repair.onset + reach)
    # A hole is filled with the last reading, so its end looks like a jump.
    if shop.found.fast_sound[around].sum() < 2 * reach:
        return False
    reading = shop.logged[around, repair.channel] * np.sign(repair.error[repair.onset])
    at = int(np.diff(reading[_BESIDE:-_BESIDE]).argmax())
    before, after = np.split(reading[at : at + reach + 1], 2)
    jump = after[0] - before[-1]
    creep = max(before[-1] - before[:-1].mean(), after[1:].mean() - after[0])
    usual = np.sqrt(shop.baseline.fast_scales[0, 0, sensor, sensor])
    return bool(jump > _LEAST_JUMP * usual and creep < _MOST_CREEP * jump)


def _is_white(shop: Workshop, repair: Repair) -> bool:
    """Whether the same white noise on the sensor gives the errors their excess at every scale."""
    if shop.found.fast_sound[repair.onset :].sum() < _LEAST_SAMPLES:
        return False
    scales = shop.fast
    (squares,), (gains,) = scales.along_noise(shop.fast_parts, [repair.channel])
    added = gains[scales.basis.level] * scales.share(np.array([repair.onset])).T
    excess = np.vecdot(squares - 1, added)
    variances: Floats = scales.levels @ excess / (scales.levels @ np.vecdot(added, added) + 1e-300)
    return bool(variances[1:4].mean() < _WHITE * variances[0])


def _lagged(shop: Workshop, sensor: int) -> Flags:
    """For each input. The predictor's errors are A·y + B·u, so the plant is −A⁻¹·B."""
    weights, inputs = shop.baseline.reader.predictor.weights, len(shop.baseline.reactive)
    spectrum = np.fft.rfft(weights[::-1], _SPECTRUM, axis=0).mT[1:]
    power = np.abs(np.linalg.solve(spectrum[..., inputs:], spectrum[..., :inputs])[:, sensor]) ** 2
    return np.asarray(power[_SLOW].mean(axis=0) > _LAGGING * power[_FAST].mean(axis=0))
