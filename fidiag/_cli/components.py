"""Read a plugin component with its settings, such as `nullspace:order=4,whiten=false`."""

import ast
import re
from typing import Any

from fidiag._core.model.protocols import Configured
from fidiag._errors import FidiagError
from fidiag._plugins.registry import configure

_WORDS = {"true": True, "false": False, "none": None}


def component(kind: str, text: str) -> Configured[Any]:
    """`nullspace(order=4)`, as a model's summary prints it, is understood too."""
    return configure(kind, *settings_of(kind, text))


def settings_of(kind: str, text: str) -> tuple[str, dict[str, Any]]:
    parts = re.fullmatch(r"([^:(]*)(?::(.*)|\((.*)\))?", text.strip(), re.DOTALL)
    try:
        call = ast.parse(f"f({parts[2] or parts[3] or ''})", mode="eval").body if parts else None
        if parts is None or not isinstance(call, ast.Call) or call.args:
            raise ValueError(text)
        settings = {str(keyword.arg): _value(keyword.value) for keyword in call.keywords}
    except (SyntaxError, ValueError, TypeError) as error:
        raise FidiagError(
            f"--{kind.split()[-1]} {text!r} cannot be read. Write NAME, or "
            "NAME:SETTING=VALUE,SETTING=VALUE."
        ) from error
    return parts[1].strip(), settings


def _value(node: ast.expr) -> Any:
    if isinstance(node, ast.Name):
        return _WORDS.get(node.id.lower(), node.id)
    return ast.literal_eval(node)
