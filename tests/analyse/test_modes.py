"""The count of growing modes under one operator, against the roots themselves."""

import numpy as np
import pytest

import hamc
from hamc._analyse.characteristic import Characteristic


@pytest.mark.parametrize(("order", "rate"), [(3, -1), (3, 1), (5, 1), (5, -1), (7, 1)])
def test_a_whole_order_has_the_roots_of_its_polynomial(order, rate):
    roots = np.roots([1, *[0] * (order - 1), -rate])
    operator, slopes = np.array([[order], [0.0], [1], [1]]), np.full((1, 1, 1), float(rate))
    modes = Characteristic(*operator, np.zeros(1), np.zeros(1), slopes, np.abs(slopes[0]))
    assert modes.growing(1e-9) == (roots.real > 0).sum()


@pytest.mark.parametrize("rate", [-8, -1, 1, 8])
def test_a_leap_can_turn_growth_into_decay(rate):
    """x = x(0) + k x/2 + the integral of k x/2, so x goes as exp(k t/(2 - k))."""
    (only,) = hamc.parse(f"D_CF^0.5 x = {rate}*x; x(0) = 1").analyse().equilibria
    assert only.stable == (rate / (2 - rate) < 0)
