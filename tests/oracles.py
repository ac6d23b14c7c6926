"""Test data, and independent ways to the right values. Nothing here uses hamc."""

import csv
import math
from collections import defaultdict
from itertools import chain
from pathlib import Path

import mpmath as mp
import numpy as np
from scipy.integrate import solve_ivp

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"
REFERENCE = ROOT / "tests" / "reference"


def model_path(name):
    return next(chain(EXAMPLES.rglob(f"{name}.ham"), REFERENCE.rglob(f"{name}.ham")))


def evaluated(text, values):
    """Each line of printed terms in turn, by Python's own arithmetic."""
    known = vars(math) | {"Gamma": math.gamma} | values
    for line in text.replace("^", "**").splitlines():
        name, value = line.split(" = ")
        known[name] = eval(value, {}, known)
    return known


def read_rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def reference_solution(name):
    columns = np.loadtxt(REFERENCE / "solutions" / f"{name}.csv", delimiter=",", skiprows=1).T
    return columns[0], columns[1:]


def mutated(generator, text, pieces):
    """The text with a few of the pieces put in at random, some over what was there."""
    for _ in range(generator.randint(1, 4)):
        at = generator.randrange(len(text))
        text = text[:at] + generator.choice(pieces) + text[at + generator.choice([0, 0, 1, 3]) :]
    return text


def scaled_error(found, true):
    """The largest error, as a share of each state's largest value."""
    found, true = np.atleast_2d(found, true)
    return (np.abs(found - true).max(axis=-1) / np.abs(true).max(axis=-1)).max()


def relaxation(order, rate, t):
    """E_a(-rate t^a): its series where that is short, else by inverting its Laplace transform."""
    if t == 0:
        return 1.0
    a, t = mp.mpf(order), mp.mpf(float(t))
    with mp.workdps(80):
        z = -rate * t**a
        if order > 0.3 and abs(z) ** (1 / a) < 80:
            return float(mp.fsum(z**k * mp.rgamma(a * k + 1) for k in range(int(350 / order))))
    assert order <= 1, "Talbot's contour would miss the poles"
    with mp.workdps(30):
        return float(mp.invertlaplace(lambda s: s ** (a - 1) / (s**a + rate), t, method="talbot"))


class Powers:
    """A sum of c t^p in mpmath, as {p: c}."""

    def __init__(self, terms=()):
        self.terms = defaultdict(mp.mpf)
        for p, c in terms.items() if isinstance(terms, dict) else terms:
            self.terms[mp.nint(mp.mpf(p) * 10**20) / 10**20] += c

    def __add__(self, other):
        return Powers([*self.terms.items(), *other.terms.items()])

    def __mul__(self, other):
        other = other if isinstance(other, Powers) else Powers({0: other})
        return Powers((p + q, c * d) for p, c in self.terms.items() for q, d in other.terms.items())

    def integral(self, v):
        return Powers(
            (p + v, c * mp.gamma(p + 1) / mp.gamma(p + 1 + v)) for p, c in self.terms.items()
        )

    def caputo(self, a):
        kept = {p: c for p, c in self.terms.items() if not (p == int(p) and p < a)}
        return Powers(kept).integral(-a)

    def __call__(self, t):
        return float(mp.fsum(c * mp.mpf(float(t)) ** p for p, c in self.terms.items()))


def decimal(x):
    return mp.mpf(repr(float(x)))


def adomian(monomials, terms, m):
    """The coefficient of q^m in a sum of (coefficient, power of t, states multiplied)."""
    total = Powers()
    for coefficient, power, factors in monomials:
        levels = [Powers({decimal(power): decimal(coefficient)})] + [Powers()] * m
        for u in (terms[i] for i in factors):
            levels = [
                sum((levels[j] * u[n - j] for j in range(n + 1)), Powers()) for n in range(m + 1)
            ]
        total += levels[m]
    return total


def literal_ham(system, orders, guesses, order, hbars, operators=None, auxiliary=None):
    """The partial sums, by the deformation recursion exactly as the papers write it."""
    with mp.workdps(40):
        a, v = [decimal(x) for x in orders], [decimal(x) for x in operators or orders]
        h = Powers({decimal(p): decimal(c) for p, c in (auxiliary or {0: 1}).items()})
        terms = [[Powers({decimal(p): decimal(c) for p, c in guess.items()})] for guess in guesses]
        for m in range(order):
            for i, u in enumerate(terms):
                defect = u[m].caputo(a[i]) + adomian(system[i], terms, m) * -1
                u.append(u[m] * (m > 0) + (h * defect).integral(v[i]) * decimal(hbars[i]))
        return [sum(u, Powers()) for u in terms]


def literal_vim(system, orders, starts, order):
    """u <- u - J^a (D^a u - f(u))"""
    with mp.workdps(40):
        u = [Powers({0: decimal(start)}) for start in starts]
        for _ in range(order):
            rates = [adomian(monomials, [[x] for x in u], 0) for monomials in system]
            u = [
                x + (x.caputo(decimal(a)) + f * -1).integral(decimal(a)) * -1
                for x, a, f in zip(u, orders, rates, strict=True)
            ]
        return u


def system_text(system, orders, guesses):
    """A polynomial system as a model in the states u0, u1, ..., with orders a0, a1, ..."""
    lines = []
    for i, (monomials, order, guess) in enumerate(zip(system, orders, guesses, strict=True)):
        parts = (
            "*".join([f"({c})", *[f"t^{p}"] * (p != 0), *(f"u{j}" for j in factors)])
            for c, p, factors in monomials
        )
        lines += [f"D^a{i} u{i} = {' + '.join(parts)}", f"a{i} = {order}", f"u{i}(0) = {guess[0]}"]
        lines += [f"u{i}'(0) = {guess.get(1, 0)}"] * (order > 1)
    return "\n".join(lines)


def by_scipy(rates, start, t, **options):
    """SciPy's DOP853 at its tightest. The states may be arrays, with one entry for each set."""
    shape = np.shape(start)
    found = solve_ivp(
        lambda time, u: np.ravel(rates(time, *u.reshape(shape))),
        (0, max(t)),
        np.ravel(start),
        "DOP853",
        t,
        rtol=3e-14,
        atol=1e-14,
        **options,
    )
    assert found.success
    return np.moveaxis(found.y.reshape(*shape, -1), 0, -2)


def endemic_shares(t, seed, contact, recovery, life):
    """S, I and R of endemic.ham as shares of the people, from the equation for log I."""

    def rates(_, s, log_i, r):
        i = np.exp(np.minimum(log_i, 1))  # a trial step may overshoot
        return (
            (1 - s) / life - contact * s * i,
            contact * s - recovery - 1 / life,
            recovery * i - r / life,
        )

    y = by_scipy(rates, [1 - seed, np.log(seed), 0 * seed], t)
    y[..., 1, :] = np.exp(y[..., 1, :])
    return y
