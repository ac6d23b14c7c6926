"""The rows of `papers/`, by the deformation recursion as the papers write it."""

from functools import cache
from itertools import product

import mpmath as mp

from oracles import REFERENCE, adomian, decimal, literal_ham, read_rows

SIR = [[(-0.01, 0, (0, 1))], [(0.01, 0, (0, 1)), (-0.02, 0, (1,))], [(0.02, 0, (1,))]]
SEIR_CASES = [  # the model, its order, and that of the auxiliary operator
    ("seir", 1, 1),
    ("seir", 0.75, 0.75),
    ("seir_as_computed", 1, 1),
    ("seir_as_computed", 0.75, 1),
]
SEIR_ORDER = 6
DEGREE = 4 * SEIR_ORDER  # of a squared residual in hbar, since the rates are quadratic


def sir_tables():
    """The file gives the entries, and what Rida et al. print for each."""

    @cache
    def sums(*orders):
        return literal_ham(SIR, orders, [{0: 20}, {0: 15}, {0: 10}], 3, [-1] * 3)

    for row in read_rows(REFERENCE / "papers" / "sir_tables.csv"):
        u = sums(row["alpha1"], row["alpha2"], row["alpha3"])["xyz".index(row["state"])]
        yield row | {"computed": f"{u(row['t']):.14g}"}


def seir_system(model):
    alpha, beta, gamma, delta = 9.3e-6, 1 / 0.514, 1 / 5, 1 / 365
    kappa, sigma, r = 1.857e-4, 1 / 2, 7.14e-5
    leaving_e, leaving_r = (sigma, delta) if model == "seir" else (delta, gamma)
    equations = [
        {"SI": alpha - beta, "S": -r, "R": delta, "": r},
        {"SI": beta, "E": -(leaving_e + kappa + r), "IE": alpha},
        {"E": sigma, "I": -(alpha + gamma + r), "II": alpha},
        {"E": kappa, "I": gamma, "R": -(r + leaving_r), "IR": alpha},
    ]
    return [
        [(c, 0, ["SEIR".index(state) for state in factors]) for factors, c in terms.items()]
        for terms in equations
    ]


@cache
def seir_sums(model, mu, operator, hbar):
    """Each state's partial sum and residual."""
    system, guesses = seir_system(model), [{0: 0.9999}, {0: 0}, {0: 0.0001}, {0: 0}]
    sums = literal_ham(system, [mu] * 4, guesses, SEIR_ORDER, [hbar] * 4, [operator] * 4)
    rates = [adomian(monomials, [[u] for u in sums], 0) for monomials in system]
    return [(u, u.caputo(decimal(mu)) + f * -1) for u, f in zip(sums, rates, strict=True)]


@cache
def optimum(case, state):
    """The hbar with the least squared residual over [0, 1], and that residual."""
    hbars = [-k / 16 for k in range(8, 9 + DEGREE)]
    residuals = (seir_sums(*case, hbar)[state][1] for hbar in hbars)
    squares = [mp.fsum(c / (p + 1) for p, c in (r * r).terms.items()) for r in residuals]
    powers = range(DEGREE, -1, -1)
    square = list(mp.lu_solve([[mp.mpf(hbar) ** k for k in powers] for hbar in hbars], squares))
    slope = [k * c for k, c in zip(powers, square, strict=True)][:-1]
    turns = [root.real for root in mp.polyroots(slope, maxsteps=500, extraprec=200)]
    best = min(turns, key=lambda hbar: mp.polyval(square, hbar))
    return round(float(best), 7), float(mp.polyval(square, best))


def seir_optimal_hbar():
    for case, state in product(SEIR_CASES, range(4)):
        yield seir_row(case, state) | {"squared_residual": f"{optimum(case, state)[1]:.5e}"}


def seir_series():
    for case, state in product(SEIR_CASES, range(4)):
        u, residual = seir_sums(*case, optimum(case, state)[0])[state]
        for t in (k / 10 for k in range(1, 11)):
            found = {"t": f"{t:g}", "value": f"{u(t):.14g}", "residual": f"{residual(t):.5e}"}
            yield seir_row(case, state) | found


def seir_row(case, state):
    row = dict(zip(("model", "mu", "operator"), case, strict=True))
    return row | {"state": "SEIR"[state], "hbar": optimum(case, state)[0]}


TABLES = {table.__name__: table for table in (sir_tables, seir_optimal_hbar, seir_series)}
