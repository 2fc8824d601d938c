"""Write a graph of objects as JSON, and read it back without running anything that it names.

A value is null, a boolean, a number, text, or a list that begins with a tag. A mutable value is
written once, and referred to by its number after that. An object is only its attributes: reading
imports no module, and calls no constructor.
"""

import base64
import dis
import hashlib
import math
import sys
import zlib
from collections import Counter, deque
from collections.abc import Collection, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from types import FunctionType
from typing import Any

import numpy as np

# The numerics know no files or programs, so no object of theirs can do harm.
_OWN = "fidiag._core."
_FIXED: dict[str, Any] = {"tuple": tuple, "frozenset": frozenset}
_MAPPINGS: dict[str, Any] = {"dict": dict, "Counter": Counter}
_ARRAY_KINDS = "biufcmMSU"


class SnapshotError(ValueError):
    """Something cannot be written, or was written by other code."""


class Snapshots:
    """`shared` objects are written by name. `packages` may add named tuples and dataclasses."""

    def __init__(
        self, shared: Mapping[str, object] | None = None, packages: Collection[str] = ()
    ) -> None:
        self._shared, self._packages = shared or {}, packages

    def written(self, value: Any) -> Any:
        names = {id(each): ["shared", name] for name, each in self._shared.items()}
        return self._write(value, names, [])

    def read(self, written: Any) -> Any:
        try:
            return self._read(written, [])
        except (ValueError, TypeError, LookupError, OverflowError, zlib.error) as error:
            raise SnapshotError(str(error)) from error

    def _write(self, value: Any, known: dict[int, Any], kept: list[Any]) -> Any:
        def each(items: Any) -> list[Any]:
            return [self._write(item, known, kept) for item in items]

        kind = type(value)
        if value is None or kind in (bool, int, str):
            return value
        if kind is float:
            return value if math.isfinite(value) else ["float", str(value)]
        if isinstance(value, np.generic):
            return ["scalar", *_array_written(np.asarray(value))]
        if id(value) in known:
            return known[id(value)]
        if kind in _FIXED.values():
            return [kind.__name__, each(value)]
        if isinstance(value, tuple):
            return ["named tuple", self._named(kind), each(value)]
        # It is kept, since a copy that `__getstate__` made could leave its id to another.
        known[id(value)] = ["again", len(kept)]
        kept.append(value)
        if kind is np.ndarray:
            return ["array", *_array_written(value)]
        if kind in (list, set):
            return [kind.__name__, each(value)]
        if kind is deque:
            return ["deque", each(value), value.maxlen]
        if kind in _MAPPINGS.values():
            return [kind.__name__, each(value), each(value.values())]
        named, state = self._named(kind), _attributes(value)
        return ["object", named, list(state), each(state.values())]

    def _read(self, written: Any, kept: list[Any]) -> Any:
        def each(items: Any) -> list[Any]:
            return [self._read(item, kept) for item in items]

        def keep(value: Any) -> Any:
            kept.append(value)
            return value

        match written:
            case None | bool() | int() | float() | str():
                return written
            case ["float", text]:
                return float(text)
            case ["scalar", *parts]:
                return _array_read(*parts)[()]
            case ["shared", name]:
                return self._shared[name]
            case ["again", number]:
                return kept[number]
            case ["tuple" | "frozenset" as tag, items]:
                return _FIXED[tag](each(items))
            case ["named tuple", named, items]:
                return tuple.__new__(self._class(*named), each(items))
            case ["array", *parts]:
                return keep(_array_read(*parts))
            case ["list", items]:
                (value := keep([])).extend(each(items))
            case ["set", items]:
                (value := keep(set())).update(each(items))
            case ["deque", items, most]:
                (value := keep(deque(maxlen=most))).extend(each(items))
            case ["dict" | "Counter" as tag, keys, items]:
                value = keep(_MAPPINGS[tag]())
                dict.update(value, zip(each(keys), each(items), strict=True))
            case ["object", named, names, items]:
                value = keep(object.__new__(self._class(*named)))
                _restore(value, dict(zip(names, each(items), strict=True)))
            case _:
                raise SnapshotError("it holds an unknown kind of value")
        return value

    def _named(self, kind: Any) -> list[str]:
        if self._allowed(kind.__module__, kind.__qualname__) is not kind:
            raise SnapshotError(f"a {kind.__module__}.{kind.__qualname__} cannot be stored")
        return [kind.__module__, kind.__qualname__, _layout(kind)]

    def _class(self, module: str, name: str, layout: str) -> Any:
        kind = self._allowed(str(module), str(name))
        if kind is None or _layout(kind) != layout:
            raise SnapshotError(f"{module}.{name} has changed or is unknown")
        return kind

    def _allowed(self, module: str, name: str) -> Any:
        kind = getattr(sys.modules.get(module), "__dict__", {}).get(name)
        if not isinstance(kind, type) or kind.__module__ != module:
            return None
        is_tuple, own = (
            issubclass(kind, tuple) and hasattr(kind, "_fields"),
            module.startswith(_OWN),
        )
        plain = not any({"__new__", "__del__"} & {*vars(base)} for base in kind.__mro__[:-1])
        known = own or module.partition(".")[0] in self._packages
        return kind if known and (is_tuple or (plain and (own or is_dataclass(kind)))) else None


@cache
def _layout(kind: Any) -> str:
    """A fingerprint of its fields, and of the attributes that its methods set."""
    declared = (
        [x.name for x in fields(kind)] if is_dataclass(kind) else getattr(kind, "_fields", ())
    )
    methods = [x for base in kind.__mro__ for x in vars(base).values() if type(x) is FunctionType]
    steps = (step for method in methods for step in dis.get_instructions(method))
    assigned = {step.argval for step in steps if step.opname == "STORE_ATTR"}
    names = [*declared, *sorted(assigned - {*declared})]
    return hashlib.sha256(repr(names).encode()).hexdigest()[:12]


def _attributes(value: Any) -> dict[str, Any]:
    if is_dataclass(value) and not hasattr(value, "__dict__"):
        return {each.name: getattr(value, each.name) for each in fields(value)}
    state = value.__getstate__() or {}
    if not isinstance(state, dict) or hasattr(value, "__setstate__"):
        raise SnapshotError(f"a {type(value).__qualname__} cannot be stored")
    return state


def _restore(value: Any, state: dict[str, Any]) -> None:
    if hasattr(value, "__dict__"):
        vars(value).update(state)
    else:
        for each in fields(value):
            object.__setattr__(value, each.name, state[each.name])


def _array_written(array: Any) -> list[Any]:
    if array.dtype.kind not in _ARRAY_KINDS:
        raise SnapshotError(f"an array of {array.dtype} cannot be stored")
    content = base64.b64encode(zlib.compress(array.tobytes(), 1)).decode()
    return [array.dtype.str, list(array.shape), content]


def _array_read(name: str, shape: list[int], content: str) -> Any:
    if (dtype := np.dtype(str(name))).kind not in _ARRAY_KINDS:
        raise SnapshotError(f"it holds an array of {dtype}")
    size = math.prod(map(int, shape)) * dtype.itemsize
    raw = zlib.decompressobj().decompress(base64.b64decode(content), size + 1)
    return np.ndarray(shape, dtype, raw).copy()
