"""Run checks on a component, and gather what fails into one message."""

import inspect
import traceback
import warnings
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fidiag._core.checks import name_list, position
from fidiag._core.model.protocols import Configured, PluginError, Recipe
from fidiag._errors import FidiagError, FidiagWarning
from fidiag._plugins.registry import PROTOCOLS, protocol_names, registry

_METHODS = {
    "generator": "kernel, or two named fit and run",
    "classifier": "scorer",
    "analyzer": "analyze",
    "detector": "calibrate, and one named detect",
    "fault kind": "effect, one named shapes and one named phrase",
    "reader": "recognises, and one named read",
}


class Flaw(Exception):
    """What a check found, and how to mend it."""


def require(holds: object, otherwise: str) -> None:
    if not holds:
        raise Flaw(otherwise)


@dataclass(frozen=True)
class Subject:
    """How to make the component under test, as often as it is needed."""

    kind: str
    name: str
    factory: Callable[..., Any]
    settings: Mapping[str, Any] = field(default_factory=dict)
    #: The plant that it is checked on, if not the suite's own.
    rig: Any = None

    @classmethod
    def of(cls, kind: str, given: object) -> "Subject":
        if isinstance(given, str):
            return cls(kind, given, registry().find(kind, given).factory)
        if isinstance(given, Configured) and given.kind == kind:
            name, settings = given.recipe.name, given.recipe.settings
            return cls(kind, name, registry().find(kind, name).factory, settings)
        if callable(given):
            return cls(kind, getattr(given, "__name__", kind), given)
        if isinstance(given, PROTOCOLS[kind]):
            return cls(kind, type(given).__name__, lambda: deepcopy(given))
        raise FidiagError(
            f"Give the {kind}'s name, its class, an instance or fidiag.{kind}(name, ...), "
            f"not {given!r}."
        )

    def takes(self, setting: str) -> bool:
        return setting in inspect.signature(self.factory).parameters

    def make(self, **settings: Any) -> Any:
        component = self.factory(**{**self.settings, **settings})
        require(
            isinstance(component, PROTOCOLS[self.kind]),
            f"It does not follow fidiag.plugin.{protocol_names(self.kind)}. Give it a method "
            f"named {_METHODS[self.kind]}.",
        )
        return component

    def configured(self) -> Configured[Any]:
        return Configured(self.kind, Recipe(self.name, self.settings), self.make())


Check = Callable[[Subject], None]


class Suite:
    """Checks in order. The first is of the answer's form, without which no other makes sense."""

    def __init__(self) -> None:
        self._checks: dict[str, Check] = {}
        self._refusable: set[str] = set()

    def copy(self) -> "Suite":
        return deepcopy(self)

    def check(self, check: Check) -> Check:
        """Add a check. Its docstring names the situation, for when the component raises."""
        self._checks[check.__name__] = check
        return check

    def refusable(self, check: Check) -> Check:
        """Add a check on unusual data, which a component may decline with a FidiagError."""
        self._refusable.add(check.__name__)
        return self.check(check)

    def run(self, subject: Subject, skip: object) -> dict[str, str]:
        __tracebackhide__ = True
        skipped = name_list(skip, "skip")
        for name in skipped:
            position(name, list(self._checks), "check")
        outcomes: dict[str, str] = {}
        failures: dict[str, Exception] = {}
        for place, name in enumerate(self._checks):
            try:
                outcomes[name] = "skipped" if name in skipped else self._outcome(name, subject)
            except Exception as error:
                failures[name] = error
                if place == 0:
                    break
        if failures:
            lines = [f"- {name}: {self._told(name, error)}" for name, error in failures.items()]
            crash = next((error for error in failures.values() if type(error) is not Flaw), None)
            heading = f"The {subject.kind} {subject.name!r} fails {len(failures)} check(s):"
            raise AssertionError("\n".join([heading, *lines])) from crash
        return outcomes

    def _outcome(self, name: str, subject: Subject) -> str:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FidiagWarning)
            warnings.simplefilter("error", RuntimeWarning)
            try:
                self._checks[name](subject)
            except PluginError as error:
                # The core's own complaint about a component is no refusal.
                raise error.__cause__ or error from None
            except FidiagError:
                if name not in self._refusable:
                    raise
                return "refused"
        return "passed"

    def _told(self, name: str, error: Exception) -> str:
        situation = inspect.getdoc(self._checks[name]) or ""
        if isinstance(error, Flaw):
            return f"{situation} {error}"
        if "read-only" in str(error):
            remedy = "It writes to an array that it was given. Work on a copy."
        elif isinstance(error, RuntimeWarning):
            remedy = "Guard that step, say with a floor under the divisor."
        elif name in self._refusable:
            remedy = "Handle this case, or refuse it with a fidiag.FidiagError that says why."
        else:
            remedy = "It must handle this case."
        reason = " ".join(str(error).split()).removesuffix(" Run fidiag.testing on it.").rstrip(".")
        return f"{situation} {type(error).__name__}{_whereabouts(error)}: {reason}. {remedy}"


def _whereabouts(error: Exception) -> str:
    """The last line on the way to the error that is neither fidiag's nor a numeric library's."""
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        if package not in ("fidiag", "numpy", "scipy", "pandas", "xarray"):
            return f" in {Path(frame.f_code.co_filename).name}, line {line}"
    return ""
