"""Prepare a lazy result for a reader that computes it a piece at a time."""

from typing import Any

import xarray as xr
from dask.base import compute
from dask.core import flatten
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode
from dask.utils import key_split

_STATES = ("fidiag_state", "fidiag_machine", "fidiag_carry")


def checkpointed(result: xr.Dataset) -> xr.Dataset:
    """The same lazy result, with the states at the start of each chunk worked out now.

    Otherwise every piece would run the chain of states from the first sample, in quadratic time.
    Any other Dataset is given back as it is.
    """
    collection: Any = result
    graph = collection.__dask_graph__()
    if not isinstance(graph, HighLevelGraph):
        return result
    tasks = graph.cull(set(flatten(collection.__dask_keys__()))).to_dict()
    keys = [key for key in tasks if key_split(key) in _STATES]
    if not keys:
        return result
    chain = HighLevelGraph.from_collections("chain", tasks)
    states = compute(*(Delayed(key, chain, layer="chain") for key in keys))
    known = {key: DataNode(key, state) for key, state in zip(keys, states, strict=True)}
    rebuild, arguments = collection.__dask_postpersist__()
    rebuilt: xr.Dataset = rebuild(tasks | known, *arguments)
    return rebuilt
