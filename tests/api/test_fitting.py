import control
import numpy as np
import pytest

import fidiag
from benchmarks import protocols
from tests.plants import fit_quietly, random_plant, record, top_channel

PLANT = random_plant(0)
HEALTHY = record(PLANT, 1500, 0, noise=0.05)


def test_a_horizon_is_chosen_and_reported_with_the_order():
    model = fidiag.fit(HEALTHY)
    assert model.order == 5
    assert model.notes == ()
    assert f"{model.horizon} samples, chosen from the data" in repr(model)
    assert "5, estimated" in repr(model)


def test_short_records_and_frequent_holes_shorten_the_horizon():
    short = fidiag.simulate(PLANT, 8, records=300, noise=0.01, seed=0)
    assert fit_quietly(short).horizon <= 7
    holed = HEALTHY.copy(deep=True)
    holed["y"][::10, 0] = np.nan
    assert fit_quietly(holed).horizon <= 8


def test_the_stated_number_of_samples_is_enough():
    with pytest.raises(fidiag.FidiagError, match="at least 89 unbroken samples"):
        fidiag.fit(HEALTHY.isel(time=slice(88)), horizon=10)
    assert "coarse" in fit_quietly(HEALTHY.isel(time=slice(89)), horizon=10).notes[0]


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (HEALTHY.isel(time=slice(5)), {}, "Too few samples"),
        (HEALTHY.assign(y=HEALTHY["y"] * np.nan), {}, "missing values"),
        (HEALTHY.assign(y=HEALTHY["y"] + np.inf), {}, "'y1' is infinite"),
        (HEALTHY, {"horizon": 10**9}, "over the limit of 4000"),
        (HEALTHY, {"horizon": 0}, "horizon must be"),
        (HEALTHY, {"horizon": 2.5}, "horizon must be"),
        (HEALTHY, {"generator": "nulspace"}, "Did you mean 'nullspace'"),
        (HEALTHY, {"classifier": fidiag.generator("nullspace")}, "classifier must be"),
        (HEALTHY, {"false_alarm_rate": 5}, "between 0 and 1"),
        (HEALTHY, {"max_faults": 0}, "max_faults must be"),
        (HEALTHY, {"trusted": "y1"}, "no input 'y1'"),
        (np.ones((100, 3)), {}, "Expected a dataset"),
        (fidiag.dataset(None, np.ones((100, 40))), {"max_faults": 3}, "limit of 5000"),
        (fidiag.dataset(np.ones(100), np.ones((100, 2))), {}, "constant"),
    ],
)
def test_bad_input_is_named(data, options, message):
    with pytest.raises(fidiag.FidiagError, match=message):
        fidiag.fit(data, **options)


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("kind", ["constant", "sine", "copy"])
def test_an_input_without_excitation_is_named_and_never_ruled_out(kind, noise):
    u = np.random.default_rng(0).standard_normal((1200, 2))
    u[:, 1] = {"constant": 0.1, "sine": np.sin(0.3 * np.arange(1200)), "copy": 1 - u[:, 0]}[kind]
    data = fidiag.simulate(PLANT, u=u, noise=noise or None, seed=0)
    with pytest.warns(fidiag.FidiagWarning, match="'u2' is not persistently exciting.*excitation"):
        model = fidiag.fit(data, horizon=6)
    result = model.diagnose(fidiag.inject(data, fidiag.Fault("y1", "noise", 5), seed=0))
    assert result["suspect"].sel(channel=["u2", "y1"])[10:].all()


def test_an_input_that_barely_moves_is_named():
    u = np.random.default_rng(0).standard_normal((1200, 2)) * [1, 1e-5]
    with pytest.warns(fidiag.FidiagWarning, match="'u2' has too little excitation"):
        fidiag.fit(fidiag.simulate(PLANT, u=u, noise=0.01, seed=0), horizon=6)


