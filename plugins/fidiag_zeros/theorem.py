"""The paper's theorem on the dimension of an intersection, and the assumptions behind it."""

from collections.abc import Iterator, Sequence

from fidiag_zeros.subsystems import FaultSystem


def prediction(system: FaultSystem, one: int, other: int, horizon: int) -> int:
    """The dimension from counts of zeros ζ, or on the diagonal the rank. `one` ≤ `other`.

    Unobservable modes are taken out of each count. For an actuator against a sensor the paper
    prints ζ(i, all outputs but j), which also counts the zeros that the actuator has alone.
    """

    def count(*channels: int, ignoring: tuple[int, ...] = ()) -> int:
        return system.of(*channels, ignoring=ignoring).count - system.of().count

    sensors = tuple(channel for channel in (one, other) if channel in system.sensors)
    if one == other:
        return horizon if sensors else horizon - count(one)
    if not sensors:
        return count(one, other) - count(one) - count(other)
    if len(sensors) == 1:
        actuator = one + other - sensors[0]
        return count(actuator, ignoring=sensors) - count(actuator)
    return system.unforced.order if len(system.sensors) == 2 else 0


def broken(
    system: FaultSystem, names: Sequence[str], members: tuple[int, ...], horizon: int
) -> Iterator[str]:
    """The assumptions that the prediction for a channel or a pair needs, and the plant breaks."""
    order = system.unforced.order
    subsystem = system.of(*members)
    if system.disturbances:
        yield "the theorem allows no disturbances"
    if subsystem.rank < system.of().rank + len(members):
        yield "the fault subsystem is not left invertible"
    if horizon < order:
        yield f"the horizon is shorter than the order, {order}"
    sensors = tuple(channel for channel in members if channel in system.sensors)
    # The proof needs no more of "each sensor observes the state" than this.
    groups: list[tuple[int, ...]] = [(sensor,) for sensor in sensors]
    if len(sensors) == 2 < len(system.sensors):
        groups = [sensors]
    for group in groups:
        if not system.disturbances and system.of(ignoring=group).order < order:
            left_out = " and ".join(repr(names[sensor]) for sensor in group)
            yield f"the state is not observable without {left_out}"


def plant_notes(system: FaultSystem, names: Sequence[str], horizon: int) -> Iterator[str]:
    """The assumptions on the plant as a whole that it breaks, in sentences."""
    order, index = system.unforced.order, system.unforced.index
    if order < system.unforced.states:
        yield (
            f"The plant is not minimal: {system.unforced.states - order} of its states are not "
            "observable. They are left out."
        )
    if len(system.uncontrollable) and system.plant.inputs:
        yield (
            f"The plant is not minimal: {len(system.uncontrollable)} of its states are not "
            "controllable. Data show them only in runs that start with them away from rest."
        )
    if len(system.sensors) == 1:
        yield "With one output, faults cannot be told apart. Add a second sensor."
    if horizon <= index or horizon < order:
        yield (
            f"A horizon of {horizon} is too short for the theorem: the plant has order {order} "
            f"and observability index {index}. Use at least {max(order, index + 1)}."
        )
    if system.disturbances:
        yield (
            f"The diagnoser does not measure {', '.join(map(repr, system.disturbances))}, so the "
            "residual is taken to be blind to it. The theorem allows no disturbances."
        )
        return
    partial = [
        repr(names[sensor])
        for sensor in system.sensors
        if system.of(ignoring=tuple(set(system.sensors) - {sensor})).order < order
    ]
    if partial:
        more = f" and {len(partial) - 6} more" if len(partial) > 6 else ""
        yield (
            "The theorem assumes that each sensor alone observes the state, but the state is not "
            f"observable from {', '.join(partial[:6])}{more}."
        )
