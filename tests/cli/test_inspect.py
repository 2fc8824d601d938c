from pathlib import Path

import fidiag


def test_a_log_is_described(run):
    rows = [f"{2 * k};{k % 3},5;7;{'Bad' if k == 4 else k}" for k in range(40) if not 9 < k < 15]
    Path("log.csv").write_text("\n".join(["Rig 4", "Time [s];[bold] T;set point;flow", *rows]))
    text = run("inspect", "log.csv").text
    for told in (
        *("semicolons, decimal commas", "names in row 2", "35 rows of 4 columns"),
        *("sample time 2 s", "gaps 1 12 s after 18 s, until row 13", "constant 'set point'"),
        *("1 [bold] T 0.5 to 2.5", "3 flow 0 to 39 1", "'Bad' (1)"),
    ):
        assert told in text
    assert "6 samples in 1 record" in run("inspect", "log.csv", "--end", 10).text


def test_a_doubt_names_the_flag_that_settles_it(run):
    rows = [f"01/02/2024 10:{minute:02},{minute}" for minute in range(20)]
    Path("log.csv").write_text("\n".join(["time,x", *rows]))
    assert "--day-first or --month-first" in run("inspect", "log.csv").text
    assert "from 2024-01-02 10:00:00" in run("inspect", "log.csv", "--month-first").text


def test_each_kind_of_archive_is_described(run, model, healthy):
    healthy.loc[5:7, "flow"] = None
    fidiag.save(fidiag.read([healthy, healthy], inputs="valve"), "data.zip")
    run("diagnose", model, "today.csv", "-o", "result.zarr")
    text = run("inspect", "data.zip", model, "result.zarr").text
    for told in (
        *("a dataset", "3,000 samples in 2 records", "valve input"),
        f"flow output {healthy['flow'].min():g} to {healthy['flow'].max():g} 6",
        *("a model", "horizon 6 samples", "a result", "2 fault episodes"),
    ):
        assert told in text
    assert text.count("no damage") == 3


def test_damage_is_found(run, healthy):
    fidiag.save(fidiag.read(healthy, inputs="valve"), "data.zarr")
    chunk = Path("data.zarr/y/c/0/0")
    content = bytearray(chunk.read_bytes())
    content[100] ^= 1
    chunk.write_bytes(content)
    assert "damaged" in run("inspect", "data.zarr").error
    assert "Did you mean 'today.csv'" in run("inspect", "todya.csv").error