def test_a_constant_output_is_named_and_spoils_nothing_else():
    def with_constant(data):
        return fidiag.dataset(data["u"], np.column_stack([data["y"], np.full(len(data["y"]), 0.1)]))

    with pytest.warns(fidiag.FidiagWarning, match="'y5' is constant"):
        model = fidiag.fit(with_constant(HEALTHY), horizon=8)
    result = model.diagnose(with_constant(record(PLANT, 100, 1, noise=0.05, faults={3: 2.0})))
    assert result["faulty"].sel(channel="y2")[7:].all()


def test_feedback_is_noticed_and_the_generator_for_it_named():
    healthy, _ = protocols.closed_loop(1)
    with pytest.warns(fidiag.FidiagWarning, match="feedback.*'innovation'"):
        fidiag.fit(healthy, horizon=10, support=())
    # A supporting generator allows for it, so there is nothing to warn of.
    assert "Episodes allow for that" in " ".join(fidiag.fit(healthy, horizon=10).notes)


def test_one_output_detects_but_suspects_everything():
    plant = random_plant(1, 2, 1, 1)
    data = record(plant, 1500, 0, noise=0.01)
    with pytest.warns(fidiag.FidiagWarning, match="one output"):
        model = fidiag.fit(fidiag.dataset(data["u"].values[:, 0], data["y"].values[:, 0]))
    result = model.diagnose(record(plant, 200, 1, noise=0.01, faults={1: np.sin(np.arange(200))}))
    assert result["suspect"][model.horizon :].all()


@pytest.mark.parametrize(("states", "horizon"), [(8, 2), (6, 3)])
def test_a_horizon_too_short_for_the_plant_is_named(states, horizon):
    with pytest.warns(fidiag.FidiagWarning, match=f"horizon of {horizon} is too short"):
        fidiag.fit(record(random_plant(1, states, 1, 3), 1500, 0), horizon=horizon)


@pytest.mark.parametrize("case", ["rank one noise", "integrator", "float32", "huge offset"])
def test_plants_that_break_naive_code(case):
    plant = PLANT
    if case == "integrator":
        a = np.diag([1, 0.5, -0.3, 0.8, 0.1])
        plant = control.ss(a, PLANT.B, PLANT.C, PLANT.D, True)

    def measured(samples, seed, faults=None):
        data = record(plant, samples, seed, faults=faults)
        if case == "rank one noise":
            noise = np.random.default_rng(seed + 9).standard_normal((samples, 1))
            return data.assign(y=data["y"] + 0.1 * noise * [1, 2, -1, 0.5])
        if case == "float32":
            return data.astype(np.float32).assign_attrs(data.attrs)
        return data.assign(y=data["y"] + 1e8 * (case == "huge offset"))

    model = fidiag.fit(measured(1500, 0), horizon=8)
    assert model.diagnose(measured(500, 1))["alarm"].mean() < 0.02
    for channel in range(6):
        result = model.diagnose(measured(60, 2, {channel: np.sin(np.arange(60))}))
        assert (top_channel(result)[7:] == channel).all()
        assert result["faulty"][7:, channel].all()


def test_holes_spoil_only_their_own_windows():
    holed = HEALTHY.copy(deep=True)
    holed["u"][400, 0] = np.nan
    split = [HEALTHY.isel(time=rows) for rows in (slice(400), slice(401, None))]
    records = fidiag.dataset([part["u"] for part in split], [part["y"] for part in split])
    first, second = (fidiag.fit(data, horizon=6).singular_values for data in (holed, records))
    np.testing.assert_allclose(first, second, rtol=1e-8)


def test_the_callers_data_are_not_changed_and_the_diagnoser_cannot_be():
    data = HEALTHY.copy(deep=True)
    model = fidiag.fit(data, horizon=6)
    model.diagnose(data)
    assert data.identical(HEALTHY)
    with pytest.raises(AttributeError):
        model.horizon = 3
    with pytest.raises(ValueError, match=r"view|read-only"):
        model.kernel[0, 0, 0] = 1


def test_names_stay_text_in_a_notebook():
    data = HEALTHY.assign_coords(input=["<script>", "b"])
    assert "&lt;script&gt;" in fidiag.fit(data, horizon=6)._repr_html_()
