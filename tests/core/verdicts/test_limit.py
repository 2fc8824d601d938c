"""The limit from a few held-out records, against peaks whose law is known."""

import numpy as np

from fidiag._core.detection.limit import DEFAULT_FALSE_EPISODES, default_limit


def test_on_average_as_many_exponential_peaks_pass_the_limit_as_it_aims_at():
    """Of k unit exponential peaks, k·exp(−limit) are expected to pass."""
    rng, count, samples, passing = np.random.default_rng(0), 8, 100_000, []
    for _ in range(4000):
        evidence = np.zeros((count, 50))
        evidence[:, 0] = rng.exponential(size=count)
        limit = default_limit(evidence.ravel(), 0.0, samples, by_records=True)
        passing.append(count * np.exp(-limit))
    # The lowest of the k peaks lies above their threshold, which leaves k / (k + 1) of the aim.
    expected = DEFAULT_FALSE_EPISODES * samples / 1e5 * count / (count + 1)
    np.testing.assert_allclose(np.mean(passing), expected, rtol=0.15)
