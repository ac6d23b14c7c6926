"""What the user gives is used, or a warning says that it is not."""

import pytest
import sympy

import hamc

DECAY = "x' = -k*x\nx(0) = 1\nk = 2\n"
GROUPS = "index i, j = 1..2\nS[i]' = -sum(j, C[i,j]*S[j])\nS[i](0) = 1\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DECAY + "x(t < 0) = 3", "line 4: the history of x is not used"),
        (DECAY + "y' = y(t - 1)\ny(0) = 1\nx(t < 0) = 3", "the history of x"),
        (DECAY + "when k > 3: x = 0", "its condition does not change"),
        (DECAY + "every 10 from 50 until 20: x = 1", "it ends before"),
        (GROUPS + "C = [[1, 2, 3], [4, 5, 6]]", "does not use column 3 of C"),
        (GROUPS + "C[i,j] = g[i]\ng = [1, 2, 3]", "does not use entry 3 of g"),
        (GROUPS + "C = [[1, 2], [3, 4]]\nC[i,j] = 1", "line 4: this line is not used"),
    ],
)
def test_a_statement_without_effect(text, message):
    with pytest.warns(hamc.HamcWarning, match=message) as caught:
        hamc.parse(text)
    assert len(caught) == 1


@pytest.mark.parametrize(
    "text",
    [
        DECAY + "spare = 3\nmore = spare*x\ng = [1, 2, 3]",
        DECAY + "a = 2*x\nb = a + 1\nlate = b(t - 1)\nx(t < 0) = 3",
        DECAY + "when x(t - 1) < 0.5: k = 4\nwhen k > 3: x = 0\nx(t < 0) = 3",
        GROUPS + "C[i,j] = if(i > 1, g[i], 0)\ng = [1, 2]\nlate = S[1](t - 1)\nS[i](t < 0) = 0",
        GROUPS + "C[i,j] = 1\nS[1](0) = 2\nS[2](0) = 3",
    ],
)
def test_ordinary_models_get_no_warning(text):
    hamc.parse(text)


def test_arguments_of_from_sympy():
    t, s = sympy.symbols("t s")
    x = sympy.Function("x")
    with pytest.warns(hamc.HamcWarning, match="`orders` is not used"):
        hamc.from_sympy([sympy.Eq(x(t).diff(t) + x(t), 0)], {x: 1}, orders=0.5)
    with pytest.warns(hamc.HamcWarning, match=r"5 in x\(5\) is not used"):
        hamc.from_sympy({x(t): -x(t)}, {x(5): 1})
    with pytest.warns(hamc.HamcWarning, match="s in Derivative"):
        hamc.from_sympy([sympy.Eq(x(t, s).diff(s), 1)], {x: 1})
    assert hamc.from_sympy({x(t): -x(t)}, {x(5): 1}, start=5).start == 5
