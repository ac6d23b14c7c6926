"""R0 and the equilibria, against published values and closed forms."""

import json

import numpy as np
import pytest
import sympy
from pytest import approx

import hamc
from epidemics import model
from hamc._analyse.budget import attempt
from hamc._analyse.polynomials import as_polynomials
from oracles import model_path


def seir():
    return model(
        "S' = L - beta*S*I - mu*S; E' = beta*S*I - (sigma + mu)*E;"
        "I' = sigma*E - (gamma + mu)*I; R' = gamma*I - mu*R; C' = sigma*E",
        "S(0)=900 E(0)=0 I(0)=1 R(0)=0 C(0)=0 L=10 mu=0.01 beta=0.001 sigma=0.3 gamma=0.2",
    )


def same(formula, text):
    names = {s.name: s for s in formula.free_symbols}
    return sympy.simplify(formula - sympy.sympify(text, names)) == 0


def test_hiv_in_cape_verde():
    """Silva and Torres (arXiv 1612.00732). The endemic state is from a solve to t = 1e4."""
    found = model(
        "S' = Lambda - lambda*S - mu*S; I' = lambda*S - (rho + phi + mu)*I + alpha*A + omega*C;"
        "C' = phi*I - (omega + mu)*C; A' = rho*I - (alpha + mu + d)*A",
        "lambda=beta/N*(I+eta_C*C+eta_A*A) N=S+I+C+A S(0)=338923 I(0)=61 C(0)=0 A(0)=0 mu=1/69.54 "
        "Lambda=2.2*mu*338984 beta=0.752 eta_C=0.015 eta_A=1.3 omega=0.09 rho=0.1 phi=1 "
        "alpha=0.33 d=1",
    ).analyse()
    assert found.infected == ("I", "C", "A")
    assert approx(4.098326, abs=1e-6) == found.R0
    free, endemic = found.equilibria
    assert (free.disease_free, free.stable, endemic.stable) == (True, False, True)
    published = [133112.964, 38708.336, 370839.792, 2879.270]
    assert list(endemic.state.values()) == approx(published, abs=1e-3)


def test_the_indices_of_measles():
    """Almeida and Qureshi's table (2019), for order 0.5."""
    found = model(
        "D^a S = A^a*(1 - rho) - beta^a*S*I - mu^a*S; D^a E = beta^a*S*I - (sigma^a + mu^a)*E;"
        "D^a I = sigma^a*E - (gamma^a + mu^a)*I; D^a R = A^a*rho + gamma^a*I - mu^a*R",
        "S(0)=2e8 E(0)=0 I(0)=1000 R(0)=0 A=374125 mu=0.000525 rho=0.8 sigma=2 gamma=1.579 "
        "beta=1.428694e-22 a=0.5",
    ).analyse()
    indices = [found.indices[name] for name in ("beta", "A", "mu", "rho", "sigma", "gamma")]
    assert indices == approx([0.5, 0.5, -0.5169256402, -4, 0.007971768371, -0.4910461282], abs=1e-9)


def test_seir_with_births_and_a_counter():
    found = seir().analyse()
    assert same(found.R0_formula, "beta*L*sigma/(mu*(sigma + mu)*(gamma + mu))")
    assert np.array([[0, 1], [0, 0]]) == approx(found.F)
    assert np.array([[0.31, 0], [-0.3, 0.21]]) == approx(found.V)
    _, endemic = found.equilibria
    assert found.complete and np.isnan(endemic.state["C"])
    assert same(endemic.formulas["S"], "(sigma + mu)*(gamma + mu)/(beta*sigma)")
    assert endemic.state["I"] == approx(0.01 * (found.R0 - 1) / 0.001, rel=1e-12)


