import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import hamc
from oracles import EXAMPLES

AGES = EXAMPLES / "language/ages.ham"


@pytest.mark.parametrize("size", [3, 13])
def test_a_matrix_and_its_transpose_against_their_exponentials(size):
    first, second = np.random.default_rng(size).normal(size=(2, size, size)) / size
    model = hamc.parse(f"""
        index i, j = 1..n; n = {size}
        x[i]' = sum(j, A[i,j]*x[j]); y[i]' = sum(j, 2*A[j,i]*y[j]/2)
        x[i](0) = y[i](0) = i
        A = {first.tolist()}""")
    start = np.arange(1, size + 1)
    assert_allclose(model.solve(1)["x"][:, 0], expm(first) @ start, rtol=1e-9)
    assert_allclose(model.jacobian(0, np.ones(2 * size))[size:, size:], first.T, rtol=1e-14)
    batch = model.solve(1, {"A": [first, second], "y(0)": 1})
    assert_allclose(batch["y"][1, :, 0], expm(second.T).sum(axis=1), rtol=1e-9)


def test_a_line_for_one_element_overrides_the_general_one():
    model = hamc.parse(
        "index i = 1..4\nx[i]' = x[i-1] - x[i]\nx[1]' = -x[1]\nx[i](0) = 0\nx[1](0) = 1"
    )
    assert model.states == ("x[1]", "x[2]", "x[3]", "x[4]")
    assert_allclose(model.solve(2).y[:, 0], np.exp(-2) * np.array([1, 2, 2, 4 / 3]), rtol=1e-9)
    assert model.with_params({"x[3](0)": 5}).params["x[3](0)"] == 5


def test_an_element_past_the_end_is_named():
    with pytest.raises(hamc.InputError, match=r"x\[0\] is not defined(.|\n)*runs from x\[1\]"):
        hamc.parse("index i = 1..4\nx[i]' = x[i-1]\nx[i](0) = 1")


def test_arrays_on_the_command_line(cli):
    columns = cli(
        "solve", AGES, "--at 30 --set gamma=0.1,0.2,0.3 --set C[1,2]=4 --show I,ill"
    ).columns
    true = hamc.load(AGES).solve(30, {"gamma": [0.1, 0.2, 0.3], "C[1, 2]": 4})
    assert list(columns) == ["t", "I[1]", "I[2]", "I[3]", "ill"]
    assert_allclose(columns["ill"], true["I"].sum(axis=0))
    swept = cli("sweep", AGES, "--at 30 --grid C[1,2]=4,5 --set gamma=0.1,0.2,0.3 --show I").columns
    assert_allclose([swept["C[1,2]"][0], swept["I[3]"][0]], [4, columns["I[3]"][0]])
    assert "no array" in cli("solve", AGES, "--at 1 --set q=0,5").err
    assert "has the shape (3,)" in cli("solve", AGES, "--at 1 --set gamma=1,2").err


@pytest.mark.parametrize(
    "content",
    [
        "1,2\n3,4\n",
        "a;b\n1,0;2\n3;4\n",
        '"",V1,V2\n"1",1,2\n"2",3,4\n',
        " 1  2\n 3  4\n",
        "x\ta\tb\nu\t1\t2\nv\t3\t4\n",
    ],
)
def test_a_matrix_from_a_file(write, content):
    write(content, "m.csv")
    params = hamc.load(write('x\' = C[2,1]*C[1,2]; x(0) = 0\nC = matrix("m.csv")')).params
    assert params == {"C[1,1]": 1, "C[1,2]": 2, "C[2,1]": 3, "C[2,2]": 4, "x(0)": 0}


@pytest.mark.parametrize(
    "path", sorted((EXAMPLES / "language").glob("*.ham")), ids=lambda p: p.stem
)
def test_each_example_is_summarised_and_typeset(path):
    model = hamc.load(path)
    assert model.states[0] in model.check()
    assert model.latex().count("{") == model.latex().count("}")


@pytest.mark.parametrize(
    ("typed", "plain"),
    [
        ("D_t^a x = -x", "D^a x = -x"),
        ("^C D^a x = -x", "D^a x = -x"),
        ("{}^{C}_0 D_t^a x(t) = -x(t)", "D^a x = -x"),
        ("^{ABC}D^a x = -x", "D_AB^a x = -x"),
        ("CF D^a x + x = 0", "D_CF^a x = -x"),
        ("x' = -β′*x; β = 1, β′ = 2", "x' = -2*x"),
        ("x' = -π*x; π = 2", "x' = -2*x"),
        ("x' = -when*sum*floor*x; when = sum = floor = 2", "x' = -8*x"),
        ("0 = 2*dx/dt + x", "x' = -x/2"),
    ],
)
def test_text_as_people_type_it(typed, plain):
    def meaning(text):
        program = hamc.parse(f"{text}\nx(0) = 1; a = 0.5")._compiled.program
        (equation,) = program.system.equations
        rate = float(equation.rate.subs({**program.defaults, "x": 3}))
        return equation.operator, equation.order, rate

    assert meaning(typed) == meaning(plain)


def test_check_prints_a_line_once_for_all_its_elements():
    summary = hamc.parse("index i = 1..3; x[i]' = -f[i]; f[i] = i*x[i]; x[i](0) = 1").check()
    assert (summary.count("x[i]' = -f[i]"), summary.count("f[i] = i*x[i]")) == (1, 1)
    assert "x[3](0) = 1" in summary


def test_the_end_of_a_range_is_no_parameter():
    with pytest.raises(hamc.InputError, match="ends the range of an index"):
        hamc.parse("index i = 1..n; n = 2; x[i]' = 1; x[i](0) = 0").with_params({"n": 3})


def test_arrays_of_one_element():
    model = hamc.parse(
        "index i, j = 1..1\nx[i]' = -sum(j, C[i,j]*x[j]) - k*x[i]\nx[i](0) = first[i]\n"
        "C = [[0.5]]; first = [2]; k = [0.25]"
    )
    assert model.params == {"C[1,1]": 0.5, "first[1]": 2, "k": 0.25}
    assert model.solve(1)["x[1]"] == pytest.approx(2 * np.exp(-0.75))


def test_an_event_is_typeset_as_it_was_written():
    model = hamc.parse(
        "index i = 1..2\nx[i]' = 1; x[i](0) = 0; p = 0.5\nevery 2: x[i] = x[i]*(1 - p), p = p^2 + 1"
    )
    assert r"\leftarrow {x}_{i} \left(1 - p\right)" in model.latex()
    assert r"p \leftarrow p^{2} + 1" in model.latex()
