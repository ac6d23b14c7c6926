"""Time to the first number, in new processes."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import sympy

import peers
from harness import EXAMPLES, ONE_ORDER, Row, race
from solve import age_structured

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
        yield Row(work, "sympy's `expand` to order 20", seconds, expanding, 8)
    small = cold(ONE_ORDER, "solve(1.0)")
    for groups, target in ((16, 1 / 10), (40, None)):
        seconds = cold(age_structured(groups)[0], "solve(1.0)")
        yield Row(f"Text to first `solve`, {4 * groups} states", "SIR", seconds, small, target)


def warm_cache():
    command = [Path(sys.executable).with_name("hamc"), "solve", EXAMPLES / "sir.ham", "--to", "100"]
    seconds = race(
        lambda: subprocess.check_output(command),
        lambda: subprocess.check_output([sys.executable, "-c", "import numpy"]),
    )
    yield Row(
        "`hamc solve`, warm cache, whole process", '`python -c "import numpy"`', *seconds, 1 / 3
    )


BENCHMARKS = empty_cache, warm_cache
