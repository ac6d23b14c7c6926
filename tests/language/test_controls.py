"""The statements of optimal control, as every other command reads them."""

import numpy as np
import pytest

import hamc

DECAY = "x' = -(1 + u)*x\nx(0) = 1\nT = 2\n"
COST = "minimise integral(x + u^2, 0, T) + 4*x(T)\n"


@pytest.mark.parametrize(
    ("lines", "value"),
    [
        ("control u", 0),
        ("control 0.05 <= u <= 0.9", 0.05),
        ("control -3 <= u <= -0.5", -0.5),
        ("control 0.9 >= u >= 0.2", 0.2),
        ("control u >= 1/4", 0.25),
        ("control least <= u\nleast = T/10", 0.2),
        ("control u <= most\nmost = -0.1", -0.1),
        ("control 0 <= u <= 1\nu = 0.3", 0.3),
    ],
)
def test_a_control_is_a_parameter_elsewhere(lines, value):
    model = hamc.parse(f"{DECAY}{lines}\n{COST}subject to 0 <= x(T) <= 1")
    assert model.params["u"] == value
    assert model.with_params({"u": 0.125}).params["u"] == 0.125


def test_an_edited_bound_moves_the_value_of_its_control():
    for least in (0.1, 0.3):
        model = hamc.parse(f"{DECAY}control least <= u <= 1\nleast = {least}\n{COST}")
        assert model.solve([1]).y[0, 0] == pytest.approx(np.exp(-1 - least), rel=1e-9)


def test_the_words_stay_free():
    text = "x' = -control*minimise*subject*integral*x\nx(0) = 1\n"
    model = hamc.parse(text + "control = 1\nminimise = 2\nsubject = 3\nintegral = 4")
    assert list(model.params)[:4] == ["control", "minimise", "subject", "integral"]


def test_the_statements_are_typeset_and_summarised():
    model = hamc.parse(
        "index i = 1..2\nx[i]' = -u[i](t)*x[i]\nx[i](0) = 1\ncontrol 0.5 <= u[i] <= i\n"
        "maximize integral(sum(i, x[i] - u[i]^2), 0, 3)\nsubject to x[i](3) = 0.2"
    )
    assert model.params["u[2]"] == 0.5
    assert r"\text{maximize } \int_{0}^{3}" in model.latex()
    assert r"{x}_{i}(3) = 0.2" in model.latex()
    assert "subject to x[i](3) = 0.2" in model.check()


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("control 0 <= u, v <= 1", "cannot read this control"),
        ("control 0 <= u >= 1", "cannot read this control"),
        ("control 0 <= 2*u <= 1", "cannot read this control"),
        ("control u <=  <= 1", "cannot read this control"),
        ("control u\ncontrol x", "x is already in use"),
        ("control u\ncontrol u >= 0", "u is a control already"),
        ("control 0 <= u <= x", "bound must be constant"),
        ("control 0 <= u <= most", "'most' is not defined"),
        ("control u\nminimise x + u^2", "needs an integral or a final time"),
        ("control u\nminimise integral(x)", "three arguments"),
        ("control u\nminimise integral(x(T), 0, T)", "an integrand cannot hold"),
        ("control u\nminimise integral(x, 0, x)", "must be constant"),
        (f"control u\n{COST}{COST}", "has a cost already"),
        (f"control u\n{COST}x(2) = 0", r"Write `subject to x\(2\) = 0`"),
        ("control u\nsubject to x", "cannot read this limit"),
        ("control u\nsubject to x <= x(T)", "needs an integral or a final time"),
        ("control u\ny' = 1\ny(0) = u", "must be constant"),
    ],
)
def test_a_faulty_statement_is_refused_with_its_cause(lines, words):
    with pytest.raises(hamc.InputError, match=words):
        hamc.parse(DECAY + lines)
