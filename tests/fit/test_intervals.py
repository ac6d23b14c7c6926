"""Intervals and forecasts, against closed forms and SciPy's distributions."""

import csv
import json
import pickle
import runpy

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import hamc
from oracles import EXAMPLES, ROOT, model_path

T = np.arange(1.0, 11)
Y = 2 + 3 * T + np.random.default_rng(1).normal(0, 0.5, 10)
COUNTS = np.array([3.0, 0, 1, 2, 0, 4, 1, 1, 2, 1])


def test_a_straight_line_has_the_textbooks_intervals_and_bands(line):
    fit, true = line.fit((T, Y), "a,b", "y", show="a + 4*b"), stats.linregress(T, Y)
    critical, spread = stats.t.ppf(0.975, 8), true.stderr * np.sqrt(82.5)

    def band(t, new=0):
        half = critical * spread * np.sqrt(new + 0.1 + (t - 5.5) ** 2 / 82.5)
        return true.intercept + true.slope * t + np.array([-half, half])

    assert_allclose(fit.intervals()["a"], band(0), 1e-4)
    assert_allclose(fit.intervals(method="wald")["a"], band(0), 1e-7)
    assert_allclose(fit.derived()["a + 4*b"].interval, band(4), 1e-4)
    assert_allclose(fit.covariance, np.polyfit(T, Y, 1, cov=True)[1][::-1, ::-1], 1e-6)
    forecast = fit.forecast(12)
    assert forecast.t.tolist() == list(range(11, 23))
    assert_allclose(forecast["y"][1:3], band(forecast.t), atol=0.005)
    assert_allclose(forecast["y"][3:], band(forecast.t, new=1), atol=0.08)


@pytest.mark.filterwarnings("ignore:the model follows")
def test_a_poisson_mean_and_a_function_of_it(line):
    fit = line.fit((T, COUNTS), "c", "z", loss="poisson", show="1/c^2")

    def excess(mean):
        fall = stats.poisson.logpmf(COUNTS, 1.5) - stats.poisson.logpmf(COUNTS, mean)
        return 2 * fall.sum() - stats.chi2.ppf(0.9, 1)

    ends = np.array([optimize.brentq(excess, 0.1, 1.5), optimize.brentq(excess, 1.5, 9)])
    assert_allclose(fit.intervals(0.9)["c"], ends, 1e-3)
    assert_allclose(fit.derived(0.9)["1/c^2"].interval, ends[::-1] ** -2, 1e-3)


def test_a_curved_profile_against_a_search_by_hand(load):
    t, boys = np.loadtxt(EXAMPLES / "school.csv", delimiter=",", skiprows=1).T
    fit = load("school").fit((t, boys), "beta,gamma,I0", "I")
    for first in fit.intervals()["I0"]:

        def misfit(x, first=first):
            return load("school").solve(t, {"beta": x[0], "gamma": x[1], "I0": first})["I"] - boys

        rise = 2 * optimize.least_squares(misfit, [1.8, 0.45]).cost / fit.sse - 1
        assert 11 * rise == pytest.approx(stats.f.ppf(0.95, 1, 11), rel=2e-3)


def test_r0_of_a_model_that_does_not_name_it(load):
    fit = load("school").fit(EXAMPLES / "school.csv", "beta,gamma", {"I": "in_bed"}, show="R0")
    beta, gamma = fit.params.values()
    assert fit.derived()["R0"].estimate == pytest.approx(beta / gamma, rel=2e-3)  # S(0)/N is near 1


def test_r0_keeps_the_doubts_of_the_analysis():
    model = hamc.parse("S' = -b*S*I; I' = b*S*I - (1 + t)*I; S(0) = 1; I(0) = 0.01; b = 3")
    with pytest.warns(hamc.HamcWarning, match="R0 is for the rates at t = 0"):
        model.fit((T / 10, model.solve(T / 10)["I"]), "b", "I", show="R0")


def test_r0_of_a_seasonal_model_is_the_periodic_one():
    """With one infected state, it is the mean rate of infection over the rate of recovery."""
    model = hamc.parse(
        "S' = -force + I; I' = force - I; force = b*(1 + cos(2*pi*t)/2)*S*I/(S + I)\n"
        "S(0) = 1; I(0) = 0.01; b = 3"
    )
    data = T / 10, model.solve(T / 10)["I"] + 1e-5 * (-1) ** np.arange(len(T))
    fit = model.fit(data, "b", "I", show="R0", starts=1)
    r0 = fit.derived(method="wald")["R0"]
    assert r0.estimate == pytest.approx(fit.params["b"], rel=1e-6)
    assert r0.stderr == pytest.approx(fit.stderr["b"], rel=1e-3)


@pytest.mark.filterwarnings("ignore:c is on its lower bound")
def test_counts_that_are_all_zero_and_a_value_that_is_infinite_on_the_bound(line):
    fit = line.fit((T, 0 * T), "c", "z", loss="poisson", show="1/c", starts=1)
    most = stats.chi2.ppf(0.95, 1) / 20
    assert fit.intervals()["c"] == pytest.approx((0, most), rel=1e-3)
    assert fit.derived()["1/c"].estimate == np.inf
    assert fit.derived()["1/c"].interval == pytest.approx((1 / most, np.inf), rel=1e-2)


