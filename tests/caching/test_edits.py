"""A text whose numbers were edited gives what it would give with an empty cache."""

import random
import re
import subprocess
import sys
import warnings

import numpy as np
import pytest

import hamc
from hamc._codegen.render import render_part
from hamc._compiled import Compiled

MODELS = {
    "plain": """
        D^a S = -beta*S*I/N   # 2 groups
        D^a I = beta*S*I/N - (gamma + mu)*I
        N = S0 + I(0); S(0) = S0; I(0) = 10; S0 = 990
        beta = 0.3; gamma = 1/14; mu = 1/(70*365); a = 0.9; shift = -2; odd = 1/(1/4)
        I(t < 0) = 3
    """,
    "constants": """
        x' = -x/(p - q) + log(r)*sqrt(p - 1) + exp(-1/s) + Gamma(q)*r^s + if(p > 2, 1/r, 2) + w
        x(0) = 1; p = 3; q = 1; r = 2; s = 0.5; u = 0.5; w = exp(exp(u)) + 1/(1/u) + sin(s)
    """,
    "kernel": "D_AB^a x = -k*x + linear(t, 0: 1, T: 2, 9: 0); x(0) = 1; a = 0.8; k = 2; T = 3",
    "orders": "D^a x + D^b x = -x*c*k; x(0) = 1; a = c = 0.9; b = 0.5; k = 2",
    "arrays": """
        index i = 1..n
        n = m = 2; g = [0.2, 1/3]; h[i] = 4; c = d = 0.5
        x[i]' = -g[i]*x[i](t - c)/h[i] + m*d; x[i](0) = 1
        when t >= 0.5: d = 2
        scenario slow: c = 1
    """,
    "higher": "D^(2*a) y = -y; y(0) = 1; y'(0) = 0; a = 0.75",
}
NUMBERS = [
    "0",
    "0.0",
    "1",
    "1.",
    "2",
    "3",
    ".5",
    "0.25",
    "0.95",
    "1.5",
    "7",
    "700",
    "1e-3",
    "2E2",
    "1e-60",
    "1e300",
    "1e-400",
    "1e999",
    "010",
]


def outcome(text):
    """All that a user can see of it, and whether it was parsed."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            compiled = hamc.parse(text)._compiled
        except hamc.HamcError as error:
            return str(error), None
    return (compiled.description | {"warned": [str(w.message) for w in caught]}), compiled


def as_json(x):
    if isinstance(x, dict):
        return [(key, as_json(value)) for key, value in x.items()]
    return list(map(as_json, x)) if isinstance(x, list | tuple) else repr(x)


@pytest.mark.parametrize("name", MODELS)
def test_seeded_edits_against_cold_starts(name, monkeypatch):
    text, generator, unparsed = MODELS[name], random.Random(name), 0
    code = outcome(text)[1]._part("solve")
    pieces = re.split(r"(?<![\w.])(\d+(?:\.\d+)?)", text)
    for _ in range(80):
        edited = pieces.copy()
        for _ in range(generator.choice([1, 1, 2])):
            edited[generator.randrange(1, len(pieces), 2)] = generator.choice(NUMBERS)
        if "1..700" in (new := "".join(edited)) or "m = 700" in new:
            continue
        found, compiled = outcome(new)
        with monkeypatch.context() as cold:
            cold.setattr(Compiled, "_recall", lambda *_: None)
            wanted, fresh = outcome(new)
        assert as_json(found) == as_json(wanted), new
        if compiled and "program" not in vars(compiled):
            unparsed += 1
            assert compiled._part("solve") == code == render_part(fresh.program, "solve"), new
    assert unparsed >= 5


def test_twins_in_one_process_keep_their_own_defaults():
    texts = [f"y' = -k*y; y(0) = {start}; k = {k}" for start, k in ((1, 1), (3, 0.5), (2, 0.25))]
    solved = []
    for text in texts:
        solved.append(hamc.parse(text))
        solved[-1].solve(1), solved[-1].series(20)(1.0)
    for model, exact in zip(solved, [1, 3, 2] * np.exp([-1, -0.5, -0.25]), strict=True):
        assert model.solve(1).y[0, 0] == pytest.approx(exact, rel=1e-9)
        assert model.series(20)(1.0).y[0, 0] == pytest.approx(exact, rel=1e-12)


def test_an_edit_needs_neither_sympy_nor_a_compiler():
    hamc.parse("z' = -k*z; z(0) = 1; k = 1/4").solve(1)
    script = (
        "import sys, hamc; y = hamc.parse(sys.argv[1]).solve(1).y[0, 0]; "
        "assert not {'sympy', 'jinja2', 'subprocess'} & set(sys.modules); print(y)"
    )
    found = subprocess.check_output([sys.executable, "-c", script, "z' = -k*z; z(0) = 5; k = 1/8"])
    assert float(found) == pytest.approx(5 * np.exp(-1 / 8), rel=1e-9)
