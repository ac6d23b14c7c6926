"""Optimal control: against CasADi with IPOPT at order 1, and with memory against order 1."""

import warnings
from functools import partial

import numpy as np
import sympy

import hamc
from hamc._control.systems import hamiltonian_of
from hamc._model import compiled_of
from harness import EXAMPLES, Row, race

# The least costs at order 1, and how well they are known. They are CasADi's on 640 intervals;
# but the regulator's is in closed form, and bang_bang's is from a search for its one switch.
BEST = {
    "bang_bang": (4.331825404, 1e-9),
    "final_cost": (3.7461104984, 1e-9),
    "flatten": (2.6230608304, 1e-9),
    "hospital_cap": (8.50987625, 1e-7),
    "regulator": (0.1929092981, 1e-9),
    "two_controls": (40.288670533, 1e-9),
    "two_strains": (5152.0731238, 1e-9),
    "vaccination": (24.18567472, 1e-9),
}
FRACTIONAL = "final_cost", "regulator", "two_controls", "two_controls_ab"
COUNTS = 3, 5, 7, 10, 14, 20, 28, 40, 56, 80, 112, 160, 224, 320


def _load(name):
    model = hamc.load(EXAMPLES / "control" / f"{name}.ham")
    return model, {order: 1.0 for order in ("a", "q") if f"^{order} " in model.text}


def _cost(model, params, starts=None):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hamc.HamcWarning)  # flatten has two optima
        return model.control(params=params, starts=starts).cost


def _casadi(model, params, count, degree):
    """Direct collocation at Radau's nodes, with exact sparse Hessians. It returns the solve.

    The states are scaled, and start from a simulation with each control amid its bounds.
    """
    import casadi

    rows = hamiltonian_of(compiled_of(model))
    system, values = rows.system, model.params | params
    known = {sympy.Symbol(name): x for name, x in values.items() if name not in rows.names}
    for name, line in system.definitions.items():
        known[sympy.Symbol(name)] = line.value.xreplace(known)
    n, m, end = len(system.states), len(rows.names), values["T"]
    names = [sympy.Symbol(name) for name in (*system.states, *rows.names, *rows.integrands)]
    rates = [equation.rate for equation in system.equations] + [*rows.integrands.values()]
    rates, terms = (
        sympy.lambdify(names, [x.xreplace(known) for x in part])
        for part in (rates, rows.terms.values())
    )
    controls = system.goal.controls
    low = np.array([-np.inf if one.low is None else float(one.low) for one in controls])
    high = np.array([np.inf if one.high is None else float(one.high) for one in controls])
    middle = (low.clip(-1) + high.clip(None, 1)) / 2
    places = casadi.collocation_points(degree, "radau")
    slopes, _, weights = casadi.collocation_coeff(places)
    h, nodes = end / count, count * degree
    t = (np.arange(count)[:, np.newaxis] + places).ravel() * h
    guess = model.solve(t, params | dict(zip(rows.names, middle, strict=True))).y
    sizes = np.abs(guess).max(axis=1)
    scaled, u = casadi.SX.sym("x", n, nodes), casadi.SX.sym("u", m, nodes)
    x = casadi.horzcat(model.solve([0]).y, casadi.diag(sizes) @ scaled)
    point = [*casadi.vertsplit(x[:, 1:]), *casadi.vertsplit(u)]
    f = casadi.vertcat(*rates(*point, 0))
    defects = [
        casadi.diag(1 / sizes) @ (x[:, k : k + degree + 1] @ slopes - h * f[:n, k : k + degree])
        for k in range(0, nodes, degree)
    ]
    integral = h * f[n, :] @ casadi.repmat(weights, count, 1)
    cost = terms(*(row[-1] for row in point), integral)[0]
    g = casadi.veccat(*defects, *terms(*point, 0)[1:])
    options = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-10}}
    options["ipopt"] |= {"mu_strategy": "adaptive", "bound_relax_factor": 0}
    solver = casadi.nlpsol(
        "peer", "ipopt", {"x": casadi.veccat(scaled, u), "f": cost, "g": g}, options
    )
    free = np.full(n * nodes, np.inf)
    given = {
        "x0": np.append((guess.T / sizes), np.tile(middle, nodes)),
        "lbx": np.append(-free, np.tile(low, nodes)),
        "ubx": np.append(free, np.tile(high, nodes)),
        "lbg": np.where(np.arange(g.numel()) < n * nodes, 0, -np.inf),
        "ubg": 0,
    }
    return lambda: float(solver(**given)["f"])


def _quickest_peer(model, params, best, allowed):
    """Of the coarsest meshes of degree 3 and 5 that are as accurate; or else the most accurate."""
    found = []
    for degree in (3, 5):
        for count in COUNTS:
            solve = _casadi(model, params, count, degree)
            if (error := abs(solve() / best - 1)) <= allowed:
                break
        found.append((max(error, allowed), race(solve, rounds=2)[0], error, solve))
    return min(found, key=lambda one: one[:2])[2:]


def control_at_order_1():
    """hamc's time includes the search for its mesh, and its checked solve.

    The peer is given a mesh that is known to be fine enough. Both have the same number of starts:
    one, but two for flatten.ham, where hamc's first ends at the worse optimum.
    """
    rows = []
    for name, (best, known) in BEST.items():
        model, params = _load(name)
        starts = 2 if name == "flatten" else 1
        error = abs(_cost(model, params, starts) / best - 1)
        peer_error, solve = _quickest_peer(model, params, best, max(error, known))
        own, peer = race(partial(_cost, model, params, starts), solve, rounds=5)
        work = f"Optimal control, `{name}.ham` at order 1"
        rows.append(Row(work, "CasADi, IPOPT", own, starts * peer, None, error, peer_error))
        yield rows[-1]
    means = np.exp(np.log([(row.seconds, row.peer_seconds) for row in rows]).mean(axis=0))
    yield Row("Optimal control, the geometric mean of these", "CasADi, IPOPT", *means, 3)


def control_with_memory():
    for name in FRACTIONAL:
        model, params = _load(name)
        times = race(partial(_cost, model, {}), partial(_cost, model, params), rounds=5)
        yield Row(f"Optimal control, `{name}.ham` with memory", "hamc at order 1", *times, 1 / 5)


BENCHMARKS = [control_at_order_1, control_with_memory]
