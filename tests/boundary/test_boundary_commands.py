"""The statements of a boundary-value problem, and the commands on one."""

import subprocess

import numpy as np
import pytest

import hamc
from hamc._build.toolchain import find_compiler


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y''' = y; y(0) = 0; y(1) = 1", "give 2 conditions, but the problem needs 3"),
        ("y' = y; y(0) = 0; y(1) = 1", "unknown load"),
        ("y'' = y; y(-inf) = 0; y(1) = 1", "only the right end"),
        ("D^1.5 y = y; y(0) = 1; y(inf) = 0", "need a finite interval"),
        ("D_AB^0.5 y = y; y(0) = y(1)", "only Caputo"),
        ("y'' = y(t - 1); y(0) = 0; y(2) = 1", "a delay"),
        ("y'' = y(1); y(0) = 0; y(1) = 1", "value at a point"),
        ("y'' = y; y(0) = 0; y''(1) = 1", "highest derivative"),
        ("y'' = y; y(0) = 0; y(1) = t", "neither a differential equation nor"),
        ("y'' = y; y(0) = 0; y(L) = 1; y'(0) = 1; unknown L; L = 1", "rescale"),
        ("y'' = y; y(0) = 0; y(1) = 1; operator y = t*y''", "constant coefficients"),
        ("y'' = y; y(0) = 0; y(1) = 1; guess y = y'", "may use only t"),
        ("y'' = y; y(0) = 0; y(1) = 1; guess z = t", "that of a state"),
        ("y'' = z'; y(0) = 0; y(1) = 1", "no equation of its own"),
        ("y' = y; y(0) = 1; guess y = t", "two or more points"),
        ("variable x; y'' = t; y(0) = 0; y(1) = 1", "the variable is x"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(hamc.InputError, match=message):
        hamc.parse(text)


def test_no_word_is_reserved():
    model = hamc.parse(
        "guess' = -unknown*guess; guess(0) = inf; inf = 2; unknown = 1; variable = 3"
    )
    assert model.params == {"inf": 2, "unknown": 1, "variable": 3}
    assert hamc.parse("y'' = y; y(0) = 0; y(inf) = 1; inf = 2").choices() == {
        "operator y = y''": True,
        "guess y = t/inf": True,
    }


def test_an_initial_value_problem_may_name_its_variable():
    terms = hamc.parse("variable x; dy/dx = x; y(0) = 0").terms(1, "adm")
    assert str(terms["y"][1]) == "x**2/2"


def test_an_edited_number_is_not_taken_from_the_cache():
    text = "y'' = k; y(a) = {}; y(1) = 1; k = {}; a = {}"
    for first, k, a in [(0, 0, 0), (0, 2, 0), (3, 2, 0), (3, 2, 0.5)]:
        model = hamc.parse(text.format(first, k, a))
        middle = (first + 1) / 2 - k * (1 - a) ** 2 / 8
        assert (model.start, model.solve((1 + a) / 2).y[0, 0]) == (a, pytest.approx(middle))


def test_a_table_of_skin_friction_and_its_derivative(cli, path):
    table = cli("sweep", path("sheet"), "--grid M=0:3:4 --show f''(0)").columns
    np.testing.assert_allclose(table["f''(0)"], -np.sqrt(1 + table["M"]), rtol=1e-10)
    slopes = cli("sensitivity", path("sheet"), "--by M --show f''(0)").columns
    np.testing.assert_allclose(slopes["df''(0)/dM"], -0.5 / np.sqrt(1.5), rtol=1e-8)


def test_the_variable_and_the_unknowns_are_in_the_tables(cli, path):
    assert cli("solve", path("buckling"), "--at 0").columns["load"] == pytest.approx(11.222418476)
    assert cli("compare", path("blasius"), path("sheet"), "--at 1").out.startswith("model,eta,f\n")


def test_hamc_prints_its_choices_and_options_override_the_file(cli, path):
    run = cli("terms", path("troesch"), "--order 0")
    assert "chose operator y = y''; guess y = t" in run.err
    run = cli("terms", path("fin"), "--order 1 --hbar -1 --numbers --operator theta=2*theta''")
    assert "theta_1 = -0.25 + 0.25*x^2" in run.out


def test_hbar_needs_no_end(cli, path):
    run = cli("hbar", path("blasius"), "--order 4 --derivative 2")
    assert run.code == 0
    assert -2 < float(run.out.splitlines()[-1].split(",")[1]) < 0


@pytest.mark.parametrize(
    "words", ["analyse", "series --order 2 --at 1 --method vim", "solve --at 1 --show peak(y)"]
)
def test_a_command_says_why_it_cannot(words, cli, path):
    name, _, rest = words.partition(" ")
    run = cli(name, path("bratu"), rest)
    assert run.code == 2
    assert "initial" in run.err


def test_the_export(problem, tmp_path):
    problem("buckling").export(tmp_path, 20)
    strict = ["-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Werror"]
    command = [*find_compiler().command, *strict, "buckling.c", "example.c", "-lm", "-o", "example"]
    subprocess.run(command, cwd=tmp_path, check=True)
    for half in ("solve", "series"):
        header, row, *_ = subprocess.check_output([tmp_path / "example", half], text=True).split()
        values = dict(zip(header.split(","), map(float, row.split(",")), strict=True))
        assert values["load"] == pytest.approx(11.222418476, abs=1e-9)
