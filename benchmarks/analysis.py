"""The analysis of a model, derivatives by its parameters, and PRCC."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import hamc
from harness import EXAMPLES, ONE_ORDER, Row, race

EIGHT_STATES = """
D^a S = Lambda - force*S - (nu + mu)*S + omega*R
D^a V = nu*S - leak*force*V - mu*V
D^a E = force*(S + leak*V) - (sigma + mu)*E
D^a A = (1 - p)*sigma*E - (gamma + mu)*A
D^a I = p*sigma*E - (gamma + eta + mu)*I
D^a H = eta*I - (gamma + delta + mu)*H
D^a R = gamma*(A + I + H) - (omega + mu)*R
D^a D = delta*H
force = beta*(I + kappa*A)/(S + V + E + A + I + H + R)
S(0) = 9990
V(0) = 0
E(0) = 0
A(0) = 0
I(0) = 10
H(0) = 0
R(0) = 0
D(0) = 0
a = 0.9
Lambda = 1
mu = 1e-4
nu = 1e-3
omega = 5e-3
leak = 0.4
sigma = 0.2
p = 0.6
gamma = 0.1
eta = 0.03
delta = 0.01
beta = 0.6
kappa = 0.5
"""
TEN = "beta", "kappa", "sigma", "gamma", "p", "eta", "nu", "omega", "I(0)", "a"


def analyse(rounds=5):
    def process(*arguments):
        return lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True)

    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "eight.ham")).write_text(EIGHT_STATES)
        calls = process("-m", "hamc", "analyse", path), process("-c", "import sympy")
        times = race(*calls, rounds=rounds)
    yield Row("`hamc analyse`, eight states", "`import sympy`", *times, 1 / 5)


def age_groups(count):
    return f"""
index i, j = 1..{count}
S[i]' = Lambda - force[i]*S[i] - mu*S[i]
E[i]' = force[i]*S[i] - (sigma + mu)*E[i]
I[i]' = sigma*E[i] - (gamma + mu)*I[i]
R[i]' = gamma*I[i] - mu*R[i]
force[i] = beta*sum(j, C[i,j]*I[j]/(S[j] + E[j] + I[j] + R[j]))
C[i,j] = 1/(1 + abs(i - j) + j/9)
S[i](0) = 1000; E[i](0) = 0; I[i](0) = 1; R[i](0) = 0
Lambda = 10; mu = 0.01; sigma = 0.2; gamma = 0.1; beta = 0.3
"""


def ages(rounds=3):
    def process(path):
        command = [sys.executable, "-m", "hamc", "analyse", path]
        return lambda: subprocess.run(command, check=True, capture_output=True)

    with tempfile.TemporaryDirectory() as folder:
        paths = {count: Path(folder, f"ages{count}.ham") for count in (16, 1)}
        for count, path in paths.items():
            path.write_text(age_groups(count))
        times = race(*map(process, paths.values()), rounds=rounds)
    yield Row("`hamc analyse`, sixteen age groups", "One age group", *times, 1 / 3)


def quantities(rounds=5):
    def process(words):
        name, model, *rest = words.split()
        command = [sys.executable, "-m", "hamc", name, EXAMPLES / model, *rest]
        return lambda: subprocess.run(command, check=True, capture_output=True)

    grid = "sweep seir.ham --threads 1 --grid beta=0.5:2:200 --grid gamma=0.1:1:200"
    times = race(process(f"{grid} --show R0"), process("analyse seir.ham"), rounds=rounds)
    yield Row("`hamc sweep`, R0 on a grid of 200 × 200", "`hamc analyse`", *times, 1 / 2)
    times = race(*(process(f"{grid} --at 200 --show {x}") for x in ("peak(I)", "I")), rounds=rounds)
    yield Row("`hamc sweep`, the peak on that grid", "The last value", *times, 1 / 1.5)


def derivatives(rounds=9):
    model, t = hamc.parse(EIGHT_STATES), np.linspace(0, 200, 21)
    times = race(lambda: model.sensitivity(t, TEN, show="I"), lambda: model.solve(t), rounds=rounds)
    yield Row("Derivatives by ten parameters", "One solve", *times, 1 / 8)


def prcc(samples=100_000, rounds=3):
    model, t = hamc.parse(ONE_ORDER), [100]
    ranges = {"beta": (0.005, 0.02), "gamma": (0.01, 0.04), "alpha": (0.7, 1)}
    random = np.random.default_rng(0)
    sets = {name: random.uniform(*ends, samples) for name, ends in ranges.items()}
    options = {"show": "y", "method": "prcc", "ranges": ranges, "samples": samples}
    times = race(
        lambda: model.sensitivity(t, **options, progress=False),
        lambda: model.solve(t, sets),
        rounds=rounds,
    )
    yield Row(f"PRCC from {samples:,} samples", "The bare batch", *times, 1 / 1.3)


BENCHMARKS = analyse, ages, quantities, derivatives, prcc
