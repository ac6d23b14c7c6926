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
