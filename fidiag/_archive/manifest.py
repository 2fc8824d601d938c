"""A store's top zarr.json, which lists everything in the store and carries its own digest."""

import hashlib
import json
from dataclasses import asdict, dataclass, field
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, Literal, TypeAlias, get_args

from fidiag._archive import attributes
from fidiag._archive.arrays import LARGEST_CHUNK, StoredArray
from fidiag._archive.attributes import RESERVED
from fidiag._archive.files import METADATA, Source, damaged
from fidiag._archive.foreign import by_xarray
from fidiag._errors import FidiagError
from fidiag._version import __version__

#: The newest. A store bears the oldest version that can hold it.
FORMAT_VERSION = 3
Kind: TypeAlias = Literal["dataset", "result", "diagnoser", "experiment", "fleet"]
#: What a user is told that a store holds.
NOUNS = {"dataset": "dataset", "result": "result", "diagnoser": "model", "experiment": "test plan"}
NOUNS["fleet"] = "fleet"
_LARGEST_INDEX = 2**63 - 1


@cache
def _writing_packages() -> dict[str, str]:
    return {"fidiag": __version__} | {name: version(name) for name in ("numpy", "xarray", "zarr")}


@dataclass
class Manifest:
    """`attrs` are the Dataset's attributes, packed."""

    kind: Kind
    attrs: dict[str, Any]
    variables: dict[str, StoredArray]
    written_by: dict[str, str] = field(default_factory=lambda: dict(_writing_packages()))
    format_version: int = 1
    #: The lowest and the highest record number in each chunk of `record`, in a long collection.
    record_ranges: list[list[int]] = field(default_factory=list)

    def document(self) -> dict[str, Any]:
        shown = attributes.shown(self.attrs)
        entry = {name: value for name, value in asdict(self).items() if name != "record_ranges"}
        entry |= {"record_ranges": self.record_ranges} if self.record_ranges else {}
        entry["attrs"] = {name: value for name, value in self.attrs.items() if name not in shown}
        coordinates = [array.path for array in self.variables.values() if array.coordinate]
        attrs = shown | {"coordinates": " ".join(coordinates), RESERVED: entry}
        entry["digest"] = digest(attrs)
        return {"zarr_format": 3, "node_type": "group", "attributes": attrs}

    @classmethod
    def read(cls, source: Source) -> "Manifest":
        """Check a store's metadata against the format, without decoding any chunk."""
        if by_xarray(source):
            raise FidiagError(
                f"{str(source.path)!r} was written by plain xarray or Zarr, and has no checksums. "
                "fidiag.read takes it. To load it or append to it, first save what that gives."
            )
        document = source.read_json(METADATA)
        match document:
            case {"attributes": {"fidiag": {"format_version": int(found)}}}:
                if found > FORMAT_VERSION:
                    raise FidiagError(
                        f"{str(source.path)!r} has format version {found}, which is newer than "
                        f"the version {FORMAT_VERSION} that fidiag {__version__} reads. Upgrade "
                        "fidiag."
                    )
            case {"attributes": {"fidiag": _}}:
                pass
            case _:
                raise FidiagError(
                    f"{str(source.path)!r} is not a fidiag store, or is damaged: its {METADATA} "
                    f"has no {RESERVED!r} attribute. Give a path that fidiag.save wrote."
                )
        if problem := violation(document):
            raise damaged(source.path, f"{METADATA} is invalid, as {problem}")
        attrs = dict(document["attributes"])
        entry = attrs.pop(RESERVED)
        del attrs["coordinates"]
        manifest = cls(
            entry["kind"],
            attrs | entry["attrs"],
            {name: StoredArray(**fields) for name, fields in entry["variables"].items()},
            entry["written_by"],
            entry["format_version"],
            entry.get("record_ranges", []),
        )
        if problem := manifest._size_problem():
            raise damaged(source.path, problem)
        if entry["digest"] != digest(document["attributes"]):
            raise damaged(source.path, f"{METADATA} was edited or corrupted, as its digest shows")
        return manifest

    def _size_problem(self) -> str | None:
        sizes: dict[str, int] = {}
        record = self.variables.get("record")
        if self.record_ranges and len(self.record_ranges) != (record and record.chunk_count):
            return "record_ranges does not fit the chunks of 'record'"
        for name, array in self.variables.items():
            declared = f"{name!r} declares the shape {tuple(array.shape)}"
            if len(array.dims) != len(array.shape):
                return f"{declared} for {len(array.dims)} dimension(s)"
            if any(type(size) is not int for size in [*array.shape, array.chunk_length]):
                return f"{declared}, with a size that is not a whole number"
            if array.chunk_length * array.row_bytes > LARGEST_CHUNK:
                return f"{declared} in chunks of an absurd size"
            if array.chunk_count != len(array.chunks) or array.length > _LARGEST_INDEX:
                return f"{declared}, a size that its {len(array.chunks)} chunk(s) do not hold"
            for dim, size in zip(array.dims, array.shape, strict=True):
                if sizes.setdefault(dim, size) != size:
                    return f"{declared}, but {dim!r} has the size {sizes[dim]} elsewhere"
        return None


def digest(attrs: dict[str, Any]) -> str:
    """SHA-256 of the group's attributes, less the digest itself, however they are laid out."""
    entry = {name: value for name, value in attrs[RESERVED].items() if name != "digest"}
    return hashlib.sha256(canonical(attrs | {RESERVED: entry}).encode()).hexdigest()


def canonical(document: Any) -> str:
    return json.dumps(document, sort_keys=True, separators=(",", ":"))


def violation(document: dict[str, Any]) -> str | None:
    """How a top zarr.json breaks the schema of every store, or else the schema of its kind."""
    document = _abridged(document)
    return _violation(document, "store") or _violation(
        document, document["attributes"][RESERVED]["kind"]
    )


def _abridged(document: dict[str, Any]) -> dict[str, Any]:
    """Without the lists of chunks that are plainly valid. jsonschema takes long over each item."""

    def short(entry: dict[str, Any], key: str) -> dict[str, Any]:
        sound = type(entry.get(key)) is list and all(
            type(pair) is list and len(pair) == 2 and all(type(n) is int and n >= 0 for n in pair)
            for pair in entry[key]
        )
        return entry | {key: []} if sound else entry

    try:
        entry = short(document["attributes"][RESERVED], "record_ranges")
        variables = {name: short(each, "chunks") for name, each in entry["variables"].items()}
    except (LookupError, TypeError, AttributeError):
        return document
    attrs = document["attributes"] | {RESERVED: entry | {"variables": variables}}
    return document | {"attributes": attrs}


def _violation(document: dict[str, Any], schema: str) -> str | None:
    error = next(_validator(schema).iter_errors(document), None)
    if error is None:
        return None
    steps = [step for step in error.absolute_path if step not in ("attributes", RESERVED)]
    message = error.message if len(error.message) < 200 else f"{error.validator} is not met"
    place = f" at {'/'.join(map(str, steps))!r}" if steps else ""
    return f"{message}{place} ({schema}.schema.json)"


@cache
def _validator(schema: str) -> Any:
    from jsonschema import Draft202012Validator

    assert schema in ("store", *get_args(Kind))
    package = Path(__file__).parents[1]
    # A wheel has the schemas inside the package, and a checkout beside it.
    folder = package / "schemas" if (package / "schemas").is_dir() else package.parent / "schemas"
    return Draft202012Validator(json.loads((folder / f"{schema}.schema.json").read_bytes()))
