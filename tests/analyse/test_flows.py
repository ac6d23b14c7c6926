"""What is read from the graph of flows: the structure, the bounds and the diagram."""

import re

import numpy as np
import pytest
import sympy
from pytest import approx
from scipy.integrate import solve_ivp

import hamc
from epidemics import OPEN, VALUES, model, random_epidemic
from hamc._analyse.field import Field
from hamc._analyse.transfers import arrows_of, rate_of

CASES = {
    "hosts with an Allee effect, beside a far larger population": (
        "S' = S*(1 - S/500)*(S/10 - 1) - S*I/1000; I' = S*I/1000 - I/4;"
        "H' = 40 - I*H/1e8 - H/1e4; J' = I*H/1e8 - J",
        "S(0)=60 I(0)=1 H(0)=1e6 J(0)=0",
        2,
    ),
    "hosts that start far below their capacity": (
        "S' = S*(1 - (S + I)/K) - b*S*I; I' = b*S*I - I",
        "S(0)=0.01 I(0)=0.001 K=1e7 b=3e-7",
        3,
    ),
    "the same, with no rational equation": (
        "S' = S*log(K/(1 + S)) - b*S*I; I' = b*S*I - I",
        "S(0)=1 I(0)=0.001 K=101 b=0.03",
        3,
    ),
    "caution that underflows in a large population": (
        "S' = -f*S; I' = f*S - I/5; R' = I/5; C' = f*S; f = 0.7*exp(-C)*I/N",
        "S(0)=N-1 I(0)=1 R(0)=0 C(0)=0 N=1e9",
        3.5,
    ),
    "a lockdown that is a state": (
        "S' = -(1 - c)*S*I/N; E' = (1 - c)*S*I/N - E; I' = E - I/3; c' = 0.5 - c",
        "S(0)=N-1 E(0)=0 I(0)=1 c(0)=0 N=1e8",
        1.5,
    ),
    "infected cells that divide": (
        "S' = S*(1 - (S + I)/100) - S*I/100 - S/5; I' = I*(1 - (S + I)/100)/2 + S*I/100 - I",
        "S(0)=95 I(0)=9",
        0.9,
    ),
    "an incidence that is a difference": (
        "S' = 1 - S*(1 - exp(-b*I)) - S; I' = S*(1 - exp(-b*I)) - I",
        "S(0)=1 I(0)=1 b=3",
        3,
    ),
    "an incidence that is a minimum": (
        "S' = 1 - 3*min(S, I) - S; I' = 3*min(S, I) - I",
        "S(0)=1 I(0)=1",
        3,
    ),
    "a loss within a bracket": (
        "S' = (g - b*S/(S + I))*I; I' = (b*S/(S + I) - g)*I",
        "S(0)=3 I(0)=2 b=1 g=0.25",
        4,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_r0_with_no_false_note(case):
    equations, values, r0 = CASES[case]
    found = model(equations, values).analyse()
    assert approx(r0) == found.R0 and "S" not in found.infected
    assert not re.search("No state for|other species|nobody stays|drift", str(found))


def test_mitosis_has_two_readings():
    found = model(
        "x' = 1 - 2*x*y - x; u' = 2*x*y + r*y - 2*u; y' = u - m*y", "x(0)=1 u(0)=0 y(0)=1 r=0.5 m=1"
    ).analyse()
    assert approx(2 / 1.5) == found.R0
    assert "makes R0 1.25;" in str(found) and "--new-infections" in str(found)


def test_a_second_disease_free_state_is_noted():
    found = model(
        "S' = -(S - 1)*(S - 2)*(S - 4) - S*I; I' = S*I - 2*I", "S(0)=5 I(0)=0.1"
    ).analyse()
    assert approx(2) == found.R0 and "S = 1. There R0 is 0.5." in str(found)


def test_equal_rates_keep_their_names():
    found = model(
        "S' = 1 - S*I - S; E' = S*I - s*E - E; I' = s*E - g*I",
        "S(0)=1 E(0)=0 I(0)=1 s=0.2^a g=0.2^a a=0.9",
    ).analyse()
    assert found.to_dict()["R0_formula"] == "s/(g*(s + 1))"


def test_reaction_ids_stand_in_no_formula():
    text = (
        "S' = v1 - v2 - v3 - S\nI' = v2 + v3 - I\n\n# Reactions\nv1 = a*c\nv2 = b*S*I\nv3 = c*S*I\n"
        "\n# Values\na = 1; b = 2; c = 3; S(0) = 1; I(0) = 1"
    )
    found = hamc.parse(text).analyse(full=True)
    assert approx(15) == found.R0 and not re.search(r"v\d", str(found))


def test_a_total_that_is_conserved_only_after_division():
    found = model(
        "S' = N*(1 - I/N/2) - 9*S*I/N - S; I' = 9*S*I/N + I/2 - 3*I; R' = 2*I - R; N = S + I + R",
        "S(0)=9 I(0)=1 R(0)=0",
    ).analyse()
    assert found.equilibria[1].state["S"] == approx(10 * 2.5 / 9)


def test_hopf_points_at_negative_states():
    """The trace 1 - v^2 - e*b is 0 there."""
    found = model(
        "v' = v - v^3/3 - w + J; w' = e*(v + a - b*w)", "v(0)=1 w(0)=0 J=0 e=0.1 a=0.6 b=0.5"
    ).analyse(along={"J": (-1, 3)})
    v = np.array([-1, 1]) * 0.95**0.5
    assert [one.value for one in found.bifurcations] == approx((v + 0.6) / 0.5 - v + v**3 / 3)
    assert found.signed == ("v", "w") and not found.positive


def test_the_bound_on_an_open_population():
    found = model(OPEN, VALUES).analyse().to_dict()
    bound = {"states": ["S", "I", "R"], "value": approx(20), "constant": False, "limit": "L/m"}
    assert found["positive"] and found["bounds"] == [bound]


@pytest.mark.parametrize(
    ("old", "new", "positive"),
    [
        ("- m*S", "- m*S - 3", False),
        ("L - ", "L*cos(t) - ", False),
        ("g*I - m*R", "g*I - m*R(t - 1)", False),
        ("R' =", "D_AB^0.9 R =", False),
        ("R' =", "D^0.9 R =", True),
        ("L - ", "L + R*R - ", True),
    ],
)
def test_what_is_not_proved_is_not_said(old, new, positive):
    found = model(OPEN.replace(old, new), VALUES).analyse()
    assert found.positive == positive and not found.bounds


@pytest.mark.parametrize("seed", range(5))
def test_the_arrows_add_up_to_the_rates_and_the_bounds_hold(seed, monkeypatch):
    monkeypatch.setattr("hamc._analyse.analyse.with_equilibria", lambda found, *_: found)
    own = hamc.parse(random_epidemic(seed)[0].replace("D^0.9", "D^1"))
    field = Field(own._compiled.program, {})
    point = np.random.default_rng(seed).uniform(1, 9, (1, len(field)))
    totals = dict.fromkeys([None, *range(len(field))], 0.0)
    for source, target, terms, is_transfer in arrows_of(field):
        rate = field.values(field.lower([rate_of(field, terms)]), point).item()
        totals[source] -= rate * is_transfer
        totals[target] += rate
        assert rate > 0
    assert list(totals.values())[1:] == approx(field.values(field.rates, point)[0])
    found = own.analyse()
    y = solve_ivp(
        lambda _, u: field.values(field.rates, u[None])[0], (0, 5), field.initial[0], "LSODA"
    ).y
    assert found.positive and found.bounds
    for bound in found.bounds:
        assert y[np.isin(found.states, bound.states)].sum(axis=0).max() <= bound.value * 1.001


def test_shares_shedding_and_tallies_in_the_diagram():
    own = model(
        "S' = -(1 - c)*b*S*W; I' = (1 - c)*b*S*W - g*I; R' = (1 - p)*g*I; D' = p*g*I;"
        "W' = x*I - W; c' = -c",
        "S(0)=9 I(0)=1 R(0)=0 D(0)=0 W(0)=0 c(0)=0.5 b=1 g=0.5 p=0.1 x=0.2",
    )
    field = Field(own._compiled.program, {})
    name = {None: "", **dict(enumerate(field.states))}
    drawn = {
        name[one.source] + "~>"[one.is_transfer] + name[one.target]: rate_of(field, one.terms)
        for one in arrows_of(field)
    }
    right = {"S>I": "(1-c)*b*s*W", "I>R": "(1-p)*g*i", "I>D": "p*g*i", "I~W": "x*i"}
    right |= {"W>": "W", "c>": "c"}
    states = {"s": sympy.Symbol("S"), "i": sympy.Symbol("I")}
    assert {key: x.expand() for key, x in drawn.items()} == {
        key: sympy.sympify(text, states).expand() for key, text in right.items()
    }


def test_no_label_of_a_diagram_covers_another(cli, tmp_path):
    (path := tmp_path / "m.ham").write_text((own := model(OPEN, VALUES)).text)
    boxes = [text.get_window_extent() for text in own.diagram().axes[0].texts]
    assert len(boxes) == 11 and all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert cli("check", path, "--latex --plot", tmp_path / "m.tex").code == 0
    picture = (tmp_path / "m.tex").read_text()
    assert picture.count(r"\draw[->") == 7 and r"{$b\,S\,I$}" in picture
    assert r"\begin{tikzpicture}" in cli("check", path, "--latex --plot", tmp_path / "m.svg").out
