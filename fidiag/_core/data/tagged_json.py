"""Attributes as strict JSON, with tags for the values that JSON would change."""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from fidiag._errors import FidiagError

_DEEPEST = 32


def is_text(value: object) -> bool:
    """Whether this is a string that UTF-8 can hold, which half a surrogate pair is not."""
    return isinstance(value, str) and value.encode(errors="replace").decode() == value


def pack(attrs: Mapping[Hashable, Any], owner: str) -> dict[str, Any]:
    packed = {}
    for name, value in attrs.items():
        try:
            if not is_text(name):
                raise TypeError("its name is not text")
            packed[str(name)] = _packed(value, 0)
        except TypeError as error:
            raise FidiagError(
                f"The attribute {name!r} of {owner} cannot be stored: {error}. Remove it, or make "
                "it text, a number, an array, or a list or dict of those."
            ) from None
    return packed


def unpack(packed: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _unpacked(value) for name, value in packed.items()}


def _packed(value: Any, depth: int) -> Any:
    if depth > _DEEPEST:
        raise TypeError(f"it is nested more than {_DEEPEST} deep")
    if isinstance(value, np.generic) or type(value) is np.ndarray:
        return _packed_numpy(np.asarray(value), isinstance(value, np.generic))
    if value is None or type(value) in (bool, int) or (type(value) is str and is_text(value)):
        return value
    if type(value) is float:
        return value if math.isfinite(value) else {"$float": repr(value)}
    if type(value) in (list, tuple):
        items = [_packed(item, depth + 1) for item in value]
        return items if type(value) is list else {"$tuple": items}
    if type(value) is dict:
        pairs = [[_packed(part, depth + 1) for part in pair] for pair in value.items()]
        plain = all(type(key) is str and not key.startswith("$") for key in value)
        return dict(pairs) if plain else {"$dict": pairs}
    raise TypeError(f"it holds {'broken text' if type(value) is str else type(value).__name__}")


def _packed_numpy(array: Any, scalar: bool) -> dict[str, Any]:
    if array.dtype.kind not in "biufcmMU" or array.dtype.char in "gG" or not array.itemsize:
        raise TypeError(f"it holds {array.dtype}")
    shape = None if scalar else list(array.shape)
    return {"$numpy": {"dtype": array.dtype.str, "shape": shape, "hex": array.tobytes().hex()}}


def _unpacked(value: Any) -> Any:
    match value:
        case list():
            return [_unpacked(item) for item in value]
        case {"$float": text}:
            return float(text)
        case {"$tuple": items}:
            return tuple(_unpacked(items))
        case {"$dict": pairs}:
            return dict(_unpacked(pairs))
        case {"$numpy": {"dtype": dtype, "shape": shape, "hex": digits}}:
            array = np.frombuffer(bytearray.fromhex(digits), dtype)
            return array[0] if shape is None else array.reshape(shape)
        case dict():
            return unpack(value)
    return value
