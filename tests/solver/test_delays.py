"""Delays, against the method of steps."""

import math

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import gamma, lambertw

import hamc
from oracles import scaled_error


@pytest.fixture(scope="module")
def lagged():
    return hamc.parse("D^a x = -k*x(t - tau); x(0) = 1; a = 1; k = 1; tau = 1; then = x(t - tau)")


def by_steps(t, a, k, tau, history=1):
    """For a constant history. What it lacks of the initial value comes one delay later."""

    def total(shift):
        steps = range(1, min(int(t / tau) + 2, 200))
        terms = ((n, t - (n - shift) * mpmath.mpf(tau)) for n in steps)
        return sum((-k) ** n * s ** (n * a) * mpmath.rgamma(n * a + 1) for n, s in terms if s > 0)

    with mpmath.workdps(50):
        a, k = mpmath.mpf(a), mpmath.mpf(k)
        return float(1 + history * total(1) + (1 - history) * total(0))


@pytest.mark.parametrize("a", [1, 0.8, 0.35])
@pytest.mark.parametrize("tau", [2.5, 1, 0.1, 1e-3, 1e-9])
def test_any_delay_at_any_order(lagged, a, tau):
    t = np.array([0.3, 1, 2.5, 2.51, 6])
    true = [by_steps(time, a, 0.9, tau) for time in t]
    assert scaled_error(lagged.solve(t, {"a": a, "k": 0.9, "tau": tau})["x"], true) < 1e-9


def test_a_delay_of_zero_is_none_and_a_negative_one_is_refused(lagged):
    assert_allclose(lagged.solve(3, {"tau": 0}).y, math.exp(-3), rtol=1e-10)
    with pytest.raises(hamc.InputError, match="tau must not be negative"):
        lagged.solve(3, {"tau": -1})


@pytest.mark.parametrize("a", [1, 0.6])
def test_a_history_that_jumps_to_the_initial_value(a):
    model = hamc.parse(f"D^{a} x = -x(t - 0.7); x(0) = 1; x(t < 0) = 0.25")
    t = np.array([0.5, 0.7, 0.71, 1.4, 5])
    assert scaled_error(model.solve(t)["x"], [by_steps(x, a, 1, 0.7, 0.25) for x in t]) < 1e-9


def test_several_delays_keep_an_exponential():
    r, delays = -0.3, (0.1, 0.2, 0.3, math.pi)
    terms = " + ".join(f"{r / 4 * math.exp(r * d)}*x(t - {d})" for d in delays)
    t = np.linspace(0, 20, 9)
    found = hamc.parse(f"x' = {terms}; x(0) = 1; x(t < 0) = exp({r}*t)").solve(t)
    assert_allclose(found["x"], np.exp(r * t), rtol=1e-9)


def test_a_named_expression_is_delayed_with_its_time():
    t = np.array([0.5, 2, 4])
    model = hamc.parse("x' = 1; y' = f(t - 1); f = t*x; x(0) = 0; y(0) = 0; x(t < 0) = t")
    assert_allclose(model.solve(t)["y"], ((t - 1) ** 3 + 1) / 3, rtol=1e-10)


def test_a_delayed_output(lagged):
    found = lagged.solve([0.5, 1.5, 4])
    assert_allclose(found["then"], [1, 0.5, by_steps(3, 1, 1, 1)], rtol=1e-9)


@pytest.mark.parametrize("a", [0.2, 0.5, 0.8])
def test_a_delay_reads_a_state_with_memory_between_its_nodes(a):
    """x is a power of t, though its rate is a constant that any step holds exactly."""
    model = hamc.parse("D^a x = 1; x(0) = 0; a = 1; then = x(t - 1)")
    t = np.linspace(1.01, 1.99, 50)
    found = model.solve(t, {"a": a}, rtol=1e-13, check=False)["then"]
    assert scaled_error(found, (t - 1) ** a / math.gamma(a + 1)) < 1e-11


def test_a_long_run_forgets_old_steps_and_a_long_delay_gets_more_room(lagged):
    decay = lambertw(-0.2).real
    late = lagged.solve([300, 301], {"k": 0.2}, max_step=0.02)["x"]
    assert_allclose(late[1] / late[0], math.exp(decay), rtol=1e-9)
    assert_allclose(lagged.solve(2.5, max_step=1e-4).y, by_steps(2.5, 1, 1, 1), rtol=1e-9)


def test_a_delay_sees_a_jump():
    model = hamc.parse("x' = 0; y' = x(t - 0.3); x(0) = y(0) = 0; every 0.1 until 0.2: x = x + 1")
    assert_allclose(model.solve([0.4, 0.5, 1])["y"], [0, 0.1, 1.1], atol=1e-12)


@pytest.mark.filterwarnings("ignore:.* leaps at the start")
def test_a_delay_under_a_leap():
    model = hamc.parse("D_CF^0.5 x = -x(t - 1); x(0) = 1")
    s = 0.5  # x = (1 - t)/2 on the first step
    second = 1 - 0.5 * (1 - s) / 2 - 0.5 * (1 + s / 2 - s**2 / 4)
    assert_allclose(model.solve([s, 1 + s])["x"], [(1 - s) / 2, second], rtol=1e-10)


def test_what_is_not_kept_cannot_be_delayed():
    with pytest.raises(hamc.InputError, match="cannot be delayed"):
        hamc.parse("x' = f(t - 1); f = k*x; x(0) = k = 1\nwhen t > 2: k = 0")


def test_no_step_is_lost_when_a_delay_outgrows_its_room():
    """The past is a fast wave, so no step can stand in for another."""
    model = hamc.parse("x' = 300*cos(300*t); y' = x(t - 1); x(0) = y(0) = 0")
    found = model.solve(2.5, max_step=2e-4, check=False)
    assert_allclose(found["y"], (1 - math.cos(450)) / 300, rtol=1e-9)


def test_a_stiff_model_steps_over_a_brief_delay():
    """The solution tends to the real part of k exp(it)/(i + k exp(-i delay))."""
    model, t = hamc.parse("y' = -k*(y(t - 2e-6) - cos(t)); y(0) = 1; k = 3e4"), np.arange(1.0, 9)
    solution = model.solve(t)
    true = (3e4 * np.exp(1j * t) / (1j + 3e4 * np.exp(-2e-6j))).real
    assert_allclose(solution["y"], true, 0, 1e-9)
    assert solution.stats["pieces"] < 100


def test_a_smooth_break_with_memory_takes_few_steps():
    """By the method of steps, y is the sum of (-1)^n (t - (n - 1))^(n a)/Gamma(n a + 1)."""
    t, n = np.array([4.5, 9.5]), np.arange(1, 12)[:, None]
    solution = hamc.parse("D^0.9 y = -y(t - 1); y(0) = 1").solve(t)
    terms = (-1.0) ** n * np.maximum(t - n + 1, 0) ** (0.9 * n) / gamma(0.9 * n + 1)
    assert_allclose(solution["y"], 1 + terms.sum(axis=0), 0, 1e-9)
    assert solution.stats["pieces"] < 60
