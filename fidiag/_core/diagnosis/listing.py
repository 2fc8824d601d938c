"""The episodes of some samples, without keeping their result."""

from collections.abc import Iterable

import numpy as np

from fidiag._core.data.signals import Block, Signals
from fidiag._core.diagnosis.result import Run, blank
from fidiag._core.episodes.episode import Episode
from fidiag._core.episodes.table import in_order, tracker_of
from fidiag._core.model.model import Model
from fidiag._core.residuals.engine import Engine


def led_in(model: Model, block: Block) -> Block:
    """With the blank samples before it that its first window needs."""
    lead = model.horizon - 1
    values = np.pad(block.values, ((lead, 0), (0, 0)), constant_values=np.nan)
    return Block(values, np.pad(block.fresh, (lead, 0)))


def episodes_in(model: Model, data: Block | Signals) -> list[Episode]:
    """Their times count samples, and their ids are those of `events`."""
    lead, seen, record, news = model.horizon - 1, 0, 0, []
    blocks: Iterable[Block] = (
        [led_in(model, data)]
        if isinstance(data, Block)
        else (data.block(start - lead, stop) for start, stop in data.spans())
    )
    run = Run(Engine(model), episodes_only=True)
    tracker = tracker_of(model)
    for block in blocks:
        found, records = blank(model, len(block) - lead), record + np.cumsum(block.fresh[lead:])
        run.take(block, found)
        news += tracker.feed(found | {"time": seen + np.arange(len(records)), "record": records})
        seen, record = seen + len(records), int(records[-1])
    return in_order([*news, *tracker.finish()])
