import re
import subprocess

import mpmath as mp
import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

import hamc
from oracles import ROOT, evaluated, model_path

ORDERS = ["alpha1", "alpha2", "alpha3"]
EQUAL, UNEQUAL = ("0.9",) * 3, ("0.95", "0.8", "0.7")


@pytest.fixture(autouse=True)
def _digits():
    with mp.workdps(50):
        yield


def params(orders):
    return dict(zip(ORDERS, map(float, orders), strict=True))


def sir_terms(orders, order):
    """ADM's terms of the papers' SIR, each as coefficients by exponent, in hundredths."""
    steps = [round(100 * float(a)) for a in orders]
    x, y, z = ([{0: mp.mpf(start)}] for start in (20, 15, 10))
    for m in range(order):
        infection, removal = {}, {p: c / 50 for p, c in y[m].items()}
        for j in range(m + 1):
            for p, a in x[j].items():
                for q, b in y[m - j].items():
                    infection[p + q] = infection.get(p + q, 0) + a * b / 100
        for u, step, (a, b) in zip((x, y, z), steps, [(-1, 0), (1, -1), (0, 1)], strict=True):
            u.append(
                {
                    p + step: (a * c + b * removal.get(p, 0))
                    * mp.gammaprod([1 + mp.mpf(p) / 100], [1 + mp.mpf(p + step) / 100])
                    for p, c in infection.items()
                }
            )
    return x, y, z


def by_mpmath(terms, t):
    """Homotopy-Pade, which for one order is also Pade's approximant in t^a."""
    levels = [mp.fsum(c * mp.mpf(t) ** (mp.mpf(p) / 100) for p, c in u.items()) for u in terms]
    n = (len(levels) - 1) // 2
    above, below = mp.pade(levels, len(levels) - 1 - n, n)
    return mp.fsum(above) / mp.fsum(below)


def test_the_papers_sir_reaches_past_its_series(sir):
    resummed, true = sir.series(20, pade=True), sir.solve([12, 20])["y"]
    assert resummed(12)["y"] == pytest.approx(27.99919, abs=5e-6)
    assert_allclose(resummed([12, 20], rtol=0)["y"], true, 3.1e-5)
    assert resummed.reach() > 2.5 * sir.series(20).reach()


@pytest.mark.parametrize("orders", [("1",) * 3, EQUAL, UNEQUAL])
@pytest.mark.parametrize("order", [1, 2, 7, 12])
def test_values_are_those_of_mpmaths_pade(sir, orders, order):
    t, terms = np.linspace(0.5, 9, 70), sir_terms(orders, order)
    found = sir.series(order, pade=True)(t, params=params(orders), rtol=0).y[:, ::23]
    assert_allclose(found, [[float(by_mpmath(u, x)) for x in t[::23]] for u in terms], 1e-10)


@pytest.mark.parametrize("orders", [EQUAL, UNEQUAL])
def test_derivatives_and_the_residual_are_those_of_the_rational_function(sir, orders):
    series, terms, given = sir.series(4, pade=True), sir_terms(orders, 4), params(orders)
    second = [float(mp.diff(lambda t, u=u: by_mpmath(u, t), 3, 2)) for u in terms]
    assert_allclose(series.derivative(3, 2, params=given, rtol=0).y[:, 0], second, 1e-10)

    def y(t):
        return by_mpmath(terms[1], t)

    # Marchaud's form of the derivative, with 3 - t = 3 r^(1/(1 - a)) to tame the end.
    a, here = mp.mpf(orders[1]), y(3)

    def slope(r):
        back = max(3 * r ** (1 / (1 - a)), mp.mpf(1e-20))
        return (here - (y(3 - back) if back < 3 - 1e-12 else 15)) / back

    memory = a * 3 ** (1 - a) / (1 - a) * mp.quad(slope, [0, 1], maxdegree=4)
    caputo = ((here - 15) / 3**a + memory) / mp.gamma(1 - a)
    true = caputo - (by_mpmath(terms[0], 3) / 100 - 0.02) * here
    assert series.residual(3, params=given)["y"] == pytest.approx(float(true), rel=1e-7)


