"""The figure of time against error."""

import numpy as np
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp

import hamc
import peers
from harness import EXAMPLES, UNEQUAL, race
from solve import TIMES, reference


def draw(path):
    model, tolerances = hamc.load(EXAMPLES / "sir.ham"), [10.0**-k for k in range(3, 14)]

    def ours(params):
        return [lambda r=r: model.solve(TIMES, params, rtol=r, atol=r).y for r in tolerances]

    def by_scipy(method):
        arguments = peers.sir_rates, (0, 100), peers.START, method, TIMES
        return [lambda r=r: solve_ivp(*arguments, rtol=r, atol=r).y for r in tolerances]

    def by_pycaputo(n):
        return lambda: peers.pycaputo_trapezoidal(UNEQUAL.values(), 100, 100 * n)[:, ::n]

    def by_numba(n):
        orders = np.array(list(UNEQUAL.values()))
        return lambda: peers.compiled_trapezoidal(orders, 100.0, 100 * n)[:, ::n]

    fractional = {
        "hamc": ours(UNEQUAL),
        "trapezoidal, in Numba": map(by_numba, (1, 3, 10, 30, 100, 300)),
        "trapezoidal, in pycaputo": map(by_pycaputo, (1, 3, 10, 30)),
    }
    whole = {
        "hamc": ours(None),
        "heyoka": [lambda solve=solve: solve(TIMES) for solve in map(peers.heyoka_sir, tolerances)],
        "SciPy DOP853": by_scipy("DOP853"),
        "SciPy LSODA": by_scipy("LSODA"),
    }
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for axes, title, name, solvers in zip(
        figure.subplots(1, 2, sharey=True),
        ("SIR at orders (0.95, 0.8, 0.7)", "SIR at order 1"),
        ("sir_0.95_0.8_0.7", "sir"),
        (fractional, whole),
        strict=True,
    ):
        for (label, calls), marker in zip(solvers.items(), "os^v", strict=False):
            calls = list(calls)
            errors = [reference(name)(call()) for call in calls]
            axes.loglog(errors, race(*calls, rounds=3), marker=marker, ms=4, label=label)
        axes.set(title=title, xlabel="error, as a share of each state's largest value")
        axes.grid(alpha=0.3)
        axes.legend(frameon=False)
    figure.axes[0].set_ylabel("seconds for 101 times, from Python")
    figure.savefig(path, dpi=130)
