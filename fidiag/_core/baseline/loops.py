"""Which commands come from a controller, and which sensor each of them holds."""

import numpy as np

from fidiag._core.baseline.reader import clear_of
from fidiag._core.checks import Flags, Floats, Indices
from fidiag._core.data.signals import windows
from fidiag._core.linalg import quantile

#: A smooth command moves by less than this mean square in a sample, in spreads.
SMOOTH = 0.25
# Two channels are twins if their changes from frame to frame correlate this well.
_TWINS = 0.9
# A locked command's sensor explains this share of its moves, and this share of it is noise.
_LOCKED, _NOISE = 0.4, 0.3


def jitters(inputs: Floats) -> Flags:
    """Smooth commands whose small moves go back and forth, as a sensor's noise makes them."""
    moves = np.nan_to_num(np.diff(np.asfortranarray(inputs), axis=0))
    usual = quantile(np.abs(moves), 0.9)
    moves = np.clip(moves, -usual, usual)
    power = np.mean(moves**2, axis=0)
    return np.asarray((np.mean(moves[1:] * moves[:-1], axis=0) < -0.2 * power) & (power < SMOOTH))


def held_sensors(
    values: Floats, errors: Floats, sound: Flags, reactive: Flags
) -> tuple[Indices, Flags]:
    """For each input, the channel that it answers most or −1, and whether it is locked to that.

    A command answers the sensor whose surprises, the `errors`, go with its moves at once or a
    sample later. It is locked if that sensor also explains its slow moves, and was held so still
    that the data show only the controller's side of the loop.
    """
    if not reactive.any():
        return np.full(len(reactive), -1), np.zeros(len(reactive), bool)
    moves = np.diff(values[:, : len(reactive)], axis=0) * sound[1:, None]
    signs, surprises = np.sign(moves).T, np.sign(errors)
    agreement = np.maximum(np.abs(signs @ surprises[1:]), np.abs(signs @ surprises[:-1]))
    held = np.where(reactive, len(reactive) + agreement.argmax(axis=1), -1)
    locked = np.zeros(len(reactive), bool)
    span = 16
    rows = clear_of(~sound, span + 2)
    for command in np.flatnonzero(reactive & (rows.sum() > 10 * span)):
        own, sensor = (windows(values[:, [at]], span + 2)[rows] for at in (command, held[command]))
        change = own[:, -1] - own[:, 1]
        known = np.column_stack([np.ones(len(own)), sensor[:, [0, 1, -2, -1]], sensor.mean(axis=1)])
        left = change - known @ np.linalg.lstsq(known, change)[0]
        unmoved = np.diff(sensor, axis=1).var() / 2 > _NOISE * sensor.var()
        locked[command] = unmoved and left.var() < (1 - _LOCKED) * change.var()
    return held, locked


def twins(frames: Floats, reactive: Flags) -> tuple[Flags, Indices]:
    """For each channel: whether it is no sensor or another sensor follows it closely, and the
    reactive input that it follows closely, or −1."""
    inputs, changes = len(reactive), np.diff(frames, axis=0)
    changes /= np.maximum(np.linalg.norm(changes, axis=0), 1e-300)
    close = np.abs(changes.T @ changes[:, inputs:]) > _TWINS
    commands = np.vstack([close[:inputs] & reactive[:, None], np.ones(close.shape[1], bool)])
    mirrored = commands.argmax(axis=0)
    return (
        np.append(np.ones(inputs, bool), close[inputs:].sum(axis=0) > 1),
        np.append(np.full(inputs, -1), np.where(mirrored < inputs, mirrored, -1)),
    )
