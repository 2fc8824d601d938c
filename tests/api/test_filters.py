"""Generators that run themselves, and what classifiers see of any generator's rows."""

from dataclasses import dataclass

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

import fidiag
from fidiag import plugin
from fidiag._plugins.registry import registry
from tests.plants import fit_quietly, random_plant, record

PLANT = random_plant(3, 3, 2, 4)
HEALTHY = record(PLANT, 1500, 0, noise=0.05, dt=0.5)
TODAY = record(PLANT, 300, 1, noise=0.05, faults={3: 2.0 * (np.arange(300) >= 100)}, dt=0.5)
TODAY["y"].values[60, 0] = np.nan


@dataclass(frozen=True)
class Wrapped:
    """The kernel of `nullspace`, with a memory that fades by `keep`."""

    keep: float = 0.0

    def fit(self, training):
        weights = fidiag.generator("nullspace").component.kernel(training).weights
        weights = weights.reshape(-1, training.horizon, training.n_channels)
        mean = np.tensordot(weights, (training.mean - training.centre) / training.scale, 2)
        level = np.linalg.norm(training.factor @ weights.reshape(len(weights), -1).T)
        # The core runs a kernel about the constant signal that best explains its mean.
        steady = weights.sum(axis=1)
        damping = 1e-4 * level**2 / len(weights) * np.eye(training.n_channels)
        offset = steady @ np.linalg.solve(steady.T @ steady + damping, steady.T @ mean)
        return {"weights": weights, "offset": offset, "lags": training.horizon}

    def run(self, fitted, signals, state):
        lags, weights = fitted["lags"], fitted["weights"]
        past, faded = state or (signals[[0] * (lags - 1)], np.zeros((1, len(weights))))
        known = np.vstack([past, signals])
        rows = sum(known[lag:][: len(signals)] @ weights[:, lag].T for lag in range(lags))
        rows, faded = lfilter([1], [1, -self.keep], rows - fitted["offset"], axis=0, zi=faded)
        return rows, (known[len(signals) :], faded)


@pytest.fixture(autouse=True)
def _forget_what_is_registered(monkeypatch):
    monkeypatch.setattr(registry(), "entries", list(registry().entries))


def test_a_wrapped_kernel_gives_the_kernels_own_results():
    kernel, wrapped = (
        fit_quietly(HEALTHY, horizon=6, generator=g) for g in ("nullspace", Wrapped())
    )
    np.testing.assert_allclose(wrapped.kernel, kernel.kernel, atol=1e-9)
    # The two have different streams for episodes, since only a kernel's rows can be whitened anew.
    windows = ["statistic", "alarm", "score", "faulty", "suspect", "size"]
    results = (each.diagnose(TODAY)[windows] for each in (wrapped, kernel))
    xr.testing.assert_allclose(*results, rtol=1e-6)
    assert fidiag.events(wrapped.diagnose(TODAY)).channel.tolist() == ["y2"]
    with pytest.warns(fidiag.FidiagWarning, match="linearisation of the 'Wrapped'"):
        wrapped.to_control()


def test_an_instance_is_refitted_to_assess_it():
    short = HEALTHY.isel(time=slice(200), input=[0], output=[0, 1])
    assert fit_quietly(short, horizon=3, generator=Wrapped()).assess(short).attrs["refitted"]


def test_every_way_to_run_an_endless_memory_agrees(tmp_path):
    plugin.register(generators={"fading": Wrapped})
    fading = fidiag.generator("fading", keep=0.6)
    model = fit_quietly(HEALTHY, horizon=6, generator=fading, classifier="sequential")
    batch, monitor = model.diagnose(TODAY), model.monitor()
    steps = [monitor.step(u, y).score for u, y in zip(TODAY.u.values, TODAY.y.values, strict=True)]
    np.testing.assert_allclose(steps, batch.score, rtol=1e-6, atol=1e-9)
    lazy = TODAY.chunk(time=(2, 59, 3, 100, 136))
    xr.testing.assert_allclose(model.diagnose(lazy).compute(), batch, rtol=1e-6)
    xr.testing.assert_allclose(model.residuals(lazy).compute(), model.residuals(TODAY))
    fidiag.save(model, tmp_path / "model.zarr")
    xr.testing.assert_identical(fidiag.load(tmp_path / "model.zarr").diagnose(TODAY), batch)


