"""What other kernels, delays, tables and arrays cost."""

import tempfile
import warnings
from contextlib import chdir
from functools import partial
from pathlib import Path

import numpy as np

import hamc
from harness import EXAMPLES, ONE_ORDER, Row, error, race
from solve import TIMES, loosest
from start import edited

REGIONS = """
index i, j = 1..100
S[i]' = -force[i]*S[i]
I[i]' = force[i]*S[i] - gamma*I[i]
R[i]' = gamma*I[i]
force[i] = beta*sum(j, C[i,j]*I[j])
S[i](0) = 0.99; I[i](0) = 0.01; R[i](0) = 0
C = matrix("contacts.csv"); beta = 0.01; gamma = 0.1
"""
AGES = """
index i, j = 1..85
D^alpha S[i] = -force[i]*S[i] + omega*R[i]
D^alpha E[i] = force[i]*S[i] - sigma*E[i]
D^alpha I[i] = sigma*E[i] - gamma*I[i]
D^alpha R[i] = gamma*I[i] - omega*R[i]
force[i] = beta*sum(j, C[i,j]*I[j]/N[j])
S[i](0) = N[i] - 1; E[i](0) = 0; I[i](0) = 1; R[i](0) = 0; N[i] = 1000*i
C = matrix("ages.csv"); alpha = 0.9; beta = 0.03; sigma = 0.25; gamma = 0.17; omega = 0.003
"""


def other_kernel():
    text = (EXAMPLES / "language/sir_ab.ham").read_text()
    leaping, caputo = hamc.parse(text), hamc.parse(text.replace("B*D_AB", "D"))
    with warnings.catch_warnings(action="ignore"):
        seconds = race(lambda: leaping.solve(TIMES), lambda: caputo.solve(TIMES), rounds=25)
    yield Row("`solve`, Atangana-Baleanu SIR at order 0.8", "Caputo's", *seconds, 1 / 2)


def delayed():
    """JiTCDDE is compiled beforehand, and its past is bent to the first slope."""
    from jitcdde import jitcdde, t, y

    text = (EXAMPLES / "language/latent.ham").read_text().replace("0.01*exp(t/4)", "0.01")
    model, times = hamc.parse(text).with_params({"alpha": 1}), np.arange(20.0, 201, 2)
    incidence = 0.9 * y(0) * y(1, t - 5)
    peer = jitcdde([0.02 - incidence - 0.02 * y(0), incidence - 0.22 * y(1)], verbose=False)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):  # its build reads pyproject.toml
        peer.compile_C()

    def theirs(rtol):
        peer.purge_past()
        peer.constant_past([0.99, 0.01])
        peer.set_integration_parameters(rtol=rtol, atol=rtol / 100, min_step=1e-14, first_step=1e-3)
        peer.adjust_diff(1e-9)
        return np.transpose([peer.integrate(time) for time in times])

    def off(found, true=model.solve(times, rtol=1e-13).y):  # noqa: B008
        return error(found, true)

    with warnings.catch_warnings(action="ignore"):
        calls = [
            loosest(lambda rtol: lambda: model.solve(times, rtol=rtol).y, off, 1e-8),
            loosest(lambda rtol: lambda: theirs(rtol), off, 1e-8),
        ]
        seconds, errors = race(*calls), [off(call()) for call in calls]
    yield Row("`solve`, delayed SIR at order 1, error under 1e-8", "JiTCDDE", *seconds, 3, *errors)


def data_not_code():
    generator = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "contacts.csv"), generator.random((100, 100)), "%.4f", ",")
        calls = []
        for rows in (1000, 3):
            table = np.c_[np.linspace(0, 100, rows), generator.random(rows)]
            np.savetxt(Path(folder, f"{rows}.csv"), table, "%.5f", ",", header="t,b", comments="")
            text = ONE_ORDER.replace("beta = 0.01", f'beta = 0.01*linear(t, "{rows}.csv", "b")')
            calls.append(edited(text, folder, end=1))
        yield Row(
            "First solve with a table of 1,000 rows", "of 3 rows", *race(*calls, rounds=5), 0.9
        )
        seconds = race(edited(REGIONS, folder), edited(ONE_ORDER, folder), rounds=2)
        yield Row("First solve of 100 regions with a dense contact matrix", "SIR", *seconds, 1 / 10)


def doses(count):
    events = (f"when t >= {day + 1}: x = x + {1 + day / 1000}\n" for day in range(count))
    return "x' = -x/10\nx(0) = 1\n" + "".join(events)


def many_events():
    calls = (partial(hamc.parse(doses(n)).solve, np.linspace(0, n, 101)) for n in (1000, 250))
    yield Row("`solve` through 1,000 events", "250 events", *race(*calls), 1 / 5)


def long_models():
    """Whole processes, each of which parses and compiles a new text, and solves a short way."""
    with tempfile.TemporaryDirectory() as folder:
        contacts = np.random.default_rng(0).random((85, 85))
        np.savetxt(Path(folder, "ages.csv"), contacts, "%.4f", ",")
        texts = AGES, ONE_ORDER, doses(1000), doses(250), doses(0)
        ages, sir, *dosed = race(*(edited(text, folder, end=0.5) for text in texts), rounds=5)
    yield Row("Compiling 85 age groups, whole process", "SIR", ages, sir, 1 / 3)
    many, few = (seconds - dosed[2] for seconds in dosed[:2])
    yield Row("Compiling 1,000 events, beyond a model with none", "250 events", many, few, 1 / 5)


BENCHMARKS = other_kernel, delayed, data_not_code, many_events, long_models
