"""Terms that would fill the memory are named or refused, by their size."""

import math

import pytest
import sympy

import hamc


def chain(length, first, link):
    links = "".join(f"a{k + 1} = {link.replace('A', f'a{k}')}\n" for k in range(length))
    return hamc.parse(f"x' = -a{length}; x(0) = 1; k = 2; h = 1e-15\na0 = {first}\n{links}")


@pytest.mark.parametrize(("first", "value"), [("x", 1), ("k", 2)])
def test_a_long_chain_of_functions_gets_names(first, value):
    model = chain(30, first, "cos(A) - sin(A)/2")
    with pytest.raises(hamc.InputError, match="signs in nested functions"):
        model.terms(2, named=False)
    terms = model.terms(2, hbar=-1, named=None)
    known = {sympy.Symbol("k"): sympy.Float(2), sympy.Symbol("t"): sympy.Float(1)}
    for symbol, formula in terms.definitions.items():
        known[symbol] = formula.xreplace(known).evalf()
    for _ in range(30):
        value = math.cos(value) - math.sin(value) / 2
    assert float(terms["x"][1].xreplace(known)) == pytest.approx(-value, rel=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "x' = -x/c; a = 1.000002; b = a^900; c = b^900",
        "x' = -x*c; c = (1.000002^900)^90000",
        "x' = -x*exp(1e8*log(a)); a = 1.000002",
        "x' = t^5000000",
    ],
)
def test_numbers_of_millions_of_digits_are_refused(text):
    with pytest.raises(hamc.InputError, match="limit of 60,000 digits"):
        hamc.parse(f"{text}; x(0) = 1").terms(2, numbers=True)


def test_a_power_does_not_spill_into_another_name():
    with pytest.raises(hamc.InputError, match="for a power"):
        chain(45, "exp(h)", "A*A").terms(1)
