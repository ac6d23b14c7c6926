import json
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hamc._cli import presenting
from oracles import model_path

SIR = model_path("sir")


def test_the_main_job(cli, sir):
    run = cli("series", SIR, "--order 3 --to 12 --step 1")
    assert run.code == 0
    assert list(run.columns) == ["t", "x", "y", "z"]
    assert_array_equal(list(run.columns.values())[1:], sir.series(3)(range(13), rtol=0).y)
    assert run.err.startswith("hamc: warning: the order-3 series can be trusted only up to t = 1.5")


def test_negative_values_settings_and_extra_columns(cli, sir):
    run = cli(
        "series",
        SIR,
        "--order 8 --at 1,0.5 --hbar -1,-0.9,-1 --set α₂=4/5 --set N3=-1e-3 --residual --error",
    )
    call = [1, 0.5], [-1, -0.9, -1], {"alpha2": 0.8, "N3": -1e-3}
    assert_array_equal(run.columns["residual_y"], sir.series(8).residual(*call)["y"])
    assert_allclose(
        run.columns["z"] - run.columns["error_z"], sir.solve(call[0], call[2])["z"], 1e-10
    )


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        ("--to 1 --step 0.3", [0, 0.3, 0.6, 0.9, 1]),
        ("--to 1 --step 1/3", [0, 1 / 3, 2 / 3, 1]),
        ("--to 2.5", [0, 1, 2, 2.5]),
        ("--to 0", [0]),
        ("--at 3,1,3", [3, 1, 3]),
    ],
)
def test_times(cli, times, expected):
    assert cli("solve", SIR, times).columns["t"].tolist() == expected


def test_vary_show_and_latex(cli):
    run = cli("solve", model_path("lockdown"), "--at 30 --vary beta=0.5,1 --show contact")
    assert run.out == "beta,t,contact\n0.5,30,0.2\n1,30,0.4\n"
    assert r"$1$ & $16.98305$ & " in cli("series", SIR, "--order 3 --at 1 --latex").out


def test_terms(cli):
    assert "x_3 = 0.02805*t^3" in cli("terms", SIR, "--order 3 --method adm --numbers").out
    assert r"\hbar_{2}" in cli("terms", SIR, "--order 1 --hbar each --latex").out
    assert "L{x_0} = N1/s" in cli("terms", SIR, "--order 1 --method ladm --transform").out
    assert "A_1[z] = gamma*y_1" in cli("terms", SIR, "--order 1 --adomian").out


def test_hbar_auto_and_reach(cli):
    seir = model_path("seir")
    found = json.loads(cli("hbar", seir, "--order 6 --to 1 --json --orders 4").out)
    assert found["optimal"]["E"] == pytest.approx(-0.9294173, abs=1e-6)
    assert found["squared_residual"]["E"] == pytest.approx(5.88067e-16, rel=1e-5, abs=0)
    assert found["valid_region"]["S"][0] < found["joint"] < found["valid_region"]["S"][1]
    automatic = cli("series", seir, "--order 6 --to 1 --hbar auto")
    assert automatic.out == cli("series", seir, f"--order 6 --to 1 --hbar {found['joint']}").out
    assert f"joint,{found['joint']}," in cli("hbar", seir, "--order 6 --to 1").out
    assert cli("hbar", seir, "--order 6 --to 1 --curves").columns["I_6"][300] == 1e-4
    assert 11.7 < float(cli("reach", SIR, "--order 20 --hbar -0.4 --atol 0.1").out) <= 11.8


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("series --order 1000000 --to 1", "limit of 1,000"),
        ("series --order -1 --to 1", "from 0"),
        ("series --order 3 --to 1 --hbar -1,-1", "each of the 3 equations"),
        ("series --order 3 --to 1 --hbar nan", "not a finite number"),
        ("series --order 3 --to 1 --method vim --hbar -0.5", "only with the method ham"),
        ("solve --to 1 --step 1e-12", "limit of 10,000,000"),
        ("solve --to 1 --step 0", "above 0"),
        ("solve --to -1", "negative"),
        ("solve --at -1,2", "time -1 is negative"),
        ("solve --at 1 --step 1", "goes with --to"),
        ("solve --to 1 --set Beta=1", "Did you mean 'beta'"),
        ("solve --to 1 --set beta=inf", "beta: 'inf' is not a finite"),
        ("solve --to 1 --set beta=0,01", "not a finite number such as 0.01"),
        ("solve --to 1 --set alpha1=1.3", "x'(0) is missing"),
        ("solve --to 1 --rtol -1", "at least 0"),
        ("solve --to 1 --show w", "unknown state"),
        ("solve --to 1 --out /no/such/folder/out.csv", "cannot write"),
        ("hbar --order 3 --to 0", "is empty"),
        ("sweep --to 1", "needs a grid or sets"),
    ],
)
def test_bad_input_exits_with_2(cli, arguments, said):
    command, rest = arguments.split(" ", 1)
    run = cli(command, SIR, rest)
    assert (run.code, run.out) == (2, "")
    assert said in run.err


