import numpy as np
import pytest
import sympy
from sympy import Rational, gamma

import hamc

t, h, h1, h2, h3, a1, a2, a3, s = sympy.symbols("t hbar hbar1:4 alpha1:4 s")
n1, n2, n3, beta, rate = sympy.symbols("N1:4 beta gamma")
ORDERS = ["alpha1", "alpha2", "alpha3"]


def term(coefficient, power):
    return Rational(coefficient) * t**power / gamma(1 + power)


def assert_same(found, expected):
    assert [sympy.expand(a - b) for a, b in zip(found, expected, strict=True)] == [0] * len(found)


def test_the_papers_polynomials_exactly(sir):
    sums = sir.terms(3, hbar=-1, numbers=True).partial_sums()
    printed = {
        "x": ["20", "-3", "-0.045", "0.02805"],
        "y": ["15", "2.7", "0.018", "-0.02817"],
        "z": ["10", "0.3", "0.027", "0.00012"],
    }
    assert sums == {u: sum(Rational(c) * t**k for k, c in enumerate(printed[u])) for u in printed}


def test_ridas_ham_terms_with_z2_corrected(sir):
    found = sir.terms(2, hbar="each", numbers=True, keep=ORDERS)
    x1, y1, z1 = h1 * term("3", a1), h2 * term("-2.7", a2), h3 * term("-0.3", a3)
    x2 = (1 + h1) * x1 + h1**2 * term("0.45", 2 * a1) - h1 * h2 * term("0.54", a1 + a2)
    y2 = (1 + h2) * y1 + h2**2 * term("0.486", 2 * a2) - h1 * h2 * term("0.45", a1 + a2)
    assert_same(found["x"], [20, x1, x2])
    assert_same(found["y"], [15, y1, y2])
    assert_same(found["z"], [10, z1, (1 + h3) * z1 + h2 * h3 * term("0.054", a2 + a3)])


def test_ridas_laplace_adomian_terms(sir):
    found = sir.terms(2, "ladm", numbers=True, keep=ORDERS)
    assert_same(found["x"], [20, term("-3", a1), term("0.45", 2 * a1) - term("0.54", a1 + a2)])
    assert_same(found["y"], [15, term("2.7", a2), term("0.486", 2 * a2) - term("0.45", a1 + a2)])
    assert_same(found["z"], [10, term("0.3", a3), term("0.054", a2 + a3)])
    transforms = sir.terms(1, "ladm", transform=True)
    assert_same(transforms["x"], [n1 / s, -beta * n1 * n2 / s ** (a1 + 1)])


def test_biazar_and_hosamis_terms(sir):
    found = sir.terms(2, params=dict.fromkeys(ORDERS, 1))
    x1, y1, z1 = h * beta * n1 * n2 * t, h * n2 * (rate - n1 * beta) * t, -h * n2 * rate * t
    half = h**2 * t**2 * n2 / 2
    y2 = half * (rate**2 - 2 * beta * n1 * rate - n2 * beta**2 * n1 + beta**2 * n1**2)
    assert_same(found["x"], [n1, x1, half * beta * n1 * (beta * (n2 - n1) + rate) + (1 + h) * x1])
    assert_same(found["y"], [n2, y1, y2 + (1 + h) * y1])
    assert_same(found["z"], [n3, z1, half * rate * (n1 * beta - rate) + (1 + h) * z1])


@pytest.mark.parametrize("name", ["sir", "seir", "brusselator"])
def test_ladm_and_hpm_equal_adm(load, name):
    adm = load(name).terms(3, "adm")
    assert load(name).terms(3, "ladm") == load(name).terms(3, "hpm") == adm
    assert load(name).terms(3, hbar=-1) == adm


def test_a_source_enters_at_the_first_term_alone():
    found = hamc.parse("y' = t^2 - y\ny(0) = 0").terms(3, "adm")
    assert found["y"] == [0, t**3 / 3, -(t**4) / 12, t**5 / 60]


def test_adomian_polynomials_against_their_definition():
    model = hamc.parse("x' = exp(x)*cos(t) + x/y\ny' = y^(3/2) + log(x)*sin(y)\nx(0) = 1\ny(0) = 2")
    q, xs, ys = sympy.Symbol("q"), sympy.symbols("x_0:4"), sympy.symbols("y_0:4")
    x, y = (sum(u * q**k for k, u in enumerate(us)) for us in (xs, ys))
    rates = sympy.exp(x) * sympy.cos(t) + x / y, y ** Rational(3, 2) + sympy.log(x) * sympy.sin(y)
    point = {u: Rational(k + 2, 7) for k, u in enumerate((t, *xs, *ys))}
    for f, polynomials in zip(rates, model.adomian(3).values(), strict=True):
        for m, found in enumerate(polynomials):
            defined = f.diff(q, m).subs(q, 0) / sympy.factorial(m)
            assert float(found.subs(point)) == pytest.approx(float(defined.subs(point)), rel=1e-13)


