"""The suites pass the built-in detectors and kinds, and find what is wrong with others."""

import numpy as np
import pytest

from fidiag import plugin, testing
from fidiag._api.options import KINDS
from fidiag_detectors.multiscale import Multiscale
from fidiag_kinds import Bias


@pytest.mark.parametrize("name", ["multiscale", "change", "flat_line"])
def test_the_built_in_detectors_pass(name):
    assert set(testing.check_detector(name).values()) == {"passed"}


@pytest.mark.parametrize("name", KINDS)
def test_the_built_in_kinds_pass(name):
    assert set(testing.check_fault_kind(name).values()) == {"passed"}


class Forgetful(Multiscale):
    def detect(self, calibrated, frames, state):
        return super().detect(calibrated, frames, None)


class Deaf(Multiscale):
    def detect(self, calibrated, frames, state):
        return np.zeros(len(frames)), None


class Early(Bias):
    def shapes(self, trace, onset):
        yield plugin.Shape(onset, np.ones(len(trace.values)))


class Unlike(Bias):
    def shapes(self, trace, onset):
        yield plugin.Shape(onset, np.sin(trace.ages(onset)))


@pytest.mark.parametrize(
    ("check", "component", "flaw"),
    [
        (testing.check_detector, Forgetful, "any_pieces"),
        (testing.check_detector, Deaf, "misses a plain bias"),
        (testing.check_fault_kind, Early, "not zero before its onset"),
        (testing.check_fault_kind, Unlike, "recognised"),
    ],
)
def test_a_flaw_is_found(check, component, flaw):
    with pytest.raises(AssertionError, match=flaw):
        check(component)
