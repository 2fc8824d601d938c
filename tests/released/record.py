"""Record what a release promises: its interface, and what its stores diagnose.

    PYTHONPATH=RELEASE:RELEASE/plugins python tests/released/record.py

RELEASE is a checkout of the release, and the record goes to a folder named for its version. That
of 0.1.0 was made from commit 4b94953, and that of 0.2.0 from e6378a4. A record is made once, and
never again.
"""

import contextlib
import io
import json
import tempfile
import warnings
from pathlib import Path

import control
import numpy as np

import fidiag
from fidiag._cli import main

FIXTURES = Path(__file__).parents[1] / "archive" / "fixtures" / "v1"
NAMES = {"inputs": ["valve", "pump"], "outputs": ["level", "flow", "pressure", "head"]}
A = np.array([[0.8, 0.1, 0], [0, 0.3, 0.2], [0, 0, -0.4]])
B = np.array([[1, 0], [0.5, 1], [0, -1.0]])
C = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, -1.0]])
PLANT = control.ss(A, B, C, 0, 2, **NAMES)
# The watch is stopped while the bias of the pump is on.
WATCHED = 230
DELAYS = [{}, {"on_delay": 1, "off_delay": 0}, {"on_delay": 20, "off_delay": 40}]


def log(samples, seed, *, faulty):
    """Two records. The faults give every verdict, and every way for an episode to end."""
    rng = np.random.default_rng(seed)
    u, y = rng.normal(size=(samples, 2)), 0.05 * rng.normal(size=(samples, 4))
    pushed, state = np.zeros((samples, 3)), np.zeros(3)
    if faulty:
        y[30, 0] += 3  # too brief to be an episode
        y[60:110, 1] += 2
        y[80, 2] = np.nan
        y[110:160, 0] -= 3  # follows without a pause
        pushed[190:240] += 1.5 * B[:, 1]
        y[270:320] += rng.normal(size=(50, 4))  # fits no channel
        y[350:400, 2:] += [1, -2]  # two at once
        y[430:520, 3] += 0.25  # weak
        pushed[550:650] += [0, 0, 1]  # a leak, over the break between the records
        y[680:, 2] += np.linspace(0, 2, samples - 680)
    for k in range(samples):
        y[k] += C @ state
        state = A @ state + B @ u[k] + pushed[k]
    time = np.datetime64("2024-01-01") + np.arange(samples) * np.timedelta64(2, "s")
    data = fidiag.dataset(u.round(4), y.round(4), time=time, units={"flow": "l/s"}, **NAMES)
    return data.assign(record=("time", (np.arange(samples) >= 600).astype(np.int64)))


def bent(data):
    """With a last sensor that reads along a curve."""
    y = data["y"].values.copy()
    y[:, -1] += 0.05 * y[:, -1] ** 2
    return data.assign(y=data["y"].copy(data=y))


def data_for(name, data):
    return bent(data) if name == "nonlinear" else data


def watched(model, data, rows, state):
    """The events of a watch that is stopped after these rows of the log."""
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()) as out:
        path = Path(folder) / "log.csv"
        fidiag.to_csv(data.isel(time=slice(rows)), path)
        main(["watch", str(model), str(path), "--no-follow", "--json", "--state", str(state)])
    return list(map(json.loads, out.getvalue().splitlines()))


def models():
    healthy = log(4000, 1, faulty=False)
    leak = {"leak": ([[0], [0], [1]], np.zeros((4, 1)))}
    plain, observer = fidiag.fit(healthy, horizon=6), fidiag.generator("observer", plant=PLANT)
    example = log(750, 3, faulty=True).isel(time=slice(550, 650))
    return {
        "lessons": plain.learn(example, name="leak"),
        "condition": fidiag.fit(healthy, horizon=6, when="valve > -2.5"),
        "nonlinear": fidiag.fit(bent(healthy), horizon=6, generator="nonlinear"),
        "observer": fidiag.fit(healthy, horizon=6, generator=observer),
        "known_noise": fidiag.from_plant(PLANT, horizon=5, noise=0.05**2),
        "default": fidiag.fit(healthy),
        "sequential": fidiag.fit(healthy, horizon=6, classifier="sequential", trusted="valve"),
        "two_faults": fidiag.fit(healthy, horizon=6, generator="innovation", max_faults=2),
        "two_sensors": fidiag.fit(healthy.sel(output=["level", "flow"]), horizon=6),
        "from_plant": fidiag.from_plant(PLANT, horizon=5, healthy=healthy, process_faults=leak),
    }


def episodes(result):
    tables = (fidiag.events(result, **delays) for delays in DELAYS)
    texts = (
        table.to_json(orient="records", date_format="iso", double_precision=15) for table in tables
    )
    return {
        json.dumps(delays): json.loads(text) for delays, text in zip(DELAYS, texts, strict=True)
    }


def write_json(path, entries):
    """A line for each entry."""
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def record(folder):
    from interface import interface  # beside this file, whichever fidiag is on the path

    folder.mkdir()
    write_json(folder / "interface.json", interface())
    data = log(750, 2, faulty=True)
    fidiag.save(data, folder / "data.zip")
    found = {"fixtures": episodes(fidiag.load(FIXTURES / "result.zip"))}
    for name, model in models().items():
        fidiag.save(model, folder / f"{name}.zip")
        result = fidiag.load(folder / f"{name}.zip").diagnose(data_for(name, data))
        fidiag.save(result, folder / f"{name}.result.zip")
        found[name] = episodes(result)
    write_json(folder / "episodes.json", found)
    model = fidiag.load(folder / "default.zip")
    fidiag.save(fidiag.experiment(model, amplitude=0.5, samples=1000), folder / "experiment.zip")
    watched(folder / "sequential.zip", data, WATCHED, folder / "watch.json")


if __name__ == "__main__":
    warnings.simplefilter("ignore", fidiag.FidiagWarning)
    record(Path(__file__).parent / fidiag.__version__)