MIXED = """D^a x = -x*y/(1 + x) + tanh(y) + t^2
D^0.6 y = sqrt(x)*tan(y/4) - abs(y)^p + max(x, 3) + 2^x
x(0) = 1.5
y(0) = 0.5
a = 0.85
p = 1.5
"""


@pytest.mark.parametrize(
    ("name", "choices", "hbar"),
    [
        (None, {}, [-0.7, -1.1]),
        (None, {"operator": 1, "auxiliary": "1 + t/2"}, -0.8),
        (None, {"method": "dtm"}, -1),
        ("brusselator", {"guess": {"x": "1.2 + t - t^1.5"}}, -0.9),
        ("brusselator", {"method": "vim"}, -1),
        ("brusselator", {"method": "dtm"}, -1),
    ],
)
@pytest.mark.filterwarnings("ignore:the terms hold only")
def test_the_printed_terms_sum_to_the_compiled_series(load, name, choices, hbar):
    model, times = load(name) if name else hamc.parse(MIXED), [0.1, 0.4]
    order = 2 if choices.get("method") == "vim" else 3
    sums = model.terms(order, numbers=True, hbar=hbar, **choices).partial_sums()
    printed = [[float(total.subs(t, time)) for time in times] for total in sums.values()]
    np.testing.assert_allclose(
        model.series(order, **choices)(times, hbar, rtol=0).y, printed, 1e-13
    )


def test_a_function_of_time_is_expanded_with_a_warning():
    with pytest.warns(hamc.HamcWarning, match=r"up to t\^5"):
        found = hamc.parse("y' = cos(t)\ny(0) = 0").terms(1, "adm", degree=5)
    assert found["y"][1] == t - t**3 / 6 + t**5 / 120


def test_text_latex_and_notebooks(sir):
    found = sir.terms(1, numbers=True, keep=ORDERS)
    assert "y_1 = -2.7*hbar*t^alpha2/Gamma(alpha2 + 1)" in str(found)
    assert r"\frac{3 \hbar t^{\alpha_{1}}}{\Gamma\left(\alpha_{1} + 1\right)}" in found.latex()
    assert found.latex() in found._repr_latex_()
    assert r"D^{\alpha_{1}} x &= - \beta x y" in sir._repr_latex_()


def test_names_of_the_model_are_not_taken_for_the_methods_own():
    found = hamc.parse("y' = hbar*s\ny(0) = 0\nhbar = 1\ns = 1")
    assert len(found.terms(1)["y"][1].free_symbols) == 4
    assert len(found.terms(1, "ladm", transform=True)["y"][1].free_symbols) == 3


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"order": 30}, "limit of 20,000 summands"),
        ({"order": 8, "method": "vim"}, "limit of 300,000 products"),
        ({"order": 10**6}, "limit of 100"),
        ({"order": 2, "method": "adm", "hbar": -0.5}, "only with the method ham"),
        ({"order": 2, "transform": True}, "ladm"),
        ({"order": 2, "guess": {"x": "19 + t"}}, "breaks the initial values"),
        ({"order": 9, "operator": 0.5}, "break the initial values"),
        ({"order": 2, "params": {"alpha1": 1.5}}, r"x'\(0\) is missing"),
    ],
)
def test_refusals(sir, arguments, said):
    with pytest.raises(hamc.InputError, match=said):
        sir.terms(**arguments)


def test_what_sympy_cannot_finish_is_refused():
    with pytest.raises(hamc.InputError, match="Taylor terms"):
        hamc.parse("y' = tanh(t^p)\ny(0) = 0\np = 0").terms(1)
    model = hamc.parse("y' = min(1, sqrt(y))\ny(0) = -1\nidle = max(y, Gamma(0))")
    assert r"\sqrt{y}" in model.latex()
    with pytest.raises(hamc.ComputationError, match="cannot expand"):
        model.terms(1)


def test_a_singular_start_is_named():
    with pytest.raises(hamc.ComputationError, match=r"cannot expand y\^\(3/2\).*solve"):
        hamc.parse("D^0.5 y = 1 - y^(3/2)\ny(0) = 0").terms(2)
