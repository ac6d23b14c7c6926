"""The compiled series against other ways to evaluate the same sum."""

import ctypes
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import mpmath as mp
import numba
import numpy as np
import symengine
import sympy

import hamc
import peers
from harness import EIGHT_ORDERS, EXAMPLES, ONE_ORDER, UNEQUAL, Row, error, race

TIMES = np.linspace(0, 2, 10**6)  # within the reach of every series here
BLOCK = 16_384  # times that NumPy keeps in the cache
SAMPLE = slice(None, None, 50_000)
# No two of their sums coincide, so no terms merge.
UNRELATED = {"alpha1": 0.9513, "alpha2": 0.8147, "alpha3": 0.7029}


def numba_horner(c):
    """With the coefficients frozen in, the inner loop is unrolled and the outer vectorised."""
    falling = np.ascontiguousarray(c[:, ::-1])

    def of_state(row):
        @numba.njit(fastmath=True)
        def fill(s, out):
            for j in range(len(s)):
                total = 0.0
                for k in range(21):
                    total = total * s[j] + row[k]
                out[j] = total

        return fill

    fills = [of_state(row) for row in falling]

    def evaluate(t):
        out = np.empty((3, len(t)))
        for first in range(0, len(t), BLOCK):
            s = t[first : first + BLOCK] ** 0.9
            for fill, row in zip(fills, out, strict=True):
                fill(s, row[first : first + BLOCK])
        return out

    return evaluate


def many_times():
    with mp.workdps(30):
        alpha = mp.mpf("0.9")
        exact = peers.one_order_coefficients(20, alpha, mp.mpf("0.01"), mp.mpf("0.02"))
        true = [[mp.polyval(c[::-1], mp.mpf(t) ** alpha) for t in TIMES[SAMPLE]] for c in exact]
    c, t = np.array(exact, dtype=float), sympy.Symbol("t")
    s = sympy.Symbol("s")
    sums = [sympy.horner(sympy.Poly(row[::-1], s)) for row in c]
    nested = sympy.lambdify(s, sums)
    llvm = symengine.Lambdify([t], [x.subs(s, t**0.9) for x in sums], backend="llvm", cse=True)
    series = hamc.parse(ONE_ORDER).series(20)
    three = hamc.load(EXAMPLES / "sir.ham").series(20)
    equal = dict.fromkeys(UNEQUAL, 0.9)

    def ours():
        return series(TIMES, threads=1).y

    def by_horner_in_blocks():
        out = np.empty((3, len(TIMES)))
        for first in range(0, len(TIMES), BLOCK):
            s, sums = TIMES[first : first + BLOCK] ** 0.9, out[:, first : first + BLOCK]
            for total, row in zip(sums, c, strict=True):
                total[:] = row[-1]
                for coefficient in row[-2::-1]:
                    total *= s
                    total += coefficient
        return out

    work, own_error = (
        "Series, order 20, one fractional order, 10⁶ times",
        error(ours()[:, SAMPLE], true),
    )
    by_numba = numba_horner(c)
    for peer, call, target in (
        (
            "NumPy's power, then Horner's rule in Numba",
            lambda: by_numba(TIMES),
            None,
        ),
        ("Horner's rule in blocked NumPy", by_horner_in_blocks, 10),
        ("lambdify of `sympy.horner`", lambda: nested(TIMES**0.9), 25),
        ("SymEngine's LLVM", lambda: llvm(TIMES).T, None),
    ):
        peer_error = error(np.asarray(call())[:, SAMPLE], true)
        yield Row(work, peer, *race(ours, call), target, own_error, peer_error)

    resummed = hamc.parse(ONE_ORDER).series(20, pade=True)

    def by_pade():
        return resummed(TIMES, threads=1).y

    errors = error(by_pade()[:, SAMPLE], true), own_error
    yield Row("The same with `--pade`", "the plain series", *race(by_pade, ours), 1 / 1.5, *errors)

    def by_three():
        return three(TIMES, params=equal, threads=1).y

    errors = error(by_three()[:, SAMPLE], true), own_error
    work = "The same from `sir.ham`, its three orders set equal"
    yield Row(work, "the one-order model", *race(by_three, ours), 1 / 1.3, *errors, is_listed=False)