@pytest.mark.parametrize("order", [1.02, 1.5, 2.0])
def test_the_residual_vanishes_at_higher_orders(order):
    model = hamc.parse("D^a y = -y^2\ny(0) = 1\ny'(0) = 0.5\na = 1.5")
    residual = model.series(20, pade=True).residual([0, 0.1, 0.7], params={"a": order})
    assert_allclose(residual.y, 0, atol=1e-11)


@pytest.mark.parametrize(
    ("text", "order", "t", "true"),
    [
        ("y' = -y^2\ny(0) = 1", 20, 1e6, 1 / (1 + 1e6)),
        ("y' = -2*t*y^2\ny(0) = 1", 30, 1e3, 1 / (1 + 1e6)),
        ("y' = 1 + 2*t\ny(0) = 1", 10, 100, 10101),
        ("y' = t^6\ny(0) = 0", 8, 7, 7**6),
        ("y' = 0\ny(0) = 3", 6, 50, 3),
        ("y' = 1 - y^2\ny(0) = 0", 20, 3, np.tanh(3)),
        ("y' = v\nv' = -y\ny(0) = 1\nv(0) = 0", 22, 3, np.cos(3)),
        ("y' = -y\ny(0) = 1", 100, 3, np.exp(-3)),
    ],
)
def test_degenerate_tables(text, order, t, true):
    assert hamc.parse(text).series(order, pade=True)(t)["y"] == pytest.approx(true, rel=1e-9, abs=0)


@pytest.mark.parametrize("orders", [EQUAL, UNEQUAL])
def test_a_batch_is_its_single_calls_and_one_hbar_is_as_any(sir, orders):
    series, betas, t = sir.series(10, pade=True), np.linspace(0, 0.012, 11), np.linspace(0, 5, 9)
    batch = series(t, params=params(orders) | {"beta": betas}).y
    singles = [series(t, -0.5, params(orders) | {"beta": beta}).y for beta in betas]
    assert_allclose(batch, singles, 1e-12)


