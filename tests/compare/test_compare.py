"""Comparisons of a line and a decay, whose values and fits have closed forms."""

import csv
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hamc

T = np.arange(1.0, 13)
Y = 20 - T + np.random.default_rng(0).normal(0, 0.3, 12)
LINE = "y' = -b\ny(0) = a\na = 20\nb = 1\nscenario steep: b = 2\n"
DECAY = "y' = -k*y\ny(0) = a\na = 20\nk = 0.07\n"


@pytest.fixture
def files(write):
    days = np.datetime64("2021-03-01") + np.arange(12)
    rows = "".join(f"{day},{y}\n" for day, y in zip(days, Y, strict=True))
    data = write("date,y\n" + rows, "y.csv")
    return write(LINE, "line.ham"), write(DECAY, "decay.ham"), "--data", data, "--observe y"


def rmse(misfit):
    return np.sqrt(np.mean(misfit**2))


def test_given_values_are_scored_without_a_fit(cli, files):
    run = cli("compare", *files, "--origin 2021-02-28 --scenario all")
    rows = list(csv.DictReader(run.out.splitlines()))
    assert (run.code, run.err) == (0, "")
    assert ",".join(rows[0]) == "model,scenario,output,n,rmse,mae,mape,r2"
    assert [f"{r['model']} {r['scenario']}" for r in rows] == [
        *("line baseline", "line steep", "decay baseline")
    ]
    true = [rmse(Y - mean) for mean in (20 - T, 20 - 2 * T, 20 * np.exp(-0.07 * T))]
    assert_allclose([float(row["rmse"]) for row in rows], true, 1e-8)


def test_a_fit_does_not_see_the_rows_that_are_held_out(cli, files, tmp_path, drawn):
    asked = "--fit a,b,k --bounds k=0:1 --test-from 2021-03-09 --json --plot"
    run = cli("compare", *files, asked, tmp_path / "c.png")
    line, decay = json.loads(run.out)
    mean = np.polyval(np.polyfit(T[:8], Y[:8], 1), T)
    assert (line["n"], line["test_n"], line["k"], decay["b"]) == (8, 4, None, None)
    assert_allclose([line["rmse"], line["test_rmse"]], [rmse((Y - mean)[:8]), rmse((Y - mean)[8:])])
    assert line["aic"] == pytest.approx(6 + 8 * (np.log(2 * np.pi * line["rmse"] ** 2) + 1))
    assert "fitting k is not used for line" in run.err
    curves = {one.get_label(): one.get_ydata() for one in drawn[0].axes[0].lines}
    assert curves["line"][-1] == pytest.approx(mean[-1])
    assert_allclose(curves["held out"], Y[8:])


def test_without_data_the_curves_are_side_by_side():
    models = {"line": hamc.parse(LINE), "decay": hamc.parse(DECAY)}
    with pytest.warns(hamc.HamcWarning, match="varying k is not used for line"):
        found = hamc.compare(models, [2], vary={"k": [0.1, 0.2]}, params={"a": 10})
    assert [list(row) for row in found.rows] == [["model", "k", "t", "y"]] * 3
    assert_allclose([row["y"] for row in found.rows], [8, *10 * np.exp([-0.2, -0.4])])
    assert len(found.plot().axes[0].get_legend_handles_labels()[1]) == 3
    totals = hamc.compare(models["line"], 4, scenario="all", show="integral(y)").rows
    assert [row["integral(y)"] for row in totals] == pytest.approx([72, 64])


def test_a_parameter_does_not_replace_a_score():
    model = hamc.parse("y' = -n\ny(0) = 20\nn = 2")
    (row,) = hamc.compare(model, data=(T, Y), observe="y", fit="n").rows
    assert (row["n"], row["n (value)"]) == (12, pytest.approx(T @ (20 - Y) / (T @ T)))


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("--fit c", "for line: unknown parameter 'c'"),
        ("--scenario step", "Did you mean 'steep'"),
        ("--test-from 2022-01-01", "no row lies at or after"),
        ("--test-from 2021-03-01 --fit a", "too few rows"),
        ("--test-from soon", "--test-from 'soon' must be a date"),
    ],
)
def test_bad_requests(cli, files, arguments, said):
    run = cli("compare", *files, arguments)
    assert run.code == 2 and said in run.err


def test_what_is_not_used_is_named(cli, files):
    assert "--loss is not used without --fit" in cli("compare", *files, "--loss poisson").err
    assert "--to is not used with --data" in cli("compare", *files, "--to 3").err
    run = cli("compare", *files[:2], "--at 1 --test-from 3")
    assert run.code == 0 and "--test-from is not used without --data" in run.err
