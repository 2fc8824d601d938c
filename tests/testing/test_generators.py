"""Sound generators pass, and each way of being broken is named with its remedy."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import fidiag
from fidiag.plugin import Kernel
from fidiag.testing import _generators, check_generator
from fidiag_nullspace import Nullspace


@pytest.mark.parametrize("name", ["nullspace", "innovation", "predictor"])
def test_the_built_ins_pass_and_refuse_nothing(name):
    assert set(check_generator(name).values()) == {"passed"}


def test_settings_are_used_and_a_clean_refusal_passes():
    outcomes = check_generator(
        fidiag.generator("nullspace", order=3, whiten=False), skip="isolation"
    )
    assert outcomes["short_horizon"] == "refused"
    assert outcomes["isolation"] == "skipped"


def broken(alter):
    """Nullspace, with `alter(weights, training, self)` in place of its weights or its Kernel."""

    class Broken:
        def kernel(self, training):
            answer = alter(Nullspace().kernel(training).weights, training, self)
            return Kernel(answer) if isinstance(answer, np.ndarray) else answer

    return Broken


def keeps_the_first(weights, training, self):
    return vars(self).setdefault("weights", weights)


def centres_in_place(weights, training, self):
    training.factor[:] -= training.factor.mean()


def rescales_the_training(weights, training, self):
    training.scale = 2 * training.scale
    return weights


def needs_long_records(weights, training, self):
    for values in training.records():
        values[2 * training.horizon]
    return weights


def inverts_the_covariance(weights, training, self):
    return np.linalg.inv(np.linalg.cholesky(training.covariance))[-len(weights) :]


BROKEN = [
    ("form", lambda w, t, s: list(w), "gave list. Return a fidiag.plugin.Kernel"),
    ("form", lambda w, t, s: w.T, r"one row a residual: \(residuals, 12, 6\)"),
    ("form", lambda w, t, s: w + 0j, "real numbers"),
    ("form", lambda w, t, s: w * np.nan, "NaN or infinite"),
    ("form", lambda w, t, s: w[:0], "at least one residual"),
    ("form", lambda w, t, s: Kernel(w, order=2.5), "whole number of states"),
    ("form", lambda w, t, s: replace(Kernel(w), singular_values=np.arange(3)), "largest first"),
    ("form", centres_in_place, r"test_generators.py, line \d+.*Work on a copy"),
    ("repeatable", lambda w, t, s: np.random.default_rng().permutation(w), "Seed"),
    ("repeatable", keeps_the_first, "Keep nothing on self"),
    ("arguments_unchanged", rescales_the_training, "Training has changed"),
    ("small_residual", lambda w, t, s: w / np.tile(t.scale, t.horizon), "scaled windows"),
    ("small_residual", lambda w, t, s: w.reshape(len(w), 12, 6)[:, ::-1], "oldest lag first"),
    ("isolation", lambda w, t, s: w[-4:], "more residuals than lags"),
    ("broken_records", needs_long_records, "as short as one window.*IndexError"),
    ("noise_free", inverts_the_covariance, "LinAlgError.*refuse it with a fidiag.FidiagError"),
    ("redundant_channels", lambda w, t, s: w / np.diag(t.covariance), "floor under the divisor"),
    ("no_inputs", lambda w, t, s: w * (1 + t.input_columns().min()), "without measured inputs"),
    ("one_output", lambda w, t, s: w * (t.n_outputs - 1), "no weight but zero"),
    ("short_horizon", lambda w, t, s: w * (t.horizon // 3), "At horizons 2 and 1"),
    ("few_samples", lambda w, t, s: w * (t.count // 500), "hardly more windows"),
]


@pytest.mark.parametrize(("check", "alter", "remedy"), BROKEN, ids=[case[0] for case in BROKEN])
def test_a_broken_generator_is_told_what_to_mend(check, alter, remedy):
    others = {case[0] for case in BROKEN} - {check}
    with pytest.raises(AssertionError, match=f"'Broken' fails 1 check.*\n- {check}: .*{remedy}"):
        check_generator(broken(alter), skip=sorted(others))


def test_every_check_can_fail():
    assert {case[0] for case in BROKEN} == set(_generators.SUITE._checks)


def test_all_failures_come_in_one_message_with_the_first_traceback():
    with pytest.raises(
        AssertionError, match=r"(?s)- noise_free: .*- redundant_channels: "
    ) as caught:
        check_generator(broken(inverts_the_covariance))
    assert isinstance(caught.value.__cause__, np.linalg.LinAlgError)


def test_a_missing_method_is_the_only_failure():
    with pytest.raises(AssertionError, match=r"fails 1 check.*\n.*a method named kernel"):
        check_generator(dict)


@pytest.mark.parametrize(
    ("given", "skip", "message"),
    [
        ("nulspace", (), "Did you mean 'nullspace'"),
        ("nullspace", "isolaton", "Did you mean 'isolation'"),
        (object(), (), "name, its class"),
        (fidiag.classifier("angle"), (), "name, its class"),
    ],
)
def test_slips_in_the_call_are_refused(given, skip, message):
    with pytest.raises(fidiag.FidiagError, match=message):
        check_generator(given, skip=skip)


def test_no_test_framework_or_heavy_library_is_imported():
    heavy = {"pytest", "hypothesis", "control", "matplotlib"}
    code = f"import sys, fidiag.testing; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
