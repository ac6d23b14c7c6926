"""Errors that grow where the solver's own estimate cannot follow them must still be reported."""

import math

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hamc


def assert_right_until_the_warning(text, t, true):
    with pytest.warns(hamc.HamcWarning, match="trusted only up to t = "):
        found = hamc.parse(text).solve(t)
    trusted = t <= found.reach
    assert trusted[0] and not trusted[-1]
    assert_allclose(found["x"][trusted], np.asarray(true)[trusted], rtol=0, atol=1e-8)


def test_an_error_that_grows_through_events():
    """From one event to the next it is the logistic map, which is chaotic."""
    with mp.workdps(60):
        true = [mp.mpf(0.25)]
        while len(true) < 100:
            x = true[-1] * mp.exp(-mp.mpf(1) / 64)
            true.append(4 * x * (1 - x))
    text = "x' = -x/64; x(0) = 0.25\nevery 1 from 1: x = 4*x*(1 - x)"
    assert_right_until_the_warning(text, np.arange(100), np.array(true, float))


def test_an_error_that_grows_through_a_delay():
    """Any departure from sin(t + 1) obeys e' = 2 e(t - 1)."""
    text = "x' = 2*(x(t - 1) - sin(t)) + cos(t + 1); x(0) = sin(1); x(t < 0) = sin(t + 1)"
    t = np.arange(1, 50)
    assert_right_until_the_warning(text, t, np.sin(t + 1))


def test_an_error_in_the_time_of_a_switch():
    """y creeps over the threshold, so its last digits decide when x starts."""
    text = "y' = 1 - y; x' = step(y - 1 + 2^-36); x(0) = y(0) = 0"
    t = np.array([10, 30])
    assert_right_until_the_warning(text, t, np.maximum(t - 36 * math.log(2), 0))


def test_an_error_in_the_leap_of_a_series():
    """The series of the leap, 1/(1 + 0.5), is cut short however early the time."""
    series = hamc.parse("D_CF^0.8 x = -2.5*x; x(0) = 1").series(6)
    with pytest.warns(hamc.ReachWarning, match="up to t = 0:"):
        found = series(1e-9)
    assert_allclose(found.y, sum((-0.5) ** n for n in range(7)), rtol=1e-7)
