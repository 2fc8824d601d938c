"""Sound classifiers pass, and each way of being broken is named with its remedy."""

import threading
from dataclasses import dataclass

import numpy as np
import pytest

import fidiag
from fidiag._plugins.registry import registry
from fidiag.testing import _classifiers, check_classifier


@pytest.mark.parametrize("name", ["angle", "sequential"])
def test_the_built_ins_pass_and_refuse_nothing(name):
    assert set(check_classifier(name).values()) == {"passed"}


class Plain:
    def scorer(self, dictionaries):
        return self

    def score(self, evidence):
        return evidence.explained.copy()


@dataclass
class Recent:
    rows: np.ndarray


class MovingSum(Plain):
    """Sound, with a state that is an object and that grows at first."""

    def accumulate(self, scores, state):
        past = scores[:0] if state is None else state.rows
        rows = np.vstack([past, scores])
        sums = [rows[max(end - 20, 0) : end + 1].sum(axis=0) for end in range(len(past), len(rows))]
        return np.array(sums), Recent(rows[-20:])


def test_a_plain_classifier_with_memory_passes():
    assert set(check_classifier(MovingSum).values()) == {"passed"}


def scoring(score):
    return type("Broken", (Plain,), {"score": score})


def accumulating(accumulate):
    return type("Broken", (Plain,), {"accumulate": accumulate})


def preparing(prepare):
    return type("Broken", (Plain,), {"scorer": lambda self, given: (prepare(self, given), self)[1]})


def reuses_a_buffer(self, evidence):
    buffer = vars(self).setdefault("buffer", np.empty(evidence.explained.shape))
    buffer[:] = evidence.explained
    return buffer


def remembers_on_self(self, scores, state):
    self.total = getattr(self, "total", 0) + scores.sum(axis=0)
    return scores + self.total, None


def normalises_in_place(self, evidence):
    return np.divide(evidence.explained, evidence.energy[:, None], out=evidence.explained)


def updates_the_state(self, scores, state):
    state = {"total": np.zeros(scores.shape[1])} if state is None else state
    state["total"] += scores.sum(axis=0)
    return scores, state


class SharesItself(Plain):
    def scorer(self, dictionaries):
        self.ranks = dictionaries.ranks
        return self

    def score(self, evidence):
        return evidence.explained - self.ranks


class ForgetsWhenPickled(Plain):
    gain = 1

    def __init__(self):
        self.gain = 2

    def __getstate__(self):
        return {}

    def score(self, evidence):
        return self.gain * evidence.explained


BROKEN = [
    ("form", type("Broken", (), {"scorer": lambda self, given: None}), "a method score"),
    ("form", scoring(lambda self, e: e.explained.T), r"window × channel: \(90, 6\)"),
    ("form", scoring(lambda self, e: e.explained * np.nan), "Give finite numbers"),
    ("form", accumulating(lambda self, scores, state: scores), "must return a pair"),
    ("repeatable", scoring(lambda s, e: np.random.default_rng().normal(e.explained)), "unseeded"),
    ("repeatable", scoring(reuses_a_buffer), "new array each time"),
    ("repeatable", accumulating(remembers_on_self), "not on self"),
    ("repeatable", SharesItself, "new object each time"),
    ("arguments_unchanged", scoring(normalises_in_place), "Work on a copy"),
    ("any_chunking", scoring(lambda s, e: e.explained / e.energy.max()), "own window alone"),
    ("any_chunking", accumulating(lambda s, rows, _: (rows.cumsum(0), 0)), "go on from the state"),
    ("state", accumulating(updates_the_state), "Return a new one"),
    ("state", accumulating(lambda s, rows, state: (rows, [*(state or []), rows])), "fixed size"),
    ("pickling", preparing(lambda s, d: setattr(s, "lock", threading.Lock())), "cannot be pickled"),
    ("pickling", ForgetsWhenPickled, "pickled copy gives other scores"),
    ("isolation", scoring(lambda self, e: -e.explained), "higher score must mean a likelier"),
    ("zero_dictionary", preparing(lambda s, d: 1 / d.ranks), "trusted input.*floor under"),
    ("extreme_residuals", scoring(lambda s, e: e.explained / e.energy[:, None]), "exactly zero"),
    ("noise_free", preparing(lambda s, d: d.noise_covariance.T), "is None.*Handle this case"),
    ("known_plant", preparing(lambda s, d: d.window_covariance.T), "from_plant"),
    ("no_inputs", preparing(lambda s, d: d.gains[: d.n_inputs].max()), "without measured inputs"),
    ("one_output", preparing(lambda s, d: d.bases[:, d.horizon]), "fewer residuals than lags"),
    ("short_horizon", preparing(lambda s, d: d.gains[:, 2]), "At horizons 2 and 1"),
]
CHECKS = set(_classifiers.SUITE._checks)


@pytest.mark.parametrize(("check", "broken", "remedy"), BROKEN, ids=[case[0] for case in BROKEN])
def test_a_broken_classifier_is_told_what_to_mend(check, broken, remedy):
    with pytest.raises(AssertionError, match=f"fails 1 check.*\n- {check}: .*{remedy}"):
        check_classifier(broken, skip=sorted(CHECKS - {check}))


def test_every_check_can_fail():
    assert {case[0] for case in BROKEN} | {"storable_settings"} == CHECKS


@dataclass
class Weighted(Plain):
    weights: object

    def score(self, evidence):
        return evidence.explained * np.max(2 * self.weights)


@pytest.mark.parametrize(
    ("weights", "remedy"),
    [(np.array([1.0, 2.0]), "Treat a list as"), (np.array([np.inf]), "cannot be stored")],
)
def test_settings_must_survive_an_archive(weights, remedy, monkeypatch):
    monkeypatch.setattr(registry(), "entries", registry().entries)
    fidiag.plugin.register(classifiers={"weighted": Weighted})
    given = fidiag.classifier("weighted", weights=weights)
    with pytest.raises(AssertionError, match=f"- storable_settings: .*{remedy}"):
        check_classifier(given, skip=sorted(CHECKS - {"storable_settings"}))
