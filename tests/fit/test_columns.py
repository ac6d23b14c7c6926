"""What is observed, each column's law, and what the residuals give away."""

import json
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import hamc

T = np.arange(1.0, 13)
NOISE = np.random.default_rng(3).normal(size=(2, 12))
DATA = {"t": T, "fine": 5 + 0.1 * NOISE[0], "rough": 5 + 3 * NOISE[1], "w": T}
BOTH = {"z": "fine", "z + 0": "rough"}

pytestmark = pytest.mark.filterwarnings("ignore:the model follows the data poorly")


def weighted_mean(fine, rough):
    weights = np.concatenate([np.broadcast_to(one, 12) for one in (fine, rough)])
    return np.average([*DATA["fine"], *DATA["rough"]], weights=weights)


def test_each_column_has_its_own_variance(line):
    def cost(c):
        return sum(np.log(np.sum((DATA[name] - c) ** 2)) for name in ("fine", "rough"))

    fit = line.fit(DATA, "c", BOTH)
    assert fit.params["c"] == pytest.approx(optimize.minimize_scalar(cost, (4.9, 5.1)).x, rel=1e-7)
    assert fit.stderr["c"] == pytest.approx(stats.sem(DATA["fine"]), rel=0.01)
    assert fit.noise["z"]["sd"] == pytest.approx(np.std(DATA["fine"]), rel=1e-3)


def test_columns_of_like_noise_get_plain_least_squares(line):
    alike = DATA | {"rough": 5 + 0.1 * NOISE[1]}
    fit = line.fit(alike, "c", BOTH)
    assert fit.params["c"] == pytest.approx(np.mean([alike["fine"], alike["rough"]]), rel=1e-9)
    assert fit.stderr["c"] == pytest.approx(stats.sem([*alike["fine"], *alike["rough"]]))


@pytest.mark.parametrize(
    ("options", "weights"),
    [
        ({"variance": "shared"}, (1, 1)),
        ({"weights": {"Fine": 10}}, (10, 1)),
        ({"variance": {"z": 4, "rough": "w"}}, (0.25, 1 / T)),
        ({"weights": "w", "variance": "shared"}, (T, T)),
    ],
)
def test_weights_and_known_variances(line, options, weights):
    assert line.fit(DATA, "c", BOTH, **options).params["c"] == pytest.approx(
        weighted_mean(*weights)
    )


def test_a_known_variance_gives_the_normal_interval(line):
    fit = line.fit(DATA, "c", {"z": "fine"}, variance=0.04)
    true = stats.norm.interval(0.95, DATA["fine"].mean(), 0.2 / 12**0.5)
    assert_allclose(fit.intervals()["c"], true, 1e-6)
    new = stats.norm.interval(0.95, DATA["fine"].mean(), 0.2 * (13 / 12) ** 0.5)
    assert_allclose(np.ravel(fit.forecast(1)["z"][3:]), new, atol=0.01)


def test_a_loss_for_each_column(line, cli, write):
    counts, sizes = np.round(9 + 3 * NOISE[0]), np.exp(NOISE[1])
    text = "t,n,size\n" + "".join(
        f"{t},{n},{s}\n" for t, n, s in zip(T, counts, sizes, strict=True)
    )
    asked = "--fit b,c --observe increase(y)=n,z=size --loss lognormal --loss n=poisson --json"
    found = json.loads(cli("fit", write(line.text), write(text, "d.csv"), asked).out)
    assert found["params"] == pytest.approx({"b": counts.mean(), "c": stats.gmean(sizes)})
    assert found["loss"] == "poisson,lognormal"


def test_a_running_total_is_noticed_and_fitted_by_its_increases(line):
    new = np.random.default_rng(0).poisson(20, 40)
    data = {"t": np.arange(1, 41), "sum": np.cumsum(new), "new": new}
    with pytest.warns(hamc.HamcWarning, match=r"correlated.*increase\(y\)=increase\(sum\)"):
        line.fit(data, "b", {"y": "sum"})
    fit = line.fit(data, "b", {"increase(y)": "increase(sum)"}, loss="poisson")
    assert fit.params["b"] == pytest.approx(new[1:].mean())
    assert fit.stderr["b"] == pytest.approx((new[1:].mean() / 39) ** 0.5)
    with pytest.warns(hamc.HamcWarning) as caught:
        line.fit((T, np.round(100 * np.exp(-((T - 6) ** 2) / 6))), "b", "y", starts=1)
    assert any("observe increase(y)" in str(warning.message) for warning in caught)


