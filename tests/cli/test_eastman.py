"""Fault 4 acts like a bias on XMV 10, from sample 160 on (Downs and Vogel; Braatz's files)."""

import numpy as np
import pandas as pd

import fidiag

NAMES = [f"XMEAS {n}" for n in range(1, 42)] + [f"XMV {n}" for n in range(1, 12)]


def assert_blames(done, channel):
    result = fidiag.load("result.zarr")
    assert (result["score"][160:].idxmax("channel") == channel).mean() >= 0.95
    longest = max(done.episodes, key=lambda episode: episode["samples"])
    assert longest["channel"] == channel
    assert abs(longest["start"] / 180 - 160) <= 1
    assert longest["samples"] >= 0.95 * 800


def test_on_the_raw_files(run, shared_data):
    folder, options = shared_data / "eastman", ("--dt", 180, "-o")
    channels = ("--inputs", "41-51", "--outputs", "0-21")
    assert run("fit", folder / "d00_te.dat", *channels, *options, "m.zarr").status == 0
    done = run("diagnose", "m.zarr", folder / "d04_te.dat", "--json", *options, "result.zarr")
    assert_blames(done, "u10")
    assert "--transpose" in run("diagnose", "m.zarr", folder / "d00.dat").error


def test_on_named_csv_files(run, shared_data):
    for name in ("d00", "d00_te", "d04_te"):
        values = np.loadtxt(shared_data / "eastman" / f"{name}.dat")
        table = pd.DataFrame(values.T if name == "d00" else values, columns=NAMES)
        table.set_axis(pd.Index(180 * table.index, name="time")).to_csv(f"{name}.csv")
    channels = ("--inputs", ",".join(NAMES[41:]), "--outputs", ",".join(NAMES[:22]))
    assert run("fit", "d00.csv", "d00_te.csv", *channels, "-o", "m.zarr").status == 0
    assert_blames(run("diagnose", "m.zarr", "d04_te.csv", "--json", "-o", "result.zarr"), "XMV 10")
