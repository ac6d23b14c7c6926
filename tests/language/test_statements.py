"""What the language accepts. Models are compared by their exact terms, which needs no compiler."""

import math

import pytest
import sympy

import hamc

CLEAN = """D^alpha1 S = -beta*S*I + I^2/9
I' = beta*S*I - gamma*I
S(0) = 20
I(0) = 15
alpha1 = 0.9
beta = 0.01
gamma = 2e-2
"""
PASTED = """# Grippe, modèle à deux états
D^α₁ S(t) = −β×S·I + I²÷9
I’\u00a0=\u00a0β⋅S⋅I – γ∗I
S(0) = 20
I(0) = 15
α₁ = 0.9
beta = 0.01
γ = 2×10⁻²
"""


def terms(model):
    return model.terms(2, numbers=True)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_pasted_model_equals_the_clean_one(write, encoding, line_end):
    model = hamc.load(write(PASTED.replace("\n", line_end).encode(encoding)))
    assert model.params == hamc.parse(CLEAN).params
    assert terms(model) == terms(hamc.parse(CLEAN))


def test_a_windows_code_page(write):
    text = "# été\ny’ = –µ×y\ny(0) = 1\nµ = 2\n"
    assert hamc.load(write(text.encode("cp1252"))).params == {"mu": 2, "y(0)": 1}


@pytest.mark.parametrize(
    "left", ["x''", "x''(t)", "x″", "d^2x/dt^2", "d²x/dt²", "D^2 x", "D^(1 + 1) x", "D^{2}(x(t))"]
)
def test_spellings_of_a_derivative(left):
    found = hamc.parse(f"{left} = -x\nx(0) = 0\nx'(0) = 1").terms(2, "adm")["x"]
    t = sympy.Symbol("t")
    assert found == [t, -(t**3) / 6, t**5 / 120]


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("1/2/4", 0.125),
        ("1 - -1", 2),
        ("8000000000*8000000000", 6.4e19),
        ("0.1 + 0.2 - 0.3", 0),
        ("min(3, 1, 2) + max(1, 2) + abs(-4)", 7),
        ("step(0) + step(-1e-300)", 1),
        ("Γ(1/2)^2 / π", 1),
        ("12^0.123456789", 12**0.123456789),
        ("exp(1) * log(2) + tanh(1)", math.e * math.log(2) + math.tanh(1)),
        ("(1 +  # a comment\n 2) *\n 3", 9),
    ],
)
def test_arithmetic(expression, value):
    found = hamc.parse(f"y' = k\ny(0) = 0\nk = {expression}").params["k"]
    assert found == pytest.approx(value, rel=1e-15, abs=0)


def test_statements_come_in_any_order():
    backwards = hamc.parse("\n".join(reversed(CLEAN.splitlines())))
    assert backwards.states == ("I", "S")
    assert terms(backwards) == terms(hamc.parse(CLEAN))


def test_parameters_named_expressions_and_initial_values():
    model = hamc.parse(
        "dD/dt = -R0*D/N\nD(0) = 5\nN = D(0) + 1\nR0 = beta/gamma\n"
        "beta = 1/4\ngamma = 2\nidle = 1/0.5"
    )
    assert model.params == {"beta": 0.25, "gamma": 2, "idle": 2, "D(0)": 5}
    assert model.outputs == ("N", "R0")


def test_an_unused_line_cannot_fail_a_model():
    assert hamc.parse("y' = -k*y\ny(0) = 1\nk = 0\nlifetime = 1/k").outputs == ("lifetime",)


def test_with_params_changes_the_values_alone():
    text = "y' = -k*y  # decay\ny(0) = 1\nk = 1/4   # per day\n"
    changed = hamc.parse(text).with_params({"k": 0.1, "y(0)": -3})
    assert changed.text == "y' = -k*y  # decay\ny(0) = -3\nk = 0.1   # per day\n"


def test_from_sympy_in_both_forms():
    time, beta, gamma, a = sympy.symbols("tau beta gamma alpha1", positive=True)
    s, i = sympy.Function("S")(time), sympy.Function("I")(time)
    rates = {s: -beta * s * i + i**2 / 9, i: beta * s * i - gamma * i}
    equations = [sympy.Eq(u.diff(time), rate) for u, rate in rates.items()]
    for given in (rates, equations):
        values = {beta: 0.01, "gamma": sympy.Rational(1, 50), a: 0.9}
        model = hamc.from_sympy(given, {s: 20, i: 15}, values, {s: a}, t=time)
        assert terms(model) == terms(hamc.parse(CLEAN))


@pytest.mark.filterwarnings("ignore:the terms hold only")
def test_from_sympy_knows_every_function():
    x, t = sympy.symbols("x t")
    rate = sympy.Abs(x) + sympy.Max(x, 2) + sympy.Min(x, 0) + sympy.gamma(x) + sympy.E
    rate += sympy.Heaviside(t) + sympy.sqrt(x) + x ** sympy.Rational(-3, 2)
    model = hamc.from_sympy({x: rate}, {x: [4, 0]}, orders=2)
    assert model.terms(1, "adm")["x"][1].subs(t, 1) == (sympy.Rational(137, 8) + sympy.E) / 2


@pytest.mark.parametrize("rate", ["__import__('os')", sympy.I, sympy.zeta(sympy.Symbol("x"))])
def test_from_sympy_refuses_text_and_what_the_language_lacks(rate):
    with pytest.raises(hamc.InputError):
        hamc.from_sympy({"x": rate}, {"x": 1})


def test_from_sympy_wants_a_value_for_every_case():
    x = sympy.Symbol("x")
    with pytest.raises(hamc.InputError, match="needs a last case"):
        hamc.from_sympy({x: sympy.Piecewise((1, x < 1))}, {x: 0})
