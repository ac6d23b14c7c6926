import math
import re
import warnings

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hamc


def sir_by_scipy(t):
    def rates(_, u):
        return [-0.01 * u[0] * u[1], 0.01 * u[0] * u[1] - 0.02 * u[1], 0.02 * u[1]]

    return solve_ivp(rates, (0, max(t)), [20, 15, 10], "DOP853", t, rtol=1e-13, atol=1e-13).y


def test_values_past_the_reach_come_with_a_warning_that_names_it(sir):
    with pytest.warns(hamc.ReachWarning, match="up to t = ") as caught:
        solution = sir.series(3)(np.arange(13), error=True)
    assert solution["x"][-1] == pytest.approx(25.9904)
    assert solution.error[0, -1] == pytest.approx(25.9904 - 0.99074, abs=1e-5)
    assert caught[0].filename == __file__
    assert not solution.success
    named = float(re.search(r"t = ([\d.]+)", str(caught[0].message))[1])
    t = [named, 1.1 * named]
    errors = np.abs(sir.series(3)(t, rtol=0).y / sir_by_scipy(t) - 1).max(axis=0)
    assert errors[0] < 1.2e-4 < errors[1]


@pytest.mark.parametrize(
    ("order", "hbar", "first_past"),
    [
        (20, -1, 7.3),
        (20, -0.6, 10.5),
        (20, -0.4, 11.8),
        (10, -1, 5.8),
        (10, -0.6, 7.1),
        (10, -0.4, 4.1),
    ],
)
def test_biazar_and_hosamis_reaches(sir, order, hbar, first_past):
    assert first_past - 0.1 < sir.series(order).reach(atol=0.1, hbar=hbar) <= first_past


@pytest.mark.parametrize("name", ["sir", "seir", "school", "brusselator", "lockdown", "seasonal"])
def test_the_warning_is_neither_late_nor_early(load, name):
    model, generator, outcomes = load(name), np.random.default_rng(1), set()
    for _ in range(30):
        series, hbar = model.series(int(generator.integers(2, 13))), generator.choice([-1, -0.8])
        t = np.linspace(0.2, 1, 30) * 10 ** generator.uniform(-2, 1.7)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            solution = series(t, hbar)
        true = model.solve(t).y
        size = np.maximum(np.abs(true), np.abs(model.solve(t / 2).y))
        worst = (np.abs(solution.y - true) / size).max()
        assert worst > 0.7e-4 if caught else worst < 1.5e-4
        outcomes.add(bool(caught))
    assert outcomes == {True, False}


@pytest.mark.parametrize(
    ("rate", "start", "kink"),
    [
        ("step(t - 1) - step(t - 1.01)", 1, 1),
        ("-abs(y) - 1", 1, math.log(2)),
        ("min(y, 2)", 1, math.log(2)),
    ],
)
def test_a_series_stops_holding_where_a_switch_is_thrown(rate, start, kink):
    with pytest.warns(hamc.ReachWarning, match="solve"):
        solution = hamc.parse(f"y' = {rate}\ny(0) = {start}").series(30)([0.5, 3])
    assert kink <= solution.reach < kink + 0.03


def test_rounding_and_blow_up_limit_the_reach():
    assert hamc.parse("y' = -30*y\ny(0) = 1").series(300).reach() < 1
    assert 0.5 < hamc.parse("y' = y^2\ny(0) = 1").series(50).reach() < 1


def test_the_reach_is_found_from_any_distance(sir):
    with pytest.warns(hamc.ReachWarning):
        assert sir.series(20)(1e30).reach == pytest.approx(sir.series(20).reach(), rel=1e-3)


def test_an_exact_series_has_no_limit():
    assert hamc.parse("y' = 2*t\ny(0) = 1").series(2).reach() == math.inf


def test_false_doubts_do_not_hide_a_bad_set():
    model = hamc.parse(
        "y' = -1\nz' = k*z\ny(0) = 1\nz(0) = 1\nw' = step(t - c)*0.5e-9\nw(0) = 1\nk = 0\nc = 9"
    )
    params = {"c": [0.5] * 20 + [9], "k": [0] * 20 + [1]}  # a harmless switch, or a real error
    with pytest.warns(hamc.ReachWarning, match="set 20"):
        model.series(3)(1, params=params)


def test_one_bad_set_in_a_batch_is_found(sir):
    betas = np.full(1000, 0.01)
    betas[617] = 0.2
    with pytest.warns(hamc.ReachWarning, match="set 617"):
        sir.series(20)(2, params={"beta": betas})
