"""The solver against other solvers."""

from functools import partial

import numpy as np
from scipy.integrate import solve_ivp

import hamc
import peers
from analysis import EIGHT_STATES, TEN
from harness import EXAMPLES, ROOT, UNEQUAL, Row, error, race

TIMES = np.linspace(0, 100, 101)
SEIRS = """
S' = omega*R - beta*S*I
E' = beta*S*I - sigma*E
I' = sigma*E - gamma*I
R' = gamma*I - omega*R
S(0) = 0.999; E(0) = 0; I(0) = 0.001; R(0) = 0
beta = 0.4; sigma = 0.2; gamma = 0.1; omega = 0.01
"""


def reference(name):
    """The published values at those of their times that are among TIMES."""
    table = np.loadtxt(ROOT / f"tests/reference/solutions/{name}.csv", delimiter=",", skiprows=1)
    table = table[np.isin(table[:, 0], TIMES)]
    return lambda y: error(np.asarray(y)[:, table[:, 0].astype(int)], table[:, 1:].T)


def fractional():
    model, off = hamc.load(EXAMPLES / "sir.ham"), reference("sir_0.95_0.8_0.7")
    orders = np.array(list(UNEQUAL.values()))

    def ours():
        return model.solve(TIMES, UNEQUAL).y

    def compiled(n):
        return lambda: peers.compiled_trapezoidal(orders, 100.0, 100 * n)[:, ::n]

    def by_pycaputo():
        return peers.pycaputo_trapezoidal(orders, 100, 1000)[:, ::10]

    work = "`solve`, SIR at orders (0.95, 0.8, 0.7), 101 times"
    for peer, call, target in (
        ("the trapezoidal rule in Numba, 100 steps", compiled(1), None),
        ("the same, 1,000 steps", compiled(10), None),
        ("the same in pycaputo (pure Python)", by_pycaputo, 3000),
    ):
        yield Row(work, peer, *race(ours, call), target, off(ours()), off(call()))


def loosest(solver, off, goal):
    """The solver at the loosest tolerance that reaches the goal."""
    tolerances = (10 ** (-k / 2) for k in range(6, 31))
    return next(call for call in map(solver, tolerances) if off(call()) < goal)


def first_order():
    model, off = hamc.load(EXAMPLES / "sir.ham"), reference("sir")

    def heyoka(tolerance):
        solve = peers.heyoka_sir(tolerance)
        return lambda: solve(TIMES)

    def ours(rtol):
        return lambda: model.solve(TIMES, rtol=rtol).y

    for digits in (6, 9, 12):
        calls = [loosest(solver, off, 10.0**-digits) for solver in (ours, heyoka)]
        work = f"`solve`, SIR at order 1, 101 times, error under 1e-{digits}"
        errors = (off(call()) for call in calls)
        yield Row(work, "heyoka's `propagate_grid`", *race(*calls, rounds=25), 1.2, *errors)


def checks():
    model = hamc.load(EXAMPLES / "sir.ham")
    for label, orders in (("order 1", None), ("orders (0.95, 0.8, 0.7)", UNEQUAL)):
        calls = (partial(model.solve, TIMES, orders, check=check) for check in (None, False))
        yield Row(f"`solve`, SIR at {label}", "`check=False`", *race(*calls, rounds=25), 1 / 1.15)


def horizon():
    model = hamc.load(EXAMPLES / "seasonal.ham")
    long, short = (np.linspace(0, end, 101) for end in (5200, 520))
    seconds = race(lambda: model.solve(long), lambda: model.solve(short))
    yield Row(
        "`solve`, `seasonal.ham` to t = 5,200", "to t = 520", *seconds, 1 / 12, is_listed=False
    )


def batches():
    model = hamc.load(EXAMPLES / "sir.ham")
    betas = np.linspace(0.005, 0.02, 10**4)
    for label, orders in (("order 1", {}), ("orders (0.95, 0.8, 0.7)", UNEQUAL)):

        def batch(threads, orders=orders):
            return model.solve(TIMES, orders | {"beta": betas}, threads=threads).y

        def singly(orders=orders):
            return [model.solve(TIMES, orders | {"beta": beta}).y for beta in betas.tolist()]

        assert np.array_equal(batch(1), batch(2)) and np.array_equal(batch(1), singly())
        one, single, two = race(lambda: batch(1), singly, lambda: batch(2))
        work = f"`solve`, 10⁴ sets, {label}"
        yield Row(work, "single calls", one, single, 2, is_listed=False)
        yield Row(f"{work}, on two threads", "one thread", two, one, 1.7, is_listed=not orders)


def against_batch_mode(label, model, t, params, rates, start):
    def ours(rtol):
        return lambda: model.solve(t, params, rtol=rtol, threads=1).y

    def theirs(tolerance):
        return partial(peers.heyoka_batch(tolerance, rates, start), t, params["beta"])

    off = partial(error, true=theirs(1e-16)())
    calls = [loosest(solver, off, 1e-11) for solver in (ours, theirs)]
    work = f"`solve`, 2,048 sets of {label} at order 1, error under 1e-11"
    return Row(work, "heyoka's batch mode", *race(*calls), 3, *(off(call()) for call in calls))


