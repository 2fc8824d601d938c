"""Cut the examples of faults out of a dataset, by its labels or as a whole."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fidiag._core.checks import Flags, Indices
from fidiag._core.data.signals import Block, Signals, joined
from fidiag._core.data.truth import Label, labels_in, marks_of
from fidiag._errors import FidiagError, listing, warn

#: The healthy samples that are kept before a fault, to fill every window and date its onset.
LEAD = 256
#: A fault is sought in this many samples of each stretch.
MOST_SEARCHED = 2**17
# A stretch of this length is an example of its own. Shorter ones of one name are pooled.
_OWN_EXAMPLE = 128
_MOST_EXAMPLES = 12


@dataclass(frozen=True, eq=False)
class Example:
    name: str
    block: Block
    #: The samples that the user says show the fault.
    shown: Flags
    time: NDArray[Any]
    #: JSON values that say which data these are.
    origin: dict[str, Any]


def examples_in(signals: Signals, name: str | None) -> Iterator[Example]:
    labels = marks_of(signals.data)
    if name is None and not labels:
        raise FidiagError(
            "These data label no fault. Give the fault's name, and all of the data are taken to "
            "show it."
        )
    count = sum(labels.values(), np.zeros(len(signals), int))
    if name is None or name in labels:
        wanted = {key: on & (count == 1) for key, on in labels.items() if name in (None, key)}
    elif len(labels) > 1:
        raise FidiagError(
            f"These data label several faults, {listing(labels)}, and none is {name!r}. Leave the "
            "name out to teach them all, or cut the data down to one."
        )
    else:
        wanted = {name: count > 0 if labels else count == 0}
    data = signals.data
    record = data["record"].values if "record" in data.variables else np.zeros(len(count), int)
    time = data["time"].values
    time = time / np.timedelta64(1, "s") if time.dtype.kind == "m" else time
    source = {"source": str(data.encoding.get("source", "")), "utc": "timezone" in data.attrs}
    known = labels_in(data)
    # A fault that follows another at once is an example of its own.
    onsets = np.isin(np.arange(len(count)), [each.start for each in known])
    for key, shown in wanted.items():
        runs = _runs(shown, record + np.cumsum(onsets))
        if not len(runs):
            warn(f"{key!r} is labelled only together with other faults, so it cannot be learnt.")
            continue
        long = runs[:, 1] - runs[:, 0] >= _OWN_EXAMPLE
        groups = [*runs[long, None], *[runs[~long][: MOST_SEARCHED // LEAD]] * (not long.all())]
        if len(groups) > _MOST_EXAMPLES:
            warn(f"Of {len(groups)} examples of {key!r}, the first {_MOST_EXAMPLES} are learnt.")
        for group in groups[:_MOST_EXAMPLES]:
            spans = [_with_lead(start, stop, count > 0, record) for start, stop in group.tolist()]
            rows = np.concatenate([np.arange(*span) for span in spans])
            block = joined([signals.block(*span) for span in spans])
            origin = source | {"record": int(record[rows[0]])} | _labelled_as(known, group)
            yield Example(key, block, shown[rows], time[rows], origin)


def _labelled_as(labels: list[Label], runs: Indices) -> dict[str, Any]:
    """The kind and the size that the labels give to all of these runs."""
    own = [x.details for x in labels if ((x.start < runs[:, 1]) & (runs[:, 0] < x.stop)).any()]
    values = {name: {each.get(name) for each in own} for name in ("kind", "size")}
    return {
        name: each.pop() for name, each in values.items() if len(each) == 1 and None not in each
    }


def _runs(shown: Flags, record: NDArray[Any]) -> Indices:
    """run × (start, stop)."""
    joins = shown[1:] & shown[:-1] & (record[1:] == record[:-1])
    starts, lasts = shown & ~np.append(False, joins), shown & ~np.append(joins, False)
    return np.column_stack([np.flatnonzero(starts), np.flatnonzero(lasts) + 1])


def _with_lead(start: int, stop: int, faulty: Flags, record: NDArray[Any]) -> tuple[int, int]:
    first = max(start - LEAD, 0)
    unfit = np.flatnonzero(faulty[first:start] | (record[first:start] != record[start]))
    return first + (int(unfit[-1]) + 1 if len(unfit) else 0), min(stop, start + MOST_SEARCHED)
