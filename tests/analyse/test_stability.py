"""Verdicts and bifurcations, against closed forms and long solves."""

import numpy as np
import pytest
from pytest import approx

import hamc
from hamc._analyse.characteristic import Characteristic


def modes(order, slopes, delays=(0,), leap=0.0):
    slopes = np.array(slopes, float)
    operators = (np.broadcast_to(x, slopes.shape[1]) for x in (order, leap, 1.0, 1.0))
    terms = np.array(delays, float), np.zeros(len(delays))
    return Characteristic(*operators, *terms, slopes, np.abs(slopes).sum(axis=0))


@pytest.mark.parametrize("seed", range(20))
def test_the_count_for_unequal_orders_is_that_of_a_polynomial(seed):
    """With orders in fifths, z = s^(1/5) solves a polynomial, and grows if |arg z| < pi/10."""
    random = np.random.default_rng(seed)
    fifths, leap = random.permutation(5)[:3] + 1, random.uniform(0, 0.3, 3) * (seed % 2)
    units = 10 ** random.uniform(-4, 4, 3)
    jacobian = random.normal(size=(3, 3))
    # With w = J^a f: u = (1 - b J)^-1 w, and each w is a chain of `fifths` links.
    driven, ends = jacobian @ np.linalg.inv(np.eye(3) - leap[:, None] * jacobian), fifths.cumsum()
    chain = np.eye(ends[-1], k=1)
    chain[ends - 1] = 0
    chain[np.ix_(ends - 1, ends - fifths)] = driven
    expected = (np.abs(np.angle(np.linalg.eigvals(chain))) < np.pi / 10).sum()
    scaled = units[:, None] * jacobian / units
    assert modes(fifths / 5, [scaled], leap=leap).growing(1e-9) == expected


@pytest.mark.parametrize("order", [1, 0.8, 0.4])
def test_the_count_for_a_delay(order):
    """s^a = -exp(-s d) gains a pair of growing modes at d = pi (1 - a/2), and every 2 pi."""
    first = np.pi * (1 - order / 2)
    delays = [first - 1e-6, first + 1e-6, first + 20 * np.pi + 0.1]
    assert [modes(order, [[[0]], [[-1]]], (0, d)).growing(1e-9) for d in delays] == [0, 2, 22]


@pytest.mark.parametrize(
    "text",
    [
        "I' = (0.1 + 0.2)*I*(1 - I) - 0.3*I\nI(0) = 0.1",
        "x' = y\ny' = -x\nx(0) = 1\ny(0) = 0",
        "D^0.5 x = x + y\nD^0.5 y = y - x\nx(0) = 1\ny(0) = 0",
        "x' = -abs(x)\nx(0) = 1",
        "x' = -sqrt(x)\nx(0) = 1",
        "x' = y - x\nD^0.5 y = x - y\nx(0) = 1\ny(0) = 0",
    ],
)
def test_the_boundary_is_undecided(text):
    (only,) = hamc.parse(text).analyse().equilibria
    assert only.stable is None


@pytest.mark.parametrize(("order", "stable"), [(0.7, True), (1.3, True), (1.4, False)])
def test_an_order_above_1(order, stable):
    """The eigenvalues are -1 +- i sqrt(3), at an angle of 2 pi/3."""
    text = "D^a x = -x + 3*y\nD^a y = -x - y\nx(0) = 1\ny(0) = 0\nx'(0) = 0\ny'(0) = 0\na = 1.5"
    (only,) = hamc.parse(text).analyse({"a": order}).equilibria
    assert (only.stable, only.critical_order) == (stable, approx(4 / 3))


def test_a_backward_bifurcation(load, tmp_path):
    """Endemic states have beta (1 - I) = 0.2 + 1/(1 + 20 I): and fold at a double root."""
    found = load("treatment").analyse(along={"beta": (0.1, 2)})
    fold, crossing = found.bifurcations
    double = np.roots([19**2 + 80, -2 * 19 * 4 - 80 * 1.2, 16]).max()
    assert (fold.kind, fold.value) == ("fold", approx(double, rel=1e-9))
    assert (crossing.kind, crossing.value, crossing.backward) == ("transcritical", 1.2, True)
    _, endemic = found.branches
    infected = endemic.y[1]
    assert endemic.values * (1 - infected) == approx(0.2 + 1 / (1 + 20 * infected), rel=1e-9)
    decided = [(i, s) for i, s in zip(infected, endemic.stable, strict=True) if s is not None]
    assert all(stable == (i > fold.state["I"]) for i, stable in decided)
    labels = found.plot().legends[0].get_texts()
    assert {"stable", "unstable", "fold"} < {label.get_text() for label in labels}


def test_a_threshold_within_a_conserved_total():
    text = "S' = N - b*S*I/N - S; I' = b*S*I/N - 3*I; R' = 2*I - R; N = S + I + R"
    model = hamc.parse(text + "; S(0) = 99; I(0) = 1; R(0) = 0; b = 0")
    found = model.analyse(along={"b": (0, 5)})
    assert [(one.value, one.backward) for one in found.bifurcations] == [(3, False)]


def test_a_threshold_along_a_carrying_capacity():
    text = "S' = S*(1 - (S + I)/K) - S*I; I' = S*I - I/10; S(0) = 1; I(0) = 1; K = 1"
    (only,) = hamc.parse(text).analyse(along={"K": (0.05, 20)}).bifurcations
    assert (only.value, only.backward) == (0.1, False)


