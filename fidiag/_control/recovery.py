"""What a controller needs to carry on: the open episodes, their faults and the expected values.

An episode machine is far too large for a state vector. So the vector holds a digest of all the
whole frames so far, and the machines of the latest digests are kept here.
"""

import hashlib
from collections import OrderedDict

import numpy as np

from fidiag._core.checks import Flags, Floats
from fidiag._core.data.frames import FRAME
from fidiag._core.data.signals import Block
from fidiag._core.episodes.bulletins import Bulletins
from fidiag._core.episodes.machine import EpisodeMachine
from fidiag._core.model.model import Model
from fidiag._core.residuals.expected import Expecter
from fidiag._errors import FidiagError

_MOST_KEPT = 16


class Recovery:
    """The state: the outputs, the digest, the count of samples, the recent ones and their holes,
    and each episode's size by channel. So the outputs rest on earlier samples only, and close no
    algebraic loop."""

    def __init__(self, model: Model) -> None:
        if model.reference is None:
            raise FidiagError("A model of archive format 1 follows no episodes. Fit it again.")
        self._model, self._expecter = model, Expecter(model)
        self._machines: OrderedDict[float, EpisodeMachine] = OrderedDict()
        logged, every = len(model.layout.channels), len(model.channels)
        #: The outputs: how many of each, or 0 for a single one.
        self.counts = {"episode": 0, "blamed": every, "estimate": every, "expected": logged}
        self._shape = self._expecter.lead, logged
        sizes = [1, every, every, logged, 2, *[self._expecter.lead * logged] * 2, every]
        *self._cuts, self.size = np.cumsum(sizes).tolist()

    def outputs(self, x: Floats) -> Floats:
        return x[: self._cuts[3]]

    def update(self, x: Floats, sample: Floats) -> Floats:
        episode, blamed, _, _, (digest, count), recent, known, sizes = np.split(x, self._cuts)
        recent = np.where(known > 0.5, recent, np.nan).reshape(self._shape)
        recent, count = np.vstack([recent[1:], sample]), round(count) + 1
        if count % FRAME == 0:
            digest, told = self._decided(digest, recent[-FRAME:])
            episode, (blamed, sizes) = told.episode[-1:].astype(np.float64), _isolated(told)
        expected, estimate = self._expected(recent, blamed > 0.5, sizes)
        parts = (
            episode,
            blamed,
            estimate,
            expected,
            (digest, count),
            recent,
            ~np.isnan(recent),
            sizes,
        )
        return np.nan_to_num(np.concatenate([np.ravel(each) for each in parts], dtype=float))

    def _decided(self, digest: float, frame: Floats) -> tuple[float, Bulletins]:
        if digest and digest not in self._machines:
            raise FidiagError(
                "The episodes of this state are no longer known. Go on from the state that this "
                "system reached last, or begin a record with a state of zeros."
            )
        model, told = self._model, Bulletins.blank(FRAME, len(self._model.channels))
        machine = self._machines[digest].resumed(model) if digest else EpisodeMachine(model)
        machine.feed(frame, np.zeros(FRAME, bool), told)
        # Six bytes are a whole number that a float holds exactly.
        hashed = hashlib.blake2b(np.append(frame, digest).tobytes(), digest_size=6).digest()
        self._machines[later := float(int.from_bytes(hashed) + 1)] = machine
        self._machines.move_to_end(later)
        if len(self._machines) > _MOST_KEPT:
            self._machines.popitem(last=False)
        return later, told

    def _expected(self, recent: Floats, blamed: Flags, sizes: Floats) -> tuple[Floats, Floats]:
        """The latest that is known of each channel, and of each fault."""
        logged, values = self._shape[1], recent.copy()
        # A faulty channel would spoil what is expected of the others.
        values[:, np.flatnonzero(blamed[:logged])] = np.nan
        found = self._expecter.of_block(Block(values, np.zeros(len(values), bool)))
        last = len(found) - 1 - np.isfinite(found)[::-1].argmax(axis=0), np.arange(logged)
        # An actuator's fault is what the plant got beyond its command.
        signs = np.where(last[1] < len(self._model.layout.inputs), -1, 1)
        errors = np.append(signs * (recent - found)[last], np.full(len(sizes) - logged, np.nan))
        expected = np.where(np.isnan(found[last]), recent[-1], found[last])
        return expected, np.where(np.isnan(errors), sizes, errors) * blamed


def _isolated(told: Bulletins) -> tuple[Floats, Floats]:
    """The channels that an open episode blames with no other suspect, and their faults' sizes.

    Open episodes take turns in the bulletins, so the latest of each counts.
    """
    latest = {number: at for at, number in enumerate(told.episode_id.tolist()) if number}
    rows = [
        at
        for at in latest.values()
        if not told.episode_ended[at] and told.episode_rank[at].max() == 1
    ]
    blamed = told.episode_rank[rows] == 1
    return blamed.any(axis=0) * 1.0, np.nansum(
        told.episode_size[rows] * blamed, axis=0, dtype=float
    )
