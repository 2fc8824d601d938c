"""fidiag plugins"""

from inspect import Parameter
from typing import TYPE_CHECKING, Any

from fidiag._cli import terminal
from fidiag._cli.options import AsJson

if TYPE_CHECKING:
    from fidiag._plugins.registry import Entry


def plugins(*, as_json: AsJson = False) -> None:
    """List the installed plugins with their settings, and any that are broken."""
    from fidiag._plugins.registry import PROTOCOLS, registry

    installed = registry()
    entries = sorted(installed.entries, key=lambda entry: entry.name)
    if as_json:
        listed = [_described(entry) for entry in entries]
        terminal.print_json({"components": listed, "failures": installed.failures})
        return
    for kind in PROTOCOLS:
        terminal.line(f"{kind.capitalize()}s", "bold")
        for entry in (entry for entry in entries if entry.kind == kind):
            origin = f"{entry.package} {entry.version}".strip() or "registered"
            terminal.line(f"  {entry.name} ({origin})")
            for text in (entry.summary, ", ".join(_settings(entry))):
                if text:
                    terminal.say(text, lead="      ")
    if installed.failures:
        terminal.line("Failed to load", "bold red")
        terminal.fields(installed.failures.items())


def _described(entry: "Entry") -> dict[str, Any]:
    told = ("kind", "name", "package", "version", "summary")
    return {key: getattr(entry, key) for key in told} | {"settings": _settings(entry)}


def _settings(entry: "Entry") -> list[str]:
    defaults = {name: setting.default for name, setting in entry.settings.items()}
    return [
        name if default is Parameter.empty or default is ... else f"{name}={default!r}"
        for name, default in defaults.items()
    ]