def test_hbars_that_differ_are_resummed_too(sir):
    found = sir.series(16, pade=True)([1, 8], [-0.9, -0.8, -1], params(EQUAL))
    assert_allclose(found.y, sir.solve([1, 8], params(EQUAL)).y, 1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_no_wrong_value_comes_without_a_warning(sir, seed):
    """The first wrong time among many may lie on a spurious pole."""
    generator = np.random.default_rng(seed)
    for _ in range(8):
        orders = generator.uniform(0.5, 1, 3 if seed % 2 else 1) * np.ones(3)
        given = params(orders) | {"beta": generator.uniform(0.005, 0.05)}
        series = sir.series(int(generator.integers(4, 15)), pade=True)
        t = np.linspace(0, 1.5 * series.reach(params=given), 4000)
        true = sir.solve(t, given).y
        size = np.maximum(true, sir.solve(t / 2, given).y)
        errors = (np.abs(series(t, params=given, rtol=0).y - true) / size).max(axis=0)
        for wrong in np.flatnonzero(errors > 3e-4)[:1]:
            with pytest.warns(hamc.ReachWarning):
                series(t[[1, wrong]], params=given)


@pytest.mark.parametrize("other", [1.0, 0.9])
@pytest.mark.parametrize("sets", [1.0, [1.0, 1.0]])
def test_a_narrow_spurious_pole(other, sets):
    """[2/2] of 1 + t + k (t^2 + t^3 + t^4) has a pole near 1, which a zero all but cancels."""
    rates = "y' = 1 + k*(2*v + 3*v^2 + 4*v^3)\nv' = 1\nD^a w = 1"
    model = hamc.parse(rates + "\ny(0) = 1\nv(0) = 0\nw(0) = 1\nk = 1\na = 1")
    series, given = model.series(4, pade=True), {"a": other, "k": 1e-9 * np.array(sets)}
    assert_allclose(series([0.5, 2.3], params=given)["y"] - [1.5, 3.3], 0, atol=1e-6)
    with pytest.warns(hamc.ReachWarning):
        solution = series([0.5, 1 + 1e-6, 2.3], params=given)
    assert 0.99 < solution.reach <= 1 + 1e-6


def test_an_export_resums_by_default(sir, tmp_path):
    sir.export(tmp_path, 20, name="m", pade=True)
    subprocess.run(["cc", "-DM_NO_SOLVE", "-c", "m.c"], cwd=tmp_path, check=True)
    (tmp_path / "use.c").write_text(
        '#include <stdio.h>\n#include <stdlib.h>\n#include "m.h"\n'
        "int main(void) { m_series_options o; m_series_default_options(&o);"
        " size_t n = m_series_size(&o); m_series_work *w = m_series_init(malloc(n), n);"
        " for (double t = 8, y[3]; t < 50; t *= 4) {"
        " int status = m_series_values(w, &o, 0, 0, &t, 1, y);"
        ' printf("%d %.17g ", status, y[1]); } }'
    )
    subprocess.run(["cc", "use.c", "m.o", "-lm", "-o", "use"], cwd=tmp_path, check=True)
    printed = np.array(subprocess.check_output(tmp_path / "use").split(), float).reshape(2, 2)
    assert printed[:, 0].tolist() == [0, 1]
    assert_allclose(printed[:, 1], sir.series(20, pade=True)([8, 32], rtol=0)["y"], 1e-7)


@pytest.mark.parametrize(
    ("name", "order", "symbols"),
    [("sir", 5, True), ("sir", 20, False), ("seir", 6, False), ("brusselator", 4, True)],
)
def test_the_printed_function_is_the_compiled_one(load, name, order, symbols):
    model = load(name)
    given = params(UNEQUAL) if name == "sir" and symbols else {}
    printed = model.terms(order, pade=True, numbers=not symbols)
    known = evaluated(str(printed), model.params | given | {"t": 0.8})
    found = [known[state] for state in model.states]
    assert_allclose(found, model.series(order, pade=True)(0.8, params=given, rtol=0).y[:, 0], 1e-9)


def test_degenerate_tables_in_symbols():
    t, k = sympy.symbols("t k")
    geometric = hamc.parse("y' = -k*y^2\ny(0) = 1\nk = 2").terms(6, pade=True).partial_sums()
    assert sympy.simplify(geometric["y"] - 1 / (1 + k * t)) == 0
    cosine = hamc.parse("y' = v\nv' = -y\ny(0) = 1\nv(0) = 0").terms(6, pade=True)["y"][0]
    assert sympy.cancel(cosine - (120 - 56 * t**2 + 3 * t**4) / (120 + 4 * t**2)) == 0


def test_the_manuals_table_of_reaches(load):
    page = (ROOT / "docs" / "methods.md").read_text()
    rows = re.findall(r"^\| `(\w+)\.ham` \| (.*) \|$", page, re.MULTILINE)
    assert len(rows) == 6
    for name, row in rows:
        orders, *printed = row.split(" | ")
        names = {"sir": ORDERS, "seir": ["mu"], "sica": ["q"]}[name]
        given = dict(
            zip(names, np.resize(np.array(orders.split(", "), float), len(names)), strict=True)
        )
        series = [load(name).series(m, pade=pade) for m in (10, 20) for pade in (False, True)]
        assert_allclose(
            [s.reach(params=given) for s in series], np.array(printed, float), atol=0.06
        )


def test_the_commands(cli):
    path = model_path("sir")
    assert cli("series", path, "--order 20 --at 12 --pade").columns["y"] == pytest.approx(27.99919)
    assert float(cli("reach", path, "--order 20 --pade").out) > 14
    printed = cli("terms", path, "--order 2 --pade --numbers").out
    assert "x = (20 - 3.3*t)/(1 - 0.015*t)" in printed
    for wrong, words in [
        ("series --order 3 --at 1 --method vim", "not vim"),
        ("series --order 101 --at 1", "limit of 100"),
        ("series --order 3 --at 1 --hbar auto", "no choice of hbar"),
        ("terms --order 12 --numbers --set alpha1=0.5", "limit of order 11"),
        ("terms --order 2 --adomian", "does not go with"),
    ]:
        command, options = wrong.split(" ", 1)
        refused = cli(command, path, options, "--pade")
        assert refused.code == 2
        assert words in refused.err
