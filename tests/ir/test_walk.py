"""Every kind of number gives an operation the meaning that it has in the compiled C."""

import math
import random

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

import hamc
from hamc._analyse.algebra import expressions, value_of
from hamc._analyse.field import Field
from hamc._ir.arrays import Arrays
from hamc._ir.integral_form import lower_to_integral_form
from hamc._ir.nodes import reachable
from hamc._ir.precise import evaluate

SMOOTH = (
    "A + B",
    "A - B",
    "A*B",
    "A/(3 + B^2)",
    "sin(A)",
    "tanh(A)",
    "exp(-A^2)",
    "atan(A)",
    "erf(A)",
)
BRANCHED = "abs(A)", "min(A, B)", "max(A, B)", "if(A < B, A, B/2)", "floor(2*A)", "step(A)*B"
FAILING = "sqrt(A)", "log(A)", "asin(A)", "step(A)*log(A)", "if(A > 0, A^p, B)", "max(sqrt(A), B)"
TABLES = "linear(A, -1: 3, 0.5: 1, 2: 4)", "steps(A, 0: 2, 1: -1)"
STATES = [f"x{k}" for k in range(24)]


def random_model(seed, forms):
    """Each rate is a random graph, whose parts are shared."""
    generator, names, lines = random.Random(seed), ["t", "p", "q", *STATES[:4]], []
    for k in range(60):
        a, b = generator.sample(names[:7] + names[-5:], 2)
        lines.append(f"e{k} = " + generator.choice(forms).replace("A", a).replace("B", b))
        names.append(f"e{k}")
    lines += [f"{x}' = {e}; {x}(0) = 1" for x, e in zip(STATES, names[-24:], strict=True)]
    return "\n".join([*lines, "p = 1.3; q = -0.7"])


@pytest.mark.filterwarnings("ignore::hamc.HamcWarning")
@pytest.mark.parametrize("seed", range(4))
def test_doubles_and_sixty_digits_agree_with_c(program, seed):
    forms = SMOOTH + BRANCHED + TABLES + tuple(f.replace("A", "(A + x0)") for f in FAILING)
    text, generator = random_model(seed, forms), np.random.default_rng(seed)
    t, u = generator.uniform(0, 2, 30), generator.uniform(-1.5, 2, (len(STATES), 30))
    compiled, form = hamc.parse(text).rates(t, u), lower_to_integral_form(program(text))
    assert 0 < np.isnan(compiled).mean() < 0.8

    values, nodes = (
        {"p": 1.3, "q": -0.7, **dict(zip(STATES, u, strict=True))},
        reachable(form.rates),
    )
    with np.errstate(all="ignore"):
        found = Arrays(lambda node: values[node.name], t).walk(nodes, {})
    doubles = np.array([np.broadcast_to(found[rate], t.shape) for rate in form.rates])
    assert_allclose(doubles, compiled, 1e-9, 1e-12)
    for k in range(len(t)):
        point = {"t": t[k], **values, **dict(zip(STATES, u[:, k], strict=True))}
        precise = [float(x) for x in map(evaluate(nodes, point).get, form.rates)]
        assert_allclose(precise, np.where(np.isinf(compiled), np.nan, compiled)[:, k], 1e-9, 1e-12)


@pytest.mark.filterwarnings("ignore::hamc.HamcWarning")
@pytest.mark.parametrize("seed", range(2))
def test_formulas_and_series_agree_with_c(program, seed):
    text = random_model(seed, SMOOTH + BRANCHED[:4]).replace("t,", "q,")
    model, field = hamc.parse(text), Field(program(text), {})
    compiled, one = model.rates(0, np.ones(len(STATES))), np.ones(len(STATES))
    formulas = expressions(field, field.rates, {}, one)
    values = [
        value_of(field, x.subs(dict.fromkeys(x.free_symbols & set(sympy.symbols(STATES)), 1)))
        for x in formulas
    ]
    assert_allclose(values, compiled, 1e-9, 1e-12)
    first = model.terms(1, "dtm", numbers=True, digits=15)
    assert_allclose([float(first[x][1].subs("t", 1)) for x in STATES], compiled, 1e-9, 1e-12)


def test_a_factor_of_zero_guards_an_undefined_term(program):
    form = lower_to_integral_form(program("x' = step(x)*log(x); x(0) = 1"))
    (rate,) = form.rates
    assert evaluate(reachable([rate]), {"x": -1})[rate] == 0
    assert evaluate(reachable([rate]), {"x": math.e})[rate] == pytest.approx(1)
