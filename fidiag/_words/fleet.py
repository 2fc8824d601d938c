"""A fleet in sentences: who differs from the peers, and what began in many plants at once."""

import math
from collections import Counter
from collections.abc import Sequence

from fidiag._core.data.layout import Layout
from fidiag._core.episodes.episode import Episode
from fidiag._core.fleet.peers import IDLE, Difference
from fidiag._core.fleet.shared import shown_in
from fidiag._errors import counted
from fidiag._words.episodes import Account, Teller
from fidiag._words.quantities import amount, named, percent, series

_MOST_NAMED = 3


def headline(plants: int, visits: int, blind: int) -> str:
    if blind == plants and not visits:
        return "No plant could be judged in full."
    unjudged = f" {blind:,} could not be judged in full." * bool(blind)
    if not visits:
        others = f"the other {plants - blind:,}" if blind else counted(plants, "plant")
        return f"{unjudged} Nothing calls for a visit in {others}.".strip()
    return f"{visits:,} of {counted(plants, 'plant')} to visit.{unjudged}"


def differing(found: Difference, layout: Layout) -> Account:
    def value(channel: int, number: float, *, signed: bool = False) -> str:
        return amount(number, layout.units.get(layout.channels[channel], ""), signed=signed)

    name, sensor = (named(layout.channels[at]) for at in (found.channel, found.sensor))
    is_input = found.channel < len(layout.inputs)
    if math.isnan(found.factor):
        size = value(found.channel, found.size, signed=True)
        finding = f"{name} has always {'acted' if is_input else 'read'} about {size} off its peers."
    elif is_input and found.factor < IDLE:
        finding = f"{name} has always had next to no effect, unlike in its peers."
    else:
        share = percent(found.factor) if found.factor < 1 else f"{found.factor:.2g} times"
        finding = (
            f"{name} has always {'acted' if is_input else 'moved'} {share} as much as in peers."
        )
    details = []
    if found.shifted:
        at = f"With {name} near {value(found.channel, found.mean)}, " if is_input else "On average "
        details.append(
            f"{at}{sensor} was {value(found.sensor, found.level)}, where "
            f"{counted(found.peers, 'peer')} would give {value(found.sensor, found.usual)}."
        )
    details.append("It was so in its healthy log, so it raises no episode.")
    rivals = [named(layout.channels[at]) for at in found.rivals]
    then = f" first, then {series(rivals, most=_MOST_NAMED)}" if rivals else ""
    return Account(finding, tuple(details), f"Check {name}{then}, unless it is built otherwise.")


def shared(episodes: Sequence[Episode], plants: int, lasting: int, teller: Teller) -> str:
    first, last = (teller.time(how(each.start for each in episodes)) for how in (min, max))
    shown = Counter(name for each in episodes for name in shown_in(each))
    most = [named(name) for name, count in shown.most_common(2) if 3 * count >= len(episodes)]
    when = f"at {first}" if first == last else f"between {first} and {last}"
    where = f", mostly in {series(most)}" if most else ""
    state = "All have ended"
    if lasting:
        state = f"{lasting:,} of {len(episodes):,} {'is' if lasting == 1 else 'are'} still going on"
    return (
        f"Episodes began in {counted(plants, 'plant')} {when}{where}. {state}. Look for a common "
        "cause, such as the weather, a supply or the logger."
    )


def all_shared(beginnings: Sequence[str], plants: int) -> str:
    if not beginnings:
        return ""
    when = f", from {beginnings[0]}," if len(beginnings) == 1 else ""
    events = counted(len(beginnings), "shared event")
    return f"{events}{when} moved {counted(plants, 'plant')}, as weather or a common supply would."


def stale(end: str, usual: str) -> str:
    return f"Its data end at {end}, while most run to {usual}. Check its logger."
