"""Stiff and published models, against CVODE.

`published` takes the folder in HAMC_PUBLISHED: for each row of its index.csv (model, end_time), an
SBML file and a .ham file whose states are the SBML ids, with or without `v_` in front.
"""

import csv
import ctypes
import os
import subprocess
import sys
import tempfile
import warnings
from bisect import bisect_left
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

import hamc
from harness import Row, error, race

GOAL = 1e-6
ORDERS = "\na = 1\nb = 1\nc = 1\n"
ROBERTSON = """
D^a x = 1e4*y*z - 0.04*x
D^b y = 0.04*x - 1e4*y*z - 3e7*y^2
D^c z = 3e7*y^2
x(0) = 1
y(0) = 0
z(0) = 0"""
HIRES = """
D^a y1 = -1.71*y1 + 0.43*y2 + 8.32*y3 + 0.0007
D^b y2 = 1.71*y1 - 8.75*y2
D^c y3 = -10.03*y3 + 0.43*y4 + 0.035*y5
D^a y4 = 8.32*y2 + 1.71*y3 - 1.12*y4
D^b y5 = -1.745*y5 + 0.43*y6 + 0.43*y7
D^c y6 = -280*y6*y8 + 0.69*y4 + 1.71*y5 - 0.43*y6 + 0.69*y7
D^a y7 = 280*y6*y8 - 1.81*y7
D^b y8 = -280*y6*y8 + 1.81*y7
y1(0) = 1
y8(0) = 0.0057
""" + "\n".join(f"y{i}(0) = 0" for i in range(2, 8))


def chain(n):
    """An infection spreads along n patches (Fisher's equation). Each third has its own order."""
    lines = [f"k = {0.02 * n * n}"]
    for i in range(n):
        flow = " + ".join(f"(y{j} - y{i})" for j in (i - 1, i + 1) if 0 <= j < n)
        lines += [f"D^{'abc'[3 * i // n]} y{i} = k*({flow}) + y{i}*(1 - y{i})"]
        lines += [f"y{i}(0) = {0.001 + 0.5 * np.exp(-100 * ((i + 0.5) / n) ** 2):.12f}"]
    return "\n".join(lines)


def quickest(solve, true, atols):
    """`solve(rtol, atol)` at the quickest of the loosest tolerances that reach the goal quietly.

    Each atol is a share of rtol."""

    def reaches(call):
        try:
            with warnings.catch_warnings(action="error"):
                return error(call(), true) < GOAL
        except (hamc.HamcError, hamc.HamcWarning, RuntimeError):
            return False

    def loosest(share):
        ladder = [partial(solve, rtol, rtol * share) for rtol in 10 ** -np.arange(3, 13, 0.5)]
        found = bisect_left(ladder, True, key=reaches)
        return ladder[found] if found < len(ladder) else None

    calls = list(filter(None, map(loosest, atols)))
    return calls[int(np.argmin(race(*calls, rounds=2)))]


def shares_for(true):
    """From the largest state's size to well below the smallest's."""
    sizes = np.abs(true).max(axis=1)
    return np.geomspace(sizes.max(), sizes[sizes > 0].min() / 1000, 4).tolist()


def by_hamc(model, t, params=None):
    true = model.solve(t, params, rtol=1e-12, check=False).y

    def solve(rtol, atol):
        return model.solve(t, params, rtol=rtol, atol=atol).y

    return quickest(solve, true, [0, *shares_for(true)]), true


def compared(work, peer, ours, theirs, true, target):
    return Row(work, peer, *race(ours, theirs), target, error(ours(), true), error(theirs(), true))


@cache
def cvode():
    """It needs SUNDIALS 6 or later, with its headers (Debian: libsundials-dev)."""
    with tempfile.TemporaryDirectory() as folder:
        source, built = Path(__file__).with_name("cvode.c"), f"{folder}/cvode.so"
        flags = ["-O3", "-march=native", "-shared", "-fPIC", "-lsundials_cvode"]
        subprocess.run(["cc", source, *flags, "-o", built], check=True)
        library = ctypes.CDLL(built)
    address, number = ctypes.c_void_p, ctypes.c_double
    library.make_integrator.restype = address
    library.integrate.argtypes = address, number, number, address, ctypes.c_int, address
    return library


