"""The picture that a command writes."""

import io
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from fidiag._api.files import new_file
from fidiag._cli import targets
from fidiag._errors import FidiagError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def check(path: str, others: Iterable[str], *, overwrite: bool) -> None:
    targets.check(path, others, store=False, overwrite=overwrite)
    if _format(path) not in ("png", "svg", "pdf"):
        raise FidiagError(f"The name of the picture must end in .png, .svg or .pdf: {path}")


def write(figure: "Figure", path: str, *, overwrite: bool) -> None:
    figure.savefig(drawn := io.BytesIO(), format=_format(path), dpi=130)
    with new_file(path, overwrite=overwrite) as file:
        file.buffer.write(drawn.getvalue())


def _format(path: str) -> str:
    return Path(path).suffix.lower().removeprefix(".")
