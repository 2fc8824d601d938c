"""Adding up a fault's evidence gives what injecting the fault does."""

import numpy as np
import pytest

import fidiag
from fidiag import paper
from fidiag._core.assessment.doses import Bench, Doses
from fidiag._core.assessment.holdout import excerpt, stretches
from fidiag._core.assessment.trials import Trials
from tests.core.test_convolution import Reading


@pytest.mark.parametrize("options", [{}, {"max_faults": 2}, {"classifier": Reading()}])
@pytest.mark.parametrize("channel", [0, 2])
def test_doses_match_injection(channel, options):
    data = fidiag.simulate(paper.printed_plant(), 3000, u="white", noise=0.01, seed=100)
    model = fidiag.fit(data, horizon=8, **options)
    some = stretches(excerpt(model._signals(data)), 8, 2)
    rng = np.random.default_rng(100)
    trials = [Trials.of(some, kinds, [1, 1], 8, rng) for kinds in (["sine", "noise"], ["bias"] * 2)]
    bench = Bench(model._engine, trials[0].healthy)
    doses = Doses(bench, trials, channel, bench.lags(channel))
    shares = []
    for size in (1e-4, 0.2, 1.0, 100.0):
        sizes, rows = np.array([size, 2 * size]), np.arange(3, len(doses.trial))
        injected = [
            each.run(model._engine, channel, own)[np.flatnonzero(each.active)]
            for each, own in zip(trials, sizes, strict=True)
        ]
        for name, values in vars(doses.findings(sizes, rows)).items():
            expected = np.concatenate([getattr(each, name) for each in injected])[rows]
            np.testing.assert_allclose(values, expected, rtol=1e-7, err_msg=name)
        alarms = np.concatenate([each.alarm for each in injected])[rows]
        assert doses.may_alarm(sizes, rows)[alarms].all()
        shares.append(doses.may_alarm(sizes, rows).mean())
    assert shares[0] < 0.1 < 0.9 < shares[-1]
