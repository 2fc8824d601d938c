import json
import warnings
from itertools import combinations

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import null_space, subspace_angles

import fidiag
from benchmarks.protocols import random_plant, weak_fault_plant
from fidiag import Fault, FidiagError, FidiagWarning, paper

SEEDS = st.integers(0, 10_000)


@pytest.fixture(scope="module")
def published(shared_data):
    return {entry["name"]: entry for entry in json.loads((shared_data / "plants.json").read_text())}


def quietly(plant, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FidiagWarning)
        return fidiag.from_plant(plant, **settings)


def in_other_units(plant, rng):
    x, u, y = (
        rng.permutation(np.logspace(-6, 6, count))
        for count in (plant.nstates, plant.ninputs, plant.noutputs)
    )
    a, b, c = plant.A * x / x[:, None], plant.B * u / x[:, None], plant.C * x / y[:, None]
    return control.ss(a, b, c, plant.D * u / y[:, None], plant.dt)


def dictionaries(model):
    found = model._model.dictionaries
    return found.matrices * found.scale[:, None, None]


def rank(matrix, largest):
    values = np.linalg.svdvals(matrix) / largest
    assert not ((values > 1e-10) & (values < 1e-7)).any(), "no clear gap"
    return (values > 1e-8).sum()


def dimensions(model):
    found = dictionaries(model)
    largest = np.linalg.norm(found, 2, axis=(1, 2)).max()
    joint = np.array([[rank(np.hstack([a, b]), largest) for a in found] for b in found])
    return np.diag(joint) + np.diag(joint)[:, None] - joint


def blamed(result, name):
    return result.faulty.sel(channel=name).values


@pytest.mark.parametrize("index", range(11))
def test_published_plants_have_their_exact_dimensions_in_any_units(published, index):
    entry, rng = list(published.values())[index], np.random.default_rng(index)
    plant = control.ss(*(entry[key] for key in "ABCD")).sample(entry["dt"], "bilinear")
    turned = control.similarity_transform(plant, np.linalg.qr(rng.normal(size=plant.A.shape))[0])
    for system in (plant, in_other_units(plant, rng), in_other_units(turned, rng)):
        model = quietly(system, horizon=entry["exact"]["horizon"])
        assert dimensions(model).tolist() == entry["exact"]["dimension"]
        assert model.order == entry["exact"]["order"]


@pytest.mark.parametrize("name", ["yuan1997", "boeing747", "xiong_saif_ex1", "varga_ex5_4"])
def test_published_fault_signatures_are_exactly_ours(published, name):
    """A signature lists the faults that a residual still sees once it is blind to some others."""
    entry = published[name]
    b, d = (
        np.hstack([entry[key] for key in keys if key in entry])
        for keys in (("Bf", "Bd"), ("Df", "Dd"))
    )
    plant = control.ss(entry["A"], b, entry["C"], d).sample(entry["dt"], "bilinear")
    count = len(entry["Bf"][0])
    faults, disturbances = plant.input_labels[:count], plant.input_labels[count:]
    model = quietly(plant, horizon=12, process_faults=faults, disturbances=disturbances)
    found, signatures = dictionaries(model)[-count:], set()
    for size in range(plant.noutputs):
        for ignored in combinations(found, size):
            blind = null_space(np.hstack([0 * found[0], *ignored]).T, 1e-10).T
            seen = [np.linalg.norm(blind @ one) > 1e-8 * np.linalg.norm(one) for one in found]
            if any(seen):
                signatures.add("".join(str(int(flag)) for flag in seen))
    assert signatures == set(entry["published"]["weak_specs"])


