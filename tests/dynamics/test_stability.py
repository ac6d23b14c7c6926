"""Verdicts and bifurcations, against closed forms and long solves."""

import numpy as np
import pytest
from pytest import approx

import hamc
from hamc._dynamics.characteristic import Characteristic


def modes(order, slopes, delays=(0,), leap=0.0, scale=1.0):
    slopes = np.array(slopes, float)
    a, b, c = (np.broadcast_to(x, slopes.shape[1]) for x in (order, leap, scale))
    return Characteristic(a, b, c, np.array(delays, float), slopes, np.abs(slopes).sum(axis=0))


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


def test_a_hopf_bifurcation_along_an_order():
    """The Brusselator's eigenvalues are at an angle of pi/3."""
    text = "D^a x = 1 - 4*x + x^2*y\nD^a y = 3*x - x^2*y\nx(0) = 1\ny(0) = 1\na = 1"
    (only,) = hamc.parse(text).analyse(along={"a": (0.3, 1)}).bifurcations
    assert (only.kind, only.value) == ("hopf", approx(2 / 3, rel=1e-9))
