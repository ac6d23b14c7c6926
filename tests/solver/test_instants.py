"""Events that fall together, that undo their own condition, or that start on it."""

import ctypes
import ctypes.util
import itertools
import math
import platform

import numpy as np
import pytest

import hamc

SPELLINGS = ["I/N > c/N", "log(I) > log(c)", "I^2 >= c^2", "c/I < 1", "not I <= c", "3*I - 3*c > 0"]


@pytest.mark.parametrize("is_first", [True, False])
def test_conditions_that_turn_true_together_all_fire(is_first):
    counters = [f"when {text}: n{k} = n{k} + 1" for k, text in enumerate(SPELLINGS)]
    states = [f"n{k}' = 0; n{k}(0) = 0" for k in range(len(SPELLINGS))]
    reset = ["when I > c: I = 100"]
    events = reset + counters if is_first else counters + reset
    head = "I' = r*I; I(0) = 100; r = 0.1; c = 500; N = 10000"
    model, random = hamc.parse("\n".join([head, *states, *events])), np.random.default_rng(0)
    for _ in range(20):
        r, c, total = random.uniform(0.05, 2), random.uniform(150, 900), 10 ** random.uniform(3, 9)
        end = 12.5 * math.log(c / 100) / r
        solution = model.solve(end, {"r": r, "c": c, "N": total})
        assert [solution[f"n{k}"] for k in range(len(SPELLINGS))] == [12] * len(SPELLINGS)


@pytest.mark.parametrize("reset", ["every T from T: x = 0", "when t >= T: x = 0"])
def test_a_condition_that_turns_true_as_a_clock_resets_its_state(reset):
    model = hamc.parse(
        f"x' = v; x(0) = 0; n' = 0; n(0) = 0; v = 1; T = 1\n{reset}\nwhen x >= v*T: n = n + 1"
    )
    for v, period in np.random.default_rng(1).uniform(0.1, 9, (20, 2)):
        assert model.solve(1.5 * period, {"v": v, "T": period})["n"] == 1


def test_a_threshold_that_is_only_near_does_not_fire():
    model = hamc.parse(
        "I' = I; I(0) = 1; n' = 0; n(0) = 0\nwhen I > 2: I = 1\nwhen I > 2.000001: n = n + 1"
    )
    assert model.solve(10)["n"] == 0


def test_a_state_that_creeps_towards_a_threshold_never_crosses_it():
    model = hamc.parse(
        "x' = 1 - x; x(0) = 0; n' = 0; n(0) = 0; m' = 0; m(0) = 0\n"
        "every 1: m = m + 1\nwhen x > 1: n = n + 1"
    )
    assert model.solve(60)["n"] == 0


@pytest.mark.parametrize(
    ("event", "rate"),
    [
        ("S < 0: S = 0", -1),
        ("S <= 0: S = 0", -1),
        ("S > 3*c: S = 3*c", 1),
        ("S/7 < c/9: S = 7*c/9", -1),
    ],
)
def test_a_clamp_is_never_forgotten(event, rate):
    model = hamc.parse(f"S' = {rate}*(k + c*S^2/100); S(0) = c; c = 1; k = 1\nwhen {event}")
    for c, k in np.random.default_rng(2).uniform(0.5, 3, (10, 2)):
        with pytest.raises(hamc.ComputationError, match=r"max\(rate, 0\)"):
            model.solve(40, {"c": c, "k": k})


def test_the_clamp_that_the_error_shows_holds_a_state_and_lets_it_go():
    model = hamc.parse("rate = t - 2; x' = if(x > 0, rate, max(rate, 0)); x(0) = 1")
    assert model.solve([0.5, 1.5, 2, 4])["x"] == pytest.approx([0.125, 0, 0, 2], abs=1e-9)


def test_an_event_that_moves_nothing_fires_once():
    model = hamc.parse("I' = I; I(0) = 1; q = 0\nwhen I > 2: I = I - q")
    assert len(model.solve(3).events) == 1


def test_a_level_that_starts_at_rest_on_its_threshold():
    """The rocking suitcase of Shampine, Gladwell and Thompson, Solving ODEs with MATLAB, 4.4."""
    model = hamc.parse(
        "th'' = sin(th) - s*g*cos(th) - th(t - 0.1) + A*sin(1.37*t + asin(g/A))\n"
        "s = 1; g = 0.248; A = 0.75; th(0) = 0; th'(0) = 0\n"
        "when s*th < 0: s = -s, th' = 0.913*th'"
    )
    times = [event.time for event in model.solve(11).events]
    assert times == pytest.approx([4.516757, 9.751053], abs=1e-6)


@pytest.mark.parametrize(("a", "b"), [*itertools.product([0.5, 0.9, 0.97], [0.1, 2])])
def test_a_parameter_that_jumps_beside_close_orders(a, b):
    start = f"y' + D^{a} y + y = "
    jumping = hamc.parse(f"{start} k; y(0) = 1; k = 0\nwhen t > 1: k = {b}")
    stepping = hamc.parse(f"{start} {b}*step(t - 1); y(0) = 1")
    assert jumping.solve(10)["y"] == pytest.approx(stepping.solve(10)["y"], rel=1e-8)


def test_a_derivative_that_is_always_zero_has_not_underflowed():
    model = hamc.parse("y'' + D^1.5 y + y = 1 + t; y(0) = 1; y'(0) = 1")
    assert model.solve([1, 10, 30])["y"] == pytest.approx([2, 11, 31], rel=1e-9)


@pytest.mark.parametrize("height", [2e3, 5e4, 7e5])
def test_hundreds_of_bounces_raise_no_doubt(height):
    model = hamc.parse(f"h'' = -9.8; h(0) = {height}; h'(0) = 0\nwhen h < 0: h' = -h'")
    fall = math.sqrt(2 * height / 9.8)
    assert model.solve(1000.4 * fall)["h"] == pytest.approx(height * (1 - 0.4**2), rel=1e-8)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="FE_UPWARD differs by processor")
@pytest.mark.parametrize("is_warm", [False, True])
def test_another_direction_of_rounding_is_an_error(is_warm):
    libm, model = ctypes.CDLL(ctypes.util.find_library("m")), hamc.parse("y' = -y; y(0) = 1")
    calls = [lambda: model.solve(1), lambda: model.series(order=5)(0.1)]
    for call in calls * is_warm:
        call()
    try:
        libm.fesetround(0x800)
        for call in calls:
            with pytest.raises(hamc.ComputationError, match="fesetround"):
                call()
    finally:
        libm.fesetround(0)
    assert model.solve(1)["y"] == pytest.approx(math.exp(-1))
