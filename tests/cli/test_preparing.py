"""What `inspect` proposes. The truth is how each column was made."""

import shlex

import numpy as np
import pandas as pd
import pytest

import fidiag
from tests.api.test_types import lagged


def export(samples=2000):
    """A level loop, whose columns' names say nothing."""
    rng = np.random.default_rng(0)
    target = np.repeat(rng.uniform(40, 60, samples), 100)[:samples]
    heater = np.repeat(rng.uniform(0, 9, samples), 37)[:samples]
    rows, level, integral = [], target[0], target[0] / 2
    for wanted in target:
        reading = round(level + 0.1 * rng.standard_normal(), 1)
        integral += 0.1 * (wanted - reading)
        command = integral + 1.5 * (wanted - reading)
        rows.append((command, reading))
        level += 0.1 * (2 * command - level)
    command, reading = np.array(rows).T
    flow = lagged(command, 0.3) + 0.1 * rng.standard_normal(samples)
    warmth = lagged(heater - 0.1 * command, 0.8) + 0.05 * rng.standard_normal(samples)
    columns = {
        "set point": target,
        "command": command,
        "command ": heater,
        "measurement": reading,
        "measurement ": flow,
        "measurement  ": warmth,
        "copy": 1.8 * warmth + 32,
        "sum": flow + warmth,
        "dead": np.full(samples, 4.0),
        "counter": np.cumsum(flow + rng.standard_normal(samples)),
    }
    table = pd.DataFrame(dict(enumerate(columns.values()))).add_prefix("x")
    table.insert(0, "time", pd.date_range("2025-03-01", periods=samples, freq="min"))
    return table, [role.strip() for role in columns]


def proposal(table, **options):
    return fidiag.Source(table, **options).describe()[0].preparation


def test_each_role_is_told_from_the_data_alone():
    table, roles = export()
    found = proposal(table)
    assert [signal.role for signal in found.signals] == roles
    assert found.read_options["inputs"] == ["x1", "x2"]
    assert found.read_options["outputs"] == ["x3", "x4", "x5", "x9"]
    assert "start" not in found.read_options


def test_given_columns_are_kept():
    found = proposal(export()[0], inputs="x2", outputs=["x4", "x5"])
    assert (found.read_options["inputs"], found.read_options["outputs"]) == (["x2"], ["x4", "x5"])


def test_the_stretch_ends_before_a_fault_and_a_frozen_spell_is_told():
    table = export()[0].drop(columns=["x6", "x7"])
    table.loc[1500:, "x4"] += 5
    table.loc[230:329, "x5"] = table["x5"].median()
    found = proposal(table)
    start, end = found.stretches[0]
    assert start == table["time"][0]
    assert table["time"][1350] < end < table["time"][1500]
    (spell,) = found.signals[5].spells
    assert (spell.kind, spell.start, spell.samples) == ("frozen", table["time"][230], 100)


def test_unrelated_plants_are_separate_groups():
    rng = np.random.default_rng(1)
    sources = np.repeat(rng.standard_normal((1500, 2)), 3, axis=1)
    table = pd.DataFrame(sources + 0.2 * rng.standard_normal((1500, 6)), columns=list("abcdef"))
    assert proposal(table, dt=1).groups == (tuple("abc"), tuple("def"))


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
def test_the_printed_command_runs(run, tmp_path, monkeypatch, zone):
    monkeypatch.chdir(tmp_path)
    table = export(1200)[0].drop(columns=["x6", "x7"])
    table.loc[900:, "x4"] += 5
    table = table.rename(columns={"x1": "it's $(a), valve", "x3": "7", "x9": "sum [m³]"})
    table.to_csv("my log.csv", index=False, sep=";")
    options = ["--timezone", zone, "--missing", "-9999,Bad"] if zone else []
    words = shlex.split(run("inspect", "my log.csv", *options).out.splitlines()[-1])
    assert words[:2] == ["fidiag", "fit"]
    run(*words[1:], "--support", "none")
    model = fidiag.load(words[-1])
    assert (model.inputs, model.types) == (("it's $(a), valve", "x2"), {"sum [m³]": "counter"})
    assert 700 < model._model.provenance["samples"] <= 900


def test_the_command_names_its_columns_and_the_codes_for_no_value(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = export(1500)[0].drop(columns=["x6", "x7"])
    table.loc[[100, 700], "x4"], table.loc[900:960, "x3"] = -9999, 32767
    names = {"x1": "Valve cmd [%]", "x3": "T, °C", "x4": "FT-102.PV", "x9": "total a=b"}
    table.rename(columns=names).to_csv("log.csv", index=False)
    words = shlex.split(run("inspect", "log.csv").out.splitlines()[-1])
    flags = dict(zip(words[3::2], words[4::2], strict=True))
    assert flags["--inputs"] == "Valve cmd [%],x2"
    assert flags["--outputs"] == '"T, °C",FT-102.PV,x5,"total a=b"'
    assert flags["--missing"] == "32767,-9999"
    assert "set aside" not in run(*words[1:], "--support", "none").err
    assert fidiag.load(words[-1]).types == {"total a=b": "counter"}


def test_a_code_that_is_a_true_value_of_another_column_is_not_proposed():
    table = export()[0].drop(columns=["x6", "x7", "x9"])
    table.loc[[100, 700], "x3"] = 255
    assert proposal(table).read_options["missing"] == (255,)
    table["speed"] = np.arange(2000) % 300
    assert "missing" not in proposal(table).read_options


@pytest.mark.slow
def test_an_air_handler_is_fitted_while_its_fans_run(shared_data):
    path = shared_data / "logs/AHU7.csv"
    found = proposal(path)
    frozen = [x.name for x in found.signals if any(each.kind == "frozen" for each in x.spells)]
    assert frozen == ["OAT (°F)"]
    assert found.when in ("`RF Spd Cmd (%)` > 0", "`SF Spd Cmd (%)` > 0")
    assert [x.number for x in found.signals if x.use == "output"] == [7, 9, 11, 12]
