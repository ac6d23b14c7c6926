"""The equations of `solutions/`, typed apart from their models' files."""

from math import gamma

import numpy as np

from .collocation import Problem


def up_to(end):
    return [0, 1e-6, 1e-3, 0.1, *np.linspace(0, end, 21)[1:]]


def infection(contact, recovery):
    return lambda t, s, i, r: (-contact * s * i, contact * s * i - recovery * i, recovery * i)


def seir(t, s, e, i, r):
    deaths, contact, recovery, waning = 9.3e-6, 1 / 0.514, 1 / 5, 1 / 365
    clearing, onset, births = 1.857e-4, 1 / 2, 7.14e-5
    return (
        (deaths - contact) * s * i - births * s + waning * r + births,
        contact * s * i - (onset + clearing + births) * e + deaths * i * e,
        onset * e - (deaths + recovery + births) * i + deaths * i**2,
        clearing * e + recovery * i - (births + waning) * r + deaths * i * r,
    )


def lockdown(t, s, i, r, d):
    cases = np.where((t >= 20) & (t < 50), 0.2, 0.5) * s * i / (s + i + r)
    return -cases, cases - 0.102 * i, 0.1 * i, 0.002 * i


def seasonal(t, s, i, r):
    cases = 1.2 * (1 + 0.3 * np.cos(2 * np.pi * t / 52)) * s * i / (1 + 2 * i)
    return 0.01 - cases - 0.01 * s + 0.05 * r, cases - 0.41 * i, 0.4 * i - 0.06 * r


def brusselator(t, x, y):
    return 1 - 4 * x + x**2 * y, 3 * x - x**2 * y


def robertson(t, a, b, c):
    return -0.04 * a + 1e4 * b * c, 0.04 * a - 1e4 * b * c - 3e7 * b**2, 3e7 * b**2


def plate(t, x, damping):
    """x is J^2 of x'', and the damping D^1.5 x is J^0.5 of it."""
    return [8 * (t < 1) - 0.5 * damping - 0.5 * x] * 2


def latent(t, s, i, _, earlier_i):
    cases = 0.9 * s * earlier_i
    return 0.02 - cases - 0.02 * s, cases - 0.22 * i


OUTBREAK, START = infection(0.5, 0.1), (0.9, 0.1, 0)
B = 0.2 + 0.8 / gamma(0.8)  # Atangana and Baleanu's normalisation


def outbreak(order, rates=OUTBREAK, times=(0.001, 0.1, 1, 5, 10, 20, 50, 100), **form):
    return Problem("S I R", rates, START, order, times, 2, **form)


PROBLEMS = {
    **{
        name: Problem("x y z", infection(0.01, 0.02), (20, 15, 10), orders, up_to(100), 2)
        for name, orders in [("sir", 1), ("sir_0.95_0.8_0.7", (0.95, 0.8, 0.7))]
    },
    **{
        name: Problem("S E I R", seir, (0.9999, 0, 0.0001, 0), order, up_to(200), 2)
        for name, order in [("seir", 1), ("seir_0.75", 0.75)]
    },
    "lockdown": Problem(
        "S I R D", lockdown, (999950, 50, 0, 0), 0.9, up_to(200), 2, breaks=(20, 50)
    ),
    "seasonal": Problem("S I R", seasonal, (0.95, 0.05, 0), (0.9, 0.8, 1), up_to(520), 2),
    "brusselator": Problem(
        "x y",
        brusselator,
        (1.2, 2.8),
        (1.3, 0.8),
        up_to(220),
        0.5,
        drift=lambda t: np.outer([1, 0], t),
    ),
    "stiff": Problem("a b c", robertson, (1, 0, 0), 0.9, up_to(1000), 16),
    "bagley_torvik": Problem("x", plate, (0, 0), (2, 0.5), (0.1, 0.9, 2, 5, 10, 30), 1, breaks=[1]),
    "latent": Problem(
        "S I",
        latent,
        (0.99, 0.01),
        0.85,
        (1, 4.5, 5.5, 12, 21, 29),
        1,
        breaks=range(5, 29, 5),
        delay=5,
        history=lambda t: (0.99, 0.01 * np.exp(t / 4)),
    ),
    "pulses": outbreak(
        0.8,
        times=(2, 3.5, 9, 14, 25, 32),
        breaks=(3, 13, 23),
        jump=lambda s, i, r: (0.7 * s, i, r + 0.3 * s),
    ),
    "sir_ab": outbreak(0.8, leap=0.2 / B, scale=0.8 / B),
    "sir_cf": outbreak(1, leap=0.2, scale=0.8),
    "sir_cf0": outbreak(
        1, leap=0.2, scale=0.8, drift=lambda t: -0.2 * np.vstack(OUTBREAK(0, *START))
    ),
    "sir_fractal": outbreak(0.8, lambda t, *u: 0.9 * t**-0.1 * np.array(OUTBREAK(t, *u))),
}
