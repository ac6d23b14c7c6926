"""Brief features that arrive through a delay, and delayed values on a start or a jump."""

import math

import mpmath
import numpy as np
import pytest
from scipy.special import erf

import hamc

DOSE = """
W' = -k*W; L' = k*W(t - tau) - d*L
W(0) = 0; L(0) = 1; k = 1; tau = 1; d = 0.01; first = 1
every 1e9 from first: W = W + 1000
"""
PULSE = """
D^a x = y(t - tau); y' = -2*(t - c)/w^2*exp(-((t - c)/w)^2)
x(0) = 1; y(0) = 0; a = 1; w = 1; c = 20; tau = 1
"""


def draws(seed, count=12):
    """Widths, and delays from 10 to 1e5 times as long."""
    random = np.random.default_rng(seed)
    for ratio in np.logspace(1, 5, count):
        width = 10 ** random.uniform(-3, 0)
        yield width, width * ratio, random


def test_a_dose_is_not_lost_in_a_long_delay():
    model = hamc.parse(DOSE)
    for width, tau, random in draws(1):
        first, k, d = tau * random.uniform(0.1, 3), 1 / width, 0.3 / tau
        since = tau * random.uniform(0.5, 4)
        t = first + tau + since
        true = math.exp(-d * t) + 1000 * k / (k - d) * (math.exp(-d * since) - math.exp(-k * since))
        found = model.solve(t, {"k": k, "tau": tau, "d": d, "first": first})["L"]
        assert found == pytest.approx(true, rel=1e-8)


def test_a_smooth_pulse_is_not_lost_in_a_long_delay():
    model = hamc.parse(PULSE)
    for w, tau, random in draws(2):
        c = w * random.uniform(7, 100)  # much later, the rounding of t would itself leave y off 0
        t = c + tau + np.array([0.4 * w, tau * random.uniform(1, 3)])
        true = 1 + w * math.sqrt(math.pi) / 2 * (1 + erf((t - c - tau) / w))
        found = model.solve(t, {"w": w, "c": c, "tau": tau})["x"]
        assert found == pytest.approx(true, rel=1e-8)
        assert model.solve(t[1], {"w": w, "c": c, "tau": tau})["x"] == pytest.approx(true[1], 1e-8)


def test_a_delayed_pulse_reaches_a_state_with_memory():
    model = hamc.parse(PULSE)
    for w, tau, random in draws(3, 5):
        a, c = random.uniform(0.4, 0.95), 8 * w + tau * random.uniform(0, 2)
        since = 8 * w + tau * random.uniform(0.5, 2)
        area = mpmath.quad(
            lambda s, w=w, a=a, since=since: (since - w * s) ** (a - 1) * mpmath.exp(-s * s),
            [-7, 0, 7],
        )
        found = model.solve(c + tau + since, {"a": a, "w": w, "c": c, "tau": tau})["x"]
        assert found == pytest.approx(1 + w * float(area) / math.gamma(a), rel=1e-8)


def test_an_event_sees_a_delayed_pulse():
    model = hamc.parse(
        "y' = -2*(t - 10*w)/w^2*y; y(0) = exp(-100); n' = 0; n(0) = 0; w = 1; tau = 1\n"
        "when y(t - tau) > 0.5: n = n + 1"
    )
    for w, tau, _ in draws(4):
        (event,) = model.solve(2 * tau + 20 * w, {"w": w, "tau": tau}).events
        assert event.time == pytest.approx(tau + w * (10 - math.sqrt(math.log(2))), abs=1e-7 * w)


@pytest.mark.parametrize("a", [0.3, 0.6, 0.8, 1])
def test_a_delayed_value_on_a_start_and_just_after(a):
    model = hamc.parse(f"D^{a} y = -y; y(0) = 1; u = y(t - 1)\nevery 1: y = y + 1")
    since = np.array([0, 2.0**-40, 2.0**-20, 2.0**-8, 0.5])
    true = sum((-(since**a)) ** n / math.gamma(a * n + 1) for n in range(120))
    assert model.solve(1 + since)["u"] == pytest.approx(true, abs=1e-8)
    assert model.solve(2)["u"] == pytest.approx(model.solve(1)["y"], abs=1e-8)


@pytest.mark.parametrize("a", [0.5, 0.8])
def test_a_delay_with_the_mittag_leffler_kernel(a):
    """By the method of steps, y is a sum of powers of t - n."""
    model = hamc.parse(f"D_AB^{a} y = -y(t - 1); y(0) = 1")
    b, c = 1 - a, a
    at_one = a - c / math.gamma(1 + a)
    with pytest.warns(hamc.HamcWarning, match="leaps at the start") as warned:
        found = model.solve([1, 1.5])["y"]

    def power(s, n):
        return s ** (n * a) / math.gamma(n * a + 1)

    def second(s):
        return 1 - b - c * power(1 + s, 1) + b * b + 2 * b * c * power(s, 1) + c * c * power(s, 2)

    assert found == pytest.approx([at_one + b * b, second(0.5)], abs=1e-9)
    assert len(warned) == 1
