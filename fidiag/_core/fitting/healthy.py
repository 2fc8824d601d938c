"""Healthy signals as a fit takes them: typed, under their condition, and without frozen values."""

from dataclasses import dataclass, field, replace

import numpy as np

from fidiag._core.checks import name_list
from fidiag._core.data.flat import Flat, flat_stretches
from fidiag._core.data.layout import Layout
from fidiag._core.data.settling import while_running
from fidiag._core.data.signals import Signals
from fidiag._core.data.types import Guess, typed
from fidiag._core.fitting.screen import is_usual_code
from fidiag._errors import FidiagError, listing

_EXAMINED = 2**16


@dataclass(frozen=True)
class Healthy(Signals):
    """With what was found on the way, for the notes."""

    guesses: dict[str, Guess] = field(default_factory=dict)
    #: Inputs that look frozen, but are kept since a command may be held on purpose.
    held: tuple[Flat, ...] = ()


def prepared(signals: Signals, when: str | None, trusted: object) -> Healthy:
    found = typed(signals.layout, signals.excerpt(_EXAMINED))
    signals = while_running(Signals(signals.data, found.layout), when)
    layout, measured = signals.layout, name_list(trusted, "trusted")
    commands = np.flatnonzero([name not in measured for name in layout.inputs])
    rows = np.concatenate([np.arange(*span) for span in signals.excerpt_spans(_EXAMINED)])
    frozen = {
        _extended(signals, replace(x, start=int(rows[x.start]), stop=int(rows[x.start]) + 1))
        for x in flat_stretches(signals.excerpt(_EXAMINED).values, commands)
        if x.kind == "frozen" and not is_usual_code(np.array(x.value))
    }
    ordered = sorted(frozen, key=lambda each: (each.channel, each.start))
    aside = tuple(each for each in ordered if each.channel not in commands)
    held = tuple(each for each in ordered if each.channel in commands)
    return Healthy(signals.data, layout, aside, found.guesses, held)


def for_plant(signals: Signals, plant: Layout) -> Healthy:
    """The signals of a known plant. Only angles are sought, as its equations cover the rest."""
    given = signals.layout
    units, types = (
        {name: x for name, x in each.items() if name in plant.channels}
        for each in (given.units, given.types)
    )
    layout = replace(plant, dt=plant.dt or given.dt, units=units, types=types)
    signals = Signals(signals.matching(layout).data, layout)
    found = typed(layout, signals.excerpt(_EXAMINED), ["angle"])
    if found.layout.spare:
        raise FidiagError(
            f"The output {listing(each.name for each in found.layout.spare)} is a state or counts "
            "time, and so is no sensor. Take it out of the plant, or give it the type 'plain'."
        )
    return Healthy(signals.data, found.layout, guesses=found.guesses)


def _extended(signals: Signals, flat: Flat) -> Flat:
    """As far as the value lasts, which in long data may be beyond the part that was examined."""
    edges = []
    for way, spans in (
        (-1, reversed(list(signals.spans(0, flat.start)))),
        (1, signals.spans(flat.start)),
    ):
        edge = flat.start
        for start, stop in spans:
            column = signals.block(start, stop).values[:, flat.channel]
            rows = np.flatnonzero(~np.isnan(column))[::way]
            same = np.logical_and.accumulate(column[rows] == flat.value)
            edge = start + int(rows[same][-1]) if same.any() else edge
            if not same.all():
                break
        edges.append(edge)
    return replace(flat, start=edges[0], stop=edges[1] + 1)
