"""The numerical example of the paper that fidiag implements.

Sheikhi, Gleizer, Mohajerin Esfahani and Keviczky, "Data-Driven Fault Isolation in Linear
Time-Invariant Systems: A Subspace Classification Approach", doi:10.1109/LCSYS.2025.3581854.
The matrices, the fault of Scenario 1 and the accuracy are theirs. The paper does not give the
faults of Scenario 2, so their schedule here is fidiag's.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from fidiag._api.faults import Fault
from fidiag._api.simulation import simulate
from fidiag._core.checks import Floats, frozen, positive_number
from fidiag._core.data.faults import WAVEFORMS, generator_from

__all__ = [
    "INNOVATION_COVARIANCE",
    "NOISE_GAIN",
    "PUBLISHED_ACCURACY",
    "SCENARIO1_HORIZON",
    "SCENARIO2_HORIZON",
    "printed_plant",
    "repaired_plant",
    "scenario1",
    "scenario2",
    "scenario2_faults",
]

PUBLISHED_ACCURACY = 0.9128
SCENARIO1_HORIZON = 5
SCENARIO2_HORIZON = 15
INNOVATION_COVARIANCE = frozen([[5.25, 4.73, 3.96], [4.73, 4.87, 3.68], [3.96, 3.68, 3.59]])
NOISE_GAIN = frozen(
    [
        [0.1760, 0.6259, 0.0686],
        [-0.0815, 0.4654, -0.2711],
        [-0.288, 0.2886, -0.1961],
        [-0.3268, 0.1314, 0.3146],
    ]
)

_A = frozen([[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [-0.136, 0.956, -2.406, 2.580]])
_B = frozen([[2.520], [3.147], [2.945], [2.458]])
_C = frozen([[1, 0, 0, 0], [-0.027, 0.083, -0.038, -0.030], [0.194, -0.868, 1.234, -0.566]])
_SHARED_ZERO = 0.95
_TRAINING_SAMPLES = 1000
_SNR = 25.0
_HEALTHY_SAMPLES, _FAULTY_SAMPLES = 40, 200


def printed_plant() -> Any:
    """The plant as printed, a `control.StateSpace` from u1 to y1, y2 and y3."""
    return _plant(_C)


def repaired_plant() -> Any:
    """The plant with the zero at 0.95 that y1 and y3 share, which printing had rounded away.

    With x = (0.95·I − A)⁻¹·B, each of those rows of C becomes Cj − (Cj·x + 1)·xᵀ/‖x‖².
    """
    x = np.linalg.solve(_SHARED_ZERO * np.eye(4) - _A, _B[:, 0])
    c = _C.copy()
    c[[0, 2]] -= np.outer(c[[0, 2]] @ x + 1, x) / (x @ x)
    return _plant(c)


def _plant(c: Floats) -> Any:
    import control

    return control.ss(
        _A.copy(),
        _B.copy(),
        c.copy(),
        np.ones((3, 1)),
        True,
        inputs="u1",
        outputs=["y1", "y2", "y3"],
    )


def scenario1() -> xr.Dataset:
    """200 noise-free samples of the repaired plant, with a fault of u1 from sample 10 on.

    From sample 70 to 130 the fault decays as 0.95ᵏ, and then looks exactly like one of y2.
    """
    k = np.arange(10, 200)
    signal = np.select(
        [k < 70, k <= 130], [np.sin(0.2 * np.pi * k), _SHARED_ZERO ** (k - 70)], -0.5
    )
    fault = Fault("u1", signal=signal, start=10)
    return simulate(repaired_plant(), 200, u=[1, 2, 1.5], hold=67, faults=fault)


def scenario2(
    seed: int | np.random.Generator | None = 0,
    *,
    plant: Any = None,
    size: float = 1.0,
    noise: Any = None,
    noise_gain: Any = None,
) -> tuple[xr.Dataset, xr.Dataset]:
    """One run of Scenario 2: 1,000 healthy samples, and a test record with each channel's fault.

    The input is a PRBS whose amplitude puts the summed variance of the noise-free outputs 25 dB
    above that of the noise in them. The faults are `size` times that amplitude.

    `plant` replaces the printed plant by another discrete one. `noise` and `noise_gain` are those
    of `simulate`: the paper's for the printed plant, and unit sensor noise for another.

    Parameters
    ----------
    seed
        Draws the input, the noise and the faults.
    """
    size = positive_number(size, "size")
    if plant is None:
        plant = printed_plant()
        noise = INNOVATION_COVARIANCE if noise is None else noise
        noise_gain = NOISE_GAIN if noise_gain is None else noise_gain
    noisy = {"noise": 1.0 if noise is None else noise, "noise_gain": noise_gain}
    rng = generator_from(seed)
    training = int(rng.integers(2**63))

    def train(**settings: Any) -> xr.Dataset:
        return simulate(plant, _TRAINING_SAMPLES, seed=training, **settings)

    signal, disturbance = (
        run["y"].values.var(axis=0).sum() for run in (train(), train(amplitude=0, **noisy))
    )
    amplitude = float(np.sqrt(10 ** (_SNR / 10) * disturbance / signal))
    healthy = train(amplitude=amplitude, **noisy)
    faults = scenario2_faults(healthy["channel"].values.tolist(), size * amplitude, rng)
    test = simulate(plant, faults[-1].stop, amplitude=amplitude, faults=faults, seed=rng, **noisy)
    return healthy, test


def scenario2_faults(
    channels: Sequence[str], size: float, seed: int | np.random.Generator | None = 0
) -> list[Fault]:
    """Each channel once, in random order: 40 healthy samples, then 200 with a fault.

    The fault is a bias, a sine, a ramp or noise, of either sign.

    Parameters
    ----------
    channels
        Their names.
    size
        Of each fault, as in `Fault`.
    seed
        Draws the order, the kinds and the signs.
    """
    rng = generator_from(seed)
    turn = _HEALTHY_SAMPLES + _FAULTY_SAMPLES
    return [
        Fault(
            channels[channel],
            str(rng.choice(WAVEFORMS)),
            size * float(rng.choice([-1, 1])),
            start=index * turn + _HEALTHY_SAMPLES,
            stop=(index + 1) * turn,
        )
        for index, channel in enumerate(rng.permutation(len(channels)))
    ]
