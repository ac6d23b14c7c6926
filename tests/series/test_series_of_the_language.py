"""Series of other kernels, several terms, singular and later starts, delays, tables and events."""

import math

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

import hamc
from oracles import evaluated, model_path, reference_solution

t, a, k, n, s, tau, hbar = sympy.symbols("t a k n s tau hbar")
TEXTS = {
    "oscillator": "x'' = -x - c*x'\nx(0) = 1\nx'(0) = 0.5\nc = 0.1",
    "lower order": "D^1.8 x = -x*D^c x - x'\nx(0) = 1\nx'(0) = 0.5\nc = 0.6",
    "late": "D^0.8 y = -y*t/2020 + sqrt(y)*floor(t/7)/t\ny(2020) = 1",
    "mixed": "D_AB^0.9 x = -x*y/3 + t\nD_CF0^0.8 y = x/4\nx(0) = 1\ny(0) = 0.5",
    "singular": "D^a y + 2/t^(a - b)*D^b y + y^2 = 0\ny(0) = 1\ny'(0) = 0\na = 1.9\nb = 0.9",
    "choice": "y' = if(y > 1, log(y - 1), -y) + y(t - tau)/2\ny(0) = 0.5\ntau = 0",
}
FILES = ["ages", "bagley_torvik", "lane_emden", "latent", "mobility", "pulses"]
FILES += ["sir_ab", "sir_cf", "sir_cf0", "sir_fractal"]


@pytest.fixture(scope="module")
def model(load):
    parsed = {name: hamc.parse(text) for name, text in TEXTS.items()}
    return lambda name: parsed.get(name) or load(name)


def plain(text):
    return text.replace("[", "").replace("]", "")


def relaxing(operator):
    return hamc.parse(f"{operator} y = -k*y\ny(0) = 1\nk = 0.5\na = 0.8\ntau = 0.9")


@pytest.mark.parametrize("name", [*TEXTS, *FILES, "thresholds"])
@pytest.mark.parametrize("pade", [False, True])
@pytest.mark.filterwarnings("ignore:. leaps at the start")
def test_the_series_is_the_solution_near_the_start(model, name, pade):
    found = model(name)
    times = found.start + np.array([0, 0.01, 0.2])
    series, true = found.series(18, pade=pade), found.solve(times).y
    assert_allclose(series(times).y, true, 1e-8, 1e-13)
    if not (pade and "D_" in found.text):
        assert_allclose(series.residual(times[1:]).y, 0, atol=1e-8)


@pytest.mark.parametrize("name", ["sir_ab", "sir_cf", "sir_cf0", "sir_fractal", "latent"])
def test_against_the_reference_solutions(load, name):
    times, true = reference_solution(name)
    first = np.flatnonzero(times > 0)[0]
    assert_allclose(load(name).series(40)(times[first]).y[:, 0], true[:, first], 1e-7)


@pytest.mark.parametrize("name", [*TEXTS, *FILES])
@pytest.mark.parametrize("method", ["ladm", "ham"])
@pytest.mark.filterwarnings("ignore:functions of t are replaced", "ignore:the terms hold only")
def test_the_printed_terms_sum_to_the_compiled_series(model, name, method):
    found = model(name)
    hbars = list(np.linspace(-0.8, -1.1, len(found.states))) if method == "ham" else -1.0
    terms = found.terms(3, method, hbar=hbars, numbers=True, named=True)
    known = evaluated(plain(str(terms)), {"t": found.start + 0.01})
    sums = [sum(known[plain(f"{u}_{m}")] for m in range(4)) for u in found.states]
    assert_allclose(sums, found.series(3)(found.start + 0.01, hbars, rtol=0).y[:, 0], 1e-11)


@pytest.mark.parametrize("order", [0.8, 1, 1.6])
@pytest.mark.filterwarnings("ignore:.*is not used")
def test_a_lower_derivative_where_the_order_falls_below_an_initial_value(order):
    """D^a x = 1 - D^c x from rest is the sum of (-1)^m t^p/Gamma(p + 1), p = a + m (a - c)."""
    model = hamc.parse("D^a x = 1 - D^c x; x(0) = x'(0) = 0; a = 1.6; c = 0.3")
    powers = order + np.arange(60) * (order - 0.3)
    true = sum((-1) ** m * 0.2**p / math.gamma(p + 1) for m, p in enumerate(powers))
    assert model.series(25)(0.2, params={"a": order})["x"] == pytest.approx(true, rel=1e-12)


