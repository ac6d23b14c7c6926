"""The iteration lags where modes decay within a step. That must hide no mode that grows."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import hamc

SIZE = 9
INDICES = range(1, SIZE + 1)


@pytest.fixture(scope="module")
def linear():
    """x' = A (x - 1). The switch never acts, but keeps the model from Taylor's method."""
    return hamc.parse(
        f"index i, j = 1..{SIZE}\nx[i]' = sum(j, A[i,j]*(x[j] - 1)) + step(t - 1e6)\n"
        "x[i](0) = 1; A[i,j] = 0"
    )


def with_modes(rates, turn, random):
    """A matrix whose modes have these rates. The last two turn about each other."""
    block = np.diag(rates)
    block[-1, -2], block[-2, -1] = turn, -turn
    basis = np.linalg.qr(random.normal(size=block.shape))[0]
    return basis @ block @ basis.T, basis


def solved(model, matrix, start, t, **options):
    params = {f"A[{i},{j}]": matrix[i - 1, j - 1] for i in INDICES for j in INDICES}
    params |= {f"x[{i}](0)": start[i - 1] for i in INDICES}
    return model.solve(t, params, **options)


@pytest.mark.parametrize("rtol", [1e-5, 1e-9, 1e-12])
def test_decaying_growing_and_turning_modes_together(linear, rtol):
    random, t = np.random.default_rng(0), np.linspace(0, 30, 7)
    for _ in range(20):
        rates = [random.uniform(-0.1, 0.2), *-(10 ** random.uniform(-2, 1, SIZE - 3)), -0.1, -0.1]
        matrix, _ = with_modes(rates, random.uniform(0, 2), random)
        start = random.normal(size=SIZE)
        true = 1 + np.transpose([expm(matrix * time) @ (start - 1) for time in t])
        found = solved(linear, matrix, start, t, rtol=rtol)
        assert_allclose(found.y, true, rtol=0, atol=10 * rtol * np.abs(true).max())


def test_a_mode_that_grows_from_rounding_among_fast_decays_is_reported(linear):
    """The start lies on the stable modes, so only errors feed the unstable one."""
    random, t = np.random.default_rng(1), np.linspace(0, 150, 16)
    for fastest in np.geomspace(0.3, 30, 12):
        rates = [0.25, *-np.geomspace(0.05, fastest, SIZE - 1)]
        matrix, basis = with_modes(rates, 0, random)
        true = 1 + basis[:, 1:] @ np.exp(np.outer(rates[1:], t))
        with warnings.catch_warnings(action="ignore"):
            found = solved(linear, matrix, true[:, 0], t)
        trusted = t <= found.reach
        assert found.status != "ok" and trusted[1]
        assert_allclose(found.y[:, trusted], true[:, trusted], rtol=0, atol=1e-7)
