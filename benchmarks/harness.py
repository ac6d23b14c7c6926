"""Timing side by side, and the row that each comparison gives."""

import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"
ONE_ORDER = """
D^alpha x = -beta*x*y
D^alpha y = beta*x*y - gamma*y
D^alpha z = gamma*y
x(0) = 20
y(0) = 15
z(0) = 10
beta = 0.01
gamma = 0.02
alpha = 0.9
"""
# Vaccination, quarantine and hospital care, with an order for each state.
EIGHT_ORDERS = """
D^a1 S = Lambda - force*S - (nu + mu)*S + omega*R
D^a2 V = nu*S - epsilon*force*V - mu*V
D^a3 E = force*(S + epsilon*V) - (sigma + mu)*E
D^a4 A = (1 - p)*sigma*E - (gamma + mu)*A
D^a5 I = p*sigma*E - (gamma + kappa + eta + mu)*I
D^a6 Q = kappa*I - (gamma + mu)*Q
D^a7 H = eta*I - (gamma + delta + mu)*H
D^a8 R = gamma*(A + I + Q + H) - (omega + mu)*R
force = beta*(I + theta*A)
S(0) = S0; V(0) = V0; E(0) = E0; A(0) = A0; I(0) = I0; Q(0) = Q0; H(0) = H0; R(0) = R0
S0 = 0.8; V0 = 0.1; E0 = 0.04; A0 = 0.02; I0 = 0.02; Q0 = 0.005; H0 = 0.005; R0 = 0.01
Lambda = 0.01; mu = 0.01; beta = 0.6; theta = 0.5; nu = 0.02; epsilon = 0.2; omega = 0.005
sigma = 0.2; p = 0.6; gamma = 0.1; kappa = 0.05; eta = 0.03; delta = 0.01
a1 = 0.97; a2 = 0.93; a3 = 0.89; a4 = 0.83; a5 = 0.79; a6 = 0.73; a7 = 0.71; a8 = 0.67
""".replace("; ", "\n")
UNEQUAL = {"alpha1": 0.95, "alpha2": 0.8, "alpha3": 0.7}


@dataclass
class Row:
    work: str
    peer: str
    seconds: float
    peer_seconds: float
    target: float | None = None  # the least peer_seconds / seconds
    error: float | None = None
    peer_error: float | None = None
    is_listed: bool = True  # on the page, where a weaker peer or a row about hamc alone is not

    def cells(self):
        ratio = self.peer_seconds / self.seconds
        verdict = ""
        if self.target:
            verdict = f"{_figure(self.target)} " + ("met" if ratio >= self.target else "**missed**")
        errors = ["" if e is None else f"{e:.0e}" for e in (self.error, self.peer_error)]
        times = _duration(self.seconds), _duration(self.peer_seconds)
        return [
            self.work,
            times[0],
            errors[0],
            self.peer,
            times[1],
            errors[1],
            _figure(ratio),
            verdict,
        ]


def _figure(x):
    return f"{float(f'{x:.3g}'):,g}"


def _duration(seconds):
    unit, scale = next(
        u for u in (("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9)) if seconds >= u[1]
    )
    return f"{_figure(seconds / scale)} {unit}"


def race(*calls, rounds=9, seconds=0.02):
    """Each call's best time. They take turns, so that a slow spell of the machine hits all."""
    repeats = []
    for call in calls:
        call()
        repeats.append(max(1, int(seconds / _timed(call, 1))))
    times = [
        [_timed(call, n) for call, n in zip(calls, repeats, strict=True)] for _ in range(rounds)
    ]
    return np.min(times, axis=0).tolist()


def _timed(call, repeats):
    start = time.perf_counter()
    for _ in range(repeats):
        call()
    return (time.perf_counter() - start) / repeats


def error(found, true):
    """The largest error, as a share of each state's largest value."""
    found, true = np.asarray(found, float), np.asarray(true, float)
    sizes = np.abs(true).max(axis=-1)
    return float((np.abs(found - true).max(axis=-1) / np.where(sizes, sizes, np.inf)).max())
