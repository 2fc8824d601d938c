"""Choose the columns, the running condition and the stretch of a log to fit on."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fidiag._core.checks import Indices
from fidiag._core.data.flat import Flat, flat_stretches
from fidiag._core.data.frames import clear_of
from fidiag._core.data.layout import Layout
from fidiag._core.data.signals import Block
from fidiag._core.data.types import Guess, guessed_type, is_clock, typed, words_of
from fidiag._core.preparing.relations import Influence, computed, groups_of
from fidiag._core.preparing.roles import STEPPED, Role, guessed_roles, named_role
from fidiag._core.preparing.stretches import agreeing_stretches, running_signal
from fidiag._errors import listing

# All signals go into one model if they are this few, or have this many samples each, up to a limit.
_FEW, _SAMPLES_EACH, _MOST_SIGNALS = 16, 100, 60
_LARGEST_GROUP = 12
# A signal is left out if its holes spoil, or it is frozen for, more than this share of the log.
_MOST_LOST, _WINDOW = 0.25, 20
_INPUTS = ("command", "disturbance", "set point")


@dataclass
class Proposal:
    """Signals are given by their positions."""

    roles: dict[int, Role] = field(default_factory=dict)
    types: dict[int, Guess] = field(default_factory=dict)
    flats: list[Flat] = field(default_factory=list)
    #: Why a signal is not fitted.
    left_out: dict[int, str] = field(default_factory=dict)
    groups: list[list[int]] = field(default_factory=list)
    #: The plant runs while this signal is above this level.
    running: tuple[int, float] | None = None
    #: None if the log is too short to tell.
    stretches: list[tuple[int, int]] | None = None
    inputs: list[int] = field(default_factory=list)
    outputs: list[int] = field(default_factory=list)


def proposed(layout: Layout, logged: Block, given: dict[int, str]) -> Proposal:
    """All signals are outputs of `layout`. `given` holds the roles that the user has settled."""
    names, found = layout.channels, Proposal()
    block = _sort_out(found, layout, logged, given)
    live = [at for at in range(len(names)) if at not in found.left_out]
    for at, terms in computed(block.values[:, live]).items() if live else ():
        if live[at] not in given:
            role = "sum" if len(terms) > 1 else "copy"
            found.roles[live[at]] = Role(role, f"of {listing(names[live[x]] for x in terms)}")
            found.left_out[live[at]] = "it adds nothing"
    if not (live := [at for at in live if at not in found.left_out]):
        return found
    values = block.values[:, live]
    influence = Influence.of(Block(values, block.fresh), np.asarray(~np.isnan(values).all(axis=1)))
    settled = [Role(given[at], "as given") if at in given else named_role(names[at]) for at in live]
    guesses = guessed_roles(values, influence, [names[at] for at in live], settled)
    for at, guess in zip(live, guesses, strict=True):
        overruled = "command" in given.values() and guess.name == "command" and at not in given
        found.roles[at] = Role("measurement") if overruled else guess
    commands = np.array(
        [at for at in live if found.roles[at].name in ("command", "set point")], int
    )
    _note_flats(found, logged, block, commands, given)
    groups = groups_of(influence.affinity, _LARGEST_GROUP)
    found.groups = [[live[at] for at in group] for group in groups]
    wide = len(live) > max(_FEW, min(len(block) / _SAMPLES_EACH, _MOST_SIGNALS))
    choices = found.groups if wide and "measurement" not in given.values() else [live]
    fits = [fit for each in choices if (fit := _Fit.of(found, block, [*{*each, *given}], given))]
    if fits:
        best = max(fits, key=lambda fit: fit.merit(live, influence))
        found.inputs, found.outputs = best.inputs, best.outputs
        found.running, found.stretches = best.running, best.stretches
        found.left_out |= best.left_out
    for at in set(live) - {*found.inputs, *found.outputs, *found.left_out}:
        found.left_out[at] = ""
    return found


def _sort_out(found: Proposal, layout: Layout, logged: Block, given: dict[int, str]) -> Block:
    """Find the types, and the signals that no fit can use. Gives the converted values."""
    values, rows = logged.values.copy(), ~np.isnan(logged.values).all(axis=1)
    for at, name in enumerate(layout.channels):
        column, unit = logged.values[:, at], layout.units.get(name, "")
        known, role = column[~np.isnan(column)], named_role(name)
        command = given.get(at, role and role.name) == "command"
        guess = guessed_type(name, unit, column, logged.fresh, command=command)
        # With no inputs named, a switch that drives the plant looks just like a state.
        if guess.type == "state" and not words_of(name) & {
            "state",
            "status",
            "sts",
            "mode",
            "code",
        }:
            guess = guess._replace(sure=False)
        guess = Guess(layout.types[name], "as given") if name in layout.types else guess
        if guess.type != "plain":
            found.types[at] = guess
        kind = guess.type if guess.sure else "plain"
        if not len(known) or np.ptp(known) < 1e-150:
            found.roles[at], found.left_out[at] = Role("dead"), "it never moves"
        elif kind == "state" and at not in given:
            found.roles[at], found.left_out[at] = Role("state", guess.reason), "it is no sensor"
        elif kind == "counter" and is_clock(column, logged.fresh):
            found.roles[at], found.left_out[at] = Role("counter"), "it only counts time"
        else:
            own = Layout((name,), (f"{name}.",), None, {name: unit}, types={name: kind})
            pair = np.column_stack([column, np.where(rows, 0.0, np.nan)])
            conversions = typed(own, Block(pair, logged.fresh)).layout
            values[:, at] = conversions.converted(pair, logged.fresh)[:, 0]
            whole = clear_of(np.isnan(values[rows, at]), min(_WINDOW, int(rows.sum())))
            if whole.mean() < 1 - _MOST_LOST and at not in given:
                switch = np.isin(known, (0, 1)).mean() > 0.8
                found.roles[at] = Role("state") if switch else role or Role("measurement")
                found.left_out[at] = "it has too many holes"
    return Block(values, logged.fresh)


def _note_flats(
    found: Proposal, logged: Block, block: Block, commands: Indices, given: dict[int, str]
) -> None:
    """Frozen values become holes of `block`."""
    for flat in flat_stretches(logged.values, commands):
        held = flat.kind == "frozen" and flat.channel in commands
        if not held and found.roles[flat.channel] != STEPPED:
            found.flats.append(flat)
    for at in {flat.channel for flat in found.flats}:
        own = [x for x in found.flats if (x.channel, x.kind) == (at, "frozen")]
        for flat in own:
            block.values[flat.start : flat.stop, at] = np.nan
        if sum(x.stop - x.start for x in own) > _MOST_LOST * len(block) and at not in given:
            found.left_out.setdefault(at, "it was frozen for too long")


@dataclass(frozen=True)
class _Fit:
    inputs: list[int]
    outputs: list[int]
    running: tuple[int, float] | None
    stretches: list[tuple[int, int]] | None
    left_out: dict[int, str]
    #: The share of the log in the longest stretch.
    share: float

    @classmethod
    def of(
        cls, found: Proposal, block: Block, members: Sequence[int], given: dict[int, str]
    ) -> "_Fit | None":
        members = sorted(at for at in members if at not in found.left_out)
        roles, left_out = {at: found.roles[at].name for at in members}, {}
        if "measurement" in given.values():
            members = [at for at in members if at in given or roles[at] in _INPUTS]
        if "command" in given.values():
            members = [at for at in members if at in given or roles[at] not in _INPUTS]
        if "command" in roles.values():
            left_out = {
                x: "the commands carry its effect" for x in members if roles[x] == "set point"
            }
        members = [at for at in members if at not in left_out]
        if not members:
            return None
        commands = np.array([roles[at] == "command" for at in members])
        values, running = block.values.copy(), None
        if best := running_signal(values[:, members], commands):
            running = members[best[0]], best[1]
            values[~(values[:, running[0]] > running[1])] = np.nan

        def moving(among: list[int], rows: slice) -> list[int]:
            moves = np.fmax.reduce(values[rows]) > np.fmin.reduce(values[rows])
            return [at for at in among if moves[at] or at in given]

        kept = moving(members, slice(None))
        sensors = np.array([roles[at] not in _INPUTS for at in kept], bool)
        stretches = agreeing_stretches(Block(values[:, kept], block.fresh), sensors)
        kept = moving(kept, slice(*stretches[0])) if stretches else kept
        left_out |= {at: "it does not move in what is fitted" for at in members if at not in kept}
        inputs = [at for at in kept if roles[at] in _INPUTS]
        if not (outputs := [at for at in kept if at not in inputs]):
            return None
        start, stop = stretches[0] if stretches else (0, len(block) // 8)
        return cls(inputs, outputs, running, stretches, left_out, (stop - start) / len(block))

    def merit(self, live: list[int], influence: Influence) -> float:
        """The sensors that others explain, for as long as they agree."""
        members, sensors = (
            [live.index(at) for at in x if at in live]
            for x in (self.inputs + self.outputs, self.outputs)
        )
        return float(influence.affinity[np.ix_(sensors, members)].max(axis=1).sum() * self.share)
