"""Held values suit only a model that has seen them. To any other they look like a fault."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from fidiag._core.data.signals import Signals
from fidiag._errors import listing, warn


def as_fitted(signals: Signals, provenance: Mapping[str, Any]) -> Signals:
    """Blank the repeats of each channel that `read` held for longer than in the healthy data."""
    data, known = signals.data, provenance.get("held", {})
    held = data.encoding.get("held", {})
    # Jitter may lengthen a pace by a row.
    slower = [name for name in held if name not in known or held[name] > known[name] + 1]
    if not (slower := [name for name in slower if name in signals.layout.channels]):
        return signals
    warn(
        f"{listing(slower, limit=5)}: logged less often than in the healthy data, so the rows "
        "between readings count as missing. Fit a model on logs of this rate."
    )
    blanked = {
        side: data[side].where(~data[names].isin(slower) | (data[side] != data[side].shift(time=1)))
        for side, names in (("u", "input"), ("y", "output"))
    }
    data = data.assign({side: each.transpose("time", ...) for side, each in blanked.items()})
    data.encoding = {**signals.data.encoding, "held": {n: held[n] for n in held.keys() - slower}}
    return replace(signals, data=data)
