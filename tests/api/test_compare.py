"""Methods side by side, and the plants that they are tried on."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import fidiag
from fidiag._cli import main
from fidiag._core.assessment import marks
from fidiag._core.assessment.verdicts import OUTCOMES
from fidiag.plants import _loop

QUICK = {"horizon": 3, "support": ()}
METHODS = {"quick": QUICK, "broken": {"horizon": 10**6}}


def flows(seed, samples):
    rng = np.random.default_rng(seed)
    pump = rng.standard_normal(samples)
    return fidiag.dataset(pump, np.outer(pump, [1, 2, 3]) + 0.1 * rng.normal(size=(samples, 3)))


@pytest.fixture(scope="module")
def data():
    """A gross fault, one far below the noise, and a gross one that is labelled as healthy."""
    gross, faint = (fidiag.Fault("y2", "bias", size, start=100) for size in (3, 1e-6))
    runs = [fidiag.inject(flows(1, 300), each) for each in (gross, faint)]
    runs.append(fidiag.label(runs[0][["u", "y"]], []))
    return flows(0, 900), fidiag.read(runs)


@pytest.fixture(scope="module")
def table(data):
    return fidiag.compare(METHODS, *data)


def test_the_counts_and_a_method_that_fails(table):
    quick = table.loc["quick"]
    assert quick[[*OUTCOMES, "false_episodes", "healthy_samples"]].tolist() == [
        1,
        0,
        0,
        1,
        0,
        1,
        500,
    ]
    assert 0 <= quick["delay"] < 100
    assert table["failure"].str.startswith("It could not fit").tolist() == [False, True]
    assert table.loc["broken", list(OUTCOMES)].isna().all()
    faults = fidiag.compared_faults(table)
    assert faults[["size", "outcome"]].values.tolist() == [[3, "named"], [1e-6, "missed"]]


@pytest.mark.filterwarnings("ignore::fidiag.FidiagWarning")
def test_a_method_that_fails_on_one_plant_and_never_sees_the_labels(data, tmp_path):
    class Picky:
        def __init__(self, healthy):
            self.model = fidiag.fit(healthy, **QUICK)

        def diagnose(self, record):
            assert not [name for name in [*record.variables, *record.attrs] if "fault" in name]
            return self.model.diagnose(record) if record.sizes["time"] == 300 else 1 / 0

    shown, labelled = [], {"a": data[1], "=b": data[1].isel(time=slice(250))}
    healthy, methods = dict.fromkeys(labelled, data[0]), {"quick": QUICK, "picky": Picky}
    table = fidiag.compare(methods, healthy, labelled, progress=lambda *at: shown.append(at))
    assert table["named"].fillna(-1).tolist() == [1, 1, 2, 1, -1, -1]
    assert "diagnose record 0: ZeroDivisionError" in table.loc[("picky", "=b"), "failure"]
    assert table.loc[("picky", "a"), "p_value"] == 1
    assert (shown == sorted(shown), shown[-1]) == (True, (2, 2))
    fidiag.to_csv(table, tmp_path / "table.csv")
    assert pd.read_csv(tmp_path / "table.csv")["plant"].tolist() == ["a", "'=b", "all"] * 2
    outcomes, *_ = fidiag.plot.comparison(table, ax=Figure().subplots(1, 3))
    assert [bar.get_width() for bar in outcomes.containers[0]][:3] == [50, 50, 100]


@pytest.mark.slow
def test_two_dask_workers_give_the_same_table(data, table):
    from distributed import Client, get_task_stream

    with (
        Client(n_workers=2, threads_per_worker=1, processes=False, dashboard_address=None),
        get_task_stream() as tasks,
    ):
        found = fidiag.compare(METHODS, data[0], data[1].chunk(time=200))
    assert sum("_marked" in str(task["key"]) for task in tasks.data) == 6
    times = ["fit_seconds", "diagnose_seconds"]
    pd.testing.assert_frame_equal(found.drop(columns=times), table.drop(columns=times))


def test_what_would_fail_every_method_is_refused(data):
    healthy, labelled = data
    for arguments, message in [
        ((["nullspace"], healthy, labelled), "must map each name"),
        ((METHODS, healthy, healthy), "hold no labels"),
        ((METHODS, labelled, labelled), "healthy data have labelled faults"),
        ((METHODS, healthy, labelled.isel(output=[0])), "lack the channel"),
        ((METHODS, {"a": healthy}, {"b": labelled}), "same plants"),
        ((METHODS,), "or plants="),
    ]:
        with pytest.raises(fidiag.FidiagError, match=message):
            fidiag.compare(*arguments)


def test_the_intervals_against_their_closed_forms():
    assert marks.clopper_pearson(0, 20) == pytest.approx((0, 0, 1 - 0.025 ** (1 / 20)))
    assert marks.garwood(0, 2) == pytest.approx((0, 0, -np.log(0.025) / 2))
    assert marks.garwood(1, 1)[1] == pytest.approx(-np.log(0.975))
    # Six values all lie on one side of the median in 2 of 2⁶ cases, and five in more than 5 %.
    assert marks.median_interval([6, 1, 2, 3, 4, 5]) == (3.5, 1, 6)
    assert np.isnan(marks.median_interval([1, 2, 3, 4, 5])[1:]).all()


def test_the_command(data, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    fidiag.save(data[0], "healthy.zip")
    fidiag.save(data[1], "runs.zip")
    methods = ["--method", "quick:horizon=3,support=()", "--method", "broken:horizon=0"]
    command = ["compare", "healthy.zip", "runs.zip", *methods]
    assert main([*command, "-o", "table.csv", "--picture", "table.png"]) == 0
    assert "It could not fit" in capsys.readouterr().out
    assert pd.read_csv("table.csv", index_col="method").loc["quick", "missed"] == 1
    assert (tmp_path / "table.png").read_bytes().startswith(b"\x89PNG")
    assert main([*command, "--json"]) == 0
    assert [row["named"] for row in json.loads(capsys.readouterr().out)] == [1, None]
    assert main([*command, "--plant", "reactor"]) == 1


@pytest.mark.parametrize("name", ["reactor", "drive", "building_fixed", "web_line"])
def test_the_systems_are_the_loop_that_makes_the_runs(name, monkeypatch):
    """Given the logged commands, the system reads as logged, and the controller answers so."""
    plant = fidiag.plants.get(name)
    loop, system, controller = plant._loop, plant.system, plant.controller
    commands = [_loop.replace(x, target=_loop.Moves(*[x.target.high] * 2)) for x in loop.commands]
    sensors = [_loop.Sensor(each.name, 0, 1e-12) for each in loop.sensors]
    monkeypatch.setattr(_loop, "SETTLING", 0)
    monkeypatch.setattr(_loop, "_wander", lambda _, samples, runs, rng: np.zeros((samples, runs)))
    clean = _loop.replace(loop, commands=commands, sensors=sensors, stops=None)
    (log,) = _loop.run(clean, 1, 40, np.random.default_rng(0))
    state, command = np.array(plant.initial_state), np.full(len(commands), 50.0)
    integrators = np.zeros(controller.nstates)
    for logged in log:
        for _ in range(loop.substeps):
            read = system.output(0, state, command)
            state = state + plant.dt / loop.substeps * system.dynamics(0, state, command)
        command = logged[: len(commands)]
        np.testing.assert_allclose(read, logged[len(commands) :], atol=1e-9)
        readings = dict(zip(system.output_labels, read, strict=True))
        error = np.array([plant.targets[x][1] - readings[x] for x in controller.input_labels])
        np.testing.assert_allclose(controller.output(0, integrators, error), command, atol=1e-6)
        integrators = controller.dynamics(0, integrators, error)


@pytest.mark.slow
def test_a_plants_runs_are_seeded_labelled_and_compared():
    plant = fidiag.plants.get("building")
    table, spread = fidiag.catalog(plant.labelled(3)), plant.healthy(3)["y"].std("time")
    assert table["channel"].isna().sum() == 2
    assert table.groupby("channel").size().tolist() == [5] * 7
    bias = table.query("channel == 'heat' and kind == 'bias'")["size"].item()
    assert abs(bias) == pytest.approx(0.5 * spread.sel(output="heat").item())
    script = "import fidiag; print(fidiag.digest(fidiag.plants.get('building').healthy(3)))"
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert printed.strip() == fidiag.digest(plant.healthy(3))
    found = fidiag.compare({"quick": QUICK}, plants="building", seed=3, every=34)
    assert found.loc[("quick", "building"), ["faults", "failure"]].tolist() == [2, ""]
