"""Read logs into datasets."""

from pathlib import Path
from typing import Any

import xarray as xr

from fidiag._core.checks import position
from fidiag._core.data import dataset


def read(
    path: Any, *, inputs: Any = None, outputs: Any = None, time: Any = None, dt: float | None = None
) -> xr.Dataset:
    """Read a plain CSV or whitespace table. Columns go by name or 0-based number."""
    import pandas as pd

    with Path(path).open() as file:
        first = file.readline()
    headed = any(letter.isalpha() and letter not in "eE" for letter in first)
    table = pd.read_csv(
        Path(path),
        sep="," if "," in first else r"\s+",
        header=0 if headed else None,
        float_precision="round_trip",
    )
    names = [str(name).strip() for name in table.columns]

    def pick(wanted: Any) -> Any:
        wanted = [wanted] if isinstance(wanted, str | int) else wanted
        numbers = [position(w, names, "column") if isinstance(w, str) else w for w in wanted]
        return table.set_axis(names if headed else table.columns, axis=1).iloc[:, numbers]

    if time is None and names[0].lower() in ("t", "time"):
        time = 0
    stamps = None if time is None else pick(time).to_numpy()[:, 0]
    return dataset(pick(inputs) if inputs else None, pick(outputs), dt=dt, time=stamps)
