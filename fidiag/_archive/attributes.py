"""Which attributes a store shows to other Zarr readers."""

from collections.abc import Mapping
from typing import Any

RESERVED = "fidiag"
# xarray acts on these when it opens a store, so other readers must not be shown a user's own.
_INTERPRETED = {
    RESERVED,
    *("add_offset", "bounds", "calendar", "coordinates", "dtype", "missing_value", "scale_factor"),
}


def shown(packed: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes that any Zarr reader can take at face value."""
    return {
        name: value
        for name, value in packed.items()
        if name not in _INTERPRETED
        and not name.startswith("_")
        and not (name == "units" and (not isinstance(value, str) or "since" in value))
        and not _holds_tag(value)
    }


def _holds_tag(value: Any) -> bool:
    if isinstance(value, dict):
        return any(key.startswith("$") or _holds_tag(item) for key, item in value.items())
    return isinstance(value, list) and any(map(_holds_tag, value))
