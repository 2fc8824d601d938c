"""Labelled data from a python-control system."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from fidiag._api.fault_labels import listed, recorded
from fidiag._api.faults import Fault, schedule
from fidiag._api.injection import labelled
from fidiag._core.checks import Floats
from fidiag._core.data.dataset import dataset
from fidiag._core.data.faults import generator_from
from fidiag._core.data.holding import with_fault
from fidiag._core.data.layout import Layout
from fidiag._errors import FidiagError

if TYPE_CHECKING:
    from fidiag._control.loop import Drive, Loop


def simulate(
    plant: Any,
    samples: int | None = None,
    *,
    u: Any = "prbs",
    amplitude: Any = 1.0,
    hold: int = 1,
    dt: float | None = None,
    noise: Any = None,
    noise_gain: Any = None,
    snr: float | None = None,
    initial_state: Any = None,
    records: int | None = None,
    controller: Any = None,
    reference: Any = None,
    params: Mapping[str, Any] | None = None,
    disturbances: Mapping[str, Any] | str | Sequence[str] = (),
    faults: Fault | Iterable[Fault] = (),
    seed: int | np.random.Generator | None = None,
) -> xr.Dataset:
    """Simulate a plant in innovation form, and log it as a dataset with its faults labelled.

        x[k+1] = A·x[k] + B·(u[k] + actuator fault) + K·e[k]
        y[k]   = C·x[k] + D·(u[k] + actuator fault) + e[k] + sensor fault

    Parameters
    ----------
    plant
        A StateSpace, TransferFunction, nonlinear system or interconnection. Its labels are kept.
    samples
        The length of each record: 1,000, or that of a given `u`.
    u
        "prbs" (±1 at random), "white" (Gaussian), "step" (the inputs go from 0 to 1 in turn), a
        constant, an array of time × input, or a list of arrays, one a record. With a controller
        it is the dither, which is added to the controller's command.
    amplitude
        Multiplies `u`: one number, or one for each input.
    hold
        For how many samples each value of `u` is kept.
    dt
        The sample time in seconds, which a continuous plant needs. Inputs are held in between.
    noise
        Σe, the covariance of e: a variance, one for each output, or a matrix.
    noise_gain
        K, state × output, of the sampled plant. Without it e is sensor noise.
    snr
        Scale the noise so that the summed variance of the noise-free, healthy outputs lies this
        many dB above that of the noise in them. Without `noise`, every output gets this ratio.
    initial_state
        A state, one for each record, or "random" (Gaussian). By default zero.
    records
        How many separate runs to make.
    controller
        A system from `reference` minus the measured outputs to the commands. It is wired by name
        if its signals are named after the plant's, or else in order. Faults act inside the loop.
    reference
        The outputs' set points: one number, one for each output, or time × output.
    params
        Values in place of some of a nonlinear plant's own parameters.
    disturbances
        Inputs of the plant that are not logged, and that `u` leaves out. By name, each is a
        constant, a value for each sample, or a pattern as for `u`. A name alone is "white".
    faults
        The faults, each with its start and stop. One that names a parameter of a nonlinear plant
        changes that, and is labelled under its name after the channels.
    seed
        Makes the run repeatable. With one seed, inputs and noise are the same whatever the faults.

    Returns
    -------
    A dataset of the commands `u` and the measurements `y`, with `fault(time, channel)`, true while
    a fault is scheduled, and `fault_signal(time, channel)`, the additive fault that it amounts to.

    Examples
    --------
    >>> import control, fidiag
    >>> lag = control.tf(0.5, [1, -0.5], dt=1)
    >>> fidiag.simulate(lag, 4, u=1)["y"].values.ravel().round(3).tolist()
    [0.0, 0.5, 0.75, 0.875]
    """
    from fidiag._control import excitation, hidden
    from fidiag._control.loop import Drive, Loop
    from fidiag._control.sampled import Sampled
    from fidiag._control.systems import require_own_states

    unlogged, faults = hidden.disturbances_by_name(disturbances), listed(faults)
    system = Sampled(plant, dt, params=params, disturbances=tuple(unlogged))
    layout = Layout(system.inputs, system.outputs, system.dt)
    inputs, outputs = len(layout.inputs), len(layout.outputs)
    if noise_gain is not None or not (initial_state is None or np.isscalar(initial_state)):
        require_own_states(plant, "noise_gain or initial_state")
    if noise_gain is not None and noise is None and snr is None:
        raise FidiagError("noise_gain has no noise to act on. Give noise= or snr= too.")
    if reference is not None and controller is None:
        raise FidiagError("reference is a controller's set point. Give controller= too.")
    loop = Loop(
        system,
        None if controller is None else Sampled(controller, system.dt, "controller"),
        excitation.noise_gain_matrix(noise_gain, system.states, outputs),
    )
    input_rng, noise_rng, state_rng, fault_rng = generator_from(seed).spawn(4)
    commands = excitation.input_records(
        u, inputs, samples=samples, records=records, amplitude=amplitude, hold=hold, rng=input_rng
    )
    lengths = [len(part) for part in commands]
    healthy = hidden.faulty_parameters(system, faults)
    names, count = (*layout.channels, *healthy), len(layout.channels)
    plan = schedule(faults, names, lengths, fault_rng, inputs=inputs)
    unseen, changes = hidden.hidden_records(unlogged, healthy, plan[:, count:], lengths, input_rng)
    initial = excitation.initial_states(initial_state, system.states, len(lengths), state_rng)
    factor = excitation.noise_factor(0 if noise is None else noise, outputs)
    set_point = 0 if reference is None else reference
    drives = [
        Drive(
            part,
            excitation.over_time(set_point, len(part), outputs, "reference"),
            noise_rng.standard_normal((len(part), outputs)),
            state,
            plan[stop - len(part) : stop, :count],
            own,
        )
        for part, state, stop, own in zip(
            commands, initial, accumulate(lengths), unseen, strict=True
        )
    ]
    if snr is not None:
        factor = _factor_for_snr(loop, drives, None if noise is None else factor, snr)
    runs = [loop.run(replace(drive, noise=drive.noise @ factor.T)) for drive in drives]
    data = dataset(
        [values[:, :inputs] for values, _ in runs],
        [with_fault(*run, x.faults)[:, inputs:] for run, x in zip(runs, drives, strict=True)],
        dt=layout.dt,
        inputs=layout.inputs,
        outputs=layout.outputs,
    )
    errors = np.hstack([np.concatenate([run[1] for run in runs]), changes])
    return recorded(labelled(data, names, plan.active, errors), faults)


def _factor_for_snr(
    loop: "Loop", drives: "list[Drive]", shape: Floats | None, snr: object
) -> Floats:
    """Scale the noise's factor by what it does to the outputs of these very runs, faults aside."""
    if isinstance(snr, bool) or not isinstance(snr, Real) or not abs(float(snr)) < 1000:
        raise FidiagError(f"snr must be a number of decibels, not {snr!r}.")
    count = drives[0].noise.shape[1]
    drives = [replace(drive, hidden=drive.hidden._replace(params={})) for drive in drives]

    def outputs(factor: Floats) -> Floats:
        runs = (
            loop.run(replace(drive, noise=drive.noise @ factor.T, faults=drive.faults.cleared()))
            for drive in drives
        )
        return np.concatenate([values[:, -count:] for values, _ in runs])

    clean = outputs(np.zeros((count, count)))
    spread = clean.std(axis=0)
    factor = np.diag(spread) if shape is None else shape
    if not spread.any() or not factor.any():
        raise FidiagError(
            "snr needs outputs that move, and noise that is not zero. Give noise= alone."
        )
    wanted = math.hypot(*spread) * 10 ** (-float(snr) / 20)
    # A first guess of the right size keeps a nonlinear plant near the same trajectory.
    factor = factor * wanted / np.linalg.norm(factor)
    return factor * wanted / math.hypot(*(outputs(factor) - clean).std(axis=0))
