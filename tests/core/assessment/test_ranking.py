import pytest

import fidiag
from fidiag._core.assessment.ranking import VERDICT_FIGURES, Candidate, finalists, ranked


def candidate(merit, generator="nullspace", classifier="angle", horizon=10, **counts):
    figures = {"merit": merit} | (dict.fromkeys(VERDICT_FIGURES, 0) | counts if counts else {})
    return Candidate(horizon, fidiag.generator(generator), fidiag.classifier(classifier), figures)


@pytest.mark.parametrize(
    ("merit", "counts", "wins"),
    [
        (0.1, {"named": 7, "missed": 3}, True),
        (0.5, {"named": 6, "missed": 4}, False),
        (0.6, {"named": 5, "missed": 5}, True),
        (0.9, {"named": 4, "listed": 6}, False),
        (0.9, {"named": 9, "wrong": 1}, False),
        (0.9, {"named": 10, "false_episodes": 1}, False),
    ],
)
def test_the_defaults_stay_unless_a_challenger_is_clearly_better(merit, counts, wins):
    holder, challenger = candidate(0.5, named=5, missed=5), candidate(merit, "innovation", **counts)
    unjudged = candidate(1.0, horizon=20)
    order = ranked([unjudged, challenger, holder], [holder, challenger])
    assert order == ([challenger, holder, unjudged] if wins else [holder, unjudged, challenger])


def test_another_classifier_needs_less_of_a_lead_than_another_fit():
    holder = candidate(0.5, named=5)
    assert candidate(0.51, classifier="sequential", named=5).beats(holder)
    assert not candidate(0.51, horizon=20, named=5).beats(holder)
    holder.bent_loop = True
    assert not candidate(0.9, named=5).beats(holder)
    assert candidate(0.5, named=7).beats(holder)


def test_the_defaults_and_each_generators_best_reach_the_final():
    defaults, other = candidate(0.1), candidate(0.3, "innovation")
    best, second = candidate(0.9, classifier="sequential"), candidate(0.8, horizon=20)
    assert finalists([second, other, defaults, best], 10) == [defaults, best, other]
