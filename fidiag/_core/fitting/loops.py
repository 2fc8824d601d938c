"""Which commands come from a controller, and which sensor each of them holds."""

import numpy as np

from fidiag._core.checks import Flags, Floats
from fidiag._core.data.frames import clear_of
from fidiag._core.data.signals import windows
from fidiag._core.linalg import quantile
from fidiag._core.model.reference import Loops
from fidiag._core.residuals.excerpt import Excerpt

#: A smooth command moves by less than this mean square in a sample, in spreads.
SMOOTH = 0.25
# A locked command's sensor explains this share of its moves, and this share of it is noise.
_LOCKED, _NOISE = 0.4, 0.3
# Its slow moves are those over this many samples.
_SPAN = 16


def find_loops(excerpt: Excerpt, feedback: Flags) -> Loops:
    """`feedback` marks the inputs that are already known to follow the outputs.

    A command answers the sensor whose surprises go with its moves, at once or a sample later. It
    is locked if that sensor also explains its slow moves, and was held so still that the data show
    only the controller's side of the loop.
    """
    values, inputs = excerpt.values, len(feedback)
    controlled, locked = np.full(inputs, -1), np.zeros(inputs, bool)
    if (excerpt.rows >= 0).sum() > _SPAN:
        feedback = feedback | excerpt.shaking.answering | _jitters(values[:, :inputs])
    if feedback.any() and (excerpt.rows >= 0).sum() > _SPAN:
        signs = np.nan_to_num(np.sign(np.diff(values[1:, :inputs], axis=0))).T
        surprises = np.nan_to_num(np.sign(np.diff(values[:, inputs:], 2, axis=0)))
        agreement = np.maximum(np.abs(signs @ surprises), np.abs(signs[:, 1:] @ surprises[:-1]))
        controlled = np.where(feedback, inputs + agreement.argmax(axis=1), -1)
        for command in np.flatnonzero(feedback):
            locked[command] = _is_locked(values[:, [command, controlled[command]]])
    return Loops(feedback=feedback, controlled=controlled, locked=locked)


def _jitters(inputs: Floats) -> Flags:
    """Smooth commands whose small moves go back and forth, as a sensor's noise makes them."""
    moves = np.nan_to_num(np.diff(np.asfortranarray(inputs), axis=0))
    usual = quantile(np.abs(moves), 0.9)
    moves = np.clip(moves, -usual, usual)
    power = np.mean(moves**2, axis=0)
    return np.asarray((np.mean(moves[1:] * moves[:-1], axis=0) < -0.2 * power) & (power < SMOOTH))


def _is_locked(pair: Floats) -> bool:
    rows = clear_of(np.isnan(pair.sum(axis=1)), _SPAN + 2)
    if rows.sum() <= 10 * _SPAN:
        return False
    command, sensor = (windows(pair[:, [at]], _SPAN + 2)[rows] for at in (0, 1))
    change = command[:, -1] - command[:, 1]
    known = np.column_stack([np.ones(len(change)), sensor[:, [0, 1, -2, -1]], sensor.mean(axis=1)])
    left = change - known @ np.linalg.lstsq(known, change)[0]
    unmoved = np.diff(sensor, axis=1).var() / 2 > _NOISE * sensor.var()
    return bool(unmoved and left.var() < (1 - _LOCKED) * change.var())