def test_the_terms_of_each_kernel():
    gamma = sympy.gamma
    first = {
        "D_AB^a": -k * (1 - a + a * t**a / gamma(a + 1)),
        "D_CF^a": -k * (1 - a + a * t),
        "D_CF0^a": -k * a * t,
        "D^(a, tau)": -k * tau * gamma(tau) / gamma(a + tau) * t ** (a + tau - 1),
    }
    for operator, term in first.items():
        assert sympy.simplify(relaxing(operator).terms(1)["y"][1] + hbar * term) == 0
    transforms = relaxing("D_AB^a").terms(2, "ladm", transform=True)["y"]
    assert float(
        (transforms[2] * s / (k * (1 - a + a / s**a)) ** 2).subs({a: 0.7, k: 3, s: 2})
    ) == pytest.approx(1, rel=1e-14)


@pytest.mark.parametrize("method", ["adm", "vim"])
def test_caputo_and_fabrizio_in_closed_form_over_a_batch(method):
    orders, rates = np.linspace(0.6, 1, 11), np.linspace(0.2, 0.5, 11)
    found = relaxing("D_CF^a").series(30, method)([0, 1], params={"a": orders, "k": rates})["y"]
    leap = 1 + rates * (1 - orders)
    assert_allclose(found, np.c_[np.ones(11), np.exp(-rates * orders / leap) / leap], 1e-12)


def test_states_that_differ_only_in_their_leap_at_the_start():
    model = hamc.parse("D_CF^0.8 x = -x/2; D_CF0^0.8 y = -y/2; x(0) = y(0) = 1")
    assert_allclose(model.series(20)(1).y[:, 0], np.exp(-0.4 / 1.1) / np.array([1.1, 1]), 1e-12)


@pytest.mark.parametrize("hbars", [-0.7, [-0.7, -1.2]])
def test_the_residual_under_a_leap_is_that_of_the_equation(hbars):
    """D_CF x is the g for which x = x(0) + (1 - a) g + a * the integral of g."""
    model = hamc.parse("D_CF^0.6 x = -x*y\nD_CF^0.6 y = x\nx(0) = 1\ny(0) = 0.5")
    nodes, weights = np.polynomial.legendre.leggauss(12)
    times, series = np.append((nodes + 1) / 2, 1), model.series(3)
    x, y = series(times, hbars, rtol=0).y
    g = series.residual(times, hbars)["x"] - x * y
    assert x[-1] == pytest.approx(1 + 0.4 * g[-1] + 0.3 * weights @ g[:-1], rel=1e-12)


def test_a_leap_too_large_for_its_series_warns():
    with pytest.warns(hamc.ReachWarning, match="up to t = 0:"):
        relaxing("D_AB^a").series(10)(0.01, params={"k": 6})


@pytest.mark.parametrize("operator", ["D_AB", "D_CF"])
@pytest.mark.parametrize("pade", [False, True])
def test_an_event_that_the_leap_fires_ends_the_series(operator, pade):
    """x leaps from 1 to 1.2, after which the series has no residual and meets no level."""
    model = hamc.parse(f"{operator}^0.8 x = 1; x(0) = 1; when x > level: x = 2; level = 1.1")
    series = model.series(4, pade=pade)
    with pytest.warns(hamc.ReachWarning, match="up to t = 0:"):
        series(0.1)
    assert series(1e-20, params={"level": 1.5})["x"] == pytest.approx(1.2)


def test_lane_and_emden(load):
    model, times = load("lane_emden"), np.array([0.5, 1.2])
    printed = [1, -(t**2) / 6, n * t**4 / 120, -n * (8 * n - 5) * t**6 / 15120]
    assert [
        sympy.expand(x - y) for x, y in zip(model.terms(3, "adm")["y"], printed, strict=True)
    ] == [0] * 4
    for index, true in ((1, np.sin(times) / times), (5, (1 + times**2 / 3) ** -0.5)):
        assert_allclose(model.series(40)(times, params={"n": index})["y"], true, 1e-11)
        assert_allclose(model.series(30)(times, -0.9, {"n": index})["y"], true, 1e-9)
        assert_allclose(model.solve(times, {"n": index})["y"], true, 1e-9)
    # Chandrasekhar's first zero, far past the series' radius of 2.6.
    assert model.series(20, pade=True)(6.89685, rtol=0)["y"] == pytest.approx(0, abs=1e-6)
    assert model.series(5).residual(0)["y"] == pytest.approx(0, abs=1e-14)


def test_a_singular_equation_in_another_form():
    bessel = hamc.parse("t*y'' + y' + t*y = 0\ny(0) = 1\ny'(0) = 0")
    true = sum((-1) ** m / math.factorial(m) ** 2 for m in range(20))
    assert bessel.series(15)(2)["y"] == pytest.approx(true, rel=1e-13)