def batch_mode():
    spread, sir = np.linspace(0.5, 2, 2048), hamc.load(EXAMPLES / "sir.ham")
    params = {"beta": 0.01 * spread}
    yield against_batch_mode("SIR", sir, TIMES, params, peers.sir_rates, peers.START)
    params, start = {"beta": 0.4 * spread}, (0.999, 0, 0.001, 0)
    yield against_batch_mode(
        "SEIRS", hamc.parse(SEIRS), 3 * TIMES, params, peers.seirs_rates, start
    )
    params, start = {"beta": 0.6 * spread, "a": 1}, (9990, 0, 0, 0, 10, 0, 0, 0)
    eight = hamc.parse(EIGHT_STATES)
    yield against_batch_mode("eight states", eight, 2 * TIMES, params, peers.eight_rates, start)


def fractional_batch():
    model, params = hamc.load(EXAMPLES / "sir.ham"), {"beta": np.linspace(0.005, 0.02, 2048)}
    batch, one = race(
        lambda: model.solve(TIMES, UNEQUAL | params, threads=1), lambda: model.solve(TIMES, UNEQUAL)
    )
    work = "`solve`, 2,048 sets of SIR at orders (0.95, 0.8, 0.7)"
    yield Row(work, "one solve for each", batch, 2048 * one, 2)


def first_order_derivatives():
    model, t, params = hamc.parse(EIGHT_STATES), np.linspace(0, 200, 21), {"a": 1}
    by = [name if name != "a" else "mu" for name in TEN]
    seconds = race(
        lambda: model.sensitivity(t, by, params=params, show="I"), lambda: model.solve(t, params)
    )
    yield Row("Derivatives by ten parameters, at order 1", "One solve", *seconds, 1 / 8)


def age_structured(groups, order=1):
    """The text of an SEIR model with a dense contact matrix, and the same model for SciPy."""
    ages = np.arange(groups)
    contacts = np.round(0.1 + 2 * np.exp(-np.abs(ages[:, None] - ages) / 2), 4) * 16 / groups / 10
    sizes = 1e5 * (1.5 - ages / groups)
    lines = [f"alpha = {order}", "beta = 0.6", "sigma = 0.3", "gamma = 0.2"]
    for i in ages:
        lines += [
            f"force{i} = beta*({' + '.join(f'c{i}_{j}*I{j}/N{j}' for j in ages)})",
            f"D^alpha S{i} = -force{i}*S{i}",
            f"D^alpha E{i} = force{i}*S{i} - sigma*E{i}",
            f"D^alpha I{i} = sigma*E{i} - gamma*I{i}",
            f"D^alpha R{i} = gamma*I{i}",
            f"S{i}(0) = N{i} - 10\nE{i}(0) = 0\nI{i}(0) = 10\nR{i}(0) = 0\nN{i} = {sizes[i]}",
            *(f"c{i}_{j} = {contacts[i, j]}" for j in ages),
        ]
    mixing = 0.6 * contacts / sizes

    def rates(t, u):
        s, e, i, _ = u.reshape(groups, 4).T
        infected, ill, recovered = (mixing @ i) * s, 0.3 * e, 0.2 * i
        return np.array([-infected, infected - ill, ill - recovered, recovered]).T.ravel()

    return "\n".join(lines), rates, np.ravel([(size - 10, 0, 10, 0) for size in sizes])


def many_states():
    t = np.linspace(0, 200, 101)
    for groups, target in ((16, 5), (40, None)):
        text, rates, start = age_structured(groups)
        model = hamc.parse(text)

        def by_scipy(method, rtol, rates=rates, start=start):
            return solve_ivp(rates, (0, 200), start, method, t, rtol=rtol, atol=rtol).y

        def off(y, true=by_scipy("DOP853", 3e-14)):  # noqa: B008
            return error(y, true)

        ours = loosest(
            lambda tol, model=model: lambda: model.solve(t, rtol=tol, atol=tol).y, off, 1e-9
        )
        theirs = loosest(lambda tol, run=by_scipy: lambda: run("LSODA", tol), off, 1e-9)
        work = f"`solve`, age-structured SEIR, {4 * groups} states, order 1, error under 1e-9"
        yield Row(work, "SciPy's LSODA", *race(ours, theirs), target, off(ours()), off(theirs()))

        def with_memory(model=model, **options):
            return model.solve(t, {"alpha": 0.9}, **options)

        estimate = with_memory(error=True)
        own_error = error(estimate.y, estimate.y - estimate.error)
        seconds = race(with_memory, ours)
        yield Row(
            "The same at order 0.9 (error estimated)",
            "order 1",
            *seconds,
            None,
            own_error,
            is_listed=False,
        )


BENCHMARKS = (
    fractional,
    first_order,
    batch_mode,
    fractional_batch,
    first_order_derivatives,
    many_states,
    batches,
    checks,
    horizon,
)