def by_cvode(name, t, true):
    integrator = cvode().make_integrator(name.encode(), len(true))

    def solve(rtol, atol):
        y = np.empty((len(t), len(true)))
        y[0] = true[:, 0]
        cvode().integrate(integrator, rtol, atol, t.ctypes.data, len(t), y.ctypes.data)
        return y.T

    return quickest(solve, true, shares_for(true))


def stiff():
    problems = {
        "Robertson": (ROBERTSON, np.append(0, np.geomspace(1e-5, 1e5, 100))),
        "HIRES": (HIRES, np.linspace(0, 321.8122, 101)),
        "chain": (chain(1000), np.linspace(0, 10, 101)),
    }
    for name, (text, t) in problems.items():
        model = hamc.parse(text + ORDERS)
        ours, true = by_hamc(model, t)
        work = f"Stiff: {name}, {len(true):,} states"
        yield compared(work, "CVODE", ours, by_cvode(name, t, true), true, 2)
        for orders in ((0.8, 0.8, 0.8), (0.9, 0.8, 0.7)):
            with_memory, tight = by_hamc(model, t, dict(zip("abc", orders, strict=True)))
            label = "order 0.8" if len(set(orders)) == 1 else f"orders {orders}"
            seconds, own = race(with_memory, ours), error(with_memory(), tight)
            yield Row(
                f"The same at {label}",
                "order 1",
                *seconds,
                1 / 5,
                own,
                is_listed=label == "order 0.8",
            )
    shorter = by_hamc(hamc.parse(chain(100) + ORDERS), t)[0]
    work = f"The chain of 1,000, in a process of {_megabytes(text + ORDERS)} MB"
    yield Row(work, "a chain of 100", *race(ours, shorter), 1 / 15)


def _megabytes(text):
    script = (
        "import sys, hamc; hamc.parse(sys.stdin.read()).solve(range(11));"
        "print(*[s.split()[1] for s in open('/proc/self/status') if s.startswith('VmHWM')])"
    )
    return int(subprocess.check_output([sys.executable, "-c", script], input=text.encode())) // 1000


def by_roadrunner(path, model, t, true):
    import roadrunner

    roadrunner.Logger.disableLogging()
    runner = roadrunner.RoadRunner(str(path))
    runner.integrator.maximum_num_steps = 1_000_000

    def solve(rtol, atol):
        runner.reset()
        runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = rtol, atol
        return np.asarray(runner.simulate(0, t[-1], len(t))).T

    def errors(selections):
        runner.selections = selections
        return np.abs(solve(1e-7, 1e-12) - true).max(axis=1)

    # A state may be a species' amount or its concentration.
    names = [state.removeprefix("v_") for state in model.states]
    species = set(runner.model.getFloatingSpeciesIds() + runner.model.getBoundarySpeciesIds())
    dense = [f"[{name}]" if name in species else name for name in names]
    runner.selections = np.where(errors(dense) < errors(names), dense, names).tolist()
    return quickest(solve, true, [1e-3, *shares_for(true)])


def published():
    if not (folder := os.environ.get("HAMC_PUBLISHED")):
        return
    rows = []
    for line in csv.DictReader(Path(folder, "index.csv").read_text().splitlines()):
        path, t = Path(folder, line["model"]), np.linspace(0, float(line["end_time"]), 101)
        model = hamc.load(path.with_suffix(".ham"))
        ours, true = by_hamc(model, t)
        theirs = by_roadrunner(path.with_suffix(".xml"), model, t, true)
        work = f"{line['model']}, {len(true)} states"
        rows.append(compared(work, "libRoadRunner", ours, theirs, true, 1))
    rows.sort(key=lambda row: row.peer_seconds / row.seconds)
    for row in rows:  # the page has the worst and the best
        yield replace(row, is_listed=row in (rows[0], rows[-1]))
    means = np.exp(np.log([(row.seconds, row.peer_seconds) for row in rows]).mean(axis=0))
    yield Row(f"Geometric mean of {len(rows)} published models", "libRoadRunner", *means, 4)


BENCHMARKS = stiff, published
