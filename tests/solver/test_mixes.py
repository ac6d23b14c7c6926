"""Kernels, delays, events and tables together, against the rectangle rule and extrapolation."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hamc
from oracles import scaled_error

pytestmark = pytest.mark.filterwarnings("ignore:.* leaps at the start")

TEXT = """
{0}^a x = linear(t, 1.5: 0, 3: 1) - k*x*y(t - tau)
{1}^b y = k*x(t - 1)*y - y/2 + step(t - 2.5)/4
x(1) = 1; y(1) = 0.5; y(t < 1) = t/4
every 1.25: x = x/2 + y
when t >= 2: k = k/2
a = b = k = 1; tau = 0.5
"""
TIMES = np.array([1.375, 2.125, 2.875, 3.875])


def by_rectangles(kinds, orders, k, tau, steps):
    """`steps` in each unit of time. f is taken at the left end, from the right."""
    h, count = 1 / steps, 3 * steps
    leap = np.array([(kind != "D") * (1 - a) for kind, a in zip(kinds, orders, strict=True)])
    powers = np.array([1 if "CF" in kind else a for kind, a in zip(kinds, orders, strict=True)])
    weights = [
        (1 - b) * np.diff((np.arange(count + 1) * h) ** a) / math.gamma(a + 1)
        for a, b in zip(powers, leap, strict=True)
    ]
    u, f, constant = np.zeros((2, count)), np.zeros((2, count)), np.array([1, 0.5])

    def settled(n, base, k, leap=leap):
        """The rates are linear in the present states, each in its own."""
        t, back = 1 + n * h, n - round(tau * steps)
        x, y = u[0, n - steps] if n >= steps else 1, u[1, back] if back >= 0 else (t - tau) / 4
        given = np.array([np.interp(t, [1.5, 3], [0, 1]), (t >= 2.5) / 4])
        slope = np.array([-k * y, k * x - 0.5])
        value = (base + leap * given) / (1 - leap * slope)
        return value, given + slope * value

    is_continuous = np.array(kinds) == "D_CF0"
    constant -= is_continuous * leap * settled(0, constant, k, leap * ~is_continuous)[1]
    for n in range(count):
        k /= 1 + (n == steps)
        integral = np.array([w[:n][::-1] @ past[:n] for w, past in zip(weights, f, strict=True)])
        if n and n % round(1.25 * steps) == 0:
            x, y = 2 * u[:, n - 1] - u[:, n - 2]
            constant[0] += y - x / 2
        u[:, n], f[:, n] = settled(n, constant + integral, k)
    return u[:, np.round((TIMES - 1) * steps).astype(int)]


@pytest.mark.parametrize("kinds", [("D", "D"), ("D_AB", "D"), ("D_CF", "D_AB"), ("D_CF0", "D_CF")])
def test_a_mix(kinds):
    generator, model = np.random.default_rng(len("".join(kinds))), hamc.parse(TEXT.format(*kinds))
    for tau in (0.25, 0.75):
        a, b, k = generator.uniform([0.7, 0.7, 0.5], [1, 1, 1.2])
        found = model.solve(TIMES, {"a": a, "b": b, "k": k, "tau": tau}).y
        coarse, fine = (by_rectangles(kinds, (a, b), k, tau, steps) for steps in (256, 512))
        assert scaled_error(found, 2 * fine - coarse) < 2e-5


@pytest.mark.parametrize("order", [0.2, 0.5, 0.8])
def test_times_on_and_just_after_a_switch(order):
    model = hamc.parse("D^a x = floor(t/20); x(0) = 0; a = 1")
    t = np.array([20, 40 + 2e-13, 40 + 1e-11, 60, 60 + 1e-12, 61])
    true = np.sum(np.maximum(t[:, None] - [20, 40, 60], 0) ** order, axis=1) / math.gamma(1 + order)
    assert_allclose(model.solve(t[[0, 3, 5]], {"a": order})["x"], true[[0, 3, 5]], 1e-9)
    exact = hamc.parse("D^a x = step(t - 20) + step(t - 40) + step(t - 60); x(0) = 0; a = 1")
    assert_allclose(exact.solve(t, {"a": order})["x"], true, 1e-9)
    assert_allclose(exact.solve(61, {"a": order})(t)[0], true, 1e-9)


@pytest.mark.filterwarnings("ignore:.* leaps at the start")
@pytest.mark.parametrize("rtol", [1e-8, 1e-10, 1e-12])
def test_rising_through_a_threshold_does_not_fire_the_event_for_falling(rtol):
    model = hamc.parse("D_CF^a x = k*x; when x < c: k = 0; x(0) = 1; k = 0.5; a = 0.8; c = 2")
    found = model.solve(6, {"c": np.linspace(1.5, 10, 200)}, rtol=rtol, check=False)
    assert_allclose(found["x"], np.exp(6 * 0.4 / 0.9) / 0.9, 100 * rtol)


@pytest.mark.parametrize("early", [1e-9, 1e-6, 1e-3])
def test_an_early_time_of_a_continuous_state_that_starts_at_0_raises_no_doubt(early):
    model = hamc.parse("D_CF0^a x = -x; D_CF0^a y = x; x(0) = 1; y(0) = 0; a = 0.6")
    t, orders = np.array([early, 3]), np.linspace(0.3, 0.9, 13)
    true = -np.expm1(-np.outer(orders / (2 - orders), t))
    assert scaled_error(model.solve(t, {"a": orders}, check=True)["y"], true) < 1e-9
