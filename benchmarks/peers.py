"""The papers' SIR model, as a careful user of each other tool would write it."""

import itertools
import math

import mpmath as mp
import numba
import numpy as np
import sympy

START = (20.0, 15.0, 10.0)


def sir_rates(t, u, beta=0.01, gamma=0.02):
    infections, isolations = beta * u[0] * u[1], gamma * u[1]
    return np.array([-infections, infections - isolations, isolations])


def sir_jacobian(t, u, beta=0.01, gamma=0.02):
    x, y = beta * u[0], beta * u[1]
    return np.array([[-y, -x, 0], [y, x - gamma, 0], [0, gamma, 0]])


def one_order_coefficients(order, alpha, beta, gamma):
    """Of t^(k alpha). beta and gamma may be mpmath numbers or arrays."""
    x, y, z = ([start] for start in START)
    for k in range(order):
        ratio = mp.gamma(k * alpha + 1) / mp.gamma(k * alpha + alpha + 1)
        ratio = ratio if isinstance(beta, mp.mpf) else float(ratio)
        product = x[0] * y[k]
        for j in range(1, k + 1):
            product += x[j] * y[k - j]
        x.append(-ratio * beta * product)
        z.append(ratio * gamma * y[k])
        y.append(-x[-1] - z[-1])
    return x, y, z


def three_order_coefficients(order, alphas):
    """By the multi-index k of t^(k . alphas), in mpmath."""
    u = [{(0, 0, 0): mp.mpf(start)} for start in START]
    for level in range(order):
        product = {}
        for (j, a), (k, b) in itertools.product(u[0].items(), u[1].items()):
            if sum(j) + sum(k) == level:
                index = tuple(np.add(j, k).tolist())
                product[index] = product.get(index, 0) + a * b / 100
        outflow = {k: c / 50 for k, c in u[1].items() if sum(k) == level}
        net = {k: c - outflow.get(k, 0) for k, c in product.items()}
        for i, rate in enumerate(({k: -c for k, c in product.items()}, net, outflow)):
            for k, c in rate.items():
                p = mp.fdot(k, alphas)
                raised = tuple(n + (j == i) for j, n in enumerate(k))
                u[i][raised] = c * mp.gamma(p + 1) / mp.gamma(p + 1 + alphas[i])
    return u


def expanded_by_sympy(order, alpha):
    """The deformation recursion with plain `expand`, hbar symbolic."""
    t, hbar = sympy.symbols("t hbar", positive=True)

    def shifted(expression, by):
        parts = (term.as_coeff_exponent(t) for term in sympy.Add.make_args(expression.expand()))
        return sum(
            c * float(mp.gamma(float(p) + 1) / mp.gamma(float(p + by) + 1)) * t ** (p + by)
            for c, p in parts
        )

    x, y, z = ([sympy.Float(start)] for start in START)
    for m in range(order):
        product = sympy.expand(sum(x[j] * y[m - j] for j in range(m + 1)))
        rates = -0.01 * product, 0.01 * product - 0.02 * y[m], 0.02 * y[m]
        for u, rate in zip((x, y, z), rates, strict=True):
            u.append(sympy.expand((1 + hbar) * u[m] * int(m > 0) - hbar * shifted(rate, alpha)))
    return [sum(u).subs({hbar: -1, t: 1}) for u in (x, y, z)]


def pycaputo_trapezoidal(alphas, end, steps, start=START, **rates):
    from pycaputo.controller import make_fixed_controller
    from pycaputo.derivatives import CaputoDerivative
    from pycaputo.fode.caputo import Trapezoidal
    from pycaputo.stepping import evolve

    method = Trapezoidal(
        ds=tuple(map(CaputoDerivative, alphas)),
        control=make_fixed_controller(end / steps, tstart=0.0, tfinal=end),
        source=lambda t, u: sir_rates(t, u, **rates),
        source_jac=lambda t, u: sir_jacobian(t, u, **rates),
        y0=(np.array(start),),
    )
    return np.array([event.y for event in evolve(method, dtinit=end / steps)]).T[:, : steps + 1]


