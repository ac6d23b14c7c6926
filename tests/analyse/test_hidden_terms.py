"""A value of 0 or 1 can leave a state empty, and so keep its terms out of the formula for R0."""

import numpy as np
import pytest

import hamc

WANING = hamc.parse("""
S' = p*mu - beta*S*I - (mu + u)*S + w*R
I' = beta*S*I - (g + mu + v)*I
R' = (1 - p)*mu + (g + v)*I + u*S - (mu + w)*R
S(0) = 0.99; I(0) = 0.01; R(0) = 0; mu = 0.01; beta = 0.6; g = 0.2; w = 0.05; u = v = 0; p = 1
""")


def r0(u=0.0, p=1.0, v=0.0):
    return 0.6 / (0.21 + v) * (0.05 + 0.01 * p) / (0.06 + u)


def test_the_analysis_names_the_values_that_its_formula_needs():
    (note,) = WANING.analyse().notes
    assert "hold only while u = 0 and p = 1." in note
    assert WANING.analyse({"u": 0.02}).notes == []


@pytest.mark.parametrize("truth", [{"u": 0.02}, {"p": 0.5}, {"v": 0.05}])
def test_r0_of_a_fit_that_starts_at_such_a_value(truth):
    t = np.arange(4.0, 61, 4)
    data = {"t": t, "ill": WANING.solve(t, truth)["I"] * (1 + 1e-5 * np.cos(t))}
    fit = WANING.fit(data, fit=list(truth), observe={"I": "ill"}, show="R0", starts=1)
    assert fit.derived(method="wald")["R0"].estimate == pytest.approx(r0(**fit.params))


def test_r0_of_a_fit_of_initial_values_that_add_up_to_1():
    sir = hamc.parse("S' = -b*S*I; I' = b*S*I - I/5; R' = I/5; S(0)=0.99; I(0)=0.01; R(0)=0; b=0.5")
    t = np.arange(4.0, 41, 4)
    data = {"t": t, "ill": sir.solve(t, {"S(0)": 0.79})["I"] * (1 + 1e-5 * np.cos(t))}
    fit = sir.fit(data, fit="S(0)", observe={"I": "ill"}, show="R0", starts=1)
    assert fit.derived(method="wald")["R0"].estimate == pytest.approx(0.5 * 0.8 * 5, rel=1e-4)
