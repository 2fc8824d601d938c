"""Add the taught faults to an analyzer's table. They have no zeros, as no signal drives them."""

import numpy as np
import xarray as xr

from fidiag._core.data.layout import labels
from fidiag._core.model.model import Model

_PAIR = ("channel", "other")


def with_taught(table: xr.Dataset, model: Model) -> xr.Dataset:
    """A taught fault shares all of its directions with what its example could not be told from."""
    if not model.lessons.novel:
        return table
    names, taught = labels(model.channels), model.among(model.lessons.novel)
    blanks = {key: x.dtype.type(0) for key, x in table.data_vars.items() if x.dtype.kind in "biu"}
    table = table.reindex(channel=names, other=names, fill_value=blanks).transpose(*_PAIR, ...)
    alike = np.zeros((len(names), len(names)), bool)
    for lesson in model.lessons.each:
        alike[model.channels.index(lesson.name)] |= model.among(lesson.alike)
    involved = taught[:, None] | taught
    alike = (alike | alike.T) & involved
    dimension, angle = table["dimension"].values.copy(), table["angle"].values.copy()
    ranks = np.where(taught, model.dictionaries.ranks, dimension.diagonal())
    shared = alike | np.diag(taught)
    dimension[shared] = np.minimum.outer(ranks, ranks)[shared]
    bases = model.dictionaries.bases
    for one, other in np.argwhere(involved & np.outer(ranks > 0, ranks > 0)):
        cosine = np.linalg.norm(bases[one].T @ bases[other], 2)
        angle[one, other] = np.arccos(np.minimum(cosine, 1))
    angle[np.diag(taught)] = 0
    table = table.assign(
        dimension=table["dimension"].copy(data=dimension),
        angle=table["angle"].copy(data=angle),
        taught=("channel", taught),
    )
    return table.assign(always=table["always"] | alike) if "always" in table else table
