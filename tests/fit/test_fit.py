import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import hamc
from hamc._fit import descent
from oracles import EXAMPLES, model_path

BOYS = EXAMPLES / "school.csv"
DAYS, IN_BED = np.loadtxt(BOYS, delimiter=",", skiprows=1).T
FRACTIONAL = {"alpha1": 0.9, "alpha2": 0.7, "alpha3": 0.8, "beta": 0.012, "gamma": 0.03}


@pytest.fixture
def school(load):
    return lambda names, **options: load("school").fit(BOYS, names, {"I": "in_bed"}, **options)


def test_the_boarding_school_through_the_command_line(cli, tmp_path):
    saved = tmp_path / "fitted.ham"
    run = cli(
        "fit",
        model_path("school"),
        BOYS,
        "--fit beta,gamma --observe I=in_bed --json --save-model",
        saved,
    )
    found = json.loads(run.out)
    assert (run.code, run.err) == (0, "")
    assert found["params"] == pytest.approx({"beta": 1.669226, "gamma": 0.443450}, abs=5e-7)
    assert found["stderr"] == pytest.approx({"beta": 0.0257, "gamma": 0.0156}, abs=5e-5)
    assert found["sse"] == pytest.approx(4121.941, abs=5e-4)
    misfit = IN_BED - hamc.load(saved).solve(DAYS)["I"]
    assert_allclose(found["residuals"]["I"], misfit, 1e-7)
    assert found["aic"] == pytest.approx(
        6 - 2 * stats.norm.logpdf(misfit, 0, (misfit**2).mean() ** 0.5).sum()
    )


def test_with_the_first_cases_free(school):
    found = school("beta, gamma, I0")
    assert list(found.params.values()) == pytest.approx([1.789643, 0.455413, 0.551959], abs=2e-6)
    assert found.sse == pytest.approx(3590.282, abs=5e-4)


@pytest.mark.parametrize("start", [1, 0.6])
def test_these_data_show_no_memory(school, start):
    with pytest.warns(hamc.HamcWarning, match="alpha is on its upper bound"):
        found = school(["beta", "gamma", "alpha"], params={"alpha": start})
    assert found.params == pytest.approx(
        {"beta": 1.669226, "gamma": 0.443450, "alpha": 1}, abs=1e-6
    )
    assert (found.on_bound, found.converged) == (("alpha",), True)


def test_a_users_bound(school):
    with pytest.warns(hamc.HamcWarning, match="gamma is on its lower bound, 0.5"):
        assert school("beta,gamma", bounds={"gamma": (0.5, None)}).params["gamma"] == 0.5


@pytest.mark.filterwarnings("ignore:the counts vary")
@pytest.mark.parametrize("loss", ["poisson", "negbin"])
def test_count_likelihoods_against_scipys_distributions(school, load, loss):
    def cost(x):
        mean = load("school").solve(DAYS, {"beta": x[0], "gamma": x[1]})["I"]
        law = stats.poisson(mean) if loss == "poisson" else stats.nbinom(x[2], x[2] / (x[2] + mean))
        return -law.logpmf(IN_BED).sum()

    start = [1.5, 0.5, 5][: 2 + (loss == "negbin")]
    true = optimize.minimize(
        cost, start, method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-12}
    )
    found = school("beta,gamma", loss=loss)
    assert_allclose([*found.params.values(), found.dispersion][: len(start)], true.x, 2e-5)
    assert found.aic == pytest.approx(2 * len(start) + 2 * true.fun)


def test_orders_and_rates_come_back(sir):
    t = np.arange(1.0, 41)
    found = sir.fit((t, *sir.solve(t, FRACTIONAL).y), list(FRACTIONAL), "x,y,z")
    assert found.params == pytest.approx(FRACTIONAL, rel=1e-8)


def test_standard_errors_equal_those_from_exact_derivatives():
    t = np.linspace(0.5, 20, 30)
    data = 3 * np.exp(-0.4 * t) + np.random.default_rng(0).normal(0, 0.01, 30)
    found = hamc.parse("y' = -k*y\ny(0) = 1\nk = 1").fit((t, data), ["k", "y(0)"], "y")
    k, start = found.params.values()
    slopes = np.transpose([-t * start * np.exp(-k * t), np.exp(-k * t)])
    exact = np.sqrt(np.diag(np.linalg.inv(slopes.T @ slopes)) * found.sse / 28)
    assert_allclose(list(found.stderr.values()), exact, 1e-7)


