"""The search finds the best optimum, keeps to the user's bounds, and names what it cannot fit."""

import numpy as np
import pytest
from scipy import optimize
from scipy.integrate import odeint

import hamc
from oracles import EXAMPLES

SEIR = """
S' = -beta*S*I/763
E' = beta*S*I/763 - sigma*E
I' = sigma*E - gamma*I
S(0) = 762; E(0) = 0; I(0) = 1
beta = 1.6; gamma = 0.45; sigma = 3
"""


def test_several_starts_are_the_default():
    t, boys = np.loadtxt(EXAMPLES / "school.csv", delimiter=",", skiprows=1).T

    def misfit(x):
        def rates(u, _):
            new = x[0] * u[0] * u[2] / 763
            return -new, new - x[2] * u[1], x[2] * u[1] - x[1] * u[2]

        return odeint(rates, [762, 0, 1], [0, *t], rtol=1e-11)[1:, 2] - boys

    best = 2 * optimize.least_squares(misfit, [5, 0.5, 0.8]).cost
    model = hamc.parse(SEIR)
    assert model.fit((t, boys), "beta,gamma,sigma", "I", starts=1).sse > 1.2 * best
    for seed in range(3):
        fit = model.fit((t, boys), "beta,gamma,sigma", "I", seed=seed)
        assert fit.sse == pytest.approx(best)
        assert 0 < fit.starts_at_best < fit.starts
    assert f"of which {fit.starts_at_best} reached" in fit.summary(method="wald")


@pytest.mark.parametrize(("start", "order"), [(0.9, 0.6), (1.3, 0.6), (0.9, 1.4)])
@pytest.mark.filterwarnings("ignore:.*x'.0. is not used")
def test_an_orders_bounds_may_lie_on_both_sides_of_one(start, order):
    model, t = hamc.parse("D^a x = -x/2\nx(0) = 2\nx'(0) = 0\na = 1.1"), np.arange(1.0, 9)
    data = t, model.solve(t, {"a": order})["x"]
    fit = model.fit(data, "a", "x", params={"a": start}, bounds={"a": (0.005, 1.7)})
    assert fit.params["a"] == pytest.approx(order)
    assert [bound[0] for bound in fit.likelihood.bounds] == [0.005, 1.7]


@pytest.mark.parametrize("loss", ["poisson", "negbin", "lognormal"])
def test_a_count_where_the_model_is_zero_is_named(write, loss):
    data = write("day,n\n0,2\n1,3\n2,7\n3,8\n4,13\n", "n.csv")
    with pytest.warns(hamc.HamcWarning, match="line 2, column 'n': the value is 2") as caught:
        hamc.parse("y' = k\ny(0) = 0\nk = 1").fit(data, "k", {"y": "n"}, loss=loss)
    assert len(caught) == 1


def test_separate_variances_are_kept_though_they_are_alike(line):
    t, noise = np.arange(1.0, 13), np.random.default_rng(0).normal(0, 1, (2, 12))
    data = {"t": t, "y": 1 + 2 * t + noise[0], "z": 50 + noise[1], "w": np.full(12, 4.0)}
    with hamc._base.errors.collected_warnings():
        pooled, apart = (line.fit(data, "a,b,c", "y,z", variance=v) for v in (None, "separate"))
    assert pooled.noise["y"] == pooled.noise["z"]
    assert apart.noise["z"]["sd"] == pytest.approx(data["z"].std())
    with pytest.warns(hamc.HamcWarning, match="weight of y is not used"):
        line.fit(data, "a,b", "y", variance="separate", weights=3)
    with pytest.warns(hamc.HamcWarning, match="read from the column 'separate'"):
        known = line.fit(data | {"separate": data["w"]}, "a,b", "y", variance="separate")
    assert known.stderr == line.fit(data, "a,b", "y", variance="w").stderr
