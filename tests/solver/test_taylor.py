"""The promise on the quick path at order 1, with sets that share the lanes.

A warning is an error in these tests. Taylor's method rejects no step and counts an odd number of
evaluations for each, while the stepper counts 16 at a time.
"""

import math
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import hamc
from oracles import by_scipy


def is_by_taylor(solution):
    steps, evaluations = (np.asarray(solution.stats[key]) for key in ("pieces", "evaluations"))
    return (evaluations % steps == 0) & (evaluations // steps % 2 == 1) & (evaluations < 24 * steps)


def assert_promised(found, true, rtol=1e-10):
    assert (np.abs(found - true) <= 100 * rtol * np.abs(true).max(axis=-1, keepdims=True)).all()


@pytest.fixture(scope="module")
def seasons():
    return hamc.parse("""
        D^a S = w*R - force*S
        D^a E = force*S - onset*E
        D^a I = onset*E - g*I
        D^a R = g*I - w*R
        force = b*(1 + 0.3*cos(t/20))*exp(-I/500)*I^0.9/(S + E + I + R)
        S(0) = 999; E(0) = 0; I(0) = 1; R(0) = 0
        a = 1; b = 0.6; onset = 0.3; g = 0.1; w = 0.01
    """)


@pytest.mark.parametrize("rtol", [1e-3, 1e-7, 1e-10])
def test_a_batch_keeps_the_promise(seasons, rtol):
    generator, t = np.random.default_rng(0), np.linspace(0, 200, 41)
    b, onset = generator.uniform(0.2, 2, 21), generator.uniform(0.1, 0.6, 21)

    def rates(t, s, e, i, r):
        force = b * (1 + 0.3 * np.cos(t / 20)) * np.exp(-i / 500) * i**0.9 / (s + e + i + r)
        return 0.01 * r - force * s, force * s - onset * e, onset * e - 0.1 * i, 0.1 * i - 0.01 * r

    found = seasons.solve(t, {"b": b, "onset": onset}, rtol=rtol)
    assert is_by_taylor(found).mean() > 0.8
    assert_promised(found.y, by_scipy(rates, np.outer([999.0, 0, 1, 0], b**0), t), rtol)


def test_a_set_does_not_depend_on_its_neighbours_or_the_threads(seasons):
    generator, t = np.random.default_rng(1), np.linspace(0, 100, 11)
    sets = {"b": generator.uniform(0.2, 2, 150), "onset": generator.choice([0.3, 1e4], 150)}
    sets["a"] = generator.choice([1, 1, 0.9], 150)
    batch = seasons.solve(t, sets, threads=1)
    assert_array_equal(is_by_taylor(batch), (sets["a"] == 1) & (sets["onset"] < 1))
    assert_array_equal(seasons.solve(t, sets, threads=3).y, batch.y)
    for index, values in enumerate(batch.y):
        assert_array_equal(seasons.solve(t, {k: x[index] for k, x in sets.items()}).y, values)


def test_products_that_are_multiplied_out():
    model = hamc.parse("""
        S' = -force*S
        V' = -leak*force*V
        E' = force*(S + leak*V) - 2*(3*E)*(g*E) - force*(S - V)/4 + force*(E + 1)
        force = b*E/(S + V + E)
        S(0) = 5; V(0) = 3; E(0) = 1; b = 0.7; leak = 0.4; g = 0.02
    """)
    t, leak = np.linspace(0, 10, 11), np.linspace(-0.5, 1, 9)

    def rates(t, s, v, e):
        force = 0.7 * e / (s + v + e)
        gain = force * (s + leak * v - (s - v) / 4 + e + 1)
        return -force * s, -leak * force * v, gain - 0.12 * e**2

    found = model.solve(t, {"leak": leak})
    assert is_by_taylor(found).all()
    assert_promised(found.y, by_scipy(rates, np.outer([5.0, 3, 1], leak**0), t))


def test_a_fast_decay_raises_no_doubt(seasons):
    """The steps are near the edge of stability, where a short shadow would grow."""
    assert is_by_taylor(seasons.solve(100, {"onset": np.linspace(2, 6, 16)})).all()


def test_max_step_and_dense_output(seasons):
    short, plain = seasons.solve(50, max_step=0.25), seasons.solve([7.3, 50])
    assert is_by_taylor(short) and short.stats["pieces"] >= 200
    assert_allclose(short([7.3, 50]), plain.y, 1e-9)


SHAPES = {
    "exp(-X^2)": lambda x: math.sqrt(math.pi) / 2 * special.erf(x),
    "2^(-X^2)": lambda x: special.erf(x * math.log(2) ** 0.5) * (math.pi / math.log(16)) ** 0.5,
    "1/(1 + X^2)": np.arctan,
    "(1 - X^8/(1 + X^8))": lambda x: x * special.hyp2f1(1, 0.125, 1.125, -(x**8)),
    "(1 + X^2)^-1.5": lambda x: x / np.sqrt(1 + x**2),
    "1/(1 + exp(-X))/(1 + exp(X))": special.expit,
}


@pytest.mark.parametrize("shape", SHAPES)
def test_no_pulse_is_stepped_over(shape):
    pulse = shape.replace("X", "((t - centre)/width)")
    model = hamc.parse(f"dose' = {pulse}/width; dose(0) = 1; centre = 0; width = 1")
    centre, width = np.random.default_rng(2).uniform(5, 95, 64), np.geomspace(0.15, 20, 64)
    true = 1 + SHAPES[shape]((100 - centre) / width) - SHAPES[shape](-centre / width)
    for rtol in (1e-4, 1e-10):
        found = model.solve(100, {"centre": centre, "width": width}, rtol=rtol)
        assert is_by_taylor(found).any()
        assert_allclose(found["dose"][:, 0], true, 100 * rtol)


@pytest.mark.parametrize(
    ("text", "true"),
    [
        ("x' = t^7*x; x(0) = 1", lambda t: np.exp(t**8 / 8)),  # most terms are 0 at the start
        ("x' = y^4; y' = 8*t^7; x(0) = 1; y(0) = 0", lambda t: 1 + t**33 / 33),  # and here all
        ("x' = sqrt((t - 1)^2); x(0) = 1", lambda t: 1.5 + (t - 1) * abs(t - 1) / 2),
        ("x' = -2*sqrt(x); x(0) = 1", lambda t: np.maximum(1 - t, 0) ** 2),
        ("x'' = -9*x; x(0) = 0; x'(0) = 3", lambda t: np.sin(3 * t)),
    ],
)
def test_what_the_last_terms_do_not_show(text, true):
    t = np.linspace(0, 1.5, 7)
    assert_promised(hamc.parse(text).solve(t)["x"], true(t))


def test_a_slope_that_has_no_recurrence():
    t = np.linspace(1, 3, 5)
    assert_promised(hamc.parse("x' = log(t); x(1) = 0").solve(t)["x"], t * np.log(t) - t + 1)


def test_a_long_batch_goes_on_after_its_pauses():
    w = np.linspace(1, 2, 500)
    found = hamc.parse("x' = w*y; y' = -w*x; x(0) = 0; y(0) = 1; w = 1").solve(
        6000, {"w": w}, check=False, threads=1
    )
    assert is_by_taylor(found).all()
    assert_allclose(found["x"][:, 0], np.sin(6000 * w), 0, 1e-8)


def test_sets_that_blow_up_or_are_refused_leave_the_others_alone():
    model, t = hamc.parse("u' = sqrt(k)*u^2; u(0) = 1; k = 1"), np.array([0.5, 2])
    with pytest.warns(hamc.HamcWarning, match="2 of 4 sets failed"):
        found = model.solve(t, {"k": [0.01, 1, -1, 0.04]})
    assert found.success.tolist() == [True, False, False, True]
    assert_allclose(found["u"][[0, 3]], 1 / (1 - np.outer([0.1, 0.2], t)), 1e-10)


@pytest.mark.parametrize("rtol", [1e-5, 1e-10])
def test_errors_that_grow_are_warned_of_in_each_set(rtol):
    model = hamc.parse("u' = k*(u - 2 - sin(w*t)) + w*cos(w*t); u(0) = 2; k = 1; w = 1")
    t, w = np.linspace(0, 1, 51), np.random.default_rng(3).uniform(1, 50, 200)
    with warnings.catch_warnings(action="ignore", category=hamc.HamcWarning):
        found = model.solve(t, {"k": np.linspace(-20, 40, 200), "w": w}, rtol=rtol)
    assert is_by_taylor(found).any() and "trusted only" in found.status[-1]
    errors = np.abs(found["u"] - 2 - np.sin(np.outer(w, t)))
    assert errors[t <= found.stats["time"][:, None]].max() < 300 * rtol


def test_derivatives_in_the_lanes_agree_with_the_closed_form():
    rates = {f"r{k}": k / 100 for k in range(1, 10)}
    lines = [f"{name} = {value}" for name, value in rates.items()]
    total = " + ".join(f"{k}*r{k}" for k in range(1, 10))
    model = hamc.parse("\n".join([f"x' = ({total})*x*(1 - x); x(0) = 0.1; y = x^2*r1", *lines]))
    t = np.linspace(0, 3, 13)
    found = model.sensitivity(t, [*rates, "x(0)"], show=["x", "y"]).index
    x = special.expit(2.85 * t - math.log(9))
    true = x * (1 - x) * np.vstack([np.outer(range(1, 10), t), np.full(13, 1 / 0.09)])
    assert_allclose(found[0], true, 1e-9)
    assert_allclose(found[1], 0.02 * x * true + np.outer(np.eye(10)[0], x**2), 1e-9)


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-10])
def test_a_stiff_set_is_given_up(rtol):
    model = hamc.parse(
        "x' = k*(cos(t) - x) - w*k*y; y' = k*(w*x - y); x(0) = 1; y(0) = 0; k = 1; w = 0"
    )
    k, w = np.geomspace(300, 1e4, 24), np.tile([0, 0.3, 1], 8)
    found = model.solve(10, {"k": k, "w": w}, rtol=rtol)
    assert found.stats["pieces"].max() < 200
    true = (k * np.exp(10j) / (1j + k + (w * k) ** 2 / (1j + k))).real
    assert_allclose(found["x"][:, 0], true, 0, 100 * rtol)
