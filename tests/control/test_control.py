"""Optimal controls against closed forms, differences, and another program's costs."""

import json
import math
import pickle
from functools import cache, partial

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.optimize import minimize_scalar

import hamc
from hamc._cli import _parser, reporting
from hamc._control.mesh import Memory, Mesh
from hamc._control.result import problem_of
from hamc._control.strategies import rank
from hamc._control.transcription import Transcription
from hamc._model import compiled_of
from hamc._report.chapters import Author, Brief
from oracles import ROOT
from typeset import complaints, needs_pdflatex

pytestmark = pytest.mark.filterwarnings("ignore:.*leaps at the start")

EXAMPLES = ROOT / "examples" / "control"
REFERENCE = json.loads((ROOT / "tests" / "reference" / "control.json").read_text())
# With k = 0 the states are apart, and each adjoint is its kernel's integral of 1, backwards.
KERNELS = """
x' = u[1] - k*x*y
D^a y = u[2] + k*sin(x)*z/(1 + w^2)
D_AB^b z = u[3] - k*z*max(v, -9)*exp(-u[1])
D_CF^b w = u[4] - k*sqrt(1 + y^2)*linear(t, 0: 1, 0.7: 2, 2: 0)
D_CF0^b v = k*(u[1]*s - v)
D^(a, 0.9) s = k*(x*u[2] - s)
x(0) = 0; y(0) = 0; z(0) = 0; w(0) = 0; v(0) = 0.1; s(0) = 0.2
a = 0.7; b = 0.8; k = 0; T = 2
index i = 1..4
control u[i]
minimise integral(x + y + z + w + k*v*s + sum(i, u[i]^2)/2, 0, T) + k*(y(T)*z(T) + v(T)^2 + w(T))
"""
# Most classical problems with a closed form are this one, for some values.
LINEAR = """
D^a x = size*(p*v + (1 - p)*u) + r*x
v' = u
x(0) = size*x0; v(0) = v0
control -most <= u <= most
maximise -integral(A*(x/size)^2 + B*u^2, 0, T) - C*(x(T)/size)^2
a = 1; p = 0; r = 0; x0 = 1; v0 = 0; A = 0; B = 1; C = 0; T = 1; most = 1e3; size = 1
"""
LIMITED = """
x' = size*v; v' = u; x(0) = 0; v(0) = 1
control -most <= u <= most
minimise integral(u^2/2, 0, 1)
subject to x(1) = 0
subject to v(1) <= -1
subject to x <= size*cap
subject to integral(x, 0, 1) <= size*area
cap = 1; area = 1; most = 100; size = 1
"""
parsed = cache(hamc.parse)


@cache
def example(name):
    return hamc.load(EXAMPLES / f"{name}.ham")


@pytest.mark.parametrize("name", ["bang_bang", "final_cost", "two_controls", "hospital_cap"])
def test_the_reference_problems(name):
    known = REFERENCE[name]
    best = example(name).control(known["t"])
    assert best.converged
    assert best.cost == pytest.approx(known["cost"], rel=1e-5 if name[0] in "bh" else 1e-7)
    for control, values in known["controls"].items():
        assert best.controls[control] == pytest.approx(values, abs=2e-3)


def test_starts_that_disagree_are_reported():
    with pytest.warns(hamc.HamcWarning, match=r"starts disagree.*2\.655"):
        best = example("flatten").control()
    assert best.cost == pytest.approx(REFERENCE["flatten"]["cost"], rel=2e-7)


@pytest.mark.parametrize("order", [0.2, 0.75, 1])
def test_a_kernel_integrates_a_power_on_an_uneven_mesh(order):
    mesh = Mesh(np.array([0, 1e-6, 1e-3, 0.3, 0.31, 1, 1.5, 1.5001, 2]))
    found = mesh.weights @ (mesh.t * mesh.integral(Memory(order, 0, 2), mesh.t**2))
    assert found == pytest.approx(4 / math.gamma(3 + order) * 2 ** (4 + order) / (4 + order), 1e-9)


def test_the_gradient_agrees_with_differences_for_every_kernel():
    problem = problem_of(compiled_of(parsed(KERNELS)), {"k": 0.3})
    at, random = Transcription(problem, problem.first_mesh(6)), np.random.default_rng(1)
    u = random.uniform(-1, 1, at.u.shape)
    assert at.sweep(u)
    gradient = at.slopes * at.mesh.weights
    for direction in random.normal(size=(4, *u.shape)):
        costs = [at.cost for step in (1e-5, -1e-5) if at.sweep(u + step * direction)]
        assert (costs[0] - costs[1]) / 2e-5 == pytest.approx(np.vdot(gradient, direction), 1e-6)


