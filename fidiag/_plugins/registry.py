"""The components that are installed or registered, and the plugins that failed to load."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields, is_dataclass
from functools import cache
from importlib.metadata import entry_points
from typing import Any

import pluggy

from fidiag._core.model.detectors import Detector
from fidiag._core.model.kinds import FaultKind
from fidiag._core.model.protocols import (
    Analyzer,
    Classifier,
    Configured,
    FilterGenerator,
    Generator,
    Recipe,
)
from fidiag._errors import FidiagError, listing, suggestion, warn
from fidiag._plugins import hooks
from fidiag._plugins.readers import Reader

_MOST_OF_A_KIND = 100
PROTOCOLS: dict[str, tuple[type, ...]] = {
    "generator": (Generator, FilterGenerator),
    "classifier": (Classifier,),
    "analyzer": (Analyzer,),
    "detector": (Detector,),
    "fault kind": (FaultKind,),
    "reader": (Reader,),
}


@dataclass(frozen=True)
class Entry:
    kind: str
    name: str
    factory: Callable[..., Any]
    package: str
    version: str

    @property
    def summary(self) -> str:
        return (inspect.getdoc(self.factory) or "").partition("\n")[0]

    @property
    def settings(self) -> Mapping[str, inspect.Parameter]:
        return inspect.signature(self.factory).parameters


class Registry:
    def __init__(self) -> None:
        self.entries: list[Entry] = []
        #: Why each broken plugin could not be loaded, by its name.
        self.failures: dict[str, str] = {}

    def load_installed(self) -> None:
        # One at a time, since pluggy's own loader stops at the first broken entry point.
        for point in entry_points(group=hooks.PROJECT):
            package, version = (point.dist.name, point.dist.version) if point.dist else ("", "")
            try:
                self.entries += listed_by(point.load(), package, version)
            except (Exception, SystemExit) as error:
                reason = f"{type(error).__name__}: {' '.join(str(error).split())}"
                self.failures[point.name] = reason
                warn(f"The plugin {point.name!r} of {package} failed to load ({reason}).")

    def add(self, entries: list[Entry]) -> None:
        """Add components by hand. Running a notebook cell again replaces what it added before."""
        names = {(entry.kind, entry.name) for entry in entries}
        for entry in self.entries:
            if (entry.kind, entry.name) in names and entry.package:
                raise FidiagError(
                    f"{entry.package} already has a {entry.kind} {entry.name!r}. Use another name."
                )
        self.entries = [e for e in self.entries if (e.kind, e.name) not in names] + entries

    def find(self, kind: str, name: object) -> Entry:
        of_kind = [entry for entry in self.entries if entry.kind == kind]
        found = [entry for entry in of_kind if entry.name == name]
        if len(found) > 1:
            raise FidiagError(
                f"The {kind} {name!r} is offered more than once, by "
                f"{listing(entry.package for entry in found)}. Uninstall or rename all but one."
            )
        if not found:
            broken = (
                f" The plugin {listing(self.failures)} failed to load." if self.failures else ""
            )
            known = [entry.name for entry in of_kind]
            raise FidiagError(f"There is no {kind} {name!r}. {suggestion(name, known)}{broken}")
        return found[0]


@cache
def registry() -> Registry:
    installed = Registry()
    installed.load_installed()
    return installed


def listed_by(plugin: object, package: str = "", version: str = "") -> list[Entry]:
    """The components that a plugin's hooks list."""
    manager = pluggy.PluginManager(hooks.PROJECT)
    manager.add_hookspecs(hooks)
    try:
        manager.register(plugin)
        manager.check_pending()
    except pluggy.PluginValidationError as error:
        known = listing(map(_hook_name, PROTOCOLS))
        raise FidiagError(f"{error}. The hooks are {known}, and take no arguments.") from error
    entries = [
        entry
        for kind in PROTOCOLS
        for components in getattr(manager.hook, _hook_name(kind))()
        for entry in entries_of(kind, components, package, version)
    ]
    if not entries and any(name.startswith("fidiag_") for name in dir(plugin)):
        raise FidiagError("The plugin lists no components. Mark its hooks with @hookimpl.")
    return entries


