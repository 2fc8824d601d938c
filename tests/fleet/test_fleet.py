import os
import pickle
from collections import UserDict
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

import fidiag
from fidiag._api.fleet import roster
from tests.fleet.cases import PLANTS, SIDES, START, fleet, keyed, later, log, table


def some(*names):
    return {name: later()[name] for name in names}


def of(found, plant):
    return found[found["plant"] == plant].reset_index(drop=True)


def test_own_faults_come_first_then_what_has_ended_then_what_is_shared():
    found = table()
    assert set(zip(found["plant"][:2], found["channel"][:2], strict=True)) == {
        ("f", "level"),
        ("g", "flow"),
    }
    assert found.loc[2, ["plant", "channel", "ongoing"]].tolist() == ["a", "flow", False]
    assert found["shared"].tolist() == [False] * 3 + [True] * 5
    assert found["note"][3:].nunique() == 1
    assert "5 plants" in found["note"][3]


def test_a_plant_gets_the_episodes_of_its_own_model():
    model = fleet()["a"]
    alone = fidiag.events(model.diagnose(fidiag.read(later()["a"], **model.read_options)))
    found = of(table(), "a").sort_values("start", ignore_index=True)
    pd.testing.assert_frame_equal(found[alone.columns], alone)


def test_a_plant_that_always_differed_has_its_channel_and_amount():
    (row,) = of(table(), "g").itertuples()
    assert (row.verdict, row.channel, row.kind, row.id) == ("differs", "flow", "gain", 0)
    assert row.factor == pytest.approx(0.4, rel=0.15)


def test_bad_data_are_rows_and_stop_nothing(tmp_path):
    class Failing(UserDict):
        def __getitem__(self, plant):
            if plant == "d":
                raise ConnectionError("no answer")
            return super().__getitem__(plant)

    (tmp_path / "empty.csv").touch()
    data = some("f", "d") | {"a": tmp_path / "empty.csv", "b": later()["b"].drop(columns="flow")}
    data |= {"c": later()["c"][:200], "g": 7, "stranger": log(9, 1)}
    found = fleet().events(Failing(data))
    notes = found[found["verdict"] == "unjudged"].set_index("plant")["note"]
    told = {"a": "empty.csv", "b": "'flow'", "c": "Check its logger", "d": "no answer"}
    told |= {"e": "No data", "g": "Give a path", "stranger": "not in the fleet"}
    assert {plant: told[plant] in note for plant, note in notes.items()} == dict.fromkeys(
        told, True
    )
    assert of(found, "f")["channel"].tolist() == ["level"]
    assert found["start"].dtype.kind == "M"


def test_a_period_drops_what_ended_before_it_and_keeps_an_older_onset():
    found = fleet().events(some("a", "f"), since="2025-03-01 07:00")
    assert of(found, "a").empty
    assert of(found, "f")["start"][0] == START + pd.Timedelta(minutes=350)
    late = fleet().events(some("a"), since="2026-01-01")
    assert "before the period" in of(late, "a")["note"][0]


@pytest.mark.parametrize("form", ["frame", "csv", "parquet"])
def test_one_table_with_a_key_gives_the_same(form, tmp_path):
    data, path = keyed(some("c", "f")), tmp_path / "all"
    if form == "csv":
        data.to_csv(path, sep=";", decimal=",", index=False)
    elif form == "parquet":
        data.to_parquet(path)
    found = fleet().events(data if form == "frame" else path, key="unit")
    pd.testing.assert_frame_equal(of(found, "f"), of(table(), "f"))
    assert of(found, "c")["channel"].tolist() == ["pressure"]


def test_rows_without_a_key_are_owned_up_to():
    data = keyed(some("f"))
    data.loc[498:, "unit"] = None
    with pytest.warns(fidiag.FidiagWarning, match=r"2 row\(s\) with no 'unit'.*row 499"):
        fleet().events(data, key="unit")


@pytest.mark.parametrize("name", ["fleet.zarr", "fleet.zip"])
def test_it_is_one_archive(name, tmp_path, monkeypatch):
    monkeypatch.setattr(roster, "_BLOCK_BYTES", 1000)
    fidiag.save(fleet(), tmp_path / name)
    loaded = fidiag.load(tmp_path / name)
    assert [each.name for each in tmp_path.iterdir()] == [name]
    pd.testing.assert_frame_equal(loaded.plants, fleet().plants)
    assert all(loaded._roster.packed(x) == fleet()._roster.packed(x) for x in PLANTS)
    assert loaded._differences == fleet()._differences
    fidiag.save(smaller := loaded.without(["a", "b"]), tmp_path / name, overwrite=True)
    assert list(fidiag.load(tmp_path / name)) == list(PLANTS[2:])
    assert pickle.loads(pickle.dumps(smaller))["c"].horizon == 5