@pytest.mark.parametrize(("a", "b"), [(0.7, 0.8), (0.3, 0.5), (1, 1)])
def test_each_kernel_has_its_closed_form(a, b):
    def adjoints(t):
        y, z = ((2 - t) ** order / math.gamma(1 + order) for order in (a, b))
        return np.array([2 - t, y, 1 - b + b * z, 1 - b + b * (2 - t)])

    t = np.array([0.3, 1.1, 2])
    best = parsed(KERNELS).control(t, {"a": a, "b": b})
    cost = -quad(lambda t: adjoints(t) @ adjoints(t) / 2, 0, 2, epsrel=1e-12)[0]
    assert abs(best.cost - cost) <= min(1e-7 * abs(cost), 3 * best.error)
    assert [best.adjoints[name] for name in "xyzw"] == pytest.approx(adjoints(t), abs=1e-3)
    assert np.array([*best.controls.values()]) == pytest.approx(-adjoints(t), abs=2e-3)


@pytest.mark.parametrize("seed", range(6))
def test_regulators_follow_riccati(seed):
    r, state, effort, final, end = np.random.default_rng(seed).uniform([-2, 0, 0.05, 0, 1], 3)
    params = {"r": r - 1.5, "A": state, "B": effort, "C": final, "T": end, "size": 40.0**seed}
    best = parsed(LINEAR).control([0], params)
    gain = solve_ivp(
        lambda t, p: state + 2 * (r - 1.5) * p - p**2 / effort,
        (0, end),
        [final],
        rtol=1e-12,
        atol=0,
    ).y[0, -1]
    assert best.cost == pytest.approx(-gain, rel=1e-7)
    assert best.adjoints["x"] * params["size"] == pytest.approx([-2 * gain], rel=1e-3)


def test_a_final_cost_with_memory_makes_the_adjoint_unbounded():
    best = parsed(LINEAR).control([1], {"a": 0.9, "C": 1})
    assert best.cost == pytest.approx(-1 / (1 + 1 / (0.8 * math.gamma(0.9) ** 2)), rel=1e-7)
    assert best.adjoints["x"][0] == -np.inf


def test_a_switching_time_is_that_of_a_search_over_switches():
    def cost(switch):
        y = [0.98, 0.02, 0]
        for span, u in (((0, switch), 0.05), ((switch, 50), 0)):

            def rates(t, y, u=u):
                return [-(0.5 * y[1] + u) * y[0], (0.5 * y[0] - 0.15) * y[1], y[1] + 1.5 * u]

            y = solve_ivp(rates, span, y, "DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
        return y[2]

    true, best = minimize_scalar(cost, (10, 15)), example("bang_bang").control()
    assert best.switches == {"u": [pytest.approx(true.x, abs=1e-3)]}
    assert best.cost == pytest.approx(true.fun, rel=1e-8)
    assert best.model.solve([50]).y[:, 0] == pytest.approx(
        [x[-1] for x in best.states.values()], 1e-5
    )


def test_a_singular_arc_and_an_impulse(cli, write):
    text = "x' = u; x(0) = 1; control u >= -speed; speed = 1; minimise integral(x^2, 0, 2.3)"
    best = hamc.parse(text).control()
    assert best.cost == pytest.approx(1 / 3, rel=1e-5)
    assert [(round(arc.end, 1), arc.value) for arc in best.arcs["u"]] == [(1, -1), (2.3, None)]
    run = cli("control", write(text), "--set x(0)=-1")
    assert run.code == 1
    assert "the search did not converge" in run.err


@pytest.mark.parametrize(
    ("params", "cost", "rel"),
    [
        ({}, 2, 1e-7),
        ({"cap": 1 / 9}, 4, 1e-5),  # Bryson and Denham's problem: 4/(9 cap)
        ({"cap": 1 / 8, "size": 5e7}, 32 / 9, 1e-5),
        ({"area": 0.1}, 3.6, 1e-5),  # x = t (1 - t) - 2 t^2 (1 - t)^2
    ],
)
def test_limits_at_the_end_on_the_path_and_on_a_total(params, cost, rel):
    best = parsed(LIMITED).control(np.linspace(0, 1, 500), params)
    assert best.cost == pytest.approx(cost, rel=rel)
    assert best.states["x"].max() <= params.get("size", 1) * params.get("cap", 1) * (1 + 2e-5)


@pytest.mark.parametrize(("a", "b"), [(0.9, 0.1), (0.5, 0.3), (0.7, 0)])
def test_a_limit_holds_a_linear_control_between_its_bounds(a, b):
    text = "x' = u; x(0) = 0; control -1 <= u <= 1; subject to x <= a + b*t; a = 1; b = 0"
    best = parsed(f"{text}; maximise integral(x, 0, 3)").control([2], {"a": a, "b": b})
    reached = a / (1 - b)
    assert best.cost == pytest.approx(3 * a + 4.5 * b - a * reached / 2, rel=1e-5)
    assert best.switches["u"][0] == pytest.approx(reached, abs=0.05)


@pytest.mark.parametrize("params", [{"most": 1.5}, {"cap": -0.1}, {"cap": 0.1, "most": 3}])
def test_limits_that_cannot_be_met_are_an_error(params):
    with pytest.raises(hamc.ComputationError, match="the limits cannot be met"):
        parsed(LIMITED).control(params=params)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x' = u - x(t - 1)", "delays"),
        ("x' = u\nwhen x > 2: x = 0", "events"),
        ("x'' = u\nx'(0) = 0", "orders above 1"),
        ("x' = u - step(x - 0.5)", "may jump"),
        ("x' = u\nsubject to u(1) <= 2", "one instant"),
        ("x' = u\nsubject to x(0.5) <= 2", "one final time"),
        ("x' = u + v\ncontrol 2 <= v <= 1", "no value of v"),
    ],
)
def test_what_cannot_be_solved_is_refused(text, words):
    model = hamc.parse(f"{text}\nx(0) = 1\ncontrol u\nminimise integral(x^2 + u^2, 0, 1)")
    with pytest.raises(hamc.InputError, match=words):
        model.control()