def spoilt(change):
    class Spoilt(Wrapped):
        def run(self, fitted, signals, state):
            return change(signals, *super().run(fitted, signals, state))

    return Spoilt


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda _, rows, state: 1 // 0, "raised ZeroDivisionError"),
        (lambda _, rows, state: (rows * np.nan, state), "gave NaN"),
        (lambda _, rows, state: (rows[1:], state), "gave residuals of shape"),
        (lambda _, rows, state: rows, "must return a pair"),
        (lambda _, rows, state: (np.roll(rows, -1, axis=0), state), "looks ahead"),
        (lambda _, rows, state: (rows, None), "gives other residuals when the samples come in"),
        (lambda _, rows, state: (0 * rows, state), "gives residuals that do not depend"),
    ],
)
def test_a_broken_generator_is_named_with_the_cause(change, cause):
    with pytest.raises(fidiag.FidiagError, match=f"The generator 'Spoilt' {cause}"):
        fidiag.fit(HEALTHY, horizon=6, generator=spoilt(change)())


def test_a_generator_that_fails_late_leaves_no_store(tmp_path):
    late = spoilt(lambda z, rows, state: (rows * np.nan if z.max() > 1e3 else rows, state))
    model, data = fit_quietly(HEALTHY, horizon=6, generator=late()), TODAY.copy(deep=True)
    data["y"].values[250] = 1e9
    with pytest.raises(fidiag.FidiagError, match="'Spoilt' gave NaN"):
        fidiag.save(model.diagnose(data.chunk(time=100)), tmp_path / "result.zarr")
    assert list(tmp_path.iterdir()) == []


class Opaque(Wrapped):
    def fit(self, training):
        return super().fit(training) | {"thing": object()}


@dataclass(frozen=True)
class Shaped(Wrapped):
    shape: object = None

    def run(self, fitted, signals, state):
        return super().run(fitted, (self.shape or np.positive)(signals), state)


def test_what_would_not_load_the_same_is_refused_at_save(tmp_path):
    plugin.register(generators={"opaque": Opaque, "shaped": Shaped})
    for generator, cause in [
        (Wrapped(), "given as an instance"),
        ("opaque", "gave 'thing' as object"),
        (Shaped(shape=np.negative), "other residuals once loaded"),
    ]:
        model = fit_quietly(HEALTHY, horizon=4, generator=generator)
        with pytest.raises(fidiag.FidiagError, match=f"cannot be stored.*{cause}"):
            fidiag.save(model, tmp_path / "model.zarr")
        assert list(tmp_path.iterdir()) == []


class Bank:
    """One relation for each sensor, which leaves that sensor out."""

    def __init__(self, rows=4):
        self.rows = rows

    def kernel(self, training):
        assert (training.inputs, training.outputs[-1], training.dt) == (("u1", "u2"), "y4", 0.5)
        columns = np.arange(len(training.factor))
        weights = np.zeros((training.n_outputs, len(columns)))
        for sensor, row in enumerate(weights):
            used = columns[columns % training.n_channels != training.n_inputs + sensor]
            _, sizes, axes = np.linalg.svd(training.factor[:, used])
            row[used] = axes[-1] / sizes[-1]
        names = [f"without {name}" for name in training.outputs]
        return plugin.Kernel(weights[: self.rows], rows=names[: self.rows])


def by_signature(residual, signatures):
    return np.abs(residual) / np.linalg.norm(residual, axis=1, keepdims=True) @ (signatures.T - 1.0)


class Signatures:
    def scorer(self, dictionaries):
        assert dictionaries.rows[0] == "without y1"
        self.signatures = dictionaries.matrices.any(axis=2)
        return self

    def score(self, evidence):
        return by_signature(evidence.residual, self.signatures)


def test_a_structured_bank_scores_the_same_inside_as_on_its_residuals(tmp_path):
    model = fidiag.fit(HEALTHY, horizon=6, generator=Bank(), classifier=Signatures())
    signatures = np.vstack([np.ones((2, 4)), 1 - np.eye(4)])
    outside = by_signature(model.residuals(TODAY).values, signatures)
    np.testing.assert_allclose(model.diagnose(TODAY).score, outside, atol=1e-9)
    assert (outside[110:, 2:].argmax(axis=1) == 1).mean() > 0.9
    fidiag.save(fidiag.fit(HEALTHY, horizon=6, generator=Bank()), tmp_path / "bank.zarr")
    assert fidiag.load(tmp_path / "bank.zarr").residuals(TODAY).residual[1] == "without y2"


def test_too_few_residuals_are_not_blamed_on_the_horizon():
    (note,) = fit_quietly(HEALTHY, horizon=6, generator=Bank(rows=1)).notes
    assert "'Bank' generator gives only 1 residual" in note
