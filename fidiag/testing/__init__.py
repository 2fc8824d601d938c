"""Conformance checks for the author of a plugin. One line is a whole test:

    def test_conformance(): fidiag.testing.check_generator("mine")

Each function takes a component's name, a configured component or a class. It runs every check,
and raises one AssertionError that says what to mend. Otherwise it returns each check's outcome:
"passed", "skipped", or "refused" where the component declined unusual data with a FidiagError.
`skip` names checks that do not apply. No test framework is needed.
"""

from collections.abc import Sequence
from typing import Any

from fidiag.testing import _analyzers, _classifiers, _generators
from fidiag.testing._suite import Subject

__all__ = ["check_analyzer", "check_classifier", "check_generator"]


def check_generator(generator: Any, /, *, skip: str | Sequence[str] = ()) -> dict[str, str]:
    """Check a residual generator, on plants of 3 states at horizon 12."""
    __tracebackhide__ = True
    return _generators.SUITE.run(Subject.of("generator", generator), skip)


def check_classifier(classifier: Any, /, *, skip: str | Sequence[str] = ()) -> dict[str, str]:
    """Check a classifier, with or without memory."""
    __tracebackhide__ = True
    return _classifiers.SUITE.run(Subject.of("classifier", classifier), skip)


def check_analyzer(analyzer: Any, /, *, skip: str | Sequence[str] = ()) -> dict[str, str]:
    """Check a discernibility analyzer. One with a setting `plant` is given the true plant."""
    __tracebackhide__ = True
    return _analyzers.SUITE.run(Subject.of("analyzer", analyzer), skip)
