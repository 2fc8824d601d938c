"""The plugins that episodes rest on by default, and a user's choices resolved into components."""

from collections.abc import Sequence
from typing import Any

from fidiag._core.data.layout import Layout
from fidiag._core.fitting.fit import Options
from fidiag._core.model.kinds import FaultKind
from fidiag._core.model.protocols import Configured
from fidiag._plugins.registry import resolve, resolve_all

SUPPORT = ("predictor", "soft_sensors")
DETECTORS = ("multiscale", "change", "flat_line")
KINDS = ("bias", "drift", "gain", "noise", "frozen", "stuck")
# A stuck actuator cannot be injected, since the logged outputs go on moving.
_ORDINARY = ("bias", "drift", "gain", "frozen", "noise")


def episode_plugins(
    support: object = SUPPORT, detectors: object = DETECTORS, kinds: object = KINDS
) -> dict[str, tuple[Configured[Any], ...]]:
    return {
        "support": resolve_all("generator", support, "support"),
        "detectors": resolve_all("detector", detectors, "detectors"),
        "kinds": resolve_all("fault kind", kinds, "kinds"),
    }


def options_of(
    layout: Layout,
    classifier: object,
    *,
    support: object = SUPPORT,
    detectors: object = DETECTORS,
    kinds: object = KINDS,
    **choices: Any,
) -> Options:
    plugins = episode_plugins(support, detectors, kinds)
    return Options.checked(layout, resolve("classifier", classifier), **choices, **plugins)


def ordinary_kinds(own: Sequence[Configured[Any]]) -> dict[str, FaultKind]:
    """Those that an assessment injects: the usual ones, and a model's `own` of a typical size."""
    kinds = (*resolve_all("fault kind", _ORDINARY, "kinds"), *own)
    return {x.recipe.name: x.component for x in kinds if hasattr(x.component, "typical")}
