"""The periodic R0, strains, the Jacobian and the endemic state, against other derivations."""

import numpy as np
import pytest
import sympy
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from epidemics import OPEN, VALUES, model
from oracles import model_path

SEIR = "S' = m - b*S*I - m*S; E' = b*S*I - (m + s)*E; I' = s*E - (m + g)*I;"
RATES = "S(0)=1 E(0)=0 I(0)=0.01 m=0.1 s=3 g=5"


def floquet_r0(rates, start, period):
    """`rates` gives the change of w, and of any further unknowns, for a value of r."""

    def growth(r):
        columns = [
            solve_ivp(rates, (0, period), [*w, *start], "DOP853", args=(r,), rtol=1e-10, atol=1e-14)
            for w in np.eye(2)
        ]
        return np.abs(np.linalg.eigvals([one.y[:2, -1] for one in columns])).max() - 1

    return brentq(growth, 0.3, 9, xtol=1e-9)


@pytest.mark.parametrize(
    ("text", "contact"),
    [
        ("6*(1 + 0.8*cos(pi*t))", lambda t: 6 * (1 + 0.8 * np.cos(np.pi * t))),
        ("9*sin(pi*t/2)^2", lambda t: 9 * np.sin(np.pi * t / 2) ** 2),
        ("if(mod(t, 2) < 0.7, 12, 2)", lambda t: 12 if t % 2 < 0.7 else 2),
    ],
)
def test_the_periodic_r0(text, contact):
    def rates(t, w, r):
        return [contact(t) * w[1] / r - 3.1 * w[0], 3 * w[0] - 5.1 * w[1]]

    found = model(f"{SEIR} b = {text}", RATES).analyse()
    assert approx(floquet_r0(rates, [], 2), rel=1e-6) == found.R0
    assert found.R0_formula is None and found.period % 2 == approx(0)


def test_seasonal_births_of_the_vector():
    """M' = 2*(1 + cos(t)/2) - M has the periodic solution 2 + (cos(t) + sin(t))/2."""

    def rates(t, w, r):
        return [w[1] / r - w[0] / 2, (2 + (np.cos(t) + np.sin(t)) / 2) * w[0] / r - w[1]]

    found = model(
        "S' = I/2 - S*W; I' = S*W - I/2; M' = 2*(1 + cos(t)/2) - M*I - M; W' = M*I - W",
        "S(0)=0.9 I(0)=0.1 M(0)=7 W(0)=0",
    ).analyse()
    assert approx(floquet_r0(rates, [], 2 * np.pi), rel=1e-6) == found.R0


def test_one_infected_state_has_the_r0_of_the_means():
    found = model("I' = b*(1 + a*sin(w*t))*(1 - I)*I - g*I", "I(0)=0.1 b=3 a=0.5 w=2 g=2").analyse()
    assert approx(1.5) == found.R0 and found.indices == {"b": 1, "a": 0, "w": 0, "g": -1}


@pytest.mark.parametrize(
    "text", ["6 + cos(t)*step(1000 - t)", "6 + cos(t^2)", "6 + cos(t)/2 + cos(pi*t)/2"]
)
def test_what_is_not_periodic(text):
    found = model(f"{SEIR} b = {text}", RATES).analyse()
    assert found.period is None and "may be no threshold" in str(found)


def test_with_memory_there_is_no_periodic_r0():
    found = model(SEIR.replace("I' =", "D^0.9 I =") + "b = 6 + cos(t)", RATES).analyse()
    assert found.period is None and "no such threshold" in str(found)


def test_each_strain_has_its_r0():
    found = model(
        "S' = 1 - a*S*I - b*S*J - S; E' = a*S*I - 2*E; I' = E - I; J' = b*S*J - g*J",
        "S(0)=1 E(0)=0 I(0)=1 J(0)=1 a=3 b=2 g=0.5",
    ).analyse()
    assert found.to_dict()["strains"] == [
        {"states": ["E"], "R0": approx(1.5), "formula": "a/2"},
        {"states": ["J"], "R0": approx(4), "formula": "b/g"},
    ]


def test_the_jacobian_and_the_endemic_state():
    own = model(OPEN, VALUES)
    found = own.analyse(full=True)
    s, i, r, dead, inflow, b, g, m, d, r0 = sympy.symbols("S I R D L b g m d R0")
    rates = [inflow - b * s * i - m * s, b * s * i - (g + m + d) * i, g * i - m * r, d * i]
    right = sympy.Matrix(rates).jacobian([s, i, r, dead])
    assert (found.jacobian_formula - right).expand().is_zero_matrix
    endemic = found.equilibria[1]
    at = right.subs({s: 5, i: 3, b: 0.1, g: 0.3, m: 0.1, d: 0.1})
    assert endemic.jacobian == approx(np.array(at, float))
    assert (endemic.in_R0["I"] - m * (r0 - 1) / b).expand() == 0
    assert endemic.indices["S"] == approx({"b": -1, "g": 0.6, "m": 0.2, "d": 0.2})
    assert endemic.indices["I"]["L"] == approx(4 / 3)
    assert "Jacobian" in found.latex() and "Jacobian" not in str(own.analyse())


def test_r0_as_the_axis(cli, tmp_path):
    found = model(OPEN, VALUES).analyse(along={"g": (0.1, 3)})
    assert [one.R0 for one in found.bifurcations] == approx([1])
    (axes,) = found.plot(axis="R0").axes
    x, y = max((line.get_data() for line in axes.lines), key=lambda pair: max(pair[1]))
    assert y == approx(x - 1, abs=1e-6) and axes.get_xlabel() == "$R_0$"
    for options, words in (("k=1:9 --axis R0", "does not change"), ("k=1:9 --axis S", "axis is")):
        run = cli(
            "analyse", model_path("treatment"), "--plot", tmp_path / "a.png", "--along", options
        )
        assert run.code == 2 and words in run.err


def test_other_commands_show_the_periodic_r0(cli, tmp_path):
    own = model("I' = b*(1 + cos(t)/2)*(1 - I)*I - 2*I", "I(0)=0.1 b=3")
    (path := tmp_path / "m.ham").write_text(own.text)
    rows = cli("sweep", path, "--grid b=1:3:2 --show R0").out.split()[1:]
    assert [float(row.split(",")[-1]) for row in rows] == approx([0.5, 1.5])
