import numpy as np

import screenkit
from screenkit.testing import assert_matches_reference, parametrize_with_checks


@parametrize_with_checks(["logrank"])
def test_contract(check):
    check()


def slow_logrank(X, delta, z):
    n = len(X)
    scores = np.array([delta[i] - sum(1 / np.sum(t <= X) for t in X[delta] if t <= X[i]) for i in range(n)])
    best = 0.0
    for cut in np.unique(z)[:-1]:
        m = np.sum(z <= cut)
        variance = m * (n - m) / (n * (n - 1)) * np.sum(scores**2)
        if min(m, n - m) >= 0.1 * n and variance > 1e-20:
            best = max(best, abs(scores[z <= cut].sum()) / np.sqrt(variance))
    return best


def test_matches_slow_version():
    assert_matches_reference("logrank", slow_logrank)


def test_reports_the_cut_point():
    random = np.random.default_rng(0)
    z = random.integers(10, size=400)
    X = random.exponential(np.where(z > 6, 0.1, 1.0))
    assert screenkit.rank(X, np.ones(400), z[:, None], "logrank").details["cut"][0] == 6
