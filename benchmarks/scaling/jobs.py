"""Library calls that are timed under either version, so they use only released names.

Each job prints the seconds of its calls, and their answers, as JSON.
"""

import json
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

import fidiag

#: By the clock on the wall, and by the processor's.
seconds: dict[str, tuple[float, float]] = {}
answers: dict[str, Any] = {}


def timed(name: str, call: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    start, used = time.perf_counter(), time.process_time()
    found = call(*arguments, **options)
    seconds[name] = time.perf_counter() - start, time.process_time() - used
    return found


def records(path: str) -> tuple[xr.Dataset, xr.Dataset]:
    """The one to fit on, and the other."""
    with np.load(path) as arrays:
        return fidiag.dataset(arrays["u"], arrays["y"]), fidiag.dataset(arrays["v"], arrays["z"])


def wide(path: str, settings: str) -> None:
    """`settings` gives each `assess` to time its name and its keywords. "fitted" gets `train`."""
    train, healthy = records(path)
    model = fidiag.fit(train)
    for name, options in json.loads(settings).items():
        found = timed(name, model.assess, train if name == "fitted" else healthy, **options)
        figures = (
            "false_alarm_rate",
            "smallest_by_waveform",
            "confusion",
            "detection_rate",
            "delay",
        )
        answers[name] = [found[each].values.tolist() for each in figures]
    advice = timed("advice", fidiag.sensor_advice, model)
    answers["advice"] = [values.values.tolist() for values in advice.data_vars.values()]


def limit(path: str, settings: str) -> None:
    """`settings` are the keywords of `fit`."""
    train, faulty = records(path)
    model = timed("fit", fidiag.fit, train, **json.loads(settings))
    found = timed("diagnose", model.diagnose, faulty)
    answers["fit"] = [model.threshold]
    answers["diagnose"] = [found[each].values.tolist() for each in ("alarm", "faulty", "suspect")]


if __name__ == "__main__":
    warnings.simplefilter("ignore", fidiag.FidiagWarning)
    {"wide": wide, "limit": limit}[sys.argv[1]](*sys.argv[2:])
    print(json.dumps({"seconds": seconds, "answers": answers}))
