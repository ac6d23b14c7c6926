import sys

import numpy as np
import pytest

import hamc
from hamc._output import canvas
from oracles import EXAMPLES, model_path, read_rows

SIR = model_path("sir")
STARTS = {"png": b"\x89PNG", "svg": b"<?xml", "pdf": b"%PDF"}


def curves(figure):
    return [line.get_xydata().T for axes in figure.axes for line in axes.lines]


def has_curve(figure, function):
    long = (pair for pair in curves(figure) if pair.shape[1] > 50)
    return any(np.allclose(y, function(x), 1e-6, 1e-9, equal_nan=True) for x, y in long)


@pytest.mark.parametrize("kind", STARTS)
def test_each_run_of_a_solve_is_drawn(cli, tmp_path, drawn, sir, kind):
    path = tmp_path / f"figure.{kind}"
    assert cli("solve", SIR, "--to 9 --show y --vary beta=0.01,0.02 --plot", path).code == 0
    assert path.read_bytes().startswith(STARTS[kind])
    assert all(
        has_curve(*drawn, lambda t, b=b: sir.solve(t, {"beta": b})["y"]) for b in (0.01, 0.02)
    )


def test_a_series_is_drawn_beside_the_true_solution(cli, tmp_path, drawn, sir):
    assert cli("series", SIR, "--order 5 --to 2 --error --plot", tmp_path / "a.png").code == 0
    assert has_curve(*drawn, lambda t: sir.series(5)(t, rtol=0)["y"])
    assert has_curve(*drawn, lambda t: sir.solve(t)["y"])


def test_the_figures_of_hbar(cli, tmp_path, drawn, sir):
    plots = "--plot", tmp_path / "a.svg", "--residual-plot", tmp_path / "b.svg"
    assert cli("hbar", SIR, "--order 6 --to 1 --orders 4 --derivative 1", *plots).code == 0
    for series in map(sir.series, (4, 6)):
        assert has_curve(drawn[0], lambda h, s=series: s.hbar_curve(h, at=1, derivative=1)["y"])
    hbars, squares = max(curves(drawn[1]), key=np.size)
    assert hbars[squares.argmin()] == pytest.approx(sir.series(6).optimal_hbar(1).joint, abs=0.1)


def test_a_fit_is_drawn_through_its_data(cli, tmp_path, drawn, load):
    data = EXAMPLES / "school.csv"
    options = "--fit beta --observe I=in_bed --plot", tmp_path / "a.png"
    assert cli("fit", model_path("school"), data, *options).code == 0
    fit = load("school").fit(data, "beta", {"I": "in_bed"})
    assert has_curve(*drawn, lambda t: fit.model.solve(t)["I"])
    counts = [float(row["in_bed"]) for row in read_rows(data)]
    assert counts in [y.tolist() for _, y in curves(*drawn)]


def test_a_diverging_series_is_marked_and_stays_off_the_axes(sir):
    with pytest.warns(hamc.ReachWarning):
        solution = sir.series(20)([0, 40])
    figure = hamc.plot.solutions(solution)
    (axes,) = figure.axes
    assert np.abs(solution.y).max() > 1e10
    assert -10 < axes.get_ylim()[0] < 0 and 28 < axes.get_ylim()[1] < 40
    assert axes.patches[0].get_x() == pytest.approx(solution.reach)
    assert "not trusted" in [text.get_text() for text in figure.legends[0].get_texts()]
    assert figure._repr_png_().startswith(STARTS["png"])


def test_the_valid_region_is_shaded(sir):
    series = sir.series(8)
    shade = hamc.plot.hbar_curves(series, show=["y"]).axes[0].patches[0]
    assert (shade.get_x(), shade.get_x() + shade.get_width()) == pytest.approx(
        series.valid_region()["y"]
    )


def test_curves_with_no_plateau_near_minus_one_are_drawn(sir):
    with pytest.warns(hamc.HamcWarning, match="has not converged there"):
        assert len(hamc.plot.hbar_curves(sir.series(40), at=100).axes) == 3


def test_awkward_names_are_drawn(tmp_path):
    model = hamc.parse(
        "_a__b' = 1\nS_h_v' = 2\ngröße' = 3\n_a__b(0) = 0\nS_h_v(0) = 0\ngröße(0) = 0"
    )
    figure = hamc.plot.solutions(model.solve(1), tmp_path / "names.png")
    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert len(labels) == 3 and labels[2] == "größe"


def test_a_wrong_format_or_no_matplotlib_is_said_before_any_work(cli, monkeypatch):
    run = cli("solve", SIR, "--to 1 --plot figure.doc")
    assert (run.code, run.out) == (2, "")
    canvas._figure_class.cache_clear()
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert "extra `plot`" in cli("solve", SIR, "--to 1 --plot figure.png").err


def test_a_residual_plot_has_a_panel_for_each_state_shown(cli, tmp_path):
    path = tmp_path / "residual.svg"
    assert cli("series", SIR, "--order 5 --to 2 --residual --show x,z --plot", path).code == 0
    assert path.read_text(encoding="utf-8").count('id="axes_') == 2
