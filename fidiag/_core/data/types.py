"""Find which signals are angles, counters or state codes, and how each is to be converted."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fidiag._core.checks import Flags, Floats
from fidiag._core.data.conversions import Conversion, wrapped
from fidiag._core.data.layout import TYPES, Layout, Spare
from fidiag._core.data.signals import Block
from fidiag._errors import FidiagError, listing

_TURNS = {
    unit: period
    for period, units in (
        (360.0, "deg degree degrees ° º degt"),
        (math.tau, "rad radian radians"),
        (400.0, "gon"),
    )
    for unit in units.split()
}
_WORDS = {
    "angle": "heading hdg yaw azimuth bearing direction dir course cog winddir",
    "counter": "total totaliser totalizer totalised totalized counter cumulative accumulated "
    "odometer hours runtime energy kwh mwh wh",
    "state": "state status sts mode code",
    "temperature": "temp temperature t",
}
_LEAST_SAMPLES = 100
_MOST_CODES, _MOST_UNNAMED_CODES, _LEAST_DWELL = 32, 8, 10
# In turns: a wrap leaves a move smaller than this.
_SMALL_MOVE = 0.1
_CUTS = 72
# A pause outlasts any hole that is bridged, so that no residual spans the wrap.
_PAUSE = 32
# Holes that come more often than once in so many samples would leave too few whole windows.
_OFTEN = 150
_SLOWEST = 120


class Guess(NamedTuple):
    """A type, what speaks for it, and whether that is enough to act on."""

    type: str
    reason: str = ""
    sure: bool = True


@dataclass(frozen=True)
class Typed:
    """A layout with its types and conversions, and what was guessed for it, by channel."""

    layout: Layout
    guesses: dict[str, Guess]


def words_of(name: str) -> set[str]:
    """Those of "SupplyTemp_2" are "supply" and "temp"."""
    return {word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[^\W\d_][^\W\d_A-Z]*", name)}


def _says(text: str, what: str) -> bool:
    return bool(words_of(text) & set(_WORDS[what].split()))


def named_turn(name: str, unit: str) -> float:
    """The full turn of a signal whose unit or name says that it is an angle, or else 0."""
    if _says(name, "temperature"):
        return 0.0
    return _TURNS.get(unit.strip().lower(), 360.0 * (not unit and _says(name, "angle")))


def turn_of(unit: str, values: Floats) -> float:
    """The full turn of a signal that is known to be an angle."""
    small = np.fmax.reduce(np.abs(values), initial=0) < 1.01 * math.tau
    return _TURNS.get(unit.strip().lower(), math.tau if small else 360.0)


def readings(column: Floats, fresh: Flags) -> tuple[Floats, Floats]:
    """The values that there are, and the moves between those of one record."""
    known = ~np.isnan(column)
    values = column[known]
    return values, np.diff(values)[np.diff(np.cumsum(fresh)[known]) == 0]


def guessed_type(name: str, unit: str, column: Floats, fresh: Flags, *, command: bool) -> Guess:
    """A `command` may well be a ramp or a switch, so there only its name makes a type sure."""
    values, moves = readings(column, fresh)
    if len(moves) < _LEAST_SAMPLES:
        return Guess("plain")
    return (
        _as_angle(name, unit, values, moves)
        or _as_state(name, unit, values, moves, command)
        or _as_counter(name, unit, values, moves, command)
        or Guess("plain")
    )


def _as_angle(name: str, unit: str, values: Floats, moves: Floats) -> Guess | None:
    named, low, high = named_turn(name, unit), values.min(), values.max()
    for period in [named] if named and unit else [360.0, math.tau]:
        slack = 1e-3 * period
        if not any(at - slack <= low and high <= at + period + slack for at in (0, -period / 2)):
            continue
        wraps = np.abs(moves) > (1 - _SMALL_MOVE) * period
        if wraps.any():
            # A signal that drops to zero jumps as far, but always lands on one value.
            varied = max(np.mean(values == low), np.mean(values == high)) < 0.05
            smooth = wraps.sum() > 0.6 * np.sum(np.abs(moves) > period / 2)
            closed = high - low > 0.98 * period and wraps.sum() > 2
            if named or (varied and smooth and not unit):
                reason = f"it wraps at {'2π' if period == math.tau else f'{period:g}'}"
                return Guess("angle", reason, bool(named or closed))
        elif named and unit:
            return Guess("angle")
    return None


def _as_state(name: str, unit: str, values: Floats, moves: Floats, command: bool) -> Guess | None:
    if (values[:64] % 1).any() or (values % 1).any() or unit.strip() not in ("", "-", "1"):
        return None
    codes = np.unique(values)
    shown = ", ".join(f"{code:g}" for code in codes[:6]) + ", …" * (len(codes) > 6)
    reason = f"it takes only the value{'s' * (len(codes) > 1)} {shown}"
    if _says(name, "state") and len(codes) <= _MOST_CODES:
        return Guess("state", reason)
    changes = np.flatnonzero(moves)
    if command or not 1 < len(codes) <= _MOST_UNNAMED_CODES:
        return None
    if len(changes) * _LEAST_DWELL > len(moves):
        return None
    # A coarse sensor passes through every step, and flickers between neighbours.
    flickers = np.mean(np.diff(changes) <= 2) > 0.2 if len(changes) > 1 else False
    stepwise = len(codes) > 2 and np.abs(moves).max() <= np.diff(codes).min()
    return None if flickers else Guess("state", reason, not stepwise and len(changes) > 3)


def _as_counter(name: str, unit: str, values: Floats, moves: Floats, command: bool) -> Guess | None:
    rises, falls = moves[moves > 0], -moves[moves < 0]
    if len(rises) < 20 or 10 * len(falls) > len(rises) or values.min() < 0:
        return None
    if (falls < 5 * np.median(rises)).any():
        return None
    resets = f", but for {len(falls)} reset{'s' * (len(falls) > 1)}" * bool(len(falls))
    # A warming plant also rises, but ever more slowly. A sawtooth is reset at one level.
    parts = [part[part > 0].sum() for part in np.array_split(moves, 4)]
    lasting = min(parts) > 0.2 * max(parts) and not len(falls) > len(moves) / _OFTEN
    named = _says(f"{name} {unit}", "counter")
    if command and not named and np.ptp(rises) < 1e-6 * rises.max():
        return None
    return Guess("counter", f"it never falls{resets}", named or (lasting and not command))


def typed(layout: Layout, block: Block, sought: Collection[str] = TYPES) -> Typed:
    """Complete the declared types with the `sought` ones, from healthy data as they were logged."""
    columns = dict(zip(layout.channels, np.ascontiguousarray(block.values.T), strict=True))
    guesses = {
        name: guessed_type(
            name, layout.units.get(name, ""), column, block.fresh, command=name in layout.inputs
        )
        for name, column in columns.items()
        if name not in layout.types
    }
    if all(guesses.get(name, Guess("plain")).type == "state" for name in layout.outputs):
        guesses |= {name: Guess("plain") for name in layout.outputs}
    guesses = {
        name: guess for name, guess in guesses.items() if guess.type in set(sought) - {"plain"}
    }
    types = {**layout.types, **{name: guess.type for name, guess in guesses.items() if guess.sure}}
    spare = tuple(
        Spare(at, name, types[name])
        for at, name in enumerate(layout.outputs)
        if types.get(name) == "state"
        or (types.get(name) == "counter" and is_clock(columns[name], block.fresh))
    )
    if len(spare) == len(layout.outputs):
        raise FidiagError(
            f"The outputs {listing(layout.outputs)} are states or count time, which leaves no "
            "sensor to judge. Add one, or give one of them the type 'plain' with types=."
        )
    logged, conversions = np.asarray(~np.isnan(block.values).all(axis=1)), list[Conversion]()
    for name, column in columns.items():
        if name not in (each.name for each in spare):
            plain = Conversion(channel=name, hold=blanks_between(column, logged))
            kind, unit = types.get(name, "plain"), layout.units.get(name, "")
            conversions.append(_conversion(plain, kind, unit, column, block.fresh))
    conversions = _with_leaders(conversions, columns, block.fresh)
    kept = tuple(name for name in layout.outputs if name not in (each.name for each in spare))
    layout = replace(
        layout,
        outputs=kept,
        units={name: unit for name, unit in layout.units.items() if name in layout.inputs + kept},
        types={name: kind for name, kind in types.items() if name in layout.inputs + kept},
        spare=spare,
        conversions=tuple(x for x in conversions if x != Conversion(channel=x.channel)),
    )
    return Typed(layout, guesses)


def is_clock(column: Floats, fresh: Flags) -> bool:
    """Whether a counter always rises by the same step, and so tells nothing of the plant."""
    moves = readings(column, fresh)[1]
    rises = moves[moves >= 0]
    return bool(len(rises) and np.ptp(rises) < 1e-6 * rises.max())


def blanks_between(column: Floats, logged: Flags) -> int:
    """For a signal that is logged every few rows, the most blanks between readings. Otherwise 0."""
    rows = np.flatnonzero(~np.isnan(column))
    if len(rows) < 20 or len(rows) > 0.8 * logged.sum():
        return 0
    gaps = np.diff(rows)
    usual = gaps[gaps <= np.median(gaps) + max(np.median(gaps) / 2, 1)]
    regular = len(usual) > 0.9 * len(gaps) and np.mean(usual > 1) > 0.2
    return int(usual.max()) - 1 if regular and usual.max() <= _SLOWEST else 0


def _conversion(
    plain: Conversion, kind: str, unit: str, column: Floats, fresh: Flags
) -> Conversion:
    values, moves = readings(column, fresh)
    if kind == "plain" or not len(values):
        return plain
    if kind == "counter":
        often = np.sum(moves < 0) * _OFTEN > len(column)
        return replace(plain, rate=True, hold=plain.hold + int(often) * (plain.hold + 1))
    if kind == "state":
        codes, counts = np.unique(values, return_counts=True)
        if len(codes) > _MOST_CODES:
            raise FidiagError(
                f"{plain.channel!r} takes {len(codes):,} values, and a state at most "
                f"{_MOST_CODES}. Give it the type 'plain' with types=, or leave it out."
            )
        return replace(plain, codes=tuple(codes.tolist()), centre=float(codes[counts.argmax()]))
    period = turn_of(unit, values)
    low = -period / 2 if values.min() < -1e-3 * period else 0.0
    mean = _mean_direction(values, period)[0]
    # The circle is cut where the angle passes least often, and else opposite its mean.
    centres = mean + period * np.array(sorted(np.arange(_CUTS) / _CUTS - 0.5, key=abs))
    passes = [_passes(column, fresh, period, centre) for centre in centres]
    best = np.flatnonzero(np.equal(passes, min(passes)))
    centre = centres[best[0]] if min(passes) else np.median(centres[best])
    centre = centre if _passes(column, fresh, period, centre) == min(passes) else centres[best[0]]
    # A plant's equations take an angle that swings about north as small, and not as near 360.
    swings = (np.abs(moves) > period / 2).any()
    centre = float(wrapped(np.array(centre), period, 0.0 if swings else low + period / 2))
    return replace(plain, period=period, low=low, centre=centre, pause=_PAUSE * bool(min(passes)))


def _passes(column: Floats, fresh: Flags, period: float, centre: float) -> int:
    """How often an angle passes the point opposite this centre. Those close together count once."""
    moves = readings(wrapped(column, period, centre), fresh)[1]
    return len(np.unique(np.flatnonzero(np.abs(moves) > period / 2) // _PAUSE))


def _mean_direction(angles: Floats, period: float) -> tuple[float, float]:
    """The circular mean, and the mean resultant length: 1 if all agree, and 0 if they scatter."""
    known = angles[~np.isnan(angles)]
    mean = np.exp(1j * math.tau / period * known).sum() / max(len(known), 1)
    return float(np.angle(mean)) * period / math.tau, float(abs(mean))


def _with_leaders(
    conversions: list[Conversion], columns: dict[str, Floats], fresh: Flags
) -> list[Conversion]:
    """Angles that go all round together wrap together. One that spins alone has only its rate."""
    done: dict[str, Conversion] = {}
    for each in sorted(conversions, key=lambda each: not each.pause):
        done[each.channel] = each
        for leader in (x for x in done.values() if x.pause and x.period == each.period):
            apart = columns[each.channel] - columns[leader.channel]
            offset, agreement = _mean_direction(apart, each.period)
            if leader is not each and agreement > 0.7:
                done[each.channel] = replace(each, follows=leader.channel, centre=offset, pause=0)
                break
    leaders = {each.follows for each in done.values()}
    for name, each in done.items():
        passes = each.pause and _passes(columns[name], fresh, each.period, each.centre)
        if passes * _OFTEN > len(fresh):
            done[name] = replace(each, pause=0, rate=name not in leaders)
    return list(done.values())