def test_new_cases_by_date_and_a_named_expression(load, write):
    truth, t = {"beta": 0.45, "alpha": 0.85}, np.arange(0.0, 61)
    solution = load("lockdown").solve(t, truth)
    rows = zip(
        np.datetime64("2020-03-01") + np.arange(60),
        -np.diff(solution["S"]),
        solution["N"][1:],
        strict=True,
    )
    data = write("date,new,alive\n" + "".join(f"{d},{n},{a}\n" for d, n, a in rows), "cases.csv")
    found = load("lockdown").fit(data, list(truth), {"decrease(S)": "new", "N": "alive"})
    assert found.params == pytest.approx(truth, rel=1e-7)
    assert found.origin == "2020-02-29"
    assert "2020-02-29" in str(found)


@pytest.mark.filterwarnings("ignore:the model follows", "ignore:the residuals")
def test_an_order_above_one_and_a_point_at_zero():
    model = hamc.parse("D^a x = -x\nx(0) = 1\nx'(0) = 0\na = 1.9")
    t = np.linspace(0, 8, 17)
    assert model.fit((t, model.solve(t, {"a": 1.4})["x"]), "a", "x").params["a"] == pytest.approx(
        1.4
    )
    with pytest.warns(hamc.HamcWarning, match="a is on its lower bound, 1.01"):
        model.fit((t, 1 / (1 + t**0.5)), "a", "x")


def test_starts_and_trials_where_the_solver_fails():
    model, t = hamc.parse("y' = k*y^2\ny(0) = 1\nk = 1"), np.linspace(0.2, 2, 10)
    for start in (0.05, 1):
        found = model.fit((t, 1 / (1 - 0.49 * t)), "k", "y", params={"k": start})
        assert found.params["k"] == pytest.approx(0.49)
    with pytest.raises(hamc.ComputationError, match=r"every start.*blows up"):
        model.fit((t, t), "k", "y", bounds={"k": (1, 2)})


@pytest.mark.filterwarnings("ignore:the model follows", "ignore:the residuals")
def test_seeded_starts_escape_a_local_minimum():
    model, t = hamc.parse("x'' = -w^2*x\nx(0) = 1\nx'(0) = 0\nw = 1"), np.linspace(0, 20, 80)

    def fit(**options):
        return model.fit((t, np.cos(3 * t)), "w", "x", bounds={"w": (0.5, 4)}, **options).params[
            "w"
        ]

    assert fit(starts=1) < 2
    assert fit() == pytest.approx(3)
    assert fit(starts=3, seed=5) == fit(starts=3, seed=5)


def test_what_the_data_cannot_tell():
    model, t = (
        hamc.parse("y' = -a*b*y + c\ny(0) = 1\na = 1\nb = 1\nc = 0.1\nd = 1"),
        np.arange(1.0, 9),
    )
    data = 0.4 + 0.6 * np.exp(-0.5 * t) + 0.001 * (-1) ** t
    with pytest.warns(hamc.HamcWarning) as caught:
        found = model.fit((t, data), "a,b,c,d", "y")
    said = " ".join(str(warning.message) for warning in caught)
    assert "cannot tell a and b apart" in said and "d has no effect" in said
    assert [np.isfinite(error) for error in found.stderr.values()] == [False, False, True, False]


def test_a_fit_that_runs_out_of_steps_says_so(cli, monkeypatch):
    monkeypatch.setattr(descent, "_ROUNDS", 0)
    run = cli("fit", model_path("school"), BOYS, "--fit beta,gamma --observe I=in_bed --starts 1")
    assert run.code == 1
    assert "did not converge" in run.err and "NO" in run.out


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("--fit bta --observe I=in_bed", "Did you mean 'beta'"),
        ("--fit beta --observe J=in_bed", "unknown state"),
        ("--fit beta --observe I=in_bed --loss gauss", "unknown loss"),
        ("--fit beta --observe I=in_bed --bounds beta=2:1", "no room"),
        ("--fit alpha --observe I=in_bed --bounds alpha=1.2:2", "no room"),
        ("--fit beta --observe I=in_bed --bounds gamma=0:1", "not fitted"),
        ("--fit beta --observe I=in_bed --bounds beta=0:1 --set beta=2", "outside its bounds"),
        ("--fit beta --observe I=in_bed --set alpha=1.5", "S'(0) is missing"),
    ],
)
def test_bad_requests(cli, arguments, said):
    run = cli("fit", model_path("school"), BOYS, arguments)
    assert run.code == 2
    assert said in run.err
