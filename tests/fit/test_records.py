"""Scores, the bootstrap and backtests, on a straight line whose answers have closed forms."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hamc
from hamc._fit.scores import SHARES, interval_scores
from oracles import EXAMPLES, model_path

T = np.arange(1.0, 25)
Y = 20 + 3 * T + np.random.default_rng(1).normal(0, 2, 24)
SCHOOL = "fit", model_path("school"), EXAMPLES / "school.csv", "--fit beta,gamma --observe I=in_bed"


def new_data_law(rows, t):
    """Of a datum at t, from a regression on the first rows."""
    line, past = stats.linregress(T[:rows], Y[:rows]), T[:rows]
    squares = rows * past.var()
    scale = line.stderr * np.sqrt(squares * (1 + 1 / rows) + (t - past.mean()) ** 2)
    return stats.t(rows - 2, line.intercept + line.slope * t, scale)


def test_scores(line):
    misfit = Y - np.polyval(np.polyfit(T, Y, 1), T)
    true = 24, misfit.std(), np.abs(misfit).mean(), 100 * np.abs(misfit / Y).mean()
    scores = line.fit((T, Y), "a,b", "y").scores["y"]
    assert_allclose(scores, [*true, np.corrcoef(T, Y)[0, 1] ** 2], 1e-7)


def test_the_weighted_interval_score_by_its_definition():
    quantiles = stats.gamma(3).ppf(SHARES)
    for y in (0.1, 2.0, 12.0):
        total = abs(y - quantiles[11]) / 2
        for share, low, high in zip(SHARES[:11], quantiles, quantiles[::-1], strict=False):
            total += share * (high - low + (max(low - y, 0) + max(y - high, 0)) / share)
        assert interval_scores(np.array([y]), quantiles[np.newaxis]) == pytest.approx(total / 11.5)


def test_the_bootstrap_of_a_line_gives_students_intervals(line):
    fit = line.fit((T[:8], Y[:8]), "a,b", "y", show="2*b", samples=2000, progress=False)
    low, high = true = fit.intervals(method="wald")["b"]
    assert_allclose(fit.intervals(method="bootstrap")["b"], true, atol=0.06 * (high - low))
    doubled = fit.derived(method="bootstrap")["2*b"].interval
    assert_allclose(doubled, 2 * np.array(fit.intervals(method="bootstrap")["b"]))
    band, ends = fit.forecast(3, method="bootstrap")["y"], new_data_law(8, T[8:11]).interval(0.95)
    assert_allclose(band[3:], ends, atol=0.06 * np.ptp(ends, axis=0).max())


@pytest.mark.filterwarnings("ignore::hamc.HamcWarning")
@pytest.mark.parametrize("loss", ["lognormal", "poisson", "negbin"])
def test_each_loss_draws_data_with_its_own_variance(line, loss):
    counts = np.random.default_rng(0).negative_binomial(20, 20 / (20 + Y))
    fit = line.fit((T, counts), "a,b", "y", loss=loss, samples=400, starts=1)
    widths = [np.ptp(fit.intervals(0.8, method)["b"]) for method in ("bootstrap", "wald")]
    assert widths[0] == pytest.approx(widths[1], rel=0.15)


def test_the_bootstrap_is_seeded(cli):
    runs = [cli(*SCHOOL, "--intervals bootstrap --samples 30 --seed", seed) for seed in "112"]
    assert runs[0].out == runs[1].out != runs[2].out


@pytest.mark.filterwarnings("ignore:.*no effect")
def test_the_bootstrap_claims_nothing_along_a_flat_direction(line):
    fit = line.fit((T, Y), "a,b,idle", "y", samples=20)
    with pytest.warns(hamc.HamcWarning, match="idle has no standard error"):
        assert fit.intervals(method="bootstrap")["idle"] == (0, np.inf)


def test_a_backtest_sees_only_the_past(line):
    backtest = line.fit((T, Y), "a,b", "y").backtest(3, 2)
    trials = backtest.trials["y"]
    assert backtest.origins.tolist() == [18, 20, 22] and trials.t.tolist() == list(range(19, 25))
    for k, (origin, t) in enumerate(zip(trials.origin.astype(int), trials.t, strict=True)):
        law, y = new_data_law(origin, t), trials.data[k : k + 1]
        assert_allclose([trials.new_low[k], trials.new_high[k]], law.interval(0.95), atol=0.25)
        assert_allclose(trials.wis[k], interval_scores(y, law.ppf([SHARES])), atol=0.04)
        spread = np.sqrt(np.mean(np.diff(Y[:origin]) ** 2) * (t - origin))
        assert trials.naive_high[k] == pytest.approx(
            stats.t.ppf(0.975, origin - 1, Y[origin - 1], spread)
        )
    assert [(row.horizon, row.n) for row in backtest.scores] == [(1, 3), (2, 3), ("all", 6)]
    assert backtest.scores[-1].wis == pytest.approx(trials.wis.mean())
    assert backtest.scores[-1].wis < backtest.scores[-1].naive_wis


@pytest.mark.filterwarnings("ignore:the residuals")
def test_a_backtest_exposes_a_model_that_misses_a_turn(line):
    fit = line.fit((T, Y - 2 * np.maximum(T - 14, 0) ** 1.3), "a,b", "y")
    with pytest.warns(hamc.HamcWarning, match="band of y held only"):
        assert fit.backtest(3).scores[-1].coverage < 0.5
    with pytest.raises(hamc.InputError, match="room for 17 origins"):
        fit.backtest(18)


def test_the_record_through_the_command_line(cli, tmp_path, drawn):
    asked = "--forecast 2 --backtest 3"
    found = json.loads(cli(*SCHOOL, asked, "--json --backtest-plot", tmp_path / "b.png").out)
    assert found["scores"]["I"]["rmse"] == pytest.approx((found["sse"] / 14) ** 0.5)
    assert found["backtest"]["origins"] == [8, 10, 12]
    scores = [row["wis"] for row in found["backtest"]["scores"][:-1]]
    assert_allclose(drawn[0].axes[2].lines[0].get_ydata(), scores)
    printed = cli(*SCHOOL, asked).out
    assert "assume that the model is right" in printed and "naive_wis" in printed
    assert r"\beta$ & $1.669226" in cli(*SCHOOL, "--latex").out.replace(" & 1.", "$ & $1.")
