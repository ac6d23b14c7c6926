"""The true solution, against SciPy's values and closed forms."""

import math
import pickle
from functools import cache

import numpy as np
import pytest
from numpy import cos, exp, pi, sin
from scipy.special import erf, gamma

import hamc

UNIT = np.r_[0, 1e-9, 1e-4, np.linspace(0.01, 0.99, 25), 1 - 1e-6, 1]
FAR = np.array([0, 0.1, 1, 10, 100, 1e4])
FALKNER_SKAN = "f''' + f*f'' + b*(1 - f'^2) = 0; f(0) = 0; f'(0) = 0; f'(∞) = 1; b = 1"
LINEAR = """
e*y'' + (p + q*(t - 0.37))*y' + r*y = s
y(0) = 0; y(1) = 1
e = 1; p = 0; q = 0; r = 0; s = 0
"""
parsed = cache(hamc.parse)


def close(found, true):
    np.testing.assert_allclose(found, true, rtol=0, atol=1e-10 * np.abs(true).max())


@pytest.mark.parametrize("name", ["blasius", "bratu", "buckling", "fin", "sheet", "troesch"])
def test_the_references(name, problem, reference):
    (_, t), *columns = reference(name).items()
    solution = problem(name).solve(t, error=True)
    for heading, values in columns:
        close(solution[heading], values)
    assert np.abs(solution.error).max() < 1e-9


def test_the_nanofluid_needs_no_guess(path, reference):
    text = path("nanofluid").read_text().partition("guess")[0]
    (_, t), *columns = reference("nanofluid").items()
    solution = hamc.parse(text).solve(t)
    for heading, values in columns:
        close(solution[heading], values)


def test_a_small_slope_beside_a_steep_layer_has_its_own_digits(problem):
    slopes = problem("troesch").solve(0, {"lam": [10, 20]})["y'"].ravel()
    np.testing.assert_allclose(slopes, [3.58337784631e-4, 1.64877318278e-8], rtol=1e-10)
    assert problem("troesch").solve(0, {"lam": 20})["y'"][0] == pytest.approx(slopes[1], 1e-10)


def test_the_answer_does_not_depend_on_a_cut(problem):
    found = problem("sheet").solve(0, {"M": 0, "Pr": [0.07, 0.7, 70]})["theta'"].ravel()
    np.testing.assert_allclose(-found, [0.06556246, 0.45391616, 6.46219955], atol=6e-9)
    close(problem("blasius").solve(FAR[-2:])["f"], FAR[-2:] - 1.7207876575205)


def test_the_guess_selects_a_branch_and_a_batch_stays_on_it():
    model = parsed(FALKNER_SKAN)
    assert model.solve(0)["f''"][0] == pytest.approx(1.2325876568, abs=1e-10)
    assert model.solve(0, {"b": -0.1})["f''"][0] == pytest.approx(0.3192697598, abs=1e-10)
    lower = model.solve(0, {"b": [-0.1, -0.19, -0.1]}, guess={"f": "t - 5*tanh(t/5)"})["f''"]
    np.testing.assert_allclose(lower[::2], -0.1405462130, atol=1e-10)
    assert lower[1] < 0


def test_a_guess_outlives_new_defaults_and_other_freedoms():
    model = parsed(FALKNER_SKAN).with_guess({"f": "t - 5*tanh(t/5)"})
    lower = model.with_params({"b": -0.1}).solve(0)["f''"][0]
    assert lower == pytest.approx(-0.1405462130, abs=1e-10)
    assert "tanh" in "".join(model.choices(operator="f''' + f''"))


def test_a_sweep_stays_on_its_branch_from_batch_to_batch(problem):
    """From the guess, a small lam leads to the lower solution."""
    t, grid = np.linspace(0, 1, 2**16 + 1), {"lam": np.geomspace(1, 1e-4, 7)}
    parts = list(problem("bratu").sweep(t, grid))
    heights = np.concatenate([part.y[:, 0, 2**15] for part in parts])
    assert len(parts) > 1
    assert (np.diff(heights) > 0).all()


def test_where_there_is_no_solution_none_is_found(problem):
    with pytest.raises(hamc.ComputationError, match="found no solution"):
        parsed(FALKNER_SKAN).solve(0, {"b": -0.199})
    with pytest.warns(hamc.HamcWarning, match="1 of 3 sets failed"):
        batch = problem("bratu").solve(0.5, {"lam": [3.5138, 3.5139, 3]})
    assert batch.success.tolist() == [True, False, True]
    assert np.isnan(batch.y[1]).all()


def test_a_resonance_is_refused_and_a_near_one_gets_a_warning():
    with pytest.raises(hamc.ComputationError, match="found no solution"):
        parsed(LINEAR).solve(0.5, {"r": pi**2, "y(1)": 0})
    with pytest.warns(hamc.HamcWarning, match="ill-conditioned"):
        parsed(LINEAR).solve(0.5, {"r": 3.14159265**2})


