"""Models that are easy to misread, against R0 derived by hand; and the notes on real doubts."""

import pytest
from pytest import approx

import hamc


def analysed(equations, values):
    """A state with no initial value starts at 1."""
    lines = [line.strip() for line in equations.split(";")]
    states = [line.split("'")[0] for line in lines if "'" in line]
    starts = [f"{name}(0)=1" for name in states if f"{name}(0)" not in values]
    return hamc.parse("\n".join([*lines, *values.split(), *starts])).analyse()


MOSQUITOES = (
    "S' = 1 - (b*W/N + 0.01)*S; I' = b*W/N*S - 0.3*I; R' = 0.29*I - 0.01*R; N = S + I + R;"
    "A' = 6*(1 - A/K)*(M + W) - 0.3*A; M' = 0.1*A - (b*I/N + 0.1)*M; W' = b*I/N*M - 0.1*W"
)
OPEN = "S' = 1 - b*S*I - 0.1*S;"
CASES = {
    "mosquitoes with larvae": (MOSQUITOES, "b=0.3 K=300", (0.09 * 3 * 0.95 / 0.03) ** 0.5),
    "larvae that depend on people": (MOSQUITOES, "b=0.3 K=3*N", (0.09 * 3 * 0.95 / 0.03) ** 0.5),
    "treatment within a bracket": (
        "S' = 1 - S*(I + T/2) - S; I' = S*(I + T/2) - (1 + r/(1 + I))*I; T' = r*I/(1 + I) - T",
        "r=3",
        (1 + 3 / 2) / 4,
    ),
    "a limited number of beds": (
        "S' = 1 - S*(I + T/2) - S; I' = S*(I + T/2) - I - r*I*(K - T); T' = r*I*(K - T) - T",
        "r=1 K=3",
        (1 + 3 / 2) / 4,
    ),
    "rates per head": (OPEN + "I' = I*(b*S - r/(1 + I)) - 0.1*I", "b=0.1 r=0.3", 2.5),
    "a loss less a gain": (OPEN + "I' = -I*(g - b*S)", "b=0.1 g=0.4", 2.5),
    "germs in the water of a closed population": (
        "S' = -b*S*(I + W); I' = b*S*(I + W) - g*I; R' = g*I; W' = x*I - x*W",
        "S(0)=80 I(0)=10 R(0)=10 W(0)=500 b=0.005 g=0.2 x=0.1",
        5,
    ),
    "deaths that are not counted, and cases that are": (
        "S' = -b*S*I/N; I' = b*S*I/N - (g + d)*I; R' = g*I; C' = b*S*I/N",
        "S(0)=80 I(0)=10 R(0)=10 C(0)=20 N=100 b=0.5 g=0.1 d=0.1",
        2.5,
    ),
    "traced contacts": (
        "S' = w*Q - c*S*I/N; Q' = (1 - b)*c*S*I/N - w*Q; I' = (1 - q)*b*c*S*I/N - (g + d)*I;"
        "H' = q*b*c*S*I/N - g*H; R' = g*(I + H); N = S + Q + I + H + R",
        "c=10 b=0.1 q=0.2 w=0.1 g=0.3 d=0.1",
        2,
    ),
    "relapse that is likelier than a first use": (
        "S' = -b*U*S/N; U' = (b*S + r*T)*U/N - p*U; T' = p*U - r*U*T/N; N = S + U + T",
        "b=0.4 p=0.2 r=2",
        2,
    ),
    "a predator whose gain happens to equal a loss at the start": (
        "S' = 1 - 0.1*S*(I + 1 + Y); I' = 0.1*S*I - 0.2*I - 0.1*I*Y; Y' = 0.05*(S + I)*Y - Y/4",
        "",
        0.5 / 0.3,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_r0(case):
    equations, values, r0 = CASES[case]
    assert approx(r0, rel=1e-12) == analysed(equations, values).R0


DOUBTS = {
    "a strain that gains a share": (
        "S' = 1 - S*I - b*S*J - S; I' = S*I - 2*I; J' = p*b*S*J - J",
        "b=9 p=0.5",
        4.5,
        "Taken for a strain",
    ),
    "awareness that spreads": (
        "S' = 1 - 3*S*I - 2*S*A - S; A' = 2*S*A - A; I' = 3*S*I - I",
        "",
        3,
        "spread on their own",
    ),
    "shedding that saturates": (
        "S' = 1 - S*B - S; I' = S*B - I; B' = 9*I/(1 + I) - B",
        "",
        3,
        "into V, R0 is 9;",
    ),
    "vertical transmission": (
        "S' = 1 - q*I - 3*S*I - S; I' = q*I + 3*S*I - 2*I",
        "q=0.5",
        2,
        "makes R0 1.75;",
    ),
    "a second disease, written without its susceptibles": (
        OPEN + "I' = b*S*I - I; x' = 5*x*(1 - x) - x",
        "b=0.3",
        3,
        "what they gain: x.",
    ),
    "imported cases": (OPEN + "I' = 0.1 + b*S*I - I", "b=1", None, "keeps them from 0: I."),
    "two species that grow apart": (
        "S' = b*(S + I) - S*W/(M + W); I' = S*W/(M + W) - I;"
        "M' = c*(M + W) - M*I/(S + I); W' = M*I/(S + I) - W",
        "b=0.3 c=0.1",
        None,
        "There is no R0",
    ),
}


@pytest.mark.parametrize("case", DOUBTS)
def test_a_doubt_is_noted(case):
    equations, values, r0, words = DOUBTS[case]
    found = analysed(equations, values)
    assert approx(r0) == found.R0 and words in str(found)


@pytest.mark.parametrize("b", [0.005, 0.03])
def test_a_population_that_shrinks_or_grows_has_the_r0_of_its_proportions(b):
    found = analysed(
        "S' = b*N - c*S*I/N - (m + v)*S; I' = c*S*I/N - (g + m + d)*I; R' = v*S + g*I - m*R;"
        "N = S + I + R",
        f"b={b} c=0.5 m=0.01 g=0.1 d=0.02 v=0.01",
    )
    assert approx(0.5 * b / (b + 0.01) / (0.12 + b)) == found.R0
    assert found.indices["m"] == 0 and "of the proportions" in str(found)
    assert set(map(str, found.R0_formula.free_symbols)) == set("bcgdv")


def test_a_difference_starts_with_its_positive_term():
    found = analysed("S' = r*S*(1 - S) - d*S - S*I; I' = S*I - I", "r=2 d=1")
    assert found.to_dict()["R0_formula"] == "(r - d)/r" and "{r - d}" in found.latex()
