"""What a watch keeps across a restart: its place, the recent samples and the open episodes.

The samples are diagnosed again at the start, so the file holds no inner state of the numerics.
"""

import base64
import hashlib
import json
from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from fidiag._api.files import new_file
from fidiag._archive.files import real_path
from fidiag._cli.live.tail import Decoder
from fidiag._core.checks import Floats
from fidiag._core.data.frames import FRAME
from fidiag._core.episodes.episode import MOST_AGE, Episode
from fidiag._core.isolation.verdict import Blame
from fidiag._core.model.model import Model
from fidiag._errors import FidiagError

_FORMAT = "fidiag watch 1"
# Twice as far back as an episode can be dated, and so beyond all that the evidence remembers.
_KEPT = 2 * MOST_AGE
_BYTES_PER_READ = 2**16


class Place:
    """How many lines of a file have been read, and what they were."""

    def __init__(self) -> None:
        self.count, self._digest, self._last = 0, hashlib.sha256(), ""

    def add(self, texts: Iterable[str]) -> None:
        for text in texts:
            # The last line is left out, as it may have been half written.
            self._digest.update(self._last.encode(errors="replace") + b"\n")
            self.count, self._last = self.count + 1, text

    @property
    def mark(self) -> list[Any]:
        return [self.count, self._digest.hexdigest()]


class Memory:
    def __init__(self, path: str, model: Model) -> None:
        self._path, self._width = path, len(model.layout.channels)
        known = json.dumps(model.channels).encode() + model.kernel.tobytes()
        self._model = hashlib.sha256(known).hexdigest()
        self.place = Place()
        #: The values, time and record of each recent sample.
        self.samples: list[tuple[Floats, Any, int]] = []
        #: The episodes that were announced and have not ended, and the highest id so far.
        self.open: list[Episode] = []
        self.count = 0
        #: What `Pace.mark` gave, and where the log stood. Empty on the first run.
        self.pace: dict[str, Any] = {}
        #: What `Running.wait` gave.
        self.wait = 0
        self._mark: list[Any] = [0, ""]
        if real_path(path).exists():
            self._load()

    def lines_read(self, log: str | None, encoding: str | None) -> int:
        """How many lines to skip: none, unless the log still begins with those that were read."""
        if log is None or not self._mark[0] or not real_path(log).is_file():
            return 0
        place = Place()
        with real_path(log).open("rb") as file:
            decoder = Decoder(encoding)
            while place.count < self._mark[0]:
                content = file.read(_BYTES_PER_READ)
                place.add(decoder.feed(content, last=not content)[: self._mark[0] - place.count])
                if not content:
                    break
        return place.count if place.mark == self._mark else 0

    def add(self, values: Floats, time: Any, record: int) -> None:
        self.samples += [(row, time, record) for row in values]
        if len(self.samples) > 1.25 * _KEPT:
            # Frames count from the start of a record, and must fall where they did.
            records = [each[2] for each in self.samples[: -_KEPT + 1]]
            first = records.index(records[-1])
            del self.samples[: first + (len(records) - 1 - first) // FRAME * FRAME]

    def save(self, pace: dict[str, Any]) -> None:
        values = np.array([each[0] for each in self.samples], "<f8")
        state = {
            "format": _FORMAT,
            "model": self._model,
            "place": self.place.mark,
            "pace": pace | {"time": _written(pace["time"])},
            "wait": self.wait,
            "count": self.count,
            "open": [
                asdict(replace(each, start=_written(each.start), end=_written(each.end)))
                for each in self.open
            ],
            "times": [_written(each[1]) for each in self.samples],
            "records": [each[2] for each in self.samples],
            "values": base64.b64encode(values.tobytes()).decode(),
        }
        with new_file(self._path, overwrite=True) as file:
            file.write(json.dumps(state))

    def _load(self) -> None:
        try:
            state = json.loads(real_path(self._path).read_bytes())
            if state["format"] != _FORMAT:
                raise ValueError(state["format"])
            if state["model"] != self._model:
                raise FidiagError(
                    f"{self._path} is the state of another model. Delete it, or name another file."
                )
            values = np.frombuffer(base64.b64decode(state["values"]), "<f8")
            times, records = map(_read, state["times"]), map(int, state["records"])
            self.samples = list(zip(values.reshape(-1, self._width), times, records, strict=True))
            # Release 0.2 wrote no ids.
            told = enumerate(map(_episode, state["open"]), 1)
            self.open = [replace(each, id=each.id or number) for number, each in told]
            self.count = int(state.get("count", len(self.open)))
            pace, (count, digest) = state["pace"], state["place"]
            self.pace = {name: int(pace[name]) for name in ("record", "count", "timed", "utc")}
            self.pace["time"] = _read(pace["time"])
            self._mark, self.wait = [max(int(count), 0), digest], int(state["wait"])
        except (ValueError, TypeError, LookupError, OverflowError) as error:
            raise FidiagError(
                f"{self._path} is not a state file of 'fidiag watch', or is damaged. Name another "
                "file, or delete it to start afresh."
            ) from error


def _written(time: Any) -> str | float:
    return str(time) if isinstance(time, np.datetime64) else float(time)


def _read(time: str | float) -> Any:
    return np.datetime64(time) if isinstance(time, str) else float(time)


def _episode(fields: dict[str, Any]) -> Episode:
    rebuilt = {
        "start": _read(fields["start"]),
        "end": _read(fields["end"]),
        "blamed": tuple(Blame(**blame) for blame in fields["blamed"]),
        "other_suspects": tuple(fields["other_suspects"]),
        "symptoms": tuple(map(tuple, fields["symptoms"])),
        "outside": tuple(map(tuple, fields.get("outside", ()))),
    }
    return Episode(**fields | rebuilt)
