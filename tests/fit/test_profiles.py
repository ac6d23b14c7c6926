"""Profiles with flat directions and parameters at infinity, against a profiler in SciPy."""

import numpy as np
import pytest
from scipy import optimize, stats

import hamc
from hamc._fit import walk

pytestmark = pytest.mark.filterwarnings("ignore::hamc.HamcWarning")
T = np.arange(1.0, 13)


def _chain(a, b, c):
    return c * (1 - np.exp(-a * T) - a * np.exp(-min(a, b) * T) * _rise(abs(a - b)))


def _rise(rate):
    return -np.expm1(-rate * T) / rate if rate else T


# The model, its closed form, the truth and the noise.
FAMILIES = {
    "a capacity far away": (
        "y' = a*y*(1 - y/b)\ny(0) = c\na = 0.2; b = 1000; c = 5",
        lambda a, b, c: 1 / (1 / b + (1 / c - 1 / b) * np.exp(-a * T)),
        (0.25, 3000, 4),
        1.5,
    ),
    "a step too fast to see": (
        "u' = -a*u\nv' = a*u - b*v\ny' = b*v\nu(0) = c; v(0) = 0; y(0) = 0\na = 9; b = 0.2; c = 90",
        _chain,
        (20, 0.25, 100),
        1.0,
    ),
    "a ratio is all that shows": (
        "y = c + a*x/(b + x)\nx' = 1\nx(0) = 0\na = 100; b = 30; c = 8",
        lambda a, b, c: c + a * T / (b + T),
        (400, 150, 10),
        0.7,
    ),
}


def least_squares_at(form, data, index, value, truth):
    """With one parameter held, from starts that are decades apart."""

    def misfit(logs):
        return form(*np.insert(np.exp(logs), index, value)) - data

    others = np.log(np.delete(truth, index))
    shift = np.clip(np.log(value / truth[index]), -20, 20)
    starts = others + np.array([[0, 0], [shift, 0], [0, shift], [-2, 0], [0, -2], [4, 0], [0, 4]])
    return min(2 * optimize.least_squares(misfit, x, bounds=(-30, 40)).cost for x in starts)


def roots_at_the_ends(family, seed):
    """Each end's name and value, and the independent root there as a share of Student's t."""
    text, form, truth, noise = FAMILIES[family]
    data = np.random.default_rng(seed).normal(form(*truth), noise)
    fit = hamc.parse(text).fit((T, data), "a,b,c", "y", progress=False)
    spare = round(fit._estimate.uncertainty.spare.sum())
    for index, (name, ends) in enumerate(fit.intervals().items()):
        for end in ends:
            least = least_squares_at(form, data, index, np.clip(end, 1e-7, 1e9), truth)
            root = np.sqrt(max(least / fit.sse - 1, 0) * spare)
            yield name, end, root / stats.t.ppf(0.975, spare)


@pytest.mark.parametrize("family", FAMILIES)
def test_each_end_is_where_an_independent_profile_has_it(family):
    found = list(roots_at_the_ends(family, 1))
    assert any(end == np.inf for _, end, _ in found)
    for name, end, root in found:
        assert root < 1 if end in (0, np.inf) else root == pytest.approx(1, abs=0.01), (name, end)


def test_a_lower_limit_decades_below_the_bound():
    text, form, truth, noise = FAMILIES["a step too fast to see"]
    data = form(1e9, *truth[1:]) + noise * np.cos(2.4 * (T - 1))
    fit = hamc.parse(text).fit((T, data), "a,b,c", "y", bounds={"a": (1, 1e5)})
    low, high = fit.intervals()["a"]
    rise = least_squares_at(form, data, 0, low, truth) / fit.sse - 1
    assert (fit.on_bound, high) == (("a",), 1e5)
    assert 10 * rise == pytest.approx(stats.f.ppf(0.95, 1, 10), rel=0.02)
    assert [axes.get_xscale() for axes in fit.plot_profiles().axes] == ["log", "linear", "linear"]


def test_a_search_that_gives_up_reports_no_end(monkeypatch):
    text, form, truth, noise = FAMILIES["a capacity far away"]
    data = np.random.default_rng(0).normal(form(*truth), noise)
    fit = hamc.parse(text).fit((T, data), "a,b,c", "y")
    monkeypatch.setattr(walk, "_STEPS", 1)
    with pytest.warns(hamc.HamcWarning, match="upper end of b did not finish"):
        assert np.isnan(fit.intervals()["b"][1])
        assert "to unknown" in str(fit)
    with pytest.warns(hamc.HamcWarning, match="band of y did not finish"):
        assert np.isfinite(fit.forecast(20)["y"]).all()


def test_counts_in_early_growth_have_a_finite_band():
    text = "y' = a*y*(1 - y/b)\ny(0) = c\na = 0.1; b = 20000; c = 50"
    t = np.arange(1.0, 21)
    counts = np.random.default_rng(3).negative_binomial(12, 12 / (12 + 6 * np.exp(0.11 * t)))
    fit = hamc.parse(text).fit((t, counts), "a,b,c", {"increase(y)": 2}, loss="negbin")
    band = np.array(fit.forecast(28)["increase(y)"])
    assert np.isfinite(band).all() and band.min() >= 0
    assert (np.diff(band[2]) > 0).all()
