"""How large the healthy residual is, and so where an alarm begins."""

from dataclasses import dataclass, replace

import numpy as np

from fidiag._core.checks import Floats

# An exact residual counts as zero below this share of the signals that it is computed from.
_PRECISION = 1e-9
# Subtracting explained from total energy is exact to about this share of it.
LEAST_SLACK = 1e-12
_MOST_SLACK = 0.05


def chi_squared_quantile(freedom: float, tail: float) -> float:
    from scipy.special import chdtri  # a third of a second, which diagnosis need not pay

    return float(chdtri(freedom, tail))


@dataclass(frozen=True)
class Calibration:
    """The statistic is ‖r‖² / `variance`. Healthy, it is about the number of residuals."""

    variance: float
    threshold: float
    #: What one more faulty channel must explain, to be believed.
    penalty: float
    #: How much wider the statistic scatters than χ² does.
    dispersion: float = 1.0
    #: The share of a fault's energy that its dictionary may miss, through errors in the kernel.
    slack: float = LEAST_SLACK
    #: For an exact kernel, the share of the signals that is added to the noise as rounding error.
    precision: float = 0.0

    @classmethod
    def white(cls, kernel: Floats, false_alarm_rate: float) -> "Calibration":
        """For a kernel whose healthy residual is known to be Gaussian with unit covariance."""
        threshold = chi_squared_quantile(len(kernel), false_alarm_rate)
        return cls(1.0, threshold, _penalty(kernel, 1.0))

    @classmethod
    def exact(cls, kernel: Floats, *, level: float = 0.0) -> "Calibration":
        """For a kernel without noise. `level` is the rounding error seen in a residual, if any."""
        variance = float(max((100 * level) ** 2, np.finfo(float).tiny))
        return cls(variance, float(len(kernel)), float(kernel.shape[1]), precision=_PRECISION)

    @classmethod
    def held_out(cls, scaled: Floats, energies: Floats, false_alarm_rate: float) -> "Calibration":
        """From the energies ‖r‖² of healthy windows that the kernel was not fitted on.

        A χ² law with matched mean and variance reaches rates too small to count; the counted
        quantile covers tails that are heavier than that. The larger one is the threshold.
        """
        residuals = len(scaled)
        variance = float(np.median(energies)) / chi_squared_quantile(residuals, 0.5)
        variance = max(variance, 1e-6 * float(energies.mean()) / residuals, np.finfo(float).tiny)
        statistic = energies / variance
        mean, scatter = statistic.mean(), max(statistic.var(), 1e-12)
        freedom = 2 * mean**2 / scatter
        matched = mean / freedom * chi_squared_quantile(freedom, false_alarm_rate)
        threshold = max(matched, np.quantile(statistic, 1 - false_alarm_rate))

        low, high = np.quantile(statistic, [0.159, 0.841])
        dispersion = max((high - low) / 2 / np.sqrt(2 * residuals), 1.0)
        # A fault as large as its channel's spread may double the error of the model.
        gains = np.mean(np.sum(scaled**2, axis=0), axis=0) * scaled.shape[1]
        slack = variance * residuals / np.median(gains[gains > 0])
        return cls(
            float(variance),
            float(threshold),
            _penalty(scaled, float(dispersion)),
            float(dispersion),
            float(np.clip(slack, LEAST_SLACK, _MOST_SLACK)),
        )

    def allowing(self, scatter: float) -> "Calibration":
        """For signatures of which this share changes with the operating point."""
        return replace(self, slack=max(self.slack, min(scatter, _MOST_SLACK)))


def _penalty(kernel: Floats, dispersion: float) -> float:
    """What the luckiest healthy channel explains by chance, once in a thousand windows."""
    _, horizon, channels = kernel.shape
    return dispersion * chi_squared_quantile(horizon, 1e-3 / channels)
