"""The state file of a watch.

Format 2 is a JSON object of `format`, `state`, `snapshot` and their `checksum`. `state` holds only
plain values under fixed names, and every later release must read it. `snapshot` is the inner state
of the diagnosis, which only the same release and model take up. Format 1 had no snapshot.
"""

import base64
import hashlib
import json
import re
from typing import Any

import numpy as np

from fidiag._api.diagnoser import Diagnoser
from fidiag._api.files import new_file
from fidiag._api.state import diagnoser_to_dataset
from fidiag._archive.files import real_path
from fidiag._cli.live.snapshot import SnapshotError, Snapshots
from fidiag._cli.live.stream import Stream
from fidiag._errors import FidiagError, warn
from fidiag._version import __version__

_FIRST_FORMAT, _FORMAT = "fidiag watch 1", "fidiag watch 2"
#: What the parts of a damaged file can raise.
DAMAGE = (ValueError, TypeError, LookupError, OverflowError, AttributeError, RecursionError)
# A snapshot holds only while each of these is the same.
_CHANGES = {
    "version": "another version of fidiag wrote it",
    "digest": "the model has changed",
    "delays": "the delays have changed",
}


class Memory:
    def __init__(self, path: str, diagnoser: Diagnoser, delays: dict[str, int | None]) -> None:
        self._path, model = path, diagnoser._model
        self._width = len(model.layout.channels)
        known = json.dumps(model.channels).encode() + model.kernel.tobytes()
        self._origin = {
            "version": __version__,
            "digest": _digest(diagnoser),
            "delays": delays,
            "kernel": hashlib.sha256(known).hexdigest(),
            "signals": [model.layout.inputs, model.layout.outputs, model.horizon],
            "updates": len(model.provenance.get("updates", ())),
            "lessons": len(model.lessons.each),
        }
        #: What was given to `save`. Empty on the first run.
        self.state: dict[str, Any] = {}
        self._snapshot: Any = None
        self._unstorable = ""
        if real_path(path).exists():
            try:
                self._load(json.loads(real_path(path).read_bytes()))
            except DAMAGE as error:
                raise self.damaged() from error

    def damaged(self) -> FidiagError:
        return FidiagError(
            f"{self._path} is not a state file of 'fidiag watch', or is damaged. Name another "
            "file, or delete it to start afresh."
        )

    def resumes(self, stream: Stream) -> bool:
        """Put the stream where it was, or else say why that cannot be."""
        origin, snapshot, self._snapshot = self.state["origin"], self._snapshot, None
        changed = (text for key, text in _CHANGES.items() if origin.get(key) != self._origin[key])
        if not (cause := next(changed, origin.get("unstorable"))):
            try:
                stream.resume(snapshot)
            except DAMAGE as error:
                cause = str(error)
            else:
                return True
        warn(
            f"{self._path} cannot be resumed exactly, as {cause}. The place in the log, the ids "
            "and the open episodes are kept, and the evidence is gathered anew from the latest "
            "samples."
        )
        return False

    def save(self, state: dict[str, Any], stream: Stream) -> None:
        try:
            snapshot, self._unstorable = stream.snapshot(), ""
        except (SnapshotError, RecursionError) as error:
            if not self._unstorable:
                warn(f"A restart will not be exact, as {error}. A plugin may keep it as its state.")
            snapshot, self._unstorable = None, str(error)
        origin = self._origin | {"unstorable": self._unstorable}
        plain = state | {"origin": origin}
        content = {"format": _FORMAT, "state": Snapshots().written(plain), "snapshot": snapshot}
        with new_file(self._path, overwrite=True) as file:
            file.write(json.dumps(content | {"checksum": _checksum(content)}))

    def _load(self, content: dict[str, Any]) -> None:
        if content["format"] == _FIRST_FORMAT:
            self._require_own({"kernel": content["model"]})
            state = _from_first_format(content, self._width)
        elif content["format"] == _FORMAT and content.pop("checksum") == _checksum(content):
            state, self._snapshot = Snapshots().read(content["state"]), content["snapshot"]
            self._require_own(state["origin"])
        elif content["format"] != _FORMAT and re.fullmatch(r"fidiag watch \d+", content["format"]):
            raise FidiagError(
                f"{self._path} is from a later release. Upgrade fidiag, or name another file."
            )
        else:
            raise ValueError(content["format"])
        self.state = state

    def _require_own(self, origin: dict[str, Any]) -> None:
        """The model must be the same, or one that `update` or `learn` can have made of it."""
        own = self._origin
        changed = any(origin.get(key, 0) != own[key] for key in ("updates", "lessons"))
        alike = origin.get("signals", own["signals"]) == own["signals"]
        if origin["kernel"] != own["kernel"] and not (alike and changed):
            raise FidiagError(
                f"{self._path} is the state of another model. Delete it, or name another file."
            )


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _digest(diagnoser: Diagnoser) -> str:
    stored = diagnoser_to_dataset(diagnoser)
    digest = hashlib.sha256(json.dumps(stored.attrs, sort_keys=True, default=str).encode())
    for name in sorted(stored.variables, key=str):
        values = stored.variables[name].values
        digest.update((values.astype(str) if values.dtype.kind in "OT" else values).tobytes())
    return digest.hexdigest()


def _from_first_format(content: dict[str, Any], width: int) -> dict[str, Any]:
    """It had no checksum, so each value is converted to its type."""
    values = np.frombuffer(base64.b64decode(content["values"]), "<f8").reshape(-1, width)
    times, records = map(_time, content["times"]), map(int, content["records"])
    samples = zip(values, times, records, strict=True)
    told = [_first_episode(each, at) for at, each in enumerate(content["open"], 1)]
    pace = {name: int(content["pace"][name]) for name in ("record", "count", "timed", "utc")}
    (count, digest), last = content["place"], _time(content["pace"]["time"])
    return {
        "origin": {},
        "place": {"count": max(int(count), 0), "digest": str(digest)},
        "pace": pace | {"time": last},
        "last": last,
        "wait": int(content["wait"]),
        "recent": [(row[None], np.array([time]), record) for row, time, record in samples],
        # Release 0.2 wrote no ids.
        "herald": {"open": told, "count": int(content.get("count", len(told)))},
    }


def _first_episode(stored: dict[str, Any], number: int) -> dict[str, Any]:
    return {
        "id": int(stored.get("id") or number),
        **{name: _time(stored[name]) for name in ("start", "end")},
        **{name: int(stored[name]) for name in ("samples", "record")},
        "blamed": [
            {name: str(each[name]) for name in ("channel", "kind")}
            | {name: float(each[name]) for name in ("confidence", "size", "amount")}
            for each in stored["blamed"]
        ],
        "other_suspects": tuple(map(str, stored["other_suspects"])),
        "symptoms": tuple((str(name), str(way)) for name, way in stored["symptoms"]),
        "outside": tuple((str(x), float(y), float(z)) for x, y, z in stored.get("outside", ())),
        "confirmed": bool(stored["confirmed"]),
        "ended": False,
    }


def _time(written: str | float) -> Any:
    time = np.datetime64(written) if isinstance(written, str) else float(written)
    if not np.isfinite(time):
        raise ValueError(written)
    return time
