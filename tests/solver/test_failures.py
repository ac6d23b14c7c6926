"""Models at the edge of their domain or of double precision: the value, or the true cause."""

import math
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import hamc
from oracles import by_scipy

DIGITS = 1e-8

# ---- Stops ----


def test_a_factor_that_is_switched_off_guards_its_term():
    model = hamc.parse("""
        D^0.7 u = t^0.3/Gamma(1.3) - 2/Gamma(2.3)*(t - 1)^1.3*step(t - 1)
        u(0) = 0
    """)
    t = np.array([0.5, 1.5, 2])
    assert_allclose(model.solve(t)["u"], t - np.maximum(t - 1, 0) ** 2, DIGITS)


def test_a_tank_that_empties_stays_empty():
    depth = hamc.parse("depth' = -sqrt(depth)\ndepth(0) = 1").solve([1, 1.9, 3])["depth"]
    assert_allclose(depth, [0.25, 0.0025, 0], DIGITS)


def test_an_incidence_with_powers_exhausts_the_susceptible():
    model = hamc.parse("""
        dS/dt = -cases
        dI/dt = cases - I/1000
        cases = I^0.7*S^0.9/1000
        S(0) = 99
        I(0) = 1
    """)

    def rates(_, root, i):  # root = S^0.1 passes through 0 at a finite slope
        return -1e-4 * i**0.7, (max(root, 0) ** 9 * i**0.7 - i) / 1000

    root, infected = by_scipy(rates, [99**0.1, 1], [1000, 2000])
    assert infected[0] == pytest.approx(43.05837, abs=1e-5)
    assert_allclose(model.solve([1000, 2000]).y, [np.maximum(root, 0) ** 10, infected], DIGITS)


def test_a_sigmoid_that_overflows_is_solved_or_named():
    model = hamc.parse("""
        dS/dt = -contact*S*I
        dI/dt = contact*S*I - I/10
        contact = 0.5 - 0.3*odds/(odds + 1)
        odds = exp(5*(t - 30))
        S(0) = 0.999
        I(0) = 0.001
    """)

    def rates(t, s, i):
        cases = (0.5 - 0.3 * special.expit(5 * (t - 30))) * s * i
        return -cases, cases - i / 10

    true = by_scipy(rates, [0.999, 0.001], [365])[0]
    assert_allclose(true, 0.018550920632, 1e-10)
    try:
        assert_allclose(model.solve(365)["S"], true, DIGITS)
    except hamc.ComputationError as error:
        assert re.search(r"exp\(.*overflow|overflow.*exp\(", str(error))


@pytest.mark.parametrize("rtol", [1e-10, 1e-6])
@pytest.mark.parametrize("order", [1, 0.9])
def test_sliding_along_a_switch_ends_and_quotes_it(order, rtol):
    model = hamc.parse("D^order u = 1 - 2*step(u - 1)\nu(0) = 0\norder = 1")
    with pytest.raises(hamc.ComputationError, match=r"step\(u - 1\)"):
        model.solve(3, {"order": order}, rtol=rtol)


def test_a_lockdown_that_chatters_is_blamed_on_its_switch():
    model = hamc.parse("""
        dS/dt = -contact*S*I/1e6
        dI/dt = contact*S*I/1e6 - I/10
        contact = 0.3 - 0.24*step(I - beds) + 0.01*step(t - 5)
        S(0) = 999990
        I(0) = 10
        beds = 2400
    """)
    with pytest.raises(hamc.ComputationError, match=r"step\((I - beds|-beds \+ I)\)"):
        model.solve(100)


# ---- Limits of double precision ----


def test_a_trough_below_the_smallest_number_is_warned_of(load):
    with pytest.warns(hamc.HamcWarning, match="I falls below 1e-300 and may grow back"):
        solution = load("endemic").solve([100, 25_000], {"contact": 2.5, "recovery": 1})
    assert 100 <= solution.reach < 25_000


def test_a_state_that_rounds_to_an_unstable_value_is_warned_of():
    model = hamc.parse("u' = (50 - t)*u*(1 - u)/10\nu(0) = 0.5")  # back at 1/2 when t = 100
    with pytest.warns(hamc.HamcWarning, match="trusted only up to t = "):
        assert 50 < model.solve(100).reach < 100


def test_a_state_that_is_only_rounding_neither_stalls_nor_warns():
    model = hamc.parse(
        "u' = sin(t)^2 + cos(t)^2 - 1\nv' = -(w - 1) - v\nw' = v\nu(0) = 0\nv(0) = 0\nw(0) = 2"
    )
    solution = model.solve(500)
    assert_allclose(solution.y[:, 0], [0, 0, 1], atol=1e-12)
    assert solution.stats["pieces"] < 500


@pytest.mark.parametrize(
    ("equation", "said"),
    [
        ("u' = 1/(t - 1.5)", "near t = 1.5: the division by t - 3/2 meets 0"),
        ("u' = -1/u", "near t = 0.5: the division by u meets 0"),
        ("u' = -1 - sqrt(u)", r"sqrt\(u\) has a negative argument"),
    ],
)
def test_a_failure_names_the_part_at_fault(equation, said):
    with pytest.raises(hamc.ComputationError, match=said):
        hamc.parse(f"{equation}\nu(0) = 1").solve(2)


@pytest.mark.parametrize(
    ("equation", "start", "true"),
    [
        ("u' = sqrt(1 - u)", 0, 1),
        ("u' = step(u)*sqrt(u) - 1", 0, -3),
        ("u' = max(u, 0)^1.5 - 1", 0, -3),
        ("u' = step(1 - t)*sqrt(1 - t)", 0, 2 / 3),
        ("u' = -step(u)", 1, 0),
        ("u' = -abs(u)/u", 1, 0),
        ("u' = -1 - sqrt(max(u, 0))", 1, -1 - 2 * math.log(2)),
        ("u' = sin(t - 1)/(t - 1)", 0, special.sici(2)[0] + special.sici(1)[0]),
        ("u' = sqrt((t - 1)^2)", 0, 2.5),
    ],
)
def test_roots_and_quotients_at_the_edge_of_their_domains(equation, start, true):
    assert_allclose(hamc.parse(f"{equation}\nu(0) = {start}").solve(3)["u"], true, DIGITS, 1e-12)


@pytest.mark.parametrize("order", [1, 0.5, 0.2])
def test_a_time_too_early_for_any_step(load, order):
    school, params = load("school"), {"alpha": order}
    early = school.solve([1e-300, 1e-200, 1], params).y
    assert early[:, 1] == pytest.approx([762, 1, 0], rel=0, abs=1e-200)
    assert early[:, 2] == pytest.approx(school.solve(1, params).y[:, 0], rel=1e-9)


def test_the_command_says_where_an_expression_has_no_value(cli, write):
    run = cli("solve", write("x' = -x; x(0) = 1; mean = (1 - x)/t"), "--to 1 --show mean")
    assert "mean has no finite value at t = 0," in run.err and run.code == 0
