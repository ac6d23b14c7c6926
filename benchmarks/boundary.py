"""Boundary-value problems: `solve` against SciPy's solve_bvp, and the series against exact terms.

SciPy gets exact Jacobians, hamc's guess, the shortest cut that is good enough, and the loosest
tolerance at which its error is below 1e-10. That is hamc's tolerance; its own error is smaller.
"""

from functools import partial
from itertools import count

import numpy as np
import sympy
from scipy.integrate import solve_bvp

import hamc
from harness import EXAMPLES, Row, error, race

GOAL = 1e-10
T, U, V = sympy.Symbol("t"), sympy.symbols("u:7"), sympy.symbols("v:7")
# The rates of u0, u1, ..., the conditions on u at the start and v at the end, the end, the guess.
PROBLEMS = {
    "blasius": (
        "u1, u2, -u0*u2/2",
        "u0, u1, v1 - 1",
        12,
        "t - (1 - exp(-4*t))/4, 1 - exp(-4*t), 4*exp(-4*t)",
    ),
    "sheet": (
        "u1, u2, u1**2 + u1/2 - u0*u2, u4, -1.5*u0*u4",
        "u0, u1 - 1, v1, u3 - 1, v3",
        22,
        "1 - exp(-t), exp(-t), -exp(-t), exp(-t), -exp(-t)",
    ),
    "nanofluid": (
        "u1, u2, u1**2 - u0*u2, u4, -10*u0*u4 - u6*u4 - u4**2, u6, "
        "-10*u0*u6 + 10*u0*u4 + u6*u4 + u4**2",
        "u0, u1 - 1, v1, u3 - 1, v3, u5 - 1, v5",
        26,
        "1 - exp(-t), exp(-t), -exp(-t), exp(-t), -exp(-t), exp(-t), -exp(-t)",
    ),
    "bratu": ("u1, -exp(u0)", "u0, v0", 1, "4*sin(pi*t), 4*pi*cos(pi*t)"),
    "fin": ("u1, (u0 - 0.4*u1**2)/(1 + 0.4*u0)", "u1, v0 - 1", 1, "1, 0"),
    "troesch": ("u1, 8*sinh(8*u0)", "u0, v0 - 1", 1, "t, 1"),
    "buckling": ("u1, -u2*sin(u0), 0", "u1, v1, u0 - 1", 1, "cos(pi*t), -pi*sin(pi*t), 10"),
}


def _scipy(rates, conditions, end, guess):
    """A call that takes the tolerance and the times."""
    rates, conditions, guess = (sympy.Matrix(sympy.sympify(x)) for x in (rates, conditions, guess))
    u, v, mesh = U[: len(rates)], V[: len(rates)], np.linspace(0, end, 41)
    slopes = rates.jacobian(u)
    places = [(i, j) for i in range(len(u)) for j in range(len(u)) if slopes[i, j] != 0]
    f, df = (sympy.lambdify([u], x, cse=True) for x in (list(rates), [slopes[p] for p in places]))
    ends = [np.array(conditions.jacobian(side), float) for side in (u, v)]
    start = np.array(np.broadcast_arrays(mesh, *sympy.lambdify(T, list(guess))(mesh))[1:], float)

    def function(_, y):
        out = np.empty_like(y)
        for i, rate in enumerate(f(y)):
            out[i] = rate
        return out

    def jacobian(_, y):
        out = np.zeros((len(y), *y.shape))
        for place, slope in zip(places, df(y), strict=True):
            out[place] = slope
        return out

    residuals = sympy.lambdify([u, v], list(conditions))
    options = {"fun_jac": jacobian, "bc_jac": lambda *_: ends, "max_nodes": 10**5}
    return lambda tol, t: solve_bvp(function, residuals, mesh, start, tol=tol, **options).sol(t)


def boundary_solve():
    rows = []
    for name, problem in PROBLEMS.items():
        model, peer = hamc.load(EXAMPLES / "boundary" / f"{name}.ham"), _scipy(*problem)
        t = np.linspace(0, min(problem[2], 6), 101)
        true, found = model.solve(t, rtol=1e-12), model.solve(t)
        states = [0, 3, 5][: len(model.states)]
        tolerances = (10 ** (-k / 4) for k in range(16, 45))
        tol = next(tol for tol in tolerances if error(peer(tol, t)[states], true.y) < GOAL)
        times = race(partial(model.solve, t), partial(peer, tol, t))
        errors = error(found.y, true.y), error(peer(tol, t)[states], true.y)
        rows.append(Row(f"Boundary values: {name}", "SciPy's solve_bvp", *times, 1, *errors))
        yield rows[-1]
    means = np.exp(np.log([(row.seconds, row.peer_seconds) for row in rows]).mean(axis=0))
    yield Row("Boundary values: the geometric mean", "SciPy's solve_bvp", *means, 30)


def boundary_series():
    """Each call has other parameters, so the series finds its mesh and its check anew."""
    model, t = hamc.load(EXAMPLES / "boundary" / "sheet.ham"), np.linspace(0, 6, 101)
    series, turns, exact = model.series(20), count(), {}

    def compiled():
        return series(t, params={"M": 0.5 + 1e-15 * (next(turns) % 2)}).y

    def symbolic():
        exact.update(model.terms(20, hbar=-1, numbers=True).partial_sums())

    times = race(compiled, symbolic, rounds=1)
    true = [sympy.lambdify(sympy.Symbol("eta"), x)(t) for x in exact.values()]
    work = "The sheet with heat: the series of order 20"
    yield Row(work, "The exact terms", *times, 100, error(compiled(), true))


BENCHMARKS = [boundary_solve, boundary_series]
