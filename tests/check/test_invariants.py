from concurrent.futures import ThreadPoolExecutor

import mpmath
import pytest

import hamc
from oracles import model_path

SIR = (model_path("sir")).read_text() + "0 = x + y + z - 45\n"
CIRCLE = "D^a x = -y\nD^a y = x\nx(0) = 1\ny(0) = 0\na = 1\n0 = x^2 + y^2 - 1"


def test_check_needs_no_compiler_and_tells_the_two_seir_models_apart(cli, monkeypatch):
    monkeypatch.setenv("CC", "false")
    right, wrong = (cli("check", model_path(name)) for name in ("seir", "seir_as_computed"))
    assert (right.code, right.err) == (0, "")
    assert "States (S, E, I, R)" in right.out
    assert wrong.code == 0
    assert "`0 = S + E + I + R - 1` is not kept" in wrong.err


@pytest.mark.parametrize("text", [SIR, CIRCLE, "y' = 2*t\ny(0) = 1\n0 = y - t^2 - 1"])
def test_kept_invariants_pass(text):
    assert "Invariants" in hamc.parse(text).check()


@pytest.mark.parametrize(
    ("text", "params", "said"),
    [
        (SIR, {"N1": 21}, "does not hold at t = 0: it is off by 1"),
        (SIR, {"alpha2": 0.8}, "different orders"),
        (SIR.replace("z = gamma*y", "z = gamma*y + 1e-9*(y - 15)"), {}, "not kept by"),
        (CIRCLE, {"a": 0.9}, "only a linear one"),
        (CIRCLE.replace("= x\n", "= 2*x\n"), {}, "not kept by"),
    ],
)
def test_broken_invariants_warn(text, params, said):
    with pytest.warns(hamc.HamcWarning, match=said):
        hamc.parse(text).check(params)


def exchange(loss, gain, more=""):
    return f"x' = -({loss})\ny' = {gain}\nx(0) = 1\ny(0) = 9\n0 = x + y - 10\nk = 1; m = 1\n{more}"


@pytest.mark.parametrize(
    ("loss", "gain", "more", "said"),
    [
        ("x + step(x - 7)*log(x - 7)", "3*x", "", "by the equations. Check"),
        ("x + step(x - 7)/sqrt(x - 7)", "x", "", "where x = 7, y = 3"),
        ("x + max(x - 7, 0)^3", "x", "", "where x = 7.1"),
        ("x", "if(t > 5000 and t < 5000.01, 0, x)", "", "where t = 5000"),
        ("x", "if(5e4 < t < 6e4 and 7 < x < 8, 0, x)", "", "where"),
        ("x", "if(t % 1000 > 999, 0, x)", "", "where t = (999|1000)"),
        ("x", "x*(1 + floor(t/1e5))", "", "where t = 1e.05"),
        ("x", "x + exp(-(t - 900)^2)", "", "where t = "),
        ("x", "x*(1 - tanh(t - 9e4))/2", "", "where t = 9e.04"),
        ("x", "x*steps(t, 0: 1, 700: 2, 701: 1)", "", "where t = 700"),
        ("x*linear(t, 0: 1, 7e4: 1, 8e4: 2)", "x", "", "where t = 7"),
        ("x(t - 1)/y(t - 1)", "x/y", "", "by the equations"),
        ("x", "if(x(t - 2) > 3*x, 0, x)", "", r"x\(t - 2\) = "),
        ("k*x", "m*x", "when t > 400: k = 2", "after the event `when t > 400"),
        ("x", "x + (k - 1)*(m - 1)", "when t > 4: k = 2\nevery 9: m = 3", "after the event"),
        ("x", "x", "every 7: x = x + step(x - 7)*sqrt(x - 7)", "by the event"),
        ("x", "x", "every 7: x = min(x, 8)", "by the event"),
        ("x", "x", "when x < 0.5: x = 0", "by the event"),
        ("sqrt(1 - x)", "2*sqrt(1 - x)", "", "by the equations"),
        ("sqrt(-(x - 1)^2)", "0", "", "cannot be checked, because the equations have no value"),
        ("x", "x", "0 = x + y - 10 + step(t - 500)", "cannot be checked, because it may jump"),
        ("x", "x", "0 = x(t - 1) + y(t - 1) - 10", "cannot be checked, because it has a delay"),
    ],
)
def test_a_leak_is_found_wherever_it_is(loss, gain, more, said):
    with pytest.warns(hamc.HamcWarning, match=said):
        hamc.parse(exchange(loss, gain, more)).check()


@pytest.mark.parametrize(
    ("loss", "gain", "more"),
    [
        ("step(x - 7)*sqrt(x - 7)", "step(x - 7)*sqrt(x - 7)", ""),
        ("max(x, 7)", "if(2*x > 14, x, 7)", ""),
        ("abs(x - 3)", "max(x - 3, 0) - min(x - 3, 0)", ""),
        ("x*linear(t, 0: 0, 500: 500)", "x*min(t, 500)", ""),
        ("x*exp(-t)^2", "x*exp(-2*t)", ""),
        ("x(t - k)", "x(t - m)", ""),
        ("k*x", "m*x", "when t > 4: k = 2\nwhen t > 4: m = 2"),
        ("x", "x", "every 7: x = x - min(x, 2), y = y + min(x, 2)"),
        ("1", "1", "when x < 0.5: x = 0, y = y + 0.5"),
    ],
)
def test_branches_that_balance_pass(loss, gain, more):
    assert "Invariants" in hamc.parse(exchange(loss, gain, more)).check()


def test_solve_reports_the_drift(cli):
    assert "is off by up to" in cli("solve", model_path("seir_as_computed"), "--to 50").err
    assert cli("solve", model_path("seir"), "--to 50").err == ""


def test_checks_on_several_threads_agree():
    model = hamc.parse(CIRCLE)
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(model.check, [None] * 12)) == {model.check()}


def test_mpmaths_global_precision_is_neither_read_nor_set(monkeypatch):
    text = "y' = k*exp(t)\ny(0) = k\nk = Gamma(1.5)*pi^0.3 + step(1)\n0 = y - k*exp(t)"
    expected, changes = hamc.parse(text).check(), []
    context = type(mpmath.mp)
    usual = context.prec

    def record(self, bits):
        if self is mpmath.mp:
            changes.append(bits)
        usual.fset(self, bits)

    with mpmath.workdps(3), monkeypatch.context() as changed:
        changed.setattr(context, "prec", property(usual.fget, record))
        assert hamc.parse(text).check() == expected
    assert not changes
