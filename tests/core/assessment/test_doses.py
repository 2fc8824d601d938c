"""Adding up a fault's evidence gives what injecting the fault does."""

import numpy as np
import pytest

import fidiag
from fidiag import paper
from fidiag._core.assessment.doses import Bench, Doses
from fidiag._core.assessment.holdout import excerpt, stretches
from fidiag._core.assessment.trials import Trials


@pytest.mark.parametrize("max_faults", [1, 2])
@pytest.mark.parametrize("channel", [0, 2])
def test_doses_match_injection(channel, max_faults):
    data = fidiag.simulate(paper.printed_plant(), 3000, u="white", noise=0.01, seed=100)
    model = fidiag.fit(data, horizon=8, max_faults=max_faults)
    some = stretches(excerpt(model._signals(data)), 8, 2)
    trials = Trials.of(some, ["sine", "noise"], [1, 1], 8, np.random.default_rng(100))
    bench = Bench(model._engine, trials.healthy)
    doses = Doses(bench, trials, channel, bench.lags(channel), trials.active)
    shares = []
    for size in (1e-4, 0.2, 1.0, 100.0):
        injected = trials.run(model._engine, channel, size)[np.flatnonzero(trials.active)]
        for name, values in vars(doses.findings(size)).items():
            np.testing.assert_allclose(values, getattr(injected, name), rtol=1e-7, err_msg=name)
        assert doses.may_alarm(size)[injected.alarm].all()
        shares.append(doses.may_alarm(size).mean())
    assert shares[0] < 0.1 < 0.9 < shares[-1]
