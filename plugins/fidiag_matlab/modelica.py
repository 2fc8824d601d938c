"""The results of Modelica simulators: a MAT-file with a table of names and matrices of values."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fidiag.plugin import Column
from fidiag_matlab.matfile import Text

_PARAMETERS = 1


def is_result(tree: Mapping[str, Any]) -> bool:
    texts = all(isinstance(tree.get(name), Text) for name in ("Aclass", "name"))
    return texts and "dataInfo" in tree and "data_2" in tree


def columns(tree: Mapping[str, Any]) -> list[Column]:
    """`dataInfo` gives each name's matrix, and its column there, negative if the sign is turned."""
    turned = "binTrans" in tree["Aclass"].rows()
    info, *data = (
        matrix[:, :].T if turned else matrix[:, :]
        for matrix in (tree["dataInfo"], tree.get("data_1", np.empty((0, 0))), tree["data_2"])
    )
    names, notes = _lines(tree, len(info), turned)
    rows = _output_rows(data[1][:, 0].astype(float))
    clock = Column(names[0], data[1][rows, 0], unit="s")

    def load(matrix: int, place: int, part: slice) -> NDArray[np.float64]:
        picked = rows[part]
        values = data[matrix > _PARAMETERS][picked * (matrix > _PARAMETERS), abs(place) - 1]
        return np.asarray(np.sign(place) * values)

    found = [clock]
    for name, note, (matrix, place, *_) in zip(
        names, notes, info.astype(int).tolist(), strict=True
    ):
        if matrix and name != names[0]:
            # A description ends in the unit, then perhaps in the one for display: [K|degC].
            unit = note.rpartition("[")[2].rstrip("]").partition("|")[0].partition(":")[0]
            column = Column(name, partial(load, matrix, place), length=len(rows), time=clock)
            column.unit, column.spare = unit * note.endswith("]"), matrix == _PARAMETERS
            found.append(column)
    return found


def _lines(tree: Mapping[str, Any], count: int, turned: bool) -> tuple[list[str], list[str]]:
    """Names and descriptions. Time comes first, which shows how their characters are laid out."""
    texts = [tree["name"], tree.get("description")]
    layouts = [np.transpose if turned else np.asarray, lambda matrix: matrix.reshape(count, -1)]
    layout = next(
        (way for way in layouts if Text(way(tree["name"].characters)).rows()[0].lower() == "time"),
        layouts[0],
    )
    names, notes = (
        Text(layout(text.characters)).rows() if isinstance(text, Text) else [""] * count
        for text in texts
    )
    return names, notes


def _output_rows(time: NDArray[np.float64]) -> NDArray[np.intp]:
    """An event is written twice, before and after. It is a sample only if it lies on the grid."""
    rows = np.flatnonzero(np.append(np.diff(time) != 0, True))
    event = np.diff(rows, prepend=-1) > 1
    steps = np.diff(time[rows[~event]])
    if not len(steps) or (usual := np.median(steps)) <= 0:
        return rows
    # Over the whole run, since one step of times in single precision is too rough.
    step = steps.sum() / np.round(steps / usual).sum()
    on_grid = np.abs(((time[rows] - time[0]) / step + 0.5) % 1 - 0.5) < 0.01
    return rows[~event | on_grid] if on_grid[~event].all() else rows
