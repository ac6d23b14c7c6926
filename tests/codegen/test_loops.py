"""Long functions are written as loops, and compute what their lines would."""

import random
import subprocess

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import hamc
from hamc._codegen import loops
from hamc._codegen.render import render_part


def groups(n):
    weights = np.random.default_rng(n).random((n, n)).round(3)
    text = f"""
        index i, j = 1..{n}
        S[i]' = -f[i]*S[i] + 0.01*i*cos(t/i)
        I[i]' = f[i]*S[i] - I[i]*exp(-g/i)
        f[i] = q*sum(j, C[i,j]*I[j]/N[j])
        C = {weights.tolist()}; q = 0.1; g = 2; N[i] = 10*i
        S[i](0) = N[i] - 1; I[i](0) = 1
    """
    return text, weights


def doses(n):
    return "x' = -x/10; x(0) = 1\n" + "".join(f"when t >= {k + 1}: x = x + {k}\n" for k in range(n))


def statements(text):
    return render_part(hamc.parse(text)._compiled.program, "derivatives").count(";\n")


def test_the_c_has_no_more_statements_for_more_elements_or_events(monkeypatch):
    monkeypatch.setattr(loops, "_LONG_BODY", 0)
    assert statements(groups(30)[0]) == statements(groups(15)[0]) < 500
    assert statements(doses(80)) == statements(doses(20)) < 500


def test_groups_against_scipy():
    text, weights = groups(70)
    model, i = hamc.parse(text), np.arange(1, 71)

    def solved(q):
        def rates(t, u):
            s, y = u.reshape(2, -1)
            new = q * weights @ (y / (10 * i)) * s
            return np.r_[-new + 0.01 * i * np.cos(t / i), new - y * np.exp(-2 / i)]

        start = np.r_[10 * i - 1.0, np.ones(70)]
        return solve_ivp(rates, (0, 2), start, "DOP853", rtol=1e-13, atol=1e-13).y[:, -1]

    assert model.solve(2).y[:, 0] == pytest.approx(solved(0.1), rel=1e-8)
    assert model.solve(2, params={"q": 0.2}).y[:, 0] == pytest.approx(solved(0.2), rel=1e-8)


def test_doses_against_their_sum():
    k = np.arange(250)
    exact = np.exp(-25.05) + (k * np.exp((k + 1 - 250.5) / 10)).sum()
    assert hamc.parse(doses(250)).solve(250.5).y[0, 0] == pytest.approx(exact, rel=1e-8)


TERMS = [
    "sin(x[i])*k[i]",
    "w[i]/(2 + w[i]^2)",
    "max(x[i], 0.3*i)",
    "sum(j, C[i,j]*w[j])/50",
    "x[i](t - k[i]/i)",
    "linear(t, 0: i, 1: 0)",
    "sqrt(1 + w[i]^2)*exp(-k[i]*t)",
    "if(i > 1, w[i-1], 0)",
    "tanh(sum(j, x[j]))",
]


@pytest.mark.parametrize("seed", range(3))
def test_loops_against_plain_lines(seed, monkeypatch, tmp_path):
    generator = random.Random(seed)
    terms = [*TERMS[seed::3], generator.choice(TERMS[:2])]
    weights = [[generator.randrange(9) for _ in range(12)] for _ in range(12)]
    text = f"""
        index i, j = 1..12
        x[i]' = -x[i] + {" + ".join(terms)}
        w[i] = x[i]*cos(t*k[i]/i)/Gamma(1 + k[i]); x[i](0) = k[i]/i; k[i] = 0.7; C = {weights}
    """
    results = []
    for name, longest in (("lines", 10**9), ("loops", 0)):
        monkeypatch.setattr(loops, "_LONG_BODY", longest)
        model = hamc.parse(f"{text}# {name}")
        solution = model.solve(1.5)
        slopes = model.sensitivity(1.5, ["k[2]", "C[2,3]"]) if seed == 0 else None
        series = model.series(6)(0.01, rtol=0).y[:, 0]
        results.append(
            np.r_[
                series, solution.y[:, 0], solution["w[5]"], np.ravel(slopes.index if slopes else [])
            ]
        )
    assert results[1] == pytest.approx(results[0], rel=1e-8, abs=1e-10)
    (tmp_path / "part.c").write_text(code := render_part(model._compiled.program, "derivatives"))
    assert "for (int i = 0; i < 12;" in code
    flags = [
        "-std=c99",
        "-Wall",
        "-Wextra",
        "-Wshadow",
        "-Werror",
        "-Wno-psabi",
        "-DHAMC_API=",
        "-fsyntax-only",
    ]
    subprocess.run(["cc", *flags, tmp_path / "part.c"], check=True)