def test_rounding_in_a_path_that_cancels_is_not_scaled_up_into_a_gain():
    # The disturbance stops after one step and never reaches the second sensor.
    plant = control.ss([[0, 0, 0], [0, 0.5, 0], [0, 1, 0.2]], np.eye(3, 2), np.eye(3), 0, True)
    settings = {"disturbances": "u[0]", "horizon": 5}
    expected = dimensions(quietly(plant, **settings))
    assert np.diag(expected).tolist() == [4, 0, 5, 4]  # a delay; disturbed; seen; its own mode
    for basis in np.linalg.qr(np.random.default_rng(0).normal(size=(5, 3, 3)))[0]:
        turned = control.similarity_transform(plant, basis)
        np.testing.assert_array_equal(dimensions(quietly(turned, **settings)), expected)


@given(SEEDS)
def test_the_kernel_spans_the_textbook_parity_space(seed):
    plant, horizon = random_plant(seed, 4, 2, 3, feedthrough=seed % 2), 5
    powers = [plant.C @ np.linalg.matrix_power(plant.A, k) for k in range(horizon)]
    markov = [plant.D, *(power @ plant.B for power in powers[:-1])]
    toeplitz = sum(np.kron(np.eye(horizon, k=-k), block) for k, block in enumerate(markov))
    parity = null_space(np.vstack(powers).T).T
    kernel = fidiag.from_plant(plant, horizon=horizon).kernel.values
    ours = np.hstack([part.reshape(len(kernel), -1) for part in np.split(kernel, [2], axis=2)])
    assert len(ours) == len(parity)
    assert subspace_angles(ours.T, np.hstack([-parity @ toeplitz, parity]).T).max() < 1e-9


CHAIN = control.ss(np.eye(4, k=1), np.eye(4)[:, 3:], [[1, 0, 0, 0], [0, 0, 1, 0], [1, 1, 0, 1]], 0)
HIDDEN = control.append(random_plant(0, 3, 1, 3), control.ss(0.7, 1, 1, 0, True))[:3, :1]
MIMO = control.tf([[[1]], [[1, 2]], [[3]]], [[[1, 1, 0]], [[1, 4, 3]], [[2, 1]]])


@pytest.mark.parametrize(
    ("plant", "dt", "horizon", "order"),
    [
        (random_plant(0, radius=1.5), None, 12, 5),
        (in_other_units(random_plant(1), np.random.default_rng(0)), None, None, 5),
        (CHAIN, 0.05, None, 4),
        (HIDDEN, None, None, 3),
        (MIMO, 0.5, None, 4),
        (control.ss([], [], [], [[1], [2], [3]]), None, None, 0),
    ],
    ids=["unstable", "units", "integrators", "not minimal", "transfer matrix", "static"],
)
def test_awkward_plants_are_diagnosed_exactly(plant, dt, horizon, order):
    model = fidiag.from_plant(plant, dt=dt, horizon=horizon)
    assert model.order == order
    scale = dict(zip(model.channels, model._model.scale, strict=True))
    amplitude = [scale[name] for name in model.inputs]
    for name in model.channels:
        fault = Fault(name, "noise", 100 * scale[name], start=15)
        data = fidiag.simulate(plant, 24, dt=dt, amplitude=amplitude, faults=fault, seed=0)
        result = model.diagnose(data)
        assert not result.alarm[:15].any()
        assert blamed(result, name)[19:].all()


def test_neither_fast_sampling_nor_a_long_unstable_window_loses_a_state():
    base = random_plant(2, 8, 1, 2)
    fast = fidiag.from_plant(control.ss(base.A, base.B, base.C, 0), dt=1e-4, horizon=12)
    assert (fast.order, len(fast.kernel)) == (8, 2 * 12 - 8)
    plant = random_plant(3, 4, 1, 3, radius=3)
    long = fidiag.from_plant(plant, horizon=60)
    assert len(long.kernel) == 3 * 60 - 4
    for z in np.exp(1j * np.array([0, 0.3, 2])):
        window = np.outer(z ** np.arange(60), [1, *plant(z).ravel()])
        terms = np.tensordot(np.abs(long.kernel.values), np.abs(window))
        assert np.abs(np.tensordot(long.kernel.values, window)).max() < 1e-12 * terms.max()


