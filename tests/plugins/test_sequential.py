from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_t

import fidiag
from benchmarks import protocols
from fidiag import paper
from fidiag_sequential import forward, likelihood
from tests.plants import fit_quietly, random_plant, record

PAPERS = fidiag.generator("nullspace", order=5, whiten=False)


def accuracy(healthy, test, **options):
    model = fit_quietly(healthy, **{"classifier": "sequential"} | options)
    return float(fidiag.score(model.diagnose(test), test)["accuracy"])


@cache
def prepared(noise):
    plant = random_plant(0)
    model = fit_quietly(record(plant, 1500, 0, noise=noise), horizon=8, classifier="sequential")
    fault = np.repeat([0, 0.3, 0, 1e3, 0], 60)
    return model, record(plant, 300, 1, noise=noise, faults={3: fault})


@pytest.mark.parametrize(
    ("protocol", "least"), [(paper.scenario2, 0.98), (protocols.weak_faults, 0.85)]
)
@pytest.mark.slow
def test_the_protocols(protocol, least):
    assert np.mean([accuracy(*protocol(seed), horizon=15) for seed in range(12)]) >= least


@pytest.mark.parametrize("generator", ["nullspace", "innovation"])
@pytest.mark.parametrize("variation", ["feedthrough", "all"])
def test_exact_kernels_are_right_from_the_first_sample(generator, variation):
    assert accuracy(*protocols.noise_free(0, variation), generator=generator) == 1


def test_an_unwhitened_kernel_is_whitened():
    trial = protocols.weak_faults(2)
    plain = accuracy(*trial, horizon=15, generator=PAPERS, classifier="angle")
    assert accuracy(*trial, horizon=15, generator=PAPERS) > max(plain + 0.1, 0.8)


def test_the_onset_is_remembered_where_two_faults_come_to_look_alike():
    model = fidiag.from_plant(paper.repaired_plant(), horizon=5, classifier="sequential")
    fault = fidiag.Fault("u1", signal=0.95 ** np.arange(12), start=10)
    result = model.diagnose(fidiag.simulate(paper.repaired_plant(), 22, faults=fault, seed=0))
    assert result["suspect"].sel(channel="y2")[-1]
    assert result["score"].sel(channel="u1")[-1] > 0.99


@pytest.mark.parametrize("noise", [0, 1e-5, 0.1])
def test_one_sample_at_a_time_gives_the_same_scores(noise):
    model, test = prepared(noise)
    monitor = model.monitor()
    live = [monitor.step(u, y).score for u, y in zip(test.u.values, test.y.values, strict=True)]
    np.testing.assert_allclose(live, model.diagnose(test)["score"], rtol=0, atol=1e-7)


@given(seed=st.integers(0, 10_000), cut=st.integers(0, 300), nats=st.sampled_from([1, 60]))
def test_the_filter_is_bayes_rule_however_it_is_cut(seed, cut, nats):
    logs = -nats * np.random.default_rng(seed).random((300, 4))
    likelihoods = np.exp(logs - logs.max(axis=1, keepdims=True))
    chain = forward.ForwardFilter(np.full(3, 1 / 3))
    expected = [chain._start]
    for row in likelihoods:
        joint = expected[-1] @ chain._transition * row
        expected.append(joint / joint.sum())
    first, state = chain.run(likelihoods[:cut], None)
    kept = state.copy()
    found = np.concatenate([first, chain.run(likelihoods[cut:], state)[0]])
    np.testing.assert_allclose(found / found.sum(axis=1, keepdims=True), expected[1:], rtol=1e-9)
    np.testing.assert_array_equal(state, kept)


def test_the_likelihood_is_that_of_the_best_student_t():
    dictionaries = prepared(0.1)[0]._model.dictionaries
    matrix = dictionaries.matrices[3]
    rng, eye = np.random.default_rng(0), np.eye(len(matrix))
    residual = rng.standard_normal((6, len(matrix))) + 0.3 * rng.standard_normal((6, 8)) @ matrix.T
    seen = [matrix @ root for root in (*likelihood._broad(8), *likelihood._narrow(8))]
    covariances = [
        eye + size**2 * part @ part.T / np.sum(part**2)
        for part in seen
        for size in likelihood._SIZES
    ]
    logs = [multivariate_t(shape=shape, df=10).logpdf(residual) for shape in (eye, *covariances)]
    found = likelihood.Likelihood(dictionaries).log_ratios(dictionaries.evidence(residual))[3]
    # The third shape is the constant.
    rarity = likelihood._RARE * (np.arange(len(seen)) != 2).repeat(len(likelihood._SIZES))
    np.testing.assert_allclose(found, np.max(logs[1:] - rarity[:, None], axis=0) - logs[0])


@given(
    seed=st.integers(0, 1000),
    horizon=st.sampled_from([1, 2, 3, 7, 30]),
    noise=st.sampled_from([0, 0.1]),
    size=st.sampled_from([0, 1e-9, 1, 1e12]),
)
def test_scores_are_probabilities_and_a_trusted_input_has_none(seed, horizon, noise, size):
    plant = random_plant(seed, 2, 2, 3)
    healthy = fidiag.simulate(plant, 400, noise=noise, seed=seed)
    model = fit_quietly(healthy, horizon=horizon, classifier="sequential", trusted="u2")
    result = model.diagnose(fidiag.inject(healthy, fidiag.Fault("y1", size=size, start=200)))
    scores = result["score"].values[horizon - 1 :]
    assert (scores >= 0).all()
    assert (scores.sum(axis=1) <= 1 + 1e-12).all()
    assert not scores[:, 1].any()


def test_a_zero_residual_is_healthy():
    model = fidiag.from_plant(paper.printed_plant(), horizon=5, classifier="sequential")
    result = model.diagnose(fidiag.dataset(np.zeros(50), np.zeros((50, 3))))
    assert 0 < result["score"][-1].sum() < 0.01


def test_sure_answers_are_right_and_healthy_data_get_none():
    sure, right = 0, 0
    for seed in range(4):
        healthy, test = protocols.weak_faults(seed, size=0.05)
        model = fit_quietly(healthy, horizon=15, classifier="sequential")
        claims = (model.diagnose(test)["score"] > 0.9).values[test["fault"].values.any(axis=1)]
        sure += claims.sum()
        right += (claims & test["fault"].values[test["fault"].values.any(axis=1)]).sum()
        assert (model.diagnose(protocols.fresh_healthy(seed, 1000))["score"] > 0.9).mean() < 1e-3
    assert sure > 1000
    assert right / sure > 0.97


def test_two_faults_at_once_leave_no_single_channel_sure():
    model, _ = prepared(0.1)
    rng = np.random.default_rng(0)
    faults = {2: 3 * rng.standard_normal(200), 5: 3 * rng.standard_normal(200)}
    scores = model.diagnose(record(random_plant(0), 200, 2, noise=0.1, faults=faults))["score"]
    assert scores.max("channel").median() < 0.6
    assert scores[20:].sum("channel").min() > 0.99


def test_measured_records(shared_data):
    healthy, faulty = (protocols.eastman(shared_data, name) for name in ("d00", "d04_te"))
    assert accuracy(healthy, faulty) > 0.95
