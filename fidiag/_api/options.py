"""The plugins that episodes rest on by default, and a user's choices resolved into components."""

from collections.abc import Iterable, Sequence
from typing import Any

from fidiag._core.data.layout import Layout
from fidiag._core.fitting.fit import Options
from fidiag._core.model.kinds import FaultKind
from fidiag._core.model.protocols import Configured
from fidiag._errors import FidiagError
from fidiag._plugins.registry import resolve, resolve_all

SUPPORT = ("predictor", "soft_sensors")
DETECTORS = ("multiscale", "change", "flat_line")
_WORN = ("backlash", "stiction", "lag", "clipped", "dropouts", "swapped")
KINDS = ("bias", "drift", "gain", "noise", "frozen", "stuck", *_WORN)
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


def ordinary_kinds(own: Sequence[Configured[Any]], chosen: object = None) -> dict[str, FaultKind]:
    """Those that an assessment injects: the usual ones, and a model's `own` of a typical size.

    The built-in kinds of wear would double its time, so they are injected only when `chosen`.
    """
    if chosen is None:
        added = (each for each in own if each.recipe.name not in _WORN)
        kinds = (*resolve_all("fault kind", _ORDINARY, "kinds"), *added)
        return {x.recipe.name: x.component for x in kinds if hasattr(x.component, "typical")}
    known = {each.recipe.name: each for each in own}
    listed = chosen if isinstance(chosen, Iterable) and not isinstance(chosen, str) else [chosen]
    kinds = resolve_all(
        "fault kind", [known.get(x, x) if isinstance(x, str) else x for x in listed], "kinds"
    )
    for each in kinds:
        if not hasattr(each.component, "typical"):
            raise FidiagError(
                f"The fault kind {each.recipe.name!r} has no `typical` size, so it cannot be "
                "injected. Leave it out."
            )
    if not kinds:
        raise FidiagError("kinds must name at least one kind of fault. To try none, give faults=0.")
    return {each.recipe.name: each.component for each in kinds}