def test_dominated_strategies_are_marked():
    given = {"none": (0, 0), "a": (10, 1), "b": (5, 2), "c": (20, 9), "a + b": (30, 11)}
    rows = [
        {"strategy": name, "averted": averted, "control_cost": paid, "status": "", "ICER": None}
        for name, (averted, paid) in given.items()
    ]
    rank(rows)
    assert [(row["strategy"], row["status"], row["ICER"]) for row in rows] == [
        ("none", "", None),
        ("b", "dominated", None),
        ("a", "", 0.1),
        ("c", "weakly dominated", None),
        ("a + b", "", 0.5),
    ]


@pytest.mark.filterwarnings("ignore:with masks. the starts disagree")
def test_strategies_count_the_infections_and_the_control_cost():
    model, t = example("two_controls"), np.linspace(0, 60, 6001)
    found = pickle.loads(pickle.dumps(model.control(t, {"q": 1}))).strategies()
    free = model.solve(t, {"q": 1})
    for row in found.rows[1:]:
        one = found.optima[row["strategy"]]
        masks, care = one.controls.values()
        fewer = 0.7 * (free["S"] * free["I"] - (1 - masks) * one.states["S"] * one.states["I"])
        assert row["averted"] == pytest.approx(fewer[1:].mean() * 60, rel=1e-3)
        assert row["control_cost"] == pytest.approx((masks**2 + 5 * care**2).mean() * 60, rel=1e-3)
        assert masks.any() == ("masks" in row["strategy"])


def test_the_command_prints_a_table_a_record_and_a_figure(cli, tmp_path, drawn):
    path = EXAMPLES / "final_cost.ham"
    run = cli("control", path, "--step 5 --vary q=1,0.7 --plot", tmp_path / "u.png")
    assert list(run.columns) == ["q", "t", "u", "S", "I"]
    assert "The cost is 4.330045" in run.err
    assert [axes.get_ylabel() for axes in drawn[0].axes] == ["$S$", "$I$", "control $u$"]
    record = json.loads(cli("control", path, "--at 0,15 --json").out)
    assert record["cost"] < record["cost_without"]
    assert (record["controls"]["u"][1], record["adjoints"]["I"][1]) == (0.5, None)
    assert cli("control", path, "--at 16").code == 2


def test_a_report_has_the_conditions_the_optimum_and_the_strategies():
    model, path = example("final_cost"), str(EXAMPLES / "final_cost.ham")
    parsers = _parser().parse_args(["report", path, "--to=15", "--out=-"]).parsers
    run = partial(reporting._presented, parsers, model)
    brief = Brief(model, path, {}, [], np.array([15.0]), 10, None, {"analyse": []}, run)
    passages = list(Author(brief)._control())
    assert [one.command.split()[3] for one in passages] == [
        "--latex",
        "--at",
        "--at",
        "--strategies",
    ]
    assert [len(one.pictures) for one in passages] == [0, 1, 1, 0]


@needs_pdflatex
def test_the_conditions_are_typeset(cli, write, tmp_path):
    paths = [EXAMPLES / f"{name}.ham" for name in ("final_cost", "bang_bang", "two_controls_ab")]
    paths += [write(KERNELS, "kernels.ham"), write(LIMITED, "limited.ham")]
    pages = [cli("control", path, "--latex").out for path in paths]
    assert r"{}_{t}I_{T}^{1 - q} \lambda_{I}(T) &= 4" in pages[0]
    assert r"\frac{I \lambda_{I}}{4}" in pages[0]
    assert r"- S \lambda_{S} + 1.5" in pages[1]
    assert r"\lambda_{S}(T) &= \left(1 - q\right) \left. \frac{\partial" in pages[2]
    body = "".join(f"$$\n{page}$$\n" for page in pages)
    head = r"\documentclass{article}\usepackage{amsmath}\begin{document}"
    assert complaints(write(head + body + r"\end{document}", "control.tex")) == []
