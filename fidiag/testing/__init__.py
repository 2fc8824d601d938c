"""Conformance checks for the author of a plugin. One line is a whole test:

    def test_conformance(): fidiag.testing.check_generator("mine")

Each function takes a component's name, a configured component or a class. It runs every check,
and raises one AssertionError that says what to mend. Otherwise it returns each check's outcome:
"passed", "skipped", or "refused" where the component declined unusual data with a FidiagError.
`skip` names checks that do not apply. No test framework is needed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from fidiag._core.checks import name_list, whole_number
from fidiag._errors import FidiagError
from fidiag._readers.options import Options
from fidiag.testing import _analyzers, _classifiers, _detectors, _generators, _kinds, _readers
from fidiag.testing._records import HORIZON, Rig
from fidiag.testing._suite import Subject

__all__ = [
    "check_analyzer",
    "check_classifier",
    "check_detector",
    "check_fault_kind",
    "check_generator",
    "check_reader",
]


def check_generator(
    generator: Any,
    /,
    *,
    skip: str | Sequence[str] = (),
    plant: Any = None,
    horizon: int | None = None,
    dt: float | None = None,
    operating_point: Mapping[str, float] | None = None,
) -> dict[str, str]:
    """Check a residual generator of either kind, on a plant of 3 states at horizon 12.

    One that is made for a known `plant` is checked on that, a stable python-control system,
    linear or not, at a `horizon` that suits it. If it has a setting `plant`, it is given it.

    Parameters
    ----------
    generator
        Its name, a configured component or a class.
    skip
        Names of checks that do not apply.
    dt
        The sample time in seconds, which a continuous plant needs.
    operating_point
        The levels of a nonlinear plant's inputs, by name. They move by a fifth of those, or else
        by 1 about zero.
    """
    __tracebackhide__ = True
    subject, skipped = Subject.of("generator", generator), name_list(skip, "skip")
    if plant is not None:
        horizon = HORIZON if horizon is None else whole_number(horizon, "horizon")
        rig = Rig.of(plant, horizon, dt, operating_point)
        given = {"plant": plant} if subject.takes("plant") else {}
        subject = replace(subject, rig=rig, settings=given | dict(subject.settings))
        skipped += _generators.ON_OTHER_PLANTS
    elif not (horizon is None and dt is None and operating_point is None):
        raise FidiagError("The suite's own plant has its own horizon and inputs. Give a plant too.")
    return _generators.suite_for(subject).run(subject, skipped)


def check_classifier(classifier: Any, /, *, skip: str | Sequence[str] = ()) -> dict[str, str]:
    """Check a classifier, with or without memory.

    Parameters
    ----------
    classifier
        Its name, a configured component or a class.
    skip
        Names of checks that do not apply.
    """
    __tracebackhide__ = True
    return _classifiers.SUITE.run(Subject.of("classifier", classifier), skip)


def check_analyzer(analyzer: Any, /, *, skip: str | Sequence[str] = ()) -> dict[str, str]:
    """Check a discernibility analyzer. One with a setting `plant` is given the true plant.

    Parameters
    ----------
    analyzer
        Its name, a configured component or a class.
    skip
        Names of checks that do not apply.
    """
    __tracebackhide__ = True
    return _analyzers.SUITE.run(Subject.of("analyzer", analyzer), skip)


def check_detector(detector: Any, /, *, skip: str | Sequence[str] = ()) -> dict[str, str]:
    """Check a detector, of the features or of each channel's own log.

    Parameters
    ----------
    detector
        Its name, a configured component or a class.
    skip
        Names of checks that do not apply.
    """
    __tracebackhide__ = True
    return _detectors.SUITE.run(Subject.of("detector", detector), skip)


def check_fault_kind(kind: Any, /, *, skip: str | Sequence[str] = ()) -> dict[str, str]:
    """Check a kind of fault: that it can be made, recognised and told.

    Parameters
    ----------
    kind
        Its name, a configured component or a class.
    skip
        Names of checks that do not apply.
    """
    __tracebackhide__ = True
    return _kinds.SUITE.run(Subject.of("fault kind", kind), skip)


def check_reader(
    reader: Any,
    /,
    sample: Any = None,
    *,
    expected: Mapping[str, Any] | None = None,
    options: Mapping[str, Any] | None = None,
    skip: str | Sequence[str] = (),
) -> dict[str, str]:
    """Check a reader: that it leaves other sources alone, and how it reads a sample of its own.

    Parameters
    ----------
    reader
        Its name, a class or an instance.
    sample
        A small file in its format, or another source that it knows. Without one, the checks that
        need it are skipped.
    expected
        The true values of some signals, or of "time", by name.
    options
        Keywords of `read`, if the sample needs any.
    skip
        Names of checks that do not apply.
    """
    __tracebackhide__ = True
    rig = _readers.Sample(sample, Options.of(options or {}), expected or {})
    skipped = [*name_list(skip, "skip"), *["values"] * (not expected)]
    skipped += _readers.ON_A_SAMPLE if sample is None else ()
    subject = replace(Subject.of("reader", reader), rig=rig)
    return _readers.SUITE.run(subject, list(dict.fromkeys(skipped)))
