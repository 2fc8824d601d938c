"""Which data these are: their digest, where they came from and what they span."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from fidiag._core.data.signals import Block, Signals
from fidiag._core.data.truth import stamps

#: The samples that are hashed together. The hashes are summed (AdHash; Bellare and Micciancio,
#: 1997), so that parts of the data can be digested apart, however they are cut.
GROUP = 128


def partial_digest(block: Block, start: int, stop: int) -> int:
    """The sum over the groups that begin from sample `start` to before `stop`.

    `block` begins at `start`, and reaches GROUP samples past `stop`, or to the end of the data.
    """
    values, total = np.ascontiguousarray(block.values, "<f8"), 0
    if np.isnan(values.sum()):
        # A NaN has many bit patterns.
        values = np.where(np.isnan(values), np.nan, values)
    for at in range(-start % GROUP, stop - start, GROUP):
        digest = hashlib.sha256((start + at).to_bytes(8, "little"))
        digest.update(values[at : at + GROUP].data)
        digest.update(block.fresh[at : at + GROUP].tobytes())
        total += int.from_bytes(digest.digest(), "little")
    return total


def spelled(total: int) -> str:
    return f"sha256:{total % 2**256:064x}"


def is_as_logged(signals: Signals) -> bool:
    """Whether the blocks hold the dataset's values, with none left out, changed or reordered."""
    return not signals.aside and signals.layout == Signals.of(signals.data).layout


def digest_of(signals: Signals) -> str:
    """Of the whole dataset as it was logged."""
    signals = Signals.of(signals.data)
    parts = (partial_digest(signals.block(a, b + GROUP), a, b) for a, b in signals.spans())
    return spelled(sum(parts))


def origin(signals: Signals, spans: Sequence[tuple[int, int]] = ()) -> dict[str, Any]:
    """JSON values on these spans of the data, by default on all of them."""
    edges, data = np.array(spans or [(0, len(signals))]), signals.data
    start, end = stamps(data.variables["time"][[edges.min(), edges.max() - 1]].values)
    source = str(data.encoding.get("source", ""))
    picked = {"records": list(data.encoding["records"])} if "records" in data.encoding else {}
    return {
        "source": source,
        "sources": list(data.encoding.get("sources", [source] if source else [])),
        **picked,
        "start": start,
        "end": end,
        "samples": int(np.diff(edges).sum()),
        "utc": "timezone" in data.attrs,
    }