def test_out_is_whole_or_untouched(cli, write, tmp_path, monkeypatch):
    model, out = write("y' = y^2\ny(0) = 1"), write("good", "out.csv")
    failed = cli("solve", model, "--to 2 --out", out)
    assert (failed.code, out.read_text()) == (1, "good")
    assert "blows up near t = 1" in failed.err
    assert cli("solve", model, "--to 0.5 --out", model).code == 2

    def cut_short(table):
        yield "t,y"
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as changed:
        changed.setattr(presenting, "csv_lines", cut_short)
        assert "no space left" in cli("solve", model, "--to 0.5 --out", out).err
    assert sorted(tmp_path.iterdir()) == [model, out] and out.read_text() == "good"
    assert cli("solve", model, "--to 0.5 --out", out) == (0, "", "")
    assert_allclose(np.loadtxt(out, delimiter=",", skiprows=1), [[0, 1], [0.5, 2]])


@pytest.mark.parametrize("command", [["solve"], ["sweep", "--grid", "beta=0.01,0.02"]])
def test_a_closed_pipe_is_no_error(command):
    words = [sys.executable, "-m", "hamc", *command, SIR, "--to", "100", "--step", "0.001"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert b"t,x,y,z" in process.stdout.readline()
        process.stdout.close()
        assert b"rror" not in process.stderr.read()
    assert process.returncode == 0


def test_a_terminal_gets_aligned_columns_with_the_digits_that_are_right(cli, write, monkeypatch):
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    path = write("x' = -x; x(0) = 1")
    assert (
        cli("solve", path, "--at 0,0.125").out
        == "    t          x\n    0          1\n0.125  0.8824969\n"
    )
    assert cli("solve", path, "--at 1 --rtol 1e-5").out == "t      x\n1  0.368\n"


@pytest.mark.parametrize("command", ["solve", "series --order 30", "sweep --grid k=1"])
def test_any_expression_can_be_shown(cli, write, tmp_path, command):
    path = write("x' = -k*x; y' = x; x(0) = 1; y(0) = 0; k = 1")
    plot = [] if "sweep" in command else ["--plot", tmp_path / "shown.png"]
    shown = cli(command, path, "--at 0.5 --show x+y,k*x^2,max(x,y)", *plot).columns
    assert_allclose([shown["x+y"], shown["k*x^2"]], [[1], [np.exp(-1)]])
    assert_allclose(shown["max(x,y)"], np.exp(-0.5))
    assert "1:3: 'z' is not defined" in cli(command, path, "--at 0.5 --show x+z").err


def test_the_derivative_of_an_expression_is_headed_with_brackets(cli, write):
    run = cli("sensitivity", write("x' = -k*x; x(0) = 1; k = 1"), "--at 2 --by k --show x+k")
    assert_allclose(run.columns["d(x+k)/dk"], 1 - 2 * np.exp(-2), 1e-8)
