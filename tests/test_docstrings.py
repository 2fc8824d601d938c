import doctest
import inspect
import re
from pathlib import Path

import pytest

import fidiag

API = (Path(__file__).parents[1] / "docs" / "api.md").read_text("utf-8")


def public():
    for module in (fidiag, fidiag.paper, fidiag.plants, fidiag.plot, fidiag.plugin, fidiag.testing):
        for name in module.__all__:
            yield f"{module.__name__}.{name}", getattr(module, name)
    for owner in (fidiag.Diagnoser, fidiag.Fleet, fidiag.Source):
        for name, member in vars(owner).items():
            if not name.startswith("_"):
                yield f"{owner.__name__}.{name}", member


PUBLIC = dict(public())
DOCUMENTED = [name for name, it in PUBLIC.items() if callable(it) or isinstance(it, property)]


def test_every_public_name_is_in_the_api_page():
    assert [name for name in PUBLIC if not re.search(rf"`{name.split('.')[-1]}[`(]", API)] == []


def test_every_public_name_has_a_docstring_with_its_parameters():
    lacking = []
    for name in DOCUMENTED:
        thing = PUBLIC[name]
        # Users make the other classes through functions, or are handed them.
        called = inspect.isfunction(thing) or name.endswith((".Fault", ".Source", ".Kernel"))
        if not thing.__doc__:
            lacking.append(name)
        elif called:
            unnamed = {*inspect.signature(thing).parameters} - {*re.findall(r"\w+", thing.__doc__)}
            lacking += [f"{name}({each})" for each in unnamed - {"self"}]
    assert lacking == []


@pytest.mark.parametrize(
    "name", [name for name in DOCUMENTED if ">>>" in str(PUBLIC[name].__doc__)]
)
def test_the_example_runs(name):
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0)
    assert doctest.DocTestRunner().run(example).failed == 0