def test_a_threshold_that_is_tiny_beside_the_range():
    text = "S' = 1e7 - b*S*I - 0.01*S; I' = b*S*I - 0.11*I; S(0) = 1e9; I(0) = 1; b = 1e-9"
    (only,) = hamc.parse(text).analyse(along={"b": (0, 1)}).bifurcations
    assert (only.value, only.backward) == (approx(1.1e-10, rel=1e-9, abs=0), False)


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("transcritical", "x' = r*x - x^2"),
        ("fold", "x' = r - (x - 1)^2"),
        ("hopf", "x' = y; y' = r*(1 - x^2)*y - x; y(0) = 0"),
    ],
)
def test_normal_forms_bifurcate_at_0(kind, text):
    found = hamc.parse(text + "; x(0) = 1; r = 1").analyse(along={"r": (-1, 1.3)})
    assert [(one.kind, one.value) for one in found.bifurcations] == [(kind, 0)]


def test_a_hopf_bifurcation_along_an_order():
    """The Brusselator's eigenvalues are at an angle of pi/3."""
    text = "D^a x = 1 - 4*x + x^2*y\nD^a y = 3*x - x^2*y\nx(0) = 1\ny(0) = 1\na = 1"
    (only,) = hamc.parse(text).analyse(along={"a": (0.3, 1)}).bifurcations
    assert (only.kind, only.value) == ("hopf", approx(2 / 3, rel=1e-9))


@pytest.mark.parametrize(("damping", "stable"), [(0.5, True), (0, None), (-0.5, False)])
def test_an_equation_with_several_terms(damping, stable):
    text = "x'' + c*D^1.5 x + x = 2\nx(0) = 0\nx'(0) = 0\nc = 1"
    (only,) = hamc.parse(text).analyse({"c": damping}).equilibria
    assert (only.state, only.stable) == ({"x": 2}, stable)


def test_a_hopf_bifurcation_along_a_delay():
    """Hutchinson's equation: s^a = -r exp(-s tau) at s = i r^(1/a)."""
    text = "D^0.8 x = 2*x*(1 - x(t - tau))\nx(0) = 0.5\ntau = 0.1"
    (only,) = hamc.parse(text).analyse(along={"tau": (0, 1)}).bifurcations
    assert (only.kind, only.value) == ("hopf", approx(0.6 * np.pi / 2**1.25, rel=1e-8))


def test_a_fractal_order_and_an_event():
    text = "D^(a, 0.9) x = y - x\nD^(0.8, 0.9) y = 1 - x - y\nx(0) = 0\ny(0) = 0\na = 0.8"
    model = hamc.parse(text)
    assert [model.analyse({"a": a}).equilibria[0].stable for a in (0.8, 0.7)] == [True, None]
    kicked = hamc.parse(text + "\nevery 1: x = 0").analyse()
    assert not kicked.sought and "has events" in str(kicked)


# Incidence that grows with I, a delay and slow waning, so that the endemic state may oscillate.
EPIDEMIC = """
{0}^a1 S = 0.1 - beta*S*I*(1 + k*I) - 0.1*S + w*R
{0}^a2 I = beta*S*I*(1 + k*I) - (g + 0.1)*I
{0}^a3 R = g*I(t - tau) - (w + 0.1)*R
S(0) = 1; I(0) = 0.1; R(0) = 0
a1 = 1; a2 = 1; a3 = 1; beta = 1; k = 0; g = 1; w = 0.1; tau = 0
"""


@pytest.mark.filterwarnings("ignore:.*leaps")
@pytest.mark.parametrize("operator", ["D", "D_AB", "D_CF", "D_CF0"])
def test_verdicts_agree_with_long_solves(operator, monkeypatch):
    monkeypatch.setattr("hamc._analyse.listing._MOST_FORMULAS", 0)
    model, random = hamc.parse(EPIDEMIC.format(operator)), np.random.default_rng(1)
    verdicts = set()
    for _ in range(3):
        params = dict(zip(("a1", "a2", "a3"), random.uniform(0.8, 1, 3), strict=True))
        draws = random.uniform([0.3, 0, 0.4, 0, 0], [1.5, 30, 1, 0.2, 3])
        params |= dict(zip(("beta", "k", "g", "w", "tau"), draws, strict=True))
        found = model.analyse(params)
        assert found.equilibria[0].stable == (found.R0 < 1)
        for one in found.equilibria:
            point = np.array(list(one.state.values()))
            start = dict(zip(("S(0)", "I(0)", "R(0)"), point + 1e-6, strict=True))
            y = model.solve(np.linspace(1000, 2000, 50), params | start, rtol=1e-8, check=False).y
            distance = np.abs(y.T - point).max()
            assert distance < 1e-6 if one.stable else distance > 1e-4, params
            verdicts.add((one.disease_free, one.stable))
    assert len(verdicts) >= 3


@pytest.mark.parametrize(("seed", "operator"), list(enumerate(["D", "D_CF", "D_AB", "D_CF0"])))
def test_r0_passes_1_where_the_disease_free_state_turns(seed, operator):
    model, random = hamc.parse(EPIDEMIC.format(operator)), np.random.default_rng(seed)
    params = dict(zip(("a1", "a2", "a3", "g"), random.uniform(0.5, 1, 4), strict=True))
    (only,) = model.analyse(params, along={"beta": (0.5, 1.2)}).bifurcations
    assert (only.kind, only.backward) == ("transcritical", False)
    assert approx(1, abs=1e-9) == model.analyse(params | {"beta": only.value}).R0
