import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.optimize import differential_evolution

import hamc
from oracles import REFERENCE, read_rows


def test_all_of_al_smadi_and_gumahs_optimal_hbar(load):
    rows = read_rows(REFERENCE / "papers" / "seir_optimal_hbar.csv")
    assert len(rows) == 16
    for case in (rows[first : first + 4] for first in range(0, 16, 4)):
        series = load(case[0]["model"]).series(6, operator=float(case[0]["operator"]))
        best = series.optimal_hbar(1, {"mu": float(case[0]["mu"])})
        for row in case:
            assert best.optimal[row["state"]] == pytest.approx(float(row["hbar"]), abs=1e-6)
            expected = float(row["squared_residual"])
            assert best.squared_residual[row["state"]] == pytest.approx(expected, rel=1e-5, abs=0)


@pytest.mark.parametrize(
    ("state", "order", "crossing"), [("x", 7, -1.0053219), ("y", 5, -1.0047109)]
)
def test_vahdatis_crossings(sir, state, order, crossing):
    found = sir.series(11).crossings(order)[state]
    assert min(abs(hbar - crossing) for hbar in found) < 1e-7


def test_curves_that_differ_by_rounding_alone_do_not_cross(sir):
    found = sir.series(40).crossings(41, at=0.01, between=(-1.2, -0.8))
    assert found == {"x": [], "y": [], "z": []}


@pytest.fixture(scope="module")
def ramp():
    """Its sum to order M is t (1 - (1 + hbar)^M)."""
    return hamc.parse("y' = 1\ny(0) = 0")


def test_a_curve_and_its_valid_region_in_closed_form(ramp):
    hbars, series = np.linspace(-2.5, 0.5, 1000), ramp.series(6)
    assert_allclose(series.hbar_curve(hbars, at=2)["y"], 2 * (1 - (1 + hbars) ** 6), 1e-12, 1e-14)
    assert_allclose(series.hbar_curve(hbars, 2, 1)["y"], 1 - (1 + hbars) ** 6, 1e-12, 1e-14)
    assert_allclose(series.valid_region()["y"], -1 + 0.01 ** (1 / 6) * np.array([-1, 1]), 1e-7)


def test_a_plateau_that_is_not_the_solution_is_no_valid_region():
    # Past the pole at t = 1, some hbar > 0 converge to -1/2.
    assert hamc.parse("y' = y^2\ny(0) = 1").series(10).valid_region(at=3) == {"y": None}


def test_the_squared_residual_against_adaptive_quadrature(sir):
    series, params = sir.series(5), {"alpha1": 0.3, "alpha2": 0.8}
    for start in (0, 0.5):
        true = quad(lambda t: series.residual(t, -0.7, params)["x"][0] ** 2, start, 3, epsrel=1e-11)
        assert series.squared_residual(3, -0.7, params, start=start)[0] == pytest.approx(
            true[0], 1e-9
        )


def test_the_minima_are_global(sir):
    series = sir.series(9)
    best, hbars = series.optimal_hbar(10, per_equation=True), np.linspace(-2, 0, 20_001)
    scanned = series.squared_residual(10, hbars[:, np.newaxis])
    dips = (np.diff(np.sign(np.diff(scanned.sum(axis=1)))) > 0).sum()
    assert dips > 1
    assert best.joint_squared_residual <= scanned.sum(axis=1).min()
    assert_allclose(list(best.optimal.values()), hbars[scanned.argmin(axis=0)], atol=1e-4)
    evolved = differential_evolution(
        lambda h: np.log(series.squared_residual(10, h).sum()), [(-2, 0)] * 3, seed=0, tol=1e-6
    )
    assert np.log(best.per_equation_squared_residual) <= evolved.fun + 1e-5
    assert_allclose(series([5, 10], "auto", rtol=0).y, series([5, 10], best.joint, rtol=0).y)


def test_hbar_0_is_no_optimum():
    model = hamc.parse("x' = y\ny' = 1 - x - y\nx(0) = 0\ny(0) = 0")
    assert -1.2 < model.series(8).optimal_hbar(1).optimal["x"] < -0.6


def test_the_best_hbar_may_lie_far_from_minus_one(ramp):
    assert ramp.series(3, auxiliary="-1/50").optimal_hbar(1).joint == pytest.approx(50, rel=1e-3)


def test_a_wave_that_looks_like_a_plateau_gets_a_warning():
    series = hamc.parse("v' = 1 - v^2; v(0) = 0").series(15)
    with pytest.warns(hamc.HamcWarning, match="has not converged there"):
        region = series.valid_region(at=2)["v"]
    with pytest.warns(hamc.ReachWarning):
        assert abs(series(2, np.mean(region))["v"] / np.tanh(2) - 1) > 0.02
    region = series.valid_region(at=0.5)["v"]
    assert series(0.5, np.mean(region))["v"] == pytest.approx(np.tanh(0.5), rel=1e-6)
