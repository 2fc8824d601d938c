import json
import os
import subprocess
import sys
import threading
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import fidiag
from fidiag._cli import main
from fidiag._cli.live import tail

INPUTS, OUTPUTS = ["valve"], ["level", "flow", "pressure"]


def _tank(samples, seed):
    """Three first-order lags behind one valve, sampled every 2 s."""
    rng = np.random.default_rng(seed)
    valve = rng.normal(size=samples)
    table = pd.DataFrame({"time": 2.0 * np.arange(samples), "valve": valve})
    for name, pole in zip(OUTPUTS, (0.8, 0.3, -0.4), strict=True):
        table[name] = lfilter([0, 1], [1, -pole], valve) + 0.05 * rng.normal(size=samples)
    return table.round(5)


@pytest.fixture
def healthy():
    return _tank(1500, seed=1)


@pytest.fixture
def faulty():
    """flow reads 2 too high from 200 to 398 s, and level 3 too low from 600 s to the end."""
    table = _tank(400, seed=2)
    table.loc[100:199, "flow"] += 2
    table.loc[300:, "level"] -= 3
    return table


@pytest.fixture(scope="session")
def model(tmp_path_factory):
    """The path of a model of the tank, at horizon 6."""
    path = tmp_path_factory.mktemp("model") / "tank.zarr"
    data = fidiag.read(_tank(1500, seed=1), inputs=INPUTS, outputs=OUTPUTS)
    fidiag.save(fidiag.fit(data, horizon=6), path)
    return str(path)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, healthy, faulty):
    """An 80-column terminal in a folder that holds healthy.csv and today.csv."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE"):
        monkeypatch.delenv(name, raising=False)
    healthy.to_csv("healthy.csv", index=False)
    faulty.to_csv("today.csv", index=False)
    return tmp_path


@dataclass
class Run:
    status: int
    out: str
    err: str

    @property
    def text(self):
        """The output of a command that worked, without its wrapping and alignment."""
        assert self.status == 0, self.err
        return " ".join(self.out.split())

    @property
    def json_lines(self):
        assert self.status == 0, self.err
        return [json.loads(line, parse_constant=pytest.fail) for line in self.out.splitlines()]

    @property
    def episodes(self):
        (summary,) = self.json_lines
        return summary["episodes"]

    @property
    def error(self):
        """The one line of a command that failed."""
        assert self.status in (1, 2)
        (line,) = [line for line in self.err.splitlines() if not line.startswith("warning: ")]
        assert line.startswith("error: ")
        return line


@pytest.fixture
def run(capsys):
    """Run a command in this process."""

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return Run(status, *capsys.readouterr())

    return run


@pytest.fixture
def following(run, monkeypatch, model):
    """Watch log.csv. Each time that it has caught up, do the next act; then press Ctrl-C."""

    def following(*acts, flags=()):
        left = list(acts)

        def wait(_):
            if not left:
                raise KeyboardInterrupt
            left.pop(0)()

        monkeypatch.setattr(tail, "_wait", wait)
        return run("watch", model, "log.csv", "--json", *flags)

    return following


@pytest.fixture
def start():
    """Start a command in a process of its own, with pipes."""
    processes, watchdogs = [], []

    def start(*arguments, python=("-m", "fidiag"), **environment):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        command = [sys.executable, *python, *arguments]
        processes.append(subprocess.Popen(command, **pipes, env=os.environ | environment))
        # A command that hangs then fails its test, and does not stall the rest.
        watchdogs.append(threading.Timer(120, processes[-1].kill))
        watchdogs[-1].start()
        return processes[-1]

    yield start
    for watchdog in watchdogs:
        watchdog.cancel()
    for process in processes:
        with process:
            process.kill()
