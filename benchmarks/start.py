"""Time to the first number, in new processes."""

import os
import random
import re
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path

import sympy

import peers
from harness import EXAMPLES, ONE_ORDER, Row, race
from solve import age_structured

HAMC = Path(sys.executable).with_name("hamc")
_MEASURED = """
import resource, subprocess, sys, time
start = time.perf_counter()
assert subprocess.run(sys.argv[1:], capture_output=True).returncode == 2
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""
_COLD = """
import sys, time, hamc
text, start = sys.stdin.read(), time.perf_counter()
hamc.parse(text).{call}
print(time.perf_counter() - start)
"""


def cold(text, call):
    """From text to value with an empty cache, the import of sympy included."""

    def once():
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, "-c", _COLD.format(call=call)]
            environment = os.environ | {"HAMC_CACHE": cache}
            return float(subprocess.check_output(command, input=text.encode(), env=environment))

    return min(once() for _ in range(3))


def empty_cache():
    sympy.core.cache.clear_cache()
    start = time.perf_counter()
    peers.expanded_by_sympy(20, sympy.Rational(9, 10))
    expanding = time.perf_counter() - start
    for order in (20, 50):
        work = f"Text to first value with an empty cache, order {order}"
        seconds = cold(ONE_ORDER, f"series({order})(1.0)")
        yield Row(
            work, "sympy's `expand` to order 20", seconds, expanding, 8, is_listed=order == 20
        )
    small = cold(ONE_ORDER, "solve(1.0)")
    for groups, target in ((16, 1 / 10), (40, None)):
        seconds = cold(age_structured(groups)[0], "solve(1.0)")
        yield Row(f"Text to first `solve`, {4 * groups} states", "SIR", seconds, small, target)


def edited(text, folder, end=100):
    """A call that solves a new edit of the model, as a whole process."""
    path = Path(folder, f"{uuid.uuid4().hex}.ham")

    def solve():
        path.write_text(f"{text}\nedit = {random.random()}*t\n")
        subprocess.check_output([HAMC, "solve", path, "--at", str(end)])

    return solve


def after_an_edit():
    with tempfile.TemporaryDirectory() as folder:
        seconds = race(
            edited((EXAMPLES / "seir.ham").read_text(), folder),
            lambda: subprocess.check_output([sys.executable, "-c", "import numpy, sympy"]),
        )
    work = "`hamc solve` on an edited SEIR, whole process"
    yield Row(work, '`python -c "import numpy, sympy"`', *seconds, 1 / 2)


def after_a_new_number():
    text = (EXAMPLES / "sir.ham").read_text()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "sir.ham")

        def solve(beta):
            path.write_text(re.sub(r"(?m)^beta = [\d.]+", f"beta = {beta:.12f}", text))
            subprocess.check_output([HAMC, "solve", path, "--to", "100"])

        seconds = race(lambda: solve(random.uniform(0.009, 0.011)), lambda: solve(0.01))
    work = "`hamc solve` after a parameter's value was edited, whole process"
    yield Row(work, "a warm start", *seconds, 1 / 1.3)


def warm_cache():
    command = [HAMC, "solve", EXAMPLES / "sir.ham", "--to", "100"]
    seconds = race(
        lambda: subprocess.check_output(command),
        lambda: subprocess.check_output([sys.executable, "-c", "import numpy"]),
    )
    yield Row(
        "`hamc solve`, warm cache, whole process", '`python -c "import numpy"`', *seconds, 1 / 3
    )


def refusals():
    """Of input past a limit, as whole processes."""
    sir, states = EXAMPLES / "sir.ham", "".join(f"y{i}' = y{i}\ny{i}(0) = 1\n" for i in range(5000))
    unrelated = ["--set", "alpha1=0.9513", "--set", "alpha2=0.8147", "--set", "alpha3=0.7029"]
    cases = {
        "`9^9^9^9`": (["check", "/dev/stdin"], "y' = 9^9^9^9"),
        "10,000 brackets": (["check", "/dev/stdin"], "y' = " + "(" * 10_000),
        "5,000 states": (["check", "/dev/stdin"], states),
        "a file of 5 MB": (["check", "/dev/stdin"], "#" * 5_000_000),
        "order 10⁶": (["series", sir, "--order", "1000000", "--to", "1"], ""),
        "too many terms": (["series", sir, "--order", "1000", "--to", "1", *unrelated], ""),
        "a step of 1e-12": (["solve", sir, "--to", "1", "--step", "1e-12"], ""),
        "symbolic terms of order 50": (["terms", sir, "--order", "50"], ""),
    }
    for label, (arguments, text) in cases.items():
        command = [sys.executable, "-c", _MEASURED, HAMC, *arguments]
        runs = [subprocess.check_output(command, input=text.encode()).split() for _ in range(3)]
        seconds, kilobytes = min((float(a), int(b)) for a, b in runs)
        yield Row(
            f"Refusing {label}, in {kilobytes // 1000} MB",
            "the promise",
            seconds,
            1,
            1,
            is_listed=False,
        )


BENCHMARKS = empty_cache, after_an_edit, after_a_new_number, warm_cache, refusals
