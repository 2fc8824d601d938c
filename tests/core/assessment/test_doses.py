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
    trials = Trials.of(some, ["sine", "noise"], [1, 1], 8, np.random.default_rng(100))
    bench = Bench(model._engine, trials.healthy)
    doses = Doses(bench, trials, channel, bench.lags(channel))
    rows = np.arange(3, trials.active.sum())
    shares = []
    for size in (1e-4, 0.2, 1.0, 100.0):
        injected = trials.run(model._engine, channel, size)[np.flatnonzero(trials.active)[rows]]
        for name, values in vars(doses.findings(size, rows)).items():
            np.testing.assert_allclose(values, getattr(injected, name), rtol=1e-7, err_msg=name)
        assert doses.may_alarm(size, rows)[injected.alarm].all()
        shares.append(doses.may_alarm(size, rows).mean())
    assert shares[0] < 0.1 < 0.9 < shares[-1]