@given(SEEDS)
def test_a_disturbance_raises_no_alarm_and_faults_are_still_isolated(seed):
    plant = random_plant(seed, 4, 2, 4, feedthrough=seed % 2)
    model = fidiag.from_plant(plant, disturbances="u1", horizon=8)
    fault = Fault("u2", "noise", start=30)
    data = fidiag.simulate(plant, 50, u="white", amplitude=[100, 1], faults=fault, seed=seed)
    result = model.diagnose(data)
    assert model.inputs == ("u2",)
    assert not result.alarm[:30].any()
    assert blamed(result, "u2")[38:].all()


@pytest.mark.parametrize("evidence", ["exact", "noise", "healthy"])
def test_a_process_fault_is_named_and_sized(evidence):
    base = random_plant(4, feedthrough=True)
    full = control.ss(base.A - np.eye(5), base.B, base.C, base.D, inputs=["pump", "leak"])
    run = {"dt": 0.5, "amplitude": [1, 0], "noise": None if evidence == "exact" else 1e-4}
    settings = {
        "exact": {},
        "noise": {"noise": 1e-4},
        "healthy": {"healthy": fidiag.simulate(full, 2000, seed=0, **run)},
    }[evidence]
    data = fidiag.simulate(full, 80, faults=Fault("leak", size=-2, start=30), seed=1, **run)
    by_matrices = {"leak": (full.B[:, 1], full.D[:, 1])}
    for plant, faults in ((full, "leak"), (full[:, "pump"], by_matrices)):
        model = fidiag.from_plant(plant, dt=0.5, process_faults=faults, **settings)
        assert blamed(model.diagnose(data), "leak")[42:].all()
        np.testing.assert_allclose(model.estimate(data).sel(channel="leak")[45:70], -2, atol=0.1)


def test_a_nominal_diagnoser_survives_storage(tmp_path):
    model = fidiag.from_plant(random_plant(0), process_faults="u1")
    fidiag.save(model, tmp_path / "model.zarr")
    data = fidiag.simulate(random_plant(0), 30, amplitude=[0, 1], faults=Fault("u1"), seed=0)
    assert fidiag.load(tmp_path / "model.zarr").diagnose(data).identical(model.diagnose(data))


def test_a_trusted_input_is_never_blamed():
    plant = random_plant(0)
    data = fidiag.simulate(plant, 30, faults=Fault("u1"), seed=0)
    result = fidiag.from_plant(plant, trusted="u1").diagnose(data)
    assert result.unexplained[10:].all()
    assert not result.suspect.sel(channel="u1").any()


def test_known_noise_gives_a_white_residual_and_the_rate_asked_for():
    plant, noise = weak_fault_plant(0)
    model = fidiag.from_plant(plant, false_alarm_rate=0.02, **noise)
    data = fidiag.simulate(plant, 30_000, seed=0, **noise)
    residuals = model.residuals(data).dropna("time").values
    np.testing.assert_allclose(np.cov(residuals.T), np.eye(residuals.shape[1]), atol=0.06)
    assert 0.012 < model.diagnose(data).alarm.mean() < 0.028


def test_healthy_data_at_rest_give_the_noise_and_the_operating_point():
    plant, noise = weak_fault_plant(1)

    def log(samples, **settings):
        data = fidiag.simulate(plant, samples, dt=2, **noise, **settings)
        return data.assign(y=data.y + np.array([100, -50, 0, 7]))

    model = fidiag.from_plant(plant, healthy=log(5000, u=3, seed=0), false_alarm_rate=0.02)
    fault = Fault("u2", "sine", 5, start=5000)
    result = model.diagnose(log(5200, amplitude=20, faults=fault, seed=1))
    assert (model.dt, model.notes) == (2, ())
    assert 0.005 < result.alarm[:5000].mean() < 0.05
    assert blamed(result, "u2")[5010:].mean() > 0.95
    assert not result.suspect.sel(channel="u1")[5010:].all()