def test_intervals_stay_within_bounds(line):
    fit = line.fit((T, Y), "a,b", "y", bounds={"b": (2.95, 3.05)}, params={"b": 3}, show="2*b")
    assert fit.intervals()["b"] == fit.intervals(method="wald")["b"] == (2.95, 3.05)
    assert fit.derived()["2*b"].interval == pytest.approx((5.9, 6.1), abs=1e-3)


@pytest.mark.filterwarnings("ignore:.*no effect", "ignore:.*cannot tell")
def test_what_the_data_do_not_limit_has_no_end():
    model = hamc.parse("y' = a*b\ny(0) = 2\na = 1\nb = 1\nidle = 3")
    fit = model.fit((T, Y), "a,b,idle", "y", show="a*b", starts=4)
    assert fit.params["idle"] == fit.model.params["idle"] == 3
    assert fit.intervals()["idle"] == (0, np.inf) and fit.intervals()["a"][1] == np.inf
    slope = T @ (Y - 2) / (T @ T)
    assert np.mean(fit.derived()["a*b"].interval) == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize("loss", ["squares", "lognormal", "poisson", "negbin"])
def test_the_likelihood_against_scipys_distributions(line, loss):
    counts = np.array([3.0, 12, 5, 21, 9, 30, 14, 40, 18, 35])
    with hamc._base.errors.collected_warnings():
        fit = line.fit((T, counts), "a,b", "y", loss=loss)
    likelihood = pickle.loads(pickle.dumps(fit.likelihood))
    points = np.random.default_rng(0).uniform(1, 3, (5, len(likelihood.names)))
    mean, spread = points[:, :1] + points[:, 1:2] * T, points[:, -1:]
    true = {
        "squares": lambda: stats.norm.logpdf(counts, mean, spread),
        "lognormal": lambda: stats.lognorm.logpdf(counts, spread, scale=mean),
        "poisson": lambda: stats.poisson.logpmf(counts, mean),
        "negbin": lambda: stats.nbinom.logpmf(counts, spread, spread / (spread + mean)),
    }[loss]()
    assert_allclose(likelihood(points), true.sum(axis=1), 1e-10)
    assert likelihood(likelihood.estimate) == pytest.approx(fit.log_likelihood)
    nearby = likelihood.estimate * np.random.default_rng(0).normal(1, 1e-3, points.shape)
    assert (likelihood(nearby) < fit.log_likelihood).all()
    assert likelihood(-points[0]) == -np.inf


def test_a_forecast_by_date_and_a_model_that_remembers_its_start(cli, write, tmp_path, load, drawn):
    ill = np.round(load("school").solve(np.arange(4.0, 12))["I"])
    rows = "".join(f"2020-02-{22 + day},{count}\n" for day, count in enumerate(ill))
    data, names = write("date,ill\n" + rows, "ill.csv"), ("m.ham", "f.csv", "f.svg", "p.png")
    flags = "--save-model", "--save-forecast", "--plot", "--profile-plot"
    outputs = [
        word for flag, name in zip(flags, names, strict=True) for word in (flag, tmp_path / name)
    ]
    asked = "--fit beta --observe max(I,0)=ill --json"
    run = cli("fit", model_path("school"), data, asked, "--origin fit --forecast 2", *outputs)
    found = json.loads(run.out)
    assert found["lead"] == found["derived"]["lead"]["estimate"] == pytest.approx(4, abs=0.03)
    assert found["forecast"]["dates"] == ["2020-03-01", "2020-03-02"]
    with (tmp_path / "f.csv").open() as file:
        last = list(csv.DictReader(file))[-1]
    assert (last["date"], last["output"]) == ("2020-03-02", "max(I,0)")
    assert float(last["low"]) < load("school").solve(13)["I"][0] < float(last["high"])
    again = json.loads(cli("fit", tmp_path / "m.ham", data, asked).out)
    assert again["origin"] == found["origin"]
    assert again["params"] == pytest.approx(found["params"], rel=1e-5)
    forecast, profiles = drawn
    ends = [line.get_ydata()[-1] for line in forecast.axes[0].lines if len(line.get_ydata()) > 20]
    assert pytest.approx(float(last["estimate"]), rel=1e-6) in ends
    beta, fall = max((line.get_xydata() for line in profiles.axes[0].lines), key=len).T
    assert beta[np.abs(fall).argmin()] == pytest.approx(found["params"]["beta"])


def test_monthly_counts_are_forecast_by_the_month(line):
    fit = line.fit({"month": ["2019-11", "2019-12"], "n": [60, 62]}, "b", {"increase(y)": "n"})
    forecast = fit.forecast(60)
    assert forecast.dates == ["2020-01-31", "2020-02-29"]
    assert_allclose(forecast["increase(y)"].estimate, [62, 58])


def test_a_short_run_of_the_coverage_study():
    study = runpy.run_path(str(ROOT / "benchmarks" / "coverage_study.py"))
    shares = [study["coverage"](case, 10, 4) for case in study["NOISES"]]
    assert np.mean(shares) > 0.85


@pytest.mark.filterwarnings("ignore::hamc.HamcWarning")
def test_ten_overdispersed_counts_are_covered(line):
    generator, mean, covered = np.random.default_rng(0), 50 + 20 * T, []
    for _ in range(100):
        counts = generator.negative_binomial(10, 10 / (10 + mean))
        fit = line.fit((T, counts), "a,b", "y", loss="negbin", params={"a": 50, "b": 20}, starts=1)
        low, high = fit.intervals(method="wald")["b"]
        covered.append(low < 20 < high)
    assert 0.9 <= np.mean(covered) <= 0.98