@numba.njit(fastmath=True)
def compiled_trapezoidal(alphas, end, steps, beta=0.01, gamma=0.02):
    """The implicit product trapezoidal rule, as pycaputo's, with the history as one SIMD sum."""
    u, f = np.empty((3, steps + 1)), np.empty((3, steps + 1))
    weights, first, gain = np.empty((3, steps)), np.empty((3, steps)), np.empty(3)
    k = np.arange(steps + 1.0)
    for i, a in enumerate(alphas):
        power, gain[i], u[i, 0] = k**a, (end / steps) ** a / math.gamma(a + 2), START[i]
        weights[i, 1:] = np.diff(k * power, 2)[::-1]
        first[i] = (k * power)[:-1] - power[1:] * (k[1:] - a - 1)
    past = u[:, 0].copy()
    for n in range(steps + 1):
        for i in range(3 * (n > 0)):
            total, w, g = first[i, n - 1] * f[i, 0], weights[i, steps - n + 1 :], f[i, 1:n]
            for j in range(n - 1):
                total += w[j] * g[j]
            past[i] = START[i] + gain[i] * total
            u[i, n] = past[i] + gain[i] * f[i, n - 1]
        for _ in range(4):
            infections, isolations = beta * u[0, n] * u[1, n], gamma * u[1, n]
            f[0, n], f[1, n], f[2, n] = -infections, infections - isolations, isolations
            for i in range(3 * (n > 0)):
                u[i, n] = past[i] + gain[i] * f[i, n]
    return u


def seirs_rates(t, u, beta):
    s, e, i, r = u
    infections, onsets, recoveries, losses = beta * (s * i), 0.2 * e, 0.1 * i, 0.01 * r
    return losses - infections, infections - onsets, onsets - recoveries, recoveries - losses


def eight_rates(t, u, beta):
    """With standard incidence, as EIGHT_STATES in analysis.py."""
    s, v, e, a, i, h, r, _ = u
    force, mu = beta * (i + 0.5 * a) / (s + v + e + a + i + h + r), 1e-4
    direct, leaked, losses = force * s, 0.4 * (force * v), 5e-3 * r
    return (
        1 - direct - (1e-3 + mu) * s + losses,
        1e-3 * s - leaked - mu * v,
        direct + leaked - (0.2 + mu) * e,
        0.08 * e - (0.1 + mu) * a,
        0.12 * e - (0.13 + mu) * i,
        0.03 * i - (0.11 + mu) * h,
        0.1 * (a + i + h) - losses - mu * r,
        0.01 * h,
    )


def heyoka_system(rates, start):
    """`rates` takes the time, the states and beta."""
    import heyoka

    states = [heyoka.expression(f"u{i}") for i in range(len(start))]
    return list(zip(states, rates(heyoka.time, states, heyoka.par[0]), strict=True))


def heyoka_batch(tolerance, rates=sir_rates, start=START):
    """A function from the times and many values of beta, which fill the processor's lanes."""
    import heyoka

    lanes, system = heyoka.recommended_simd_size(), heyoka_system(rates, start)
    start = np.repeat(np.array(start, float)[:, None], lanes, axis=1)
    integrator = heyoka.taylor_adaptive_batch(system, start, tol=tolerance)

    def solve(t, betas):
        grid = np.repeat(t[:, None], lanes, axis=1)
        found = np.empty((len(betas), len(start), len(t)))
        for first in range(0, len(betas), lanes):
            integrator.set_time(0.0)
            integrator.state[:], integrator.pars[0] = start, betas[first : first + lanes]
            found[first : first + lanes] = integrator.propagate_grid(grid)[-1].T
        return found

    return solve


def heyoka_sir(tolerance, start=START):
    """A function from the times, and any other rates, to the solution. It is compiled once."""
    import heyoka

    x, y, z = heyoka.make_vars("x", "y", "z")
    beta, gamma = heyoka.par[0], heyoka.par[1]
    system = [(x, -beta * (x * y)), (y, beta * (x * y) - gamma * y), (z, gamma * y)]
    integrator = heyoka.taylor_adaptive(system, start, pars=[0.01, 0.02], tol=tolerance)
    state, start = integrator.state, np.array(start)

    def solve(t, rates=None):
        if rates is not None:
            integrator.pars[:] = rates
        integrator.time, state[:] = 0.0, start
        return integrator.propagate_grid(t)[-1].T

    return solve
