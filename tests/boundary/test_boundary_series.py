"""The series: compiled, and as formulas."""

import numpy as np
import pytest
import sympy

import hamc


@pytest.mark.parametrize("name", ["blasius", "sheet", "fin"])
def test_the_exact_partial_sums(name, problem, reference):
    (_, orders), (_, hbars), (_, t), *columns = reference(f"{name}.series").items()
    for k, order in enumerate(orders):
        solution = problem(name).series(int(order))(t[k], hbars[k], rtol=0)
        for heading, values in columns:
            assert solution[heading][0] == pytest.approx(values[k], abs=1e-11)


def test_homotopy_pade_in_the_table_of_convergence(problem):
    rows = problem("blasius").convergence([8, 16, 24], pade=True).rows
    found = [row["f''(0)"] for row in rows]
    np.testing.assert_allclose(found, [0.34467533, 0.33205479, 0.33205648, 0.33205734], atol=2e-8)
    assert rows[0]["squared_residual_f"] > 1000 * rows[2]["squared_residual_f"]


def test_blasius_first_term(problem):
    eta, e = sympy.Symbol("eta"), sympy.exp
    true = (-123 + (122 + 496 * eta - 32 * eta**2) * e(-4 * eta) + e(-8 * eta)) / 512
    assert sympy.expand(problem("blasius").terms(1, hbar=-1)["f"][1] - true) == 0


@pytest.mark.parametrize(
    "text",
    [
        "y''' + y*y'' - y'^2 = 0; y(0) = s; y'(0) = 1 + b*y''(0); y'(inf) = 0; s = 0.2; b = 0.5",
        "y'' + k*y = 0; y(0) = 0; y(1) = 0; y'(0) = 1; unknown k; k = 8",
        "y'' = exp(y - 1 + t/5); y(0) = 1; y'(1) + y(1)^2 = 0; guess y = 1 - t/5; "
        "auxiliary y = 1 + t/9",
    ],
)
@pytest.mark.filterwarnings("ignore:the guess does not meet")
def test_the_formulas_agree_with_the_compiled_series_which_converges(text):
    model = hamc.parse(text)
    for name, formula in model.terms(3, hbar=-0.7, numbers=True).partial_sums().items():
        found = model.series(3)(0.6, -0.7, rtol=0)[name][0]
        assert found == pytest.approx(float(formula.subs("t", 0.6)), rel=1e-12)
    assert np.abs(model.series(20)([0.3, 1], "auto", error=True).error).max() < 1e-5


def test_a_series_that_is_off_gets_a_warning(problem):
    series = problem("fin").series(20)
    with pytest.warns(hamc.ReachWarning, match="error of theta"):
        series([0, 0.5])
    assert series.reach() == 0
    assert series.reach(hbar=series.optimal_hbar().joint) == 1
    at_the_wall = problem("blasius").series(20)(0)
    assert at_the_wall["f"][0] == pytest.approx(0, abs=1e-14)
    with pytest.warns(hamc.ReachWarning, match="error of f''"):
        at_the_wall["f''"]


def test_the_residual_is_the_left_side_less_the_right(problem):
    series, x = problem("fin").series(0), np.linspace(0, 1, 5)
    np.testing.assert_allclose(series.residual(x, params={"psi": 2}).y, -4)
    assert series.squared_residual(params={"psi": 2}) == pytest.approx(16)
