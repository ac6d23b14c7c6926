"""Other kernels, several terms and later starts, against references and Laplace transforms."""

import math

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hamc
from oracles import EXAMPLES, reference_solution, scaled_error

pytestmark = pytest.mark.filterwarnings("ignore:.* leaps at the start")

T = np.array([0.01, 0.5, 2.0, 7.0])
LANGUAGE = EXAMPLES / "language"


def inverted(transform, times=T):
    with mpmath.workdps(30):
        return np.array([float(mpmath.invertlaplace(transform, t)) for t in times])


@pytest.mark.parametrize(
    "name", ["bagley_torvik", "latent", "pulses", "sir_ab", "sir_cf", "sir_cf0", "sir_fractal"]
)
def test_reference_solutions(name):
    t, true = reference_solution(name)
    assert_allclose(hamc.load(LANGUAGE / f"{name}.ham").solve(t).y, true, rtol=1e-9)


@pytest.fixture(scope="module")
def kernels():
    return hamc.parse("""
        D_AB^a x = -k*x; D_CF^a y = -k*y; D_CF0^a z = -k*z; D^(a, tau) w = -k*w
        x(0) = y(0) = z(0) = w(0) = 1
        a = 0.8; k = 1; tau = 1""")


@pytest.mark.parametrize(("a", "k"), [(0.8, 1), (0.3, 0.2), (0.6, 500), (0.9, -0.4), (1, 2)])
def test_relaxation_under_each_kernel(kernels, a, k):
    b, found = 1 - a, kernels.solve(T, {"a": a, "k": k})
    rate = a * k / (1 + b * k)
    if k > 0:
        assert_allclose(found["x"], inverted(lambda s: 1 / s / (1 + k * (b + a / s**a))), rtol=1e-8)
    assert_allclose(found["y"], np.exp(-rate * T) / (1 + b * k), rtol=1e-9)
    assert_allclose(found["z"], np.exp(-rate * T), rtol=1e-9)
    if a == 1:
        assert_allclose(found.y, [np.exp(-k * T)] * 4, rtol=1e-9)


def test_a_fractal_order_changes_the_clock_at_order_one(kernels):
    assert_allclose(kernels.solve(T, {"a": 1, "tau": 0.6})["w"], np.exp(-(T**0.6)), rtol=1e-9)


def test_the_leap_is_stated_and_comes_after_the_start(kernels):
    with pytest.warns(hamc.HamcWarning, match="x leaps at the start, by 16.7 %"):
        found = kernels.solve([0, 1])
    assert found.y[:, 0].tolist() == found(0).tolist() == [1, 1, 1, 1]
    assert "x from 1 to 0.833333" in kernels.check()


def test_a_leap_with_no_solution_nearby_is_an_error(kernels):
    with pytest.raises(hamc.ComputationError, match=r"leap .* no solution close by near t = 0"):
        kernels.solve(1, {"k": -6})
    with pytest.raises(hamc.ComputationError, match=r"leap .* near t = 0\.1"):
        hamc.parse("D_CF^0.8 x = x^2; x(0) = 1").solve(5)


def test_a_leap_that_fails_halfway_gives_no_value_at_its_own_time():
    """x = 1 + x^2/2 has no root, though a leap of half the size would have one."""
    with pytest.raises(hamc.ComputationError, match=r"leap .* near t = 1"):
        hamc.parse("D_CF^0.5 x = step(t - 1)*x^2; x(0) = 1").solve(1)


def test_a_large_leap_takes_the_root_that_it_reaches_by_degrees():
    found = hamc.parse("D_CF^0.5 x = 8*x*(1 - x); x(0) = 0.01").solve(1e-200)
    assert_allclose(found.y, (3 + math.sqrt(9.16)) / 8, rtol=1e-10)


def test_a_leap_crosses_a_kink():
    found = hamc.parse("D_AB^0.7 x = min(1 - x, 0.8); x(0) = 0").solve([1e-20, 5])
    assert_allclose(found.y[0, 0], 0.3 / 1.3, rtol=1e-10)


def test_a_state_leaps_where_its_rate_jumps():
    t = np.array([0.5, 1, 3])
    found = hamc.parse("D_CF^0.5 x = step(t - 1) - x; x(0) = 0").solve(t)
    assert_allclose(found["x"], (t >= 1) * (1 - np.exp(-(t - 1) / 3) / 1.5), rtol=1e-9)


@pytest.fixture(scope="module")
def damped():
    return hamc.parse("D^a x + 0.4*D^c x + x = 1; x(0) = 2; x'(0) = -1; a = 2; c = 1; v = D^c x")


@pytest.mark.filterwarnings("ignore:the order of x")
@pytest.mark.parametrize(
    ("a", "c"), [(2, 1), (2, 0.5), (2, 1.5), (1.6, 0.3), (1.6, 1.2), (0.9, 0.4), (1, 0.5), (1.5, 0)]
)
def test_several_terms(damped, a, c):
    def started(s, order):
        return (order > 0) * 2 * s ** (order - 1) - (order > 1) * s ** (order - 2)

    def x(s):
        return (1 / s + started(s, a) + 0.4 * started(s, c)) / (s**a + 0.4 * s**c + 1)

    found = damped.solve(T, {"a": a, "c": c})
    assert scaled_error(found["x"], inverted(x)) < 1e-9
    assert scaled_error(found["v"], inverted(lambda s: s**c * x(s) - started(s, c))) < 1e-9


def test_a_lower_derivative_must_be_lower(damped):
    with pytest.raises(hamc.InputError, match=r"c = 2.5: the order of .* below that of x's"):
        damped.solve(1, {"c": 2.5})


def test_one_equation_uses_the_derivative_of_another():
    found = hamc.parse("x' = -x; y' = 2*x' + t; x(0) = 1; y(0) = 0").solve(T)
    assert_allclose(found["y"], 2 * np.exp(-T) - 2 + T**2 / 2, rtol=1e-9)


@pytest.mark.parametrize("start", [2020, -3.5])
def test_a_later_start_moves_the_memory_and_keeps_the_clock(start):
    def model(t0):
        return hamc.parse(f"D^0.6 x = sin(t - {t0}) - x + step(t - {t0} - 1); x({t0}) = 1")

    moved = model(start)
    found = moved.solve(start + np.append(0, T))
    assert_allclose(found.y, model(0).solve(np.append(0, T)).y, rtol=1e-9)
    assert_allclose(found(start + 0.3), model(0).solve(0.3).y[:, 0], rtol=1e-9)
    assert (moved.start, list(moved.params)) == (start, [f"x({start})"])
    with pytest.raises(hamc.InputError, match=f"starts at t = {start}"):
        moved.solve(start - 1)