def test_damage_to_the_archive_is_named(tmp_path):
    fidiag.save(fleet(), tmp_path / "fleet.zarr")
    chunk = tmp_path / "fleet.zarr/models/c/0"
    chunk.write_bytes(chunk.read_bytes()[::-1])
    with pytest.raises(fidiag.FidiagError, match="damaged"):
        fidiag.load(tmp_path / "fleet.zarr").events(later())


def test_it_is_updated_and_added_to_and_a_failure_keeps_the_old_model():
    steps = []
    data = {"a": log(0, 2), "b": log(1, 2)[["time"]], "h": log(7, 0, 600), "i": log(8, 0, 3)}
    with pytest.warns(fidiag.FidiagWarning, match="2 plants could not be used: 'b', 'i'"):
        grown = fleet().update(data, progress=lambda *step: steps.append(step))
    plants = grown.plants.set_index("plant")
    assert steps == [(1, 4), (2, 4), (3, 4), (4, 4)]
    assert plants["updates"].to_dict() == dict.fromkeys("bcdefghi", 0) | {"a": 1}
    assert plants.index[plants["problem"] != ""].tolist() == ["b", "i"]
    assert plants.index[~plants["fitted"]].tolist() == ["i"]
    assert grown["h"].horizon == 5
    assert np.array_equal(grown["b"].kernel, fleet()["b"].kernel)
    assert len(fleet()) == 7
    assert "fit failed" in of(grown.events({"i": log(8, 1)}), "i")["note"][0]


def test_a_repaired_plant_is_fitted_afresh_and_no_longer_differs():
    assert fleet().add({"g": log(6, 0, 600)})._differences == {}


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (log(0, 0), SIDES, "key="),
        ({"a": log(0, 0)}, {"key": "unit"}, "key="),
        (log(0, 0), {"key": "unit"}, "'unit'"),
        ({}, {}, "no plant"),
        ({("a", 1): log(0, 0)}, {}, "name must be text"),
        ({1: log(0, 0), "1": log(0, 0)}, {}, "read the same"),
        ({"\u00e9": log(0, 0), "e\u0301": log(0, 0)}, {}, "read the same"),
        ({"a": log(0, 0)}, {}, "No plant could be fitted.*inputs="),
        ({"a": log(0, 0)}, {"horzon": 5}, "Did you mean 'horizon'"),
    ],
)
def test_a_slip_is_refused(data, options, message):
    with pytest.raises(fidiag.FidiagError, match=message):
        fidiag.fit_fleet(data, **options)


def cluster(workers):
    import distributed

    return distributed.Client(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=50,
    )


class Fatal:
    """Ends the worker that reads it, as a lack of memory would."""

    @property
    def __class__(self):
        from distributed import get_worker

        with suppress(ValueError):
            get_worker()
            os._exit(1)
        return Fatal


@pytest.mark.slow
def test_a_plant_that_kills_its_worker_is_a_row_and_takes_no_other_with_it():
    import dask

    expected = of(table(), "f")
    # With these settings, Dask blames the plant that waits behind it at the first death.
    harsh = {"allowed-failures": 0, "worker-saturation": float("inf")}
    with dask.config.set({f"distributed.scheduler.{k}": v for k, v in harsh.items()}), cluster(1):
        found = fleet().events({"a": Fatal(), **some("f")})
    assert of(found, "a")["verdict"].tolist() == ["unjudged"]
    assert "workers kept dying" in of(found, "a")["note"][0]
    pd.testing.assert_frame_equal(of(found, "f"), expected)


@pytest.mark.slow
def test_two_workers_give_the_same_answer():
    from tests.fleet.cases import logs

    expected = table()
    with cluster(2) as client:
        spread = fidiag.fit_fleet(keyed(logs(0, 600)), key="unit", horizon=5, **SIDES)
        found = spread.events(later())
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(done.values()) == 2 * len(PLANTS)
    assert min(done.values()) > 0
    pd.testing.assert_frame_equal(found, expected)