def _hook_name(kind: str) -> str:
    return f"fidiag_{kind.replace(' ', '_')}s"


def entries_of(kind: str, components: object, package: str = "", version: str = "") -> list[Entry]:
    if not isinstance(components, Mapping) or not all(
        isinstance(name, str) and callable(factory) for name, factory in components.items()
    ):
        raise FidiagError(f"The {kind}s must be a mapping from names to classes, not instances.")
    return [Entry(kind, name, factory, package, version) for name, factory in components.items()]


def configure(kind: str, name: object, settings: Mapping[str, Any]) -> Configured[Any]:
    entry = registry().find(kind, name)
    takes_any = any(p.kind is p.VAR_KEYWORD for p in entry.settings.values())
    for key in settings:
        if key not in entry.settings and not takes_any:
            raise FidiagError(
                f"The {kind} {name!r} has no setting {key!r}. {suggestion(key, entry.settings)}"
            )
    try:
        inspect.signature(entry.factory).bind(**settings)
    except TypeError as error:
        raise FidiagError(
            f"The {kind} {name!r} is {error}. Use fidiag.{kind}({name!r}, ...) to give it."
        ) from error
    component = entry.factory(**settings)
    if not isinstance(component, PROTOCOLS[kind]):
        raise FidiagError(
            f"The {kind} {name!r} does not follow fidiag.plugin.{protocol_names(kind)}. "
            "Run fidiag.testing on it."
        )
    return Configured(
        kind, Recipe(entry.name, dict(settings), entry.package, entry.version), component
    )


def protocol_names(kind: str) -> str:
    return " or ".join(protocol.__name__ for protocol in PROTOCOLS[kind])


def resolve(kind: str, given: object) -> Configured[Any]:
    """A component from its name, as it was configured, or from an instance."""
    if isinstance(given, str):
        return configure(kind, given, {})
    if isinstance(given, Configured) and given.kind == kind:
        return given
    if isinstance(given, PROTOCOLS[kind]) and not isinstance(given, type):
        return Configured(kind, _recipe_of(kind, given), given)
    raise FidiagError(
        f"{kind} must be a name, come from fidiag.{kind}(name, ...), or be an instance that "
        f"follows fidiag.plugin.{protocol_names(kind)}, not {given!r}. Call a class of your own, "
        "or give it a name with fidiag.plugin.register."
    )


def resolve_all(kind: str, given: object, option: str) -> tuple[Configured[Any], ...]:
    """One component, or a list of them."""
    listed = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    found = tuple(resolve(kind, each) for each in listed)
    if len(found) > _MOST_OF_A_KIND:
        raise FidiagError(f"{option} may list {_MOST_OF_A_KIND} at most, not {len(found)}.")
    return found


def _recipe_of(kind: str, instance: object) -> Recipe:
    """Only a dataclass shows its settings, so only that can be made again from a name."""
    if not is_dataclass(instance):
        return Recipe(type(instance).__name__, instance=instance)
    settings = {each.name: getattr(instance, each.name) for each in fields(instance) if each.init}
    for entry in registry().entries:
        if entry.kind == kind and entry.factory is type(instance):
            return Recipe(entry.name, settings, entry.package, entry.version)
    return Recipe(type(instance).__name__, settings, instance=instance)


def remade(kind: str, recipe: Recipe) -> Configured[Any]:
    if recipe.instance is not None:
        return Configured(kind, recipe, recipe.instance)
    return configure(kind, recipe.name, recipe.settings)


def needed(kind: str, recipe: Recipe, settings: Mapping[str, Any]) -> Configured[Any]:
    """The component without which a stored diagnoser cannot run."""
    try:
        return configure(kind, recipe.name, settings)
    except FidiagError as error:
        source = f"Install {recipe.package} {recipe.version}" if recipe.package else "Register it"
        raise FidiagError(
            f"This diagnoser needs the {kind} {recipe.name!r}. {source} first. ({error})"
        ) from error