def test_a_given_operating_point_is_taken_off():
    plant = random_plant(0)
    data = fidiag.simulate(plant, 50, amplitude=1e-3, seed=0)
    data["y"] = data.y + np.array([0, 1e7, 0, 0])
    assert fidiag.from_plant(plant).diagnose(data).alarm.any()
    assert not fidiag.from_plant(plant, operating_point={"y2": 1e7}).diagnose(data).alarm.any()


def test_healthy_data_of_another_plant_are_noticed():
    plant = random_plant(0)
    healthy = fidiag.simulate(plant, 2000, noise=0.01, seed=0)
    assert fidiag.from_plant(plant, healthy=healthy).notes == ()
    with pytest.warns(FidiagWarning, match="do not follow the plant"):
        fidiag.from_plant(plant, healthy=healthy.assign(u=healthy.u * [1, -1]))


@pytest.mark.parametrize(
    ("plant", "settings", "message"),
    [
        (random_plant(0, 3, 1, 1), {}, "one output"),
        (random_plant(0, 3, 2, 2), {"disturbances": "u1"}, "one relation"),
        (random_plant(0, 6, 1, 2), {"horizon": 5}, "at least 7"),
        (random_plant(0), {"process_faults": {"leak": (0, 0)}}, "'leak' never shows"),
    ],
)
def test_limits_are_warned_about(plant, settings, message):
    with pytest.warns(FidiagWarning, match=message):
        assert fidiag.from_plant(plant, **settings).notes


@pytest.mark.parametrize(
    ("plant", "settings", "message"),
    [
        (paper.printed_plant(), {"horizon": 2}, "4 state.*at least 3"),
        (random_plant(0), {"horizon": 10**6}, "limit"),
        (random_plant(0), {"horizon": 2.5}, "whole number"),
        (random_plant(0, 3, 2, 2), {"disturbances": ["u1", "u2"]}, "no residual is left"),
        (random_plant(0), {"disturbances": "u11"}, "Did you mean 'u1'"),
        (random_plant(0), {"disturbances": "u1", "trusted": "u1"}, "no input 'u1'"),
        (random_plant(0), {"disturbances": "u1", "process_faults": "u1"}, "Duplicate"),
        (random_plant(0), {"process_faults": {"u1": (0, 0)}}, "Duplicate"),
        (random_plant(0), {"process_faults": {"leak": ([1, 2], 0)}}, "5 number"),
        (random_plant(0), {"process_faults": {"leak": np.ones(5)}}, "a pair"),
        (random_plant(0), {"noise_gain": np.ones((5, 4))}, "no noise"),
        (random_plant(0), {"noise": 1, "healthy": 1}, "Leave the others out"),
        (random_plant(0), {"operating_point": [1, 2]}, "map names"),
        (MIMO, {"dt": 1, "process_faults": {"leak": (0, [1, 0, 0])}}, "no states"),
        (MIMO, {}, "continuous"),
    ],
)
def test_bad_input_is_refused(plant, settings, message):
    with pytest.raises(FidiagError, match=message):
        fidiag.from_plant(plant, **settings)


@pytest.mark.parametrize("noise", [None, 1e-4])
def test_without_healthy_data_kinds_and_sizes_are_right(noise):
    plant = fidiag.paper.repaired_plant()
    model = fidiag.from_plant(plant, noise=noise)

    def told(*fault):
        fault = fidiag.Fault("y2", *fault, start=200)
        data = fidiag.simulate(plant, 600, noise=noise, faults=fault, seed=0)
        (episode,) = fidiag.events(model.diagnose(data)).itertuples()
        return episode

    assert told("frozen").kind == "frozen"
    for size in (0.1, 5):
        assert told("noise", size).deviation == pytest.approx(size, rel=1 / 3)
