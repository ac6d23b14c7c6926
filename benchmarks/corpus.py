"""A fixed corpus of problems for the solver: reference models, families, and hard cases."""

import csv
import math
import sys
from typing import NamedTuple

import numpy as np

import hamc
from harness import EXAMPLES, ROOT, UNEQUAL

sys.path.append(str(ROOT / "tests"))
from oracles import model_path, reference_solution, relaxation


class Case(NamedTuple):
    group: str
    text: str
    params: dict
    t: np.ndarray
    true: np.ndarray | None = None  # of the first states; None if only a tighter solve tells
    peaks: np.ndarray | None = None  # their largest sizes, also between the times


REFERENCES = {"sir_0.95_0.8_0.7": UNEQUAL, "seir_0.75": {"mu": 0.75}}
REFERENCES |= {name: {} for name in ("sir", "seir", "lockdown", "seasonal", "brusselator", "stiff")}
RELAXATION = "D^a y = -k*y; y(0) = 1; y'(0) = 0; a = 1.5; k = 1"
VAN_DER_POL = "x'' = m*(1 - x^2)*x' - x; x(0) = 2; x'(0) = 0; m = 1"
TANK = "h' = -k*sqrt(h); h(0) = 1; k = 1"
BALL = "h'' = -9.8; h(0) = 100; h'(0) = 0\nwhen h < 0: h' = -h'"
DOSE = (
    "L' = k*W(t - 30) - 0.01*L; W' = -k*W; W(0) = 0; L(0) = 1; k = 1\nevery 365 from 100: W = 1000"
)
PULSE = "x' = exp(-((t - 50)/w)^2)/w; x(0) = 1; w = 1"
CHAIN = "x0 = 1; a = 1" + "".join(
    f"; D^a x{i} = 2^({i}/2)*(x{i - 1} - x{i}); x{i}(0) = 0" for i in range(1, 31)
)


def text_of(name):
    return model_path(name).read_text(encoding="utf-8")


def cases(published=None):
    """`published` is a folder of SBML files, whose index.csv (model, end_time) has their spans."""
    for file, params in REFERENCES.items():
        yield Case(
            "Reference models", text_of(file.partition("_")[0]), params, *reference_solution(file)
        )
    yield from _families()
    yield from _hard_cases()
    for path in sorted((EXAMPLES / "language").glob("*.ham")):
        model = hamc.load(path)
        if '"' not in model.text:
            yield Case(
                "The language's examples", model.text, {}, model.start + np.linspace(0, 40, 21)
            )
    if published:
        with (published / "index.csv").open() as file:
            ends = {row["model"]: float(row["end_time"]) for row in csv.DictReader(file)}
        for path in sorted(published.glob("*.xml")):
            if len((model := hamc.load(path)).states) <= 40 and path.stem in ends:
                yield Case("Published models", model.text, {}, np.linspace(0, ends[path.stem], 21))


def _families():
    t = np.array([0.01, 0.3, 1, 4])
    for a in (0.05, 0.3, 0.6, 0.9, 1, 1.3, 1.9):
        for k in (1, 1e3, 1e6) if a <= 1 else (1,):
            true = np.exp(-k * t) if a == 1 else [relaxation(a, k, time) for time in t]
            yield Case(
                "Relaxation",
                RELAXATION,
                {"a": a, "k": k},
                np.append(0, t),
                np.append(1, true)[None],
            )
    for a in (0.1, 0.5, 0.9):
        t = np.linspace(0, 1, 11)
        true = t**8 - 3 * t ** (4 + a / 2) + 9 / 4 * t**a
        yield Case("Singular starts", text_of("diethelm"), {"a": a}, t, true[None])


def _hard_cases():
    for m in (1, 30, 1000):
        yield Case("Stiff", VAN_DER_POL, {"m": m}, np.linspace(0, 0.6 * m + 5, 11))
    for a in (1, 0.7):
        yield Case("Stiff", CHAIN, {"a": a}, np.linspace(0, 10, 11))
        yield Case("Stiff", text_of("stiff"), {"alpha": a}, np.append(0, np.logspace(-4, 8, 13)))
    yield Case("Amplified errors", text_of("lorenz"), {}, np.linspace(0, 5, 11))
    yield Case("Amplified errors", text_of("endemic"), {}, np.linspace(0, 3e4, 31))
    t, group = np.linspace(0, 200, 21), "Pulses, events and delays"
    for k in (0.02, 0.3):
        yield Case(group, TANK, {"k": k}, t, np.maximum(1 - k * t / 2, 0)[None] ** 2)
    for w in (1, 1e-3):
        true = [1 + math.sqrt(math.pi) / 2 * math.erfc((50 - time) / w) for time in t]
        yield Case(group, PULSE, {"w": w}, t, np.array([true]))
    fall = math.sqrt(100 / 4.9)
    yield Case(group, BALL, {}, t, 100 - 4.9 * ((t + fall) % (2 * fall) - fall)[None] ** 2)
    for k in (1, 1000):
        since = np.maximum(t - 130, 0)
        arrived = 1000 * k / (k - 0.01) * (np.exp(-0.01 * since) - np.exp(-k * since))
        yield Case(group, DOSE, {"k": k}, t, (np.exp(-0.01 * t) + arrived)[None])
