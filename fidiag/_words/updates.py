"""What an update found in its data, and what it changed."""

from collections.abc import Iterator, Sequence

from fidiag._core.episodes.episode import Episode
from fidiag._core.model.model import Model
from fidiag._core.updating.merging import Merge
from fidiag._errors import counted
from fidiag._words.quantities import amount, named, series


def looks_faulty(episodes: Sequence[Episode], *, silenced: bool) -> Iterator[str]:
    """Of several episodes of one channel, the last gives the kind."""
    plain = {
        blame.channel: named(blame.channel) + f" ({blame.kind})" * (blame.kind not in ("", "other"))
        for each in episodes
        if each.is_fault and each.verdict == "isolated"
        for blame in each.blamed
    }
    if plain:
        effect = "takes that for health" if silenced else "has learnt from it all the same"
        yield (
            f"These data look like a plain fault of {series(list(plain.values()), most=4)}. The "
            f"new model {effect}. If it is a fault, mend it and keep the old model."
        )


def still_told(episodes: Sequence[Episode]) -> Iterator[str]:
    """`episodes` are those that the new model finds where the old one did."""
    if not episodes:
        return
    names = list({named(name): None for each in episodes for name in each.channels})
    of = f", of {series(names, most=4)}" if names else ""
    yield (
        f"The update did not silence these data: the new model still tells "
        f"{counted(len(episodes), 'episode')} there{of}, as its other samples outweigh them. If "
        "the plant has changed for good, update with a stretch that ends while it is so, or "
        "fit anew. If it runs both ways, fit with a signal that tells them apart, as an input or "
        "in a running condition."
    )


def what_moved(model: Model, merge: Merge) -> Iterator[str]:
    for each in merge.recalibrations:
        name, mean = model.channels[each.channel], model.operating_point[each.channel]
        shift = (each.factor - 1) * mean + each.offset
        level = amount(shift, model.layout.units.get(name, ""), signed=True)
        scale = f", and swings {each.factor:.2f} times as far" * (each.factor != 1)
        yield f"{named(name)} has moved by {level}{scale}. The older data were moved with it."
    if merge.outdated:
        ways = {name: way for each in merge.changes for name, way in each.symptoms}
        moved = [f"{named(name)} is {way}" for name, way in ways.items()]
        moved = moved or [f"{named(x)} has moved" for each in merge.changes for x in each.channels]
        yield (
            f"Under the same conditions as before, {series(moved or ['the plant differs'], most=4)}"
            f". So {counted(merge.outdated, 'older sample')} gave way to the new."
        )
