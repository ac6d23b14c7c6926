import sys

import numpy as np
import pytest

import hamc
from hamc._output import canvas
from oracles import EXAMPLES, model_path

SIR = model_path("sir")
STARTS = {"png": b"\x89PNG", "svg": b"<?xml", "pdf": b"%PDF"}


@pytest.mark.parametrize(
    ("command", "kind"),
    [
        (("series", SIR, "--order 5 --to 9 --vary hbar=-1,-0.6 --error --plot"), "png"),
        (("series", SIR, "--order 5 --to 2 --residual --plot"), "svg"),
        (
            ("solve", model_path("lockdown"), "--to 90 --show I,contact --vary α=0.9,1 --plot"),
            "pdf",
        ),
        (("hbar", SIR, "--order 6 --to 1 --compare 4,8 --derivative 1 --plot"), "svg"),
        (("hbar", SIR, "--order 6 --to 1 --residual-plot"), "png"),
        (
            (
                "fit",
                model_path("school"),
                EXAMPLES / "school.csv",
                "--fit beta --observe I=in_bed --plot",
            ),
            "png",
        ),
    ],
)
def test_each_command_draws(cli, tmp_path, command, kind):
    assert cli(*command, tmp_path / f"figure.{kind}").code == 0
    assert [path.read_bytes()[: len(STARTS[kind])] for path in tmp_path.iterdir()] == [STARTS[kind]]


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
    shade = hamc.plot.hbar_curves(series, names=["y"]).axes[0].patches[0]
    assert (shade.get_x(), shade.get_x() + shade.get_width()) == pytest.approx(
        series.valid_region()["y"]
    )


def test_curves_with_no_plateau_near_minus_one_are_drawn(sir):
    assert len(hamc.plot.hbar_curves(sir.series(40), at=100).axes) == 3


def test_awkward_names_are_drawn(tmp_path):
    model = hamc.parse(
        "_a__b' = 1\nS_h_v' = 2\ngröße' = 3\n_a__b(0) = 0\nS_h_v(0) = 0\ngröße(0) = 0"
    )
    hamc.plot.solutions(model.solve(1), tmp_path / "names.png")
    assert (tmp_path / "names.png").stat().st_size > 0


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