def test_a_layer_whose_side_cannot_be_told_gets_a_warning():
    with pytest.warns(hamc.HamcWarning, match="ill-conditioned"):
        parsed(LINEAR).solve(0.5, {"e": 1e-5, "q": -1, "p": 0.129})


def test_a_limit_that_no_solution_has():
    with pytest.raises(hamc.ComputationError, match="found no solution"):
        hamc.parse("y'' = y; y(0) = 1; y(inf) = 1").solve(1)


@pytest.mark.parametrize("e", [1e-2, 1e-5, 1e-8])
def test_thin_layers(e):
    model, width = parsed(LINEAR), math.sqrt(2 * e)
    close(model.solve(UNIT, {"e": e, "p": 1})["y"], np.expm1(-UNIT / e) / np.expm1(-1 / e))
    inner = erf((UNIT - 0.37) / width) + erf(0.37 / width)
    close(model.solve(UNIT, {"e": e, "q": 1})["y"], inner / inner[-1])


def test_manufactured_solutions():
    model = parsed("""
        u = sin(w*t + a)
        y'' + k*y'^2 - y^3 = -w^2*u + k*(w*cos(w*t + a))^2 - u^3
        y(0) = sin(a); y(L) = sin(w*L + a)
        w = 1; a = 0; k = 0; L = 1
    """)
    for w, a, k, end in np.random.default_rng(1).uniform(
        [1, 0, -0.1, 0.5], [9, 6, 0.1, 2], (20, 4)
    ):
        close(
            model.solve(end * UNIT, {"w": w, "a": a, "k": k, "L": end})["y"],
            sin(w * end * UNIT + a),
        )


@pytest.mark.parametrize(
    ("text", "t", "true"),
    [
        (
            "y'' + 2/t*y' + y^5 = 0; y'(0) = 0; y(1) = sqrt(3)/2",
            UNIT,
            lambda t: (1 + t * t / 3) ** -0.5,
        ),
        ("y'' + y'/(2*t) = 0; y(0) = 0; y(1) = 1", UNIT, np.sqrt),
        ("y'' = 2*y^3; y(0) = 1; y(inf) = 0", FAR, lambda t: 1 / (1 + t)),
        ("y'' - y - y^3 = -2*cos(t) - cos(t)^3; y(0) = y(2*pi); y'(0) = y'(2*pi)", 6 * UNIT, cos),
        ("y''' = y'; y(0) = 1; y(0.3) + y'(1) = exp(0.3) + exp(1); y(1)^2 = exp(2)", UNIT, exp),
        ("y'' + y''^3 = exp(t) + y^3; y(0) = 1; y(1) = exp(1)", UNIT, exp),
        (
            "y'' + (k - t^2)*y = 0; y(0) = 1; y'(0) = 0; y(inf) = 0; unknown k; k = 0.7",
            FAR,
            lambda t: exp(-t * t / 2),
        ),
        (
            "y'' = steps(t, 0: 0, 0.3: 2); y(0) = 0; y(1) = 0.49",
            UNIT,
            lambda t: np.maximum(t - 0.3, 0) ** 2,
        ),
        ("z = y'; dz/dt = -y; y(0) = 0; z(1) = cos(1)", UNIT, sin),
        (
            "y'' = exp(-((t - 0.37)/1e-6)^2)/1e-6/sqrt(pi); y(0) = 0; y(1) = 0.63",
            UNIT,
            lambda t: np.maximum(t - 0.37, 0),
        ),
    ],
)
def test_families(text, t, true):
    close(hamc.parse(text).solve(t)["y"], true(t))


def test_thomas_and_fermi():
    solution = hamc.parse("y'' = y^1.5/sqrt(t); y(0) = 1; y(inf) = 0").solve(0)
    assert solution["y'"][0] == pytest.approx(-1.588071022611, abs=1e-10)
    assert solution["y''"][0] == math.inf


@pytest.mark.parametrize("a", [1.3, 1.8, 2])
def test_fractional_orders(a):
    def mittag_leffler(b, t):
        return sum((-(t**a)) ** k / gamma(a * k + b) for k in range(60))

    slope = -mittag_leffler(1, 1.0) / mittag_leffler(2, 1.0)
    solution = parsed("D^a y = -y; y(0) = 1; y(1) = 0; a = 1.5").solve(UNIT, {"a": a})
    close(solution["y"], mittag_leffler(1, UNIT) + slope * UNIT * mittag_leffler(2, UNIT))


def test_a_solution_can_be_called_and_pickled(problem):
    solution = pickle.loads(pickle.dumps(problem("sheet").solve([0.0])))
    close(solution(FAR, "f'"), exp(-math.sqrt(1.5) * FAR))
    close(solution["f'"], [1])
    with pytest.raises(hamc.InputError, match="eta = -1 is outside"):
        solution(-1)