def against_peak():
    """Counts one multiply-add for each coefficient that is not 0, and 14 for a log or an exp."""
    with mp.workdps(30):
        alphas = [mp.mpf(str(a)) for a in UNRELATED.values()]
        exact = peers.three_order_coefficients(10, alphas)
        true = [
            [sum(c * mp.mpf(t) ** mp.fdot(k, alphas) for k, c in u.items()) for t in TIMES[SAMPLE]]
            for u in exact
        ]
    series, terms = hamc.load(EXAMPLES / "sir.ham").series(10), sum(map(len, exact))
    own_error = error(series(TIMES, params=UNRELATED, rtol=0).y[:, SAMPLE], true)
    with tempfile.TemporaryDirectory() as scratch:
        command = [os.environ.get("CC", "cc"), "-O2", "-march=native", "-shared", "-fPIC"]
        subprocess.run(
            [*command, Path(__file__).with_name("peak.c"), "-o", f"{scratch}/peak.so"], check=True
        )
        peak = ctypes.CDLL(f"{scratch}/peak.so").multiply_add
    peak.argtypes = ctypes.c_long, ctypes.c_double
    for work, call, count, found in (
        ("Series, order 10, three unequal orders, 10⁶ times", series, terms + 4 * 14, own_error),
        ("Its residual", series.residual, 2 * terms + 4 * 14, None),
    ):
        seconds = race(
            lambda call=call: call(TIMES, params=UNRELATED, threads=1),
            lambda count=count: peak(count * len(TIMES), 0.5),
        )
        yield Row(
            work,
            f"{count} multiply-adds a time, at peak rate",
            *seconds,
            0.5,
            found,
            is_listed=False,
        )


def many_sets():
    generator = np.random.default_rng(0)
    beta, gamma = generator.uniform(0.005, 0.015, 10**6), generator.uniform(0.01, 0.03, 10**6)
    series = hamc.parse(ONE_ORDER).series(20)

    def in_numpy(beta, gamma):
        sums = []
        for c in peers.one_order_coefficients(20, 0.9, beta, gamma):
            total = c[-1].copy()
            for coefficient in c[-2::-1]:
                total *= 1.5**0.9
                total += coefficient
            sums.append(total)
        return np.array(sums)

    def in_blocks():
        return np.hstack(list(map(in_numpy, np.split(beta, 125), np.split(gamma, 125))))

    def ours():
        return series(1.5, params={"beta": beta, "gamma": gamma}, threads=1).y[:, :, 0].T

    with mp.workdps(30):
        alpha, sets = mp.mpf("0.9"), zip(beta[SAMPLE], gamma[SAMPLE], strict=True)
        exact = (peers.one_order_coefficients(20, alpha, mp.mpf(b), mp.mpf(g)) for b, g in sets)
        true = np.array([[mp.polyval(c[::-1], 1.5**alpha) for c in u] for u in exact], float).T
    for peer, call, target in (
        ("the recurrence in NumPy", lambda: in_numpy(beta, gamma), 10),
        ("the same, in blocks that fit the cache", in_blocks, 10),
    ):
        errors = (error(f()[:, SAMPLE], true) for f in (ours, call))
        yield Row(
            "Series, order 20, 10⁶ sets, one time",
            peer,
            *race(ours, call, rounds=5),
            target,
            *errors,
        )


def small_calls():
    series, one, hbars = hamc.parse(ONE_ORDER).series(20), np.ones(1), np.linspace(-2, 0, 1000)
    seconds = race(lambda: series(one), lambda: np.exp(one))
    yield Row(
        "Series, one call at one time",
        "`numpy.exp` of one element",
        *seconds,
        1 / 10,
        is_listed=False,
    )

    def twenty(hbars):
        return lambda: [series(one, hbar, rtol=0.0) for hbar in hbars]

    for peer, call, target in (
        ("20 single calls, each at its own ħ", twenty(hbars[::50].tolist()), 1),
        ("20 single calls at one ħ", twenty([-0.8] * 20), None),
    ):
        seconds = race(lambda: series.hbar_curve(hbars), call)
        yield Row("ħ-curve, order 20, 1,000 points", peer, *seconds, target, is_listed=False)


def named_coefficients():
    def process(*arguments):
        return lambda: subprocess.run([sys.executable, *arguments], capture_output=True, check=True)

    with tempfile.TemporaryDirectory() as scratch:
        (model := Path(scratch, "eight.ham")).write_text(EIGHT_ORDERS)
        ours = process("-m", "hamc", "terms", model, "--order", "4", "--named")
        seconds = race(ours, process("-c", "import sympy"), rounds=5)
    work = "Named coefficients, eight states and orders, order 4, whole process"
    yield Row(work, '`python -c "import sympy"`', *seconds, 1 / 3)


BENCHMARKS = many_times, against_peak, many_sets, small_calls, named_coefficients
