"""The losses' own parameters, against their definitions."""

import numpy as np
import pytest
from scipy import optimize, stats

from hamc._fit.losses import NegativeBinomial


def test_the_dispersion_allows_for_a_fitted_mean():
    """Cox and Reid take half the log of the information on the mean off the likelihood."""
    counts = np.array([3.0, 12, 5, 21, 9, 30, 14, 40])
    n, mean = len(counts), counts.mean()

    def cost(k):
        law = stats.nbinom(k, k / (k + mean))
        return np.log(n / law.var()) / 2 - law.logpmf(counts).sum()

    true = optimize.minimize_scalar(cost, bounds=(0.1, 50), options={"xatol": 1e-9}).x
    found = NegativeBinomial(counts, np.ones(n), 1, True).tuned(np.full(n, mean), np.full(n, 1 / n))
    assert found.spread == pytest.approx(true, rel=1e-6)
