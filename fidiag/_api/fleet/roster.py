"""A fleet's plants and their models, which stay on disk, and the archive that holds them."""

import json
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np
import xarray as xr

from fidiag._api.diagnoser import Diagnoser
from fidiag._api.state import diagnoser_from_dataset, diagnoser_to_dataset
from fidiag._archive import StoreWriter, read_store, write_store
from fidiag._archive.files import PathLike
from fidiag._archive.spool import Spool
from fidiag._core.checks import Floats
from fidiag._core.data.layout import Layout, labels
from fidiag._core.fleet.profile import Profile
from fidiag._errors import FidiagError

_BLOCK_BYTES = 2**22


@dataclass(frozen=True, eq=False, kw_only=True)
class Member:
    """What is known of a plant without opening its model."""

    #: None for a plant that has no model.
    layout: Layout | None = None
    samples: int = 0
    updates: int = 0
    #: Why its last fit or update failed.
    problem: str = ""
    notes: tuple[str, ...] = ()
    #: `Profile.flat`, or nothing if its data were too few for one.
    profile: Floats = field(default_factory=lambda: np.zeros(0))

    def as_json(self) -> str:
        about = {name: getattr(self, name) for name in ("samples", "updates", "problem", "notes")}
        if (layout := self.layout) is not None:
            about |= {"inputs": layout.inputs, "outputs": layout.outputs, "dt": layout.dt}
            about["units"] = dict(layout.units)
        return json.dumps(about)

    @classmethod
    def of_json(cls, text: str, profile: Floats) -> "Member":
        about, layout = json.loads(text), None
        if "outputs" in about:
            sides = tuple(about["inputs"]), tuple(about["outputs"])
            layout = Layout(*sides, about["dt"], about["units"])
            if len(profile):
                Profile.of_flat(profile, *map(len, sides))
        return cls(
            layout=layout,
            samples=about["samples"],
            updates=about["updates"],
            problem=about["problem"],
            notes=tuple(about["notes"]),
            profile=profile,
        )


@dataclass(frozen=True, eq=False)
class Roster:
    members: dict[str, Member]
    #: Where each model lies in `models`, which is a spool or an archive's lazy variable.
    places: dict[str, slice]
    models: Spool | xr.Variable
    #: That of `fit_fleet`, which plants that are added later get too.
    horizon: int | None

    @classmethod
    def of(cls, plants: Iterable[tuple[str, Member, bytes]], horizon: int | None) -> "Roster":
        spool, members, places = Spool(), {}, {}
        for name, member, model in plants:
            members[name], places[name] = member, spool.add(model)
        return cls(members, places, spool, horizon)

    def packed(self, plant: str) -> bytes:
        """Empty for a plant without a model."""
        found = self.models[self.places[plant]]
        return found if isinstance(found, bytes) else found.values.tobytes()

    def save(self, path: PathLike, *, overwrite: bool) -> None:
        members, places = self.members.values(), self.places.values()
        index = xr.Dataset(
            {
                "about": ("plant", labels(each.as_json() for each in members)),
                "model_bytes": ("plant", np.array([x.stop - x.start for x in places], np.int64)),
                "profile_values": ("plant", np.array([len(x.profile) for x in members], np.int64)),
                "profiles": ("value", np.concatenate([each.profile for each in members])),
            },
            {"plant": labels(self.members)},
            {} if self.horizon is None else {"horizon": self.horizon},
        )
        with StoreWriter(path, "fleet", overwrite=overwrite) as writer:
            for block in self._blocks():
                writer.write(index.assign(models=("byte", np.frombuffer(block, np.uint8))))

    def _blocks(self) -> Iterator[bytearray]:
        block = bytearray()
        for plant in self.members:
            if len(block) > _BLOCK_BYTES:
                yield block
                block = bytearray()
            block += self.packed(plant)
        yield block

    @classmethod
    def of_stored(cls, stored: xr.Dataset, path: PathLike) -> "Roster":
        def slices(sizes: str, of: str) -> list[slice]:
            ends = [0, *accumulate(stored[sizes].values.tolist())]
            if ends[-1] != stored[of].size or sorted(ends) != ends:
                raise ValueError(f"{sizes} does not add up to the length of {of}")
            return [slice(*pair) for pair in pairwise(ends)]

        try:
            names, profiles = stored["plant"].values.tolist(), stored["profiles"].values
            parts = zip(stored["about"].values, slices("profile_values", "profiles"), strict=True)
            members = [Member.of_json(about, profiles[place]) for about, place in parts]
            return cls(
                dict(zip(names, members, strict=True)),
                dict(zip(names, slices("model_bytes", "models"), strict=True)),
                stored.variables["models"],
                stored.attrs.get("horizon"),
            )
        except (LookupError, TypeError, ValueError) as error:
            raise FidiagError(
                f"The store {str(path)!r} does not hold a consistent fleet ({error!r}). Restore "
                "it from a copy, or fit again."
            ) from error


def packed(diagnoser: Diagnoser) -> bytes:
    """The zip file that `save` would write."""
    with _scratch_zip() as path:
        write_store(diagnoser_to_dataset(diagnoser), path, "diagnoser")
        return path.read_bytes()


def unpacked(model: bytes) -> Diagnoser:
    with _scratch_zip() as path:
        path.write_bytes(model)
        return diagnoser_from_dataset(read_store(path)[1])


@contextmanager
def _scratch_zip() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="fidiag-") as folder:
        yield Path(folder, "model.zip")