def test_ross_and_macdonald():
    found = model(
        "x' = m*a*b*y*(1 - x) - r*x; y' = a*c*x*(1 - y) - mu*y",
        "x(0)=0.01 y(0)=0 m=2 a=0.3 b=0.5 c=0.5 r=0.05 mu=0.1",
    ).analyse()
    assert approx(3) == found.R0
    assert found.indices == {"m": 0.5, "a": 1, "b": 0.5, "c": 0.5, "r": -0.5, "mu": -0.5}
    assert found.equilibria[1].state["x"] == approx((9 - 1) / (9 + 0.3 * 0.5 / 0.1))


CASES = {
    "a closed population": (
        "S' = -b*S*I; I' = I*(b*S - g); R' = g*I",
        "S(0)=20 I(0)=15 R(0)=10 b=0.01 g=0.02",
        "I",
        22.5,
    ),
    "two strains": (
        "S' = m - a*S*I - b*S*J - m*S; I' = a*S*I - g*I - I*J; J' = b*S*J - g*J + I*J",
        "S(0)=1 I(0)=0.1 J(0)=0.1 m=0.02 a=0.6 b=0.3 g=0.12",
        "I J",
        5,
    ),
    "two age groups": (
        "S' = -S*(a*I + b*J); T' = -T*(c*I + d*J);"
        "I' = S*(a*I + b*J) - g*I; J' = T*(c*I + d*J) - g*J",
        "S(0)=0.5 T(0)=2 I(0)=0.5 J(0)=0 a=2 b=1 c=0.5 d=1 g=0.5",
        "I J",
        6,
    ),
    "logistic vectors": (
        "S' = 1 - b*S*W/(S + I) - S; I' = b*S*W/(S + I) - 2*I;"
        "M' = 2*(M + W)*(1 - (M + W)/18) - b*M*I/(S + I) - M; W' = b*M*I/(S + I) - W",
        "S(0)=1 I(0)=0.1 M(0)=1 W(0)=0 b=2",
        "I W",
        18**0.5,
    ),
    "virions that are used up": (
        "T' = s - T - k*V*T; I' = k*V*T - 2*I; V' = p*I - c*V - k*V*T",
        "T(0)=1 I(0)=0 V(0)=1 s=4 k=0.5 p=30 c=3",
        "I V",
        6,
    ),
    "a closed population with more recoveries than infections": (
        "S' = g*I - b*S*I; I' = b*S*I - g*I",
        "S(0)=0.2 I(0)=0.8 b=2 g=0.5",
        "I",
        4,
    ),
    "a closed population with reinfection": (
        "S' = -b*S*I; I' = b*(S + R/2)*I - g*I; R' = g*I - b*R*I/2",
        "S(0)=0.1 I(0)=0.1 R(0)=0.8 b=2 g=0.5",
        "I",
        4,
    ),
    "a closed population with a leaky vaccine": (
        "S' = -b*S*I; V' = -b*V*I/2; I' = b*(S + V/2)*I - g*I; R' = g*I",
        "S(0)=0.5 V(0)=0.4 I(0)=0.1 R(0)=0 b=2 g=0.5",
        "I",
        4 * (0.6 + 0.4 / 2),
    ),
    "two sexes, most of them infected": (
        "S' = I - a*S*J/(T + J); I' = a*S*J/(T + J) - I;"
        "T' = J - b*T*I/(S + I); J' = b*T*I/(S + I) - J",
        "S(0)=1 I(0)=5 T(0)=1 J(0)=5 a=2 b=8",
        "I J",
        4,
    ),
    "a mutant strain": (
        "S' = m - a*S*I - b*S*J - m*S; I' = a*S*I - (g + r)*I; J' = b*S*J + r*I - g*J",
        "S(0)=1 I(0)=0.1 J(0)=0 m=0.02 a=0.6 b=0.3 g=0.1 r=0.02",
        "I J",
        5,
    ),
    "resistance in a share of the cases": (
        "S' = m - a*S*I - b*S*J - m*S; I' = (1 - p)*a*S*I - g*I; J' = b*S*J + p*a*S*I - g*J",
        "S(0)=1 I(0)=0.1 J(0)=0 m=0.02 a=0.2 b=0.5 g=0.1 p=0.1",
        "I J",
        5,
    ),
    "a reservoir, and people who pass it on": (
        "A' = 1 - a*A*B - A; B' = a*A*B - B; S' = 1 - S*(c*B + b*I) - S; I' = S*(c*B + b*I) - I",
        "A(0)=1 B(0)=0.1 S(0)=1 I(0)=0 a=2 b=3 c=0.1",
        "B I",
        3,
    ),
    "closed groups with standard incidence": (
        "index i, j = 1..2; S[i]' = -f[i]*S[i]; I[i]' = f[i]*S[i] - I[i]; R[i]' = I[i];"
        "f[i] = sum(j, C[i,j]*I[j]/(S[j] + I[j] + R[j]))",
        "S[i](0)=100*i I[i](0)=1 R[i](0)=0 C=[[4,2],[1,3]]",
        "I[1] I[2]",
        5,
    ),
    "a disease of prey, whose predator holds S at 30 and Y at 35": (
        "S' = S*(1 - (S + I)/100) - b*S*I - 0.02*S*Y; I' = b*S*I - 0.25*I - 0.05*I*Y;"
        "Y' = (0.01*S + 0.02*I)*Y - 0.3*Y",
        "S(0)=50 I(0)=5 Y(0)=2 b=0.05",
        "I",
        0.75,
    ),
    "a disease of predators, which rest at 4": (
        "X' = X*(1 - X/10) - 0.2*X*(S + I); S' = 0.2*X*(S + I) - b*S*I - 0.4*S; I' = b*S*I - I",
        "X(0)=5 S(0)=2 I(0)=0.5 b=0.5",
        "I",
        2,
    ),
    "an immune response": (
        "x' = 10 - x - x*v; y' = x*v - 2*y - y*z; v' = k*y - 5*v; z' = 0.2*y*z - z",
        "x(0)=10 y(0)=0 v(0)=1 z(0)=1 k=3",
        "y v",
        3,
    ),
    "an infectious period of fixed length": (
        "S' = 1 - b*S*I - S; I' = b*S*I - b*exp(-tau)*S(t - tau)*I(t - tau) - I",
        "S(0)=1 I(0)=0.1 b=3 tau=2",
        "I",
        3 * (1 - np.exp(-2)),
    ),
    "an infectious latency of fixed length": (
        "S' = 1 - F - S; E' = F - exp(-tau)*F(t - tau) - E; I' = exp(-tau)*F(t - tau) - 2*I;"
        "F = b*S*(I + E/4)",
        "S(0)=1 E(0)=0 I(0)=0.1 b=4 tau=1",
        "E I",
        (1 - np.exp(-1)) + 2 * np.exp(-1),
    ),
    "a lockdown": (
        "S' = -b*(1 - 0.6*step(t - 20))*S*I/N; I' = b*(1 - 0.6*step(t - 20))*S*I/N - g*I;"
        "R' = g*I; N = S + I + R",
        "S(0)=1e6 I(0)=50 R(0)=0 b=0.5 g=0.1",
        "I",
        5,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_what_is_inferred_and_that_the_formula_is_in_the_language(case):
    equations, values, infected, r0 = CASES[case]
    record = (own := model(equations, values)).analyse().to_dict()
    assert record["infected"] == infected.split()
    assert record["R0"] == approx(r0, rel=1e-12)
    summary = hamc.parse(f"{own.text}\nanswer = {record['R0_formula']}").check()
    assert f"[answer = {r0:.10g}]" in summary
    assert bool(record["equilibria"]) == record["complete"] == ("step" not in equations)


def test_a_long_total_has_a_name():
    found = model(
        "S' = -b*S*I; E' = b*S*I - E; I' = E - g*I; R' = g*I",
        "S(0)=20 E(0)=3 I(0)=2 R(0)=5 b=0.1 g=0.5",
    ).analyse()
    assert str(found).startswith("R0 = S_dfe*b/g = 6\n  S_dfe = E(0) + I(0) + R(0) + S(0)\n")
    assert found.latex().count("E(0) +") == 1 and "S(0)" in found.to_dict()["R0_formula"]


def test_a_population_that_ends_up_vaccinated():
    found = model(
        "S' = -b*S*I - v*S; I' = b*S*I - g*I; R' = g*I + v*S",
        "S(0)=9 I(0)=1 R(0)=0 b=0.05 g=0.1 v=0.01",
    ).analyse()
    assert found.R0 == 0 and "At the start it is 5." in str(found)
    assert [one.state for one in found.equilibria] == [{"S": 0, "I": 0, "R": approx(10)}]


@pytest.mark.parametrize(
    "equations",
    [
        "x' = 10*(y - x); y' = x*(28 - z) - y; z' = x*y - 8/3*z",
        "x' = z + (y - 3)*x; y' = 1 - y/10 - x^2; z' = -x - z",
        "x' = x - x*y/2; y' = x*y/5 - y; z' = -z",
    ],
)
def test_chaos_and_cycles_of_prey_have_no_r0(equations):
    found = model(equations, "x(0)=1 y(0)=1 z(0)=1").analyse()
    assert (found.R0, found.infected) == (None, ())


def test_the_r0_of_a_predator_comes_with_a_doubt():
    found = model("x' = x*(1 - x/3) - x*y; y' = x*y/2 - y", "x(0)=1 y(0)=1").analyse()
    assert approx(1.5) == found.R0 and "If the model is no epidemic" in str(found)


def test_new_infections_can_be_stated():
    cholera = model(
        "S' = 1 - b*S*B - S; I' = b*S*B - g*I; B' = x*I - d*B",
        "S(0)=1 I(0)=0 B(0)=1 b=3 g=2 x=6 d=1",
    )
    assert approx(9) == cholera.analyse().R0
    stated = cholera.analyse(infected="I,B", new_infections={"I": "b*S*B", "B": "x*I"})
    assert (stated.R0, stated.inferred) == (approx(3), ())


def test_tied_strains_have_no_index():
    found = model(*CASES["two strains"][:2]).analyse({"b": 0.6})
    assert np.isnan(found.indices["a"]) and found.indices["g"] == -1


def test_a_family_and_a_conserved_total():
    sirs = model(
        "S' = w*R - b*S*I; I' = b*S*I - g*I; R' = g*I - w*R",
        "S(0)=9 I(0)=1 R(0)=0 b=0.1 g=0.2 w=0.2",
    )
    _, endemic = sirs.analyse().equilibria
    assert endemic.state == approx({"S": 2, "I": 4, "R": 4})
    assert endemic.stable and len(endemic.eigenvalues) == 2
    (line,) = sirs.analyse({"w": 0, "b": 0.01}).equilibria
    assert (line.isolated, line.stable) == (False, None)


def test_a_delay_lets_a_total_drift():
    found = model(
        "S' = g*I(t - 1) - b*S*I; I' = b*S*I - g*I", "S(0)=0.9 I(0)=0.1 b=2 g=1"
    ).analyse()
    assert (found.equilibria[1].isolated, found.equilibria[1].stable) == (False, None)


def test_a_search_far_from_the_initial_values():
    found = model(
        "S' = 1e7 - F - S/1000; E' = F - E; I' = E - I; F = 1e-9*S*I*exp(-1e-8*I)",
        "S(0)=1 E(0)=0 I(0)=0.001",
    ).analyse()
    endemic = found.equilibria[1].state
    assert endemic["S"] == approx(1e9 * np.exp(1e-8 * endemic["I"]))


def test_an_incidence_with_no_slope_at_0():
    found = model("S' = -S*sqrt(I); I' = S*sqrt(I) - I", "S(0)=1 I(0)=0.1").analyse()
    assert found.R0 is None
    assert [(one.disease_free, one.isolated) for one in found.equilibria] == [(True, False)]


def test_a_model_that_is_no_epidemic():
    found = model(
        "x' = x*(1 - x - a*y - b*z); y' = y*(1 - b*x - y - a*z); z' = z*(1 - a*x - b*y - z)",
        "x(0)=0.6 y(0)=0.6 z(0)=0.1 a=0.8 b=1.3",
    ).analyse()
    assert (found.R0, found.complete, len(found.equilibria)) == (None, True, 5)
    pair = (0.05 + 0.25j * 3**0.5) / 3.1  # May and Leonard's
    assert found.equilibria[-1].critical_order == approx(2 / np.pi * np.angle(pair))


def test_a_broken_invariant_is_noted_in_valid_latex():
    found = model("x' = x - x^2; y' = x - y; 0 = x^2 - 1", "x(0)=1 y(0)=0").analyse()
    assert "breaks the invariant 0 = x^2 - 1" in str(found) and "x^2" not in found.latex()


def test_a_search_finds_what_cannot_be_proven():
    found = model("x' = sin(x) - x/10", "x(0)=1").analyse()
    roots = [0, 2.852341894, 7.068174358, 8.423203932]
    assert [
        one.state["x"] for one in sorted(found.equilibria, key=lambda e: e.state["x"])
    ] == approx(roots)
    assert not found.complete and "search" in str(found)


@pytest.mark.parametrize("seed", range(6))
def test_the_proof_and_the_search_agree(seed, monkeypatch):
    """Vaccination, reinfection and saturated treatment give up to four equilibria."""
    names = ("b", "v", "e", "r", "k", "g")
    values = 10 ** np.random.default_rng(seed).uniform([0, -1, -1, 0, 1, -1], [1, 0, 0, 1, 2, 0])
    own = model(
        "S' = 0.1 - b*S*I - (v + 0.1)*S; V' = v*S + g*I + T - e*b*V*I - 0.1*V;"
        "I' = b*(S + e*V)*I - (g + 0.1)*I - T; T = r*I/(1 + k*I)",
        "S(0)=1 V(0)=0 I(0)=0.1 " + " ".join(map("{}={:.3g}".format, names, values)),
    )
    monkeypatch.setattr("hamc._analyse.listing._MOST_FORMULAS", 0)
    proven = own.analyse()
    monkeypatch.setattr("hamc._analyse.survey.attempt", lambda *_: None)
    searched = own.analyse()
    assert proven.complete and not searched.complete
    for a, b in zip(proven.equilibria, searched.equilibria, strict=True):
        assert a.state == approx(b.state, rel=1e-9)


def test_algebra_is_bounded_by_its_size():
    total = sum(sympy.symbols("x:12"))
    assert len(*attempt(lambda: as_polynomials([total**3]))) == 364
    assert attempt(lambda: as_polynomials([total**40])) is None


def test_the_command(cli, tmp_path):
    path = model_path("treatment")
    record = json.loads(cli("analyze", path, "--json --set k=0 --plot", tmp_path / "a.svg").out)
    assert record["R0"] == approx(0.75) and "stable region" in (tmp_path / "a.svg").read_text()
    (free,) = record["equilibria"]
    assert (free["state"], free["disease_free"], free["stable"]) == ({"S": 1, "I": 0}, True, True)
    assert np.array(free["eigenvalues"]) == approx(np.array([[-0.1, 0], [-0.3, 0]]))
    assert r"\mathcal{R}_0 = \frac{\Lambda \beta}" in cli("analyse", path, "--set k=0 --latex").out


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--infected J", "unknown state 'J'"),
        ("--infected I,I", "each infected state once"),
        ("--infected S", "S changes even when"),
        ("--new-infections I=bet*S*I", "bet"),
        ("--infected I --new-infections S=I", "name it as infected"),
        ("--along beta=2:1", "the lower one first"),
        ("--along beta=2", "LOW:HIGH"),
        ("--along treated=1:2", "cannot be set"),
        ("--set k=0 --along alpha=0:1", "order"),
        ("--show I", "needs --along"),
    ],
)
def test_bad_requests(cli, options, words):
    run = cli("analyse", model_path("treatment"), options)
    assert run.code == 2 and words in run.err