def test_a_singular_term_must_start_finite(load):
    for call in (load("lane_emden").series(3), load("lane_emden").solve):
        with pytest.raises(hamc.InputError, match=r"y'\(0\) must be 0"):
            call(1, params={"y'(0)": 1})


def test_a_singular_term_that_leaves_the_solution_open_is_refused():
    """With k = -2, both cos t + t sin t and that plus sin t - t cos t start from 1 and 0."""
    model = hamc.parse("y'' + k/t*y' + y = 0; y(0) = 1; y'(0) = 0; k = 2")
    for call, first in ((model.series(3), 1), (model.solve, 1), (model.terms, 2)):
        for factor in (-1, -2):
            with pytest.raises(hamc.InputError, match="need not determine the solution"):
                call(first, params={"k": factor})


def test_a_start_too_singular_to_solve_is_named():
    with pytest.raises(hamc.ComputationError, match="infinite at the start"):
        hamc.parse("y' + y/t = 1; y(0) = 1").solve(1)


def test_a_table_gives_its_decimals_to_the_terms():
    model = hamc.parse("y' = linear(t, 0: 1, 0.3: 0.94); y(0) = 0")
    with pytest.warns(hamc.HamcWarning, match="has a kink"):
        assert model.terms(1, "adm")["y"][1] == t - t**2 / 10


def test_check_states_the_leap_to_the_digits_that_are_right():
    """x leaps to 1/(1 + 0.7), and the memory has moved it by 1e-4 at the next double."""
    model = hamc.parse(
        "D_AB^0.3 x = -x; D_CF0^0.3 y = x; z' = 1; x(2020) = 1; y(2020) = z(2020) = 0"
    )
    assert model.check().endswith("Leap at the start:\n  x from 1 to 0.5882")
    assert hamc.parse("D_AB^0.5 x = t; x(0) = 0").check().endswith("start:\n  none")


@pytest.mark.parametrize(
    ("lines", "end"),
    [
        ("y' = y(t - 2)\ny(0) = 1", 2),
        ("y' = linear(t, 0: 1, 3: 1, 4: 9)\ny(0) = 1", 3),
        ("y' = steps(y, 0: 1, 3.5: 9)\ny(0) = 1", 2.5),
        ("y' = 1\ny(0) = 1\nevery 5 from 1.5: y = 0", 1.5),
        ("y' = 1\ny(0) = 1\nwhen y > 3: y = 0", 2),
        ("y'' = 0\ny(0) = 1\ny'(0) = 1\nwhen t*y' > 2: y = 0", 2),
        ("y' = 1\ny(0) = 1\nwhen D^0.5 y > sqrt(8/pi): y = 0", 2),
        ("y' = 1\ny(0) = 1\nwhen y(t - 1) >= 2: y = 0", 2),
        ("y' = 1 + floor(t - 2020)\ny(2020) = 1", 2021),
    ],
)
def test_the_reach_ends_at_the_first_break(lines, end):
    model = hamc.parse(lines)
    series = model.series(4)
    assert series(end - 0.01)["y"] == pytest.approx(1 + end - 0.01 - model.start)
    with pytest.warns(hamc.ReachWarning, match=rf"up to t = {int(end - 0.05)}|{end}"):
        reach = series(end + 0.4).reach
    assert end - 0.01 < reach < end + 0.03
    with pytest.warns(hamc.HamcWarning, match="the terms hold only until"):
        model.terms(1)


@pytest.mark.parametrize(
    "freedom", [{"operator": 1}, {"auxiliary": "1 + t"}, {"guess": {"y": "1 + t"}}]
)
def test_a_leap_leaves_hbar_as_the_only_freedom(freedom):
    with pytest.raises(hamc.InputError, match="only freedom is hbar"):
        relaxing("D_AB^a").series(3, **freedom)


def test_what_has_no_series_says_so():
    with pytest.raises(hamc.ComputationError, match="negative power of t"):
        relaxing("D^(a, tau)").series(3)(1, params={"tau": 0.2})
    with pytest.raises(hamc.InputError, match="no residual"):
        relaxing("D_AB^a").series(3, pade=True).residual(1)


def test_the_commands_with_a_later_start(cli):
    path = model_path("mobility")
    table = cli("series", path, "--order 10 --to 62 --hbar auto --error --residual").columns
    assert table["t"].tolist() == [60, 61, 62]
    assert_allclose(table["error_I"], 0, atol=1e-10)
    assert "*(t - 60)^2" in cli("terms", path, "--order 1 --numbers").out
    assert "too early" in cli("series", path, "--order 3 --at 59").err
    assert cli("hbar", path, "--order 4 --to 62").code == 0
