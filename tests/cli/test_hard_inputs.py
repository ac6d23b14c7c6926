"""Models that have tripped similar tools, from the file to the printed number."""

import math

import pytest

TANH = "y' = 1 - y^2\ny(0) = 0"
ROOT_AT_ZERO = "D^0.5 y = -y^(3/2) + 1 + (t^0.5/Gamma(1.5))^(3/2)\ny(0) = 0"
DECAY = "D^a y = -30*y\ny(0) = 1\na = 0.5"
NAMES = """S' = -lambda*S*e
E' = zeta*E
D' = int*pow*y0*j1
s' = NAN*errno*out*t0*p*double
S(0) = S0
E(0) = 1
D(0) = 0
s(0) = 0
S0 = 3
""" + "\n".join(f"{n} = 1" for n in ["lambda", "e", "zeta", "int", "pow", "y0", "j1", "NAN"])
NAMES += "".join(f"\n{n} = 2" for n in ["errno", "out", "t0", "p", "double"])
PASTED = 'y’ = −β₁×y  # */ {{ "\\\r\ny(0)\u00a0= 8000000000\r\nβ₁ = 1/2\r\n'.encode("utf-16")


@pytest.mark.parametrize("command", ["series --order 40", "solve"])
@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (TANH, {"y": math.tanh(0.5)}),
        (NAMES, {"S": 3 * math.exp(-0.5), "E": math.exp(0.5), "D": 0.5, "s": 16}),
        ("y' = 1/2 + t^(3/2)\ny(0) = 0", {"y": 0.25 + 0.5**2.5 / 2.5}),
        (PASTED, {"y": 8e9 * math.exp(-0.25)}),
    ],
    ids=["tanh", "names", "fractions", "pasted"],
)
def test_the_right_numbers(cli, write, command, content, expected):
    run = cli(command, write(content, '2-strain "sir" {{.ham'), "--at 0.5")
    assert (run.code, run.err) == (0, "")
    assert {name: run.columns[name][0] for name in expected} == pytest.approx(expected, rel=1e-10)


def test_a_series_that_cannot_be_expanded_points_to_solve_which_works(cli, write):
    model = write(ROOT_AT_ZERO)
    refused = cli("series --order 5 --to 1", model)
    assert refused.code == 1 and "`solve`" in refused.err
    assert cli("solve --at 1", model).columns["y"] == pytest.approx(1 / math.gamma(1.5), rel=1e-10)


def test_fast_decay_is_right_and_continuous_in_the_order(cli, write):
    orders = ",".join(map(repr, [0.5, 0.5 - 1e-9, 0.5 + 1e-9, 1, 1 - 1e-9]))
    found = cli("solve", write(DECAY), f"--at 1 --vary a={orders}").columns["y"]
    assert found[0] == pytest.approx(0.018795888861416751, rel=1e-10)
    assert found[1:] == pytest.approx([found[0], found[0], 0, 0], abs=1e-10)
