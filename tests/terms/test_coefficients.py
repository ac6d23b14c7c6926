import re

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

import hamc
from oracles import evaluated, model_path

T = 0.3


@pytest.mark.parametrize(
    ("name", "choices", "hbar"),
    [
        ("sica", {}, -0.8),
        ("sir", {"hbar": [-0.9, -1, -1.1]}, [-0.9, -1, -1.1]),
        ("sir", {"method": "vim"}, -1),
        ("sir", {"method": "dtm"}, -1),
        ("seir", {"operator": 1.25}, -0.7),
        ("brusselator", {"auxiliary": "1 + t"}, -0.9),
    ],
)
def test_the_printed_lines_give_the_compiled_series(load, name, choices, hbar):
    model = load(name)
    orders = {"alpha1": 0.9, "alpha2": 0.8, "alpha3": 0.7} if name == "sir" else {}
    given = orders if "method" not in choices else {}
    terms = model.terms(3, named=True, **choices)
    values = model.params | given | {"t": T, "hbar": hbar}
    known = evaluated(str(terms), values)
    series = model.series(3, **{k: v for k, v in choices.items() if k != "hbar"})
    true = series(T, hbar, given, rtol=0).y[:, 0]
    assert_allclose([sum(known[f"{u}_{m}"] for m in range(4)) for u in model.states], true, 1e-12)
    numbers = {sympy.Symbol(k): v for k, v in values.items() if not isinstance(v, list)}
    assert_allclose([float(u.subs(numbers)) for u in terms.partial_sums().values()], true, 1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_named_terms_equal_the_expanded_ones(seed):
    generator = np.random.default_rng(seed)
    parts = [
        "x*y",
        "k*x",
        "(k + c)*y",
        "x/(c + y)",
        "exp(-x*y)",
        "sqrt(x + y)",
        "t*x",
        "y^3",
        "g*g",
    ]
    rates = (" - ".join(generator.choice(parts, 3, replace=False)) for _ in range(2))
    lines = "D^a x = {}\nD^b y = {}\ng = x + c*y\nx(0) = c\ny(0) = 2\n"
    lines += "k = 0.4\nc = 1.5\na = 0.9\nb = 0.6"
    model = hamc.parse(lines.format(*rates))
    values = model.params | {"t": T, "hbar": -0.9}
    named, expanded = (evaluated(str(model.terms(2, named=n)), values) for n in (True, False))
    assert_allclose([named["x_2"], named["y_2"]], [expanded["x_2"], expanded["y_2"]], 1e-12)


def test_the_command_names_coefficients_past_a_page_and_says_so(cli):
    short, long = (cli("terms", model_path("sica"), f"--order {order}") for order in (1, 4))
    assert "c_S" not in short.out
    assert not short.err
    assert "--expanded" in long.err
    assert len(long.out) < 5000
    assert "c_S" not in cli("terms", model_path("sica"), "--order 3 --expanded").out
    assert "c_S_1 =" in cli("terms", model_path("sica"), "--order 1 --named").out


def test_a_long_constant_is_written_once():
    values = dict(zip("abcdef", [0.1, 0.2, 0.3, 0.4, 0.5, 0.6], strict=True))
    lines = [f"{name} = {value}" for name, value in values.items()]
    model = hamc.parse("\n".join(["y' = -(a*b + c*d + e*f)*y", "y(0) = 1", *lines]))
    text = str(model.terms(3, "adm", named=True))
    assert text.count("e*f") == 1
    assert evaluated(text, values | {"t": 1})["y_3"] == pytest.approx(-(0.44**3) / 6)


def test_too_many_names_are_refused():
    model = hamc.parse("index i = 1..60\nu[i]' = k*u[i]\nu[i](0) = 1\nk = 1")
    with pytest.raises(hamc.InputError, match="limit of 1,000 named"):
        model.terms(20, named=True)


def test_latex_breaks_its_lines_outside_all_groups(load):
    pade = load("sica").terms(20, pade=True, numbers=True, digits=6)
    for terms in (load("sica").terms(6, named=True), pade):
        lines = (
            terms.latex()
            .replace("\n\\end{aligned}\n$$ $$\n\\begin{aligned}", "")
            .splitlines()[1:-1]
        )
        assert len(lines) > len(str(terms).splitlines())
        for line in lines:
            assert line.count("&") == 1
            assert line.count("{") == line.count("}")
            assert line.count(r"\left") == line.count(r"\right")
            assert not re.search(r"\^\{[^{}]*\}(_\{[^{}]*\})?\^", line)


def test_numbers_to_a_chosen_precision(cli):
    command = "terms", model_path("sica"), "--order 1 --numbers --keep beta,mu,q"
    assert "S_1 = hbar*t^q*(60.98902308073537*beta - 406841.8*mu)/Gamma(q + 1)" in cli(*command).out
    assert "S_1 = hbar*t^q*(60.99*beta - 406800*mu)/Gamma(q + 1)" in cli(*command, "--digits 4").out
    assert "from 1 to the limit of 15" in cli(*command, "--digits 0").err


@pytest.mark.parametrize("named", [False, True])
def test_digits_evaluate_gamma_and_leave_the_exponents(sir, named):
    orders = dict.fromkeys(["alpha1", "alpha2", "alpha3"], 0.8125)
    terms = sir.terms(2, "adm", params=orders, numbers=True, digits=3, named=named)
    assert not terms.definitions
    assert f"z_2 = {0.054 / float(sympy.gamma(2.625)):.3g}*t^1.625" in str(terms)
