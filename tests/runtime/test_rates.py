"""The right-hand sides and their Jacobian, against mpmath and against differences."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import hamc
from hamc._language.functions import FUNCTIONS, PUBLIC

CALLS = [f"{name}({', '.join(['x*y', 'x + t'][: FUNCTIONS[name].arity])})" for name in PUBLIC]
OTHERS = [
    "x/y",
    "(x + t)/(y*x + 2)",
    "x^p",
    "p^(x*y)",
    "x^y",
    "y^-3",
    "t^p*x",
    "step(x - y)*sqrt(x - y)",
]


def by_differences(model, t, u, params=None):
    steps = 1e-4 * np.eye(len(u))
    near, far = (
        model.rates(t, u[:, None] + k * steps, params)
        - model.rates(t, u[:, None] - k * steps, params)
        for k in (1, 2)
    )
    return (8 * near - far) / 12e-4


@pytest.fixture(scope="module")
def every_function():
    lines = [f"f{n}' = {term}\nf{n}(0) = 0" for n, term in enumerate(CALLS + OTHERS)]
    return hamc.parse("\n".join(["x' = y\ny' = -x\nx(0) = 1\ny(0) = 1\np = 1.7", *lines]))


@pytest.mark.parametrize("point", [(0.3, 0.9, 0.4), (0.1, 0.35, 2.3), (1.2, 0.6, 0.7)])
def test_every_function_and_its_derivatives(every_function, point):
    t, x, y = point
    u = np.array([x, y, *[0] * len(CALLS + OTHERS)])
    arguments = mpmath.mpf(x) * y, mpmath.mpf(x) + t
    true = [FUNCTIONS[name].numeric(*arguments[: FUNCTIONS[name].arity]) for name in PUBLIC]
    assert_allclose(every_function.rates(t, u)[2 : 2 + len(CALLS)], np.array(true, float), 1e-14)
    assert_allclose(
        every_function.jacobian(t, u), by_differences(every_function, t, u), 1e-8, 1e-10
    )


def test_a_power_has_its_slope_at_zero():
    model = hamc.parse("x' = x^p + sqrt(y)\ny' = 1\nx(0) = 0\ny(0) = 0\np = 1")
    assert model.jacobian(0, [0, 0]).tolist() == [[1, np.inf], [0, 0]]
    assert model.jacobian(0, [0, 1], {"p": 2}).tolist() == [[0, 0.5], [0, 0]]


def test_a_higher_order_is_a_chain_of_components():
    model = hamc.parse("D^a x = -x^3\nx(0) = 1\nx'(0) = 0\na = 1.5")
    assert model.components == ("x", "x'")
    assert model.rates(0, [2, 5]).tolist() == [5, -8]
    assert model.rates(0, [2, 5], {"a": 0.5}).tolist() == [-8, 0]
    assert model.jacobian(0, [2, 5]).tolist() == [[0, 1], [-12, 0]]
    with pytest.raises(hamc.InputError, match="for each of x, x'"):
        model.rates(0, [2])


@pytest.mark.parametrize("seed", range(3))
def test_random_sparse_stiff_systems(seed):
    """More columns than one pass can colour, and factors that fill in."""
    from scipy.linalg import expm

    generator, n = np.random.default_rng(seed), 24
    flows = generator.uniform(size=(n, n)) < [0.08, 0.2, 0.9][seed]
    flows = np.round(flows * 10 ** generator.uniform(-1, 4, (n, n)), 2) * (1 - np.eye(n))
    matrix = flows - np.diag(flows.sum(axis=0).round(2) + 0.5)
    rows = (" + ".join(f"({a:.2f})*u{j}" for j, a in enumerate(row) if a) for row in matrix)
    model = hamc.parse("\n".join(f"u{i}' = {row}\nu{i}(0) = 1" for i, row in enumerate(rows)))
    assert_allclose(model.jacobian(0, np.ones(n)), matrix, 1e-14)
    solution = model.solve(3, atol=1e-14)
    assert_allclose(solution.y[:, 0], expm(3 * matrix).sum(axis=1), 1e-8, 1e-12)
    assert solution.stats["factorisations"] > 0
    assert solution.stats["evaluations"] < 16 * 8 * (solution.stats["pieces"] + 20)