def test_years_an_array_and_a_table(cli, write, tmp_path):
    write("t,push\n2020,1\n2030,1\n", "push.csv")
    text = 'index i = 1..2\nx[i]\' = g[i]*linear(t, "push.csv", "push")\nx[i](2020) = 0\ng = [1, 1]'
    data = write("year,n\n2021,3\n2022,6\n2024,12\n", "years.csv")
    (saved := tmp_path / "elsewhere").mkdir()
    asked = "--fit g[2] --observe x[1]+x[2]=n --forecast 1 --json --save-model"
    run = cli("fit", write(text), data, asked, saved / "m.ham")
    found = json.loads(run.out)
    assert found["params"] == pytest.approx({"g[2]": 2})
    assert found["forecast"]["t"] == [2025]
    assert found["forecast"]["bands"]["x[1]+x[2]"]["estimate"] == pytest.approx([15])
    assert "reads push.csv from its own folder" in run.err


def test_every_row_keeps_its_place_among_the_residuals(line):
    data = {"t": [3, 1, 2, 4, 9], "z": [5, 1, np.nan, 3, 7]}
    with pytest.warns(hamc.HamcWarning, match="missing"):
        fit = line.fit(data, "c", "z", until=4)
    assert fit.t.tolist() == [3, 1, 2, 4]
    assert fit.residuals["z"] == pytest.approx([2, -2, np.nan, 0], nan_ok=True, abs=1e-7)


def test_a_fixed_value_is_shown_whole_and_has_no_profile(line):
    fit = line.fit(DATA, "c", {"z": "rough"}, show="1/idle")
    assert "0.3333333 to 0.3333333" in str(fit)
    assert [axes.get_xlabel() for axes in fit.plot_profiles().axes] == ["$c$"]


def test_a_near_start_needs_no_trust_region(load, monkeypatch):
    monkeypatch.setattr("hamc._fit.descent.least_squares", None)
    t, truth = np.arange(1.0, 41), {"alpha1": 1, "alpha2": 0.7, "beta": 0.01}
    data, start = load("sir").solve(t, truth)["y"], {"alpha1": 0.8, "alpha2": 0.8, "beta": 0.013}
    with pytest.warns(hamc.HamcWarning, match="alpha1 is on its upper bound"):
        fit = load("sir").fit((t, data), list(truth), "y", params=start)
    assert fit.params == pytest.approx(truth, rel=1e-8)


def test_noise_alone_causes_no_more_than_the_usual_starts(line):
    fit = line.fit(DATA, "c", {"z": "rough"})
    assert fit.params["c"] == pytest.approx(DATA["rough"].mean())
    assert (fit.starts, fit.starts_at_best) == (10, 10)


def test_uneven_noise_is_seldom_taken_for_a_pattern(line):
    t, generator = np.arange(60.0), np.random.default_rng(0)
    data = 5 + np.exp(-t / 8) * generator.normal(size=(200, 60))
    with warnings.catch_warnings(action="ignore"):
        notes = [line.fit((t, one), "c", "z", starts=1).notes for one in data]
    assert sum("correlated" in " ".join(some) for some in notes) <= 8


def test_a_rate_many_decades_below_its_start(load):
    huge, truth = {"N1": 1e9, "N2": 50}, {"beta": 8e-10, "gamma": 0.3}
    ones = dict.fromkeys(["alpha1", "alpha2", "alpha3"], 1)
    t = np.arange(1.0, 50, 3)
    data = t, load("sir").solve(t, huge | ones | truth)["y"]
    bounds = {"beta": (0, 0.1), "gamma": (0, 0.5)}
    fit = load("sir").fit(data, list(truth), "y", params=huge | ones, bounds=bounds, progress=False)
    assert fit.params == pytest.approx(truth, rel=1e-6)


def test_a_cycle_that_a_trend_hides():
    model = hamc.parse("x' = r + A*cos(2*pi*t/P)\nx(0) = 0\nr = 1\nA = 2\nP = 13")
    t = np.arange(1.0, 41)
    x = t + 9 / np.pi * np.sin(2 * np.pi * t / 9) + np.random.default_rng(0).normal(0, 0.3, 40)
    fit = model.fit((t, x), "r,A,P", "x", bounds={"P": (4, 40)}, progress=False)
    assert fit.params["P"] == pytest.approx(9, abs=0.05)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"observe": {"y + q": "fine"}}, "'q'"),
        ({"observe": {"5": "fine"}}, "is a number"),
        ({"observe": {"2*increase(y)": "fine"}}, "enclose the whole"),
        ({"observe": {"y": "rough"}, "loss": "lognormal"}, "column 'rough'.*no logarithm"),
        ({"observe": {"y": "rough"}, "loss": "poisson"}, "column 'rough'.*--negative"),
        ({"loss": {"fin": "poisson"}}, "Did you mean 'fine'"),
        ({"loss": "poisson", "variance": 2}, "variance of its own"),
        ({"weights": "rough"}, "column 'rough'.*no weight"),
        ({"weights": -1}, "above 0"),
    ],
)
def test_bad_requests(line, options, said):
    data = DATA | {"rough": DATA["rough"] - 5}
    with pytest.raises(hamc.InputError, match=said):
        line.fit(data, "c", **{"observe": {"z": "fine"}} | options)
