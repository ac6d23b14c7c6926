import math
import re
import subprocess
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import hamc

HARMLESS_SWITCH = (
    "y' = -1\nz' = k*z\ny(0) = 1\nz(0) = 1\nw' = step(t - c)*0.5e-9\nw(0) = 1\nk = 0\nc = 9"
)


def sir_by_scipy(t):
    def rates(_, u):
        return [-0.01 * u[0] * u[1], 0.01 * u[0] * u[1] - 0.02 * u[1], 0.02 * u[1]]

    return solve_ivp(rates, (0, max(t)), [20, 15, 10], "DOP853", t, rtol=1e-13, atol=1e-13).y


def test_values_past_the_reach_come_with_a_warning_that_names_it(sir):
    with pytest.warns(hamc.ReachWarning, match="up to t = ") as caught:
        solution = sir.series(3)(np.arange(13), error=True)
    assert solution["x"][-1] == pytest.approx(25.9904)
    assert solution.error[0, -1] == pytest.approx(25.9904 - 0.99074, abs=1e-5)
    assert caught[0].filename == __file__
    assert not solution.success
    named = float(re.search(r"t = ([\d.]+)", str(caught[0].message))[1])
    t = [named, 1.1 * named]
    errors = np.abs(sir.series(3)(t, rtol=0).y / sir_by_scipy(t) - 1).max(axis=0)
    assert errors[0] < 1.2e-4 < errors[1]


@pytest.mark.parametrize(
    ("order", "hbar", "first_past"),
    [
        (20, -1, 7.3),
        (20, -0.6, 10.5),
        (20, -0.4, 11.8),
        (10, -1, 5.8),
        (10, -0.6, 7.1),
        (10, -0.4, 4.1),
    ],
)
def test_biazar_and_hosamis_reaches(sir, order, hbar, first_past):
    assert first_past - 0.1 < sir.series(order).reach(atol=0.1, hbar=hbar) <= first_past


@pytest.mark.parametrize("name", ["sir", "seir", "school", "brusselator", "lockdown", "seasonal"])
def test_the_warning_is_neither_late_nor_early(load, name):
    model, generator, outcomes = load(name), np.random.default_rng(1), set()
    for _ in range(30):
        series, hbar = model.series(int(generator.integers(2, 13))), generator.choice([-1, -0.8])
        t = np.linspace(0.2, 1, 30) * 10 ** generator.uniform(-2, 1.7)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            solution = series(t, hbar)
        true = model.solve(t).y
        size = np.maximum(np.abs(true), np.abs(model.solve(t / 2).y))
        worst = (np.abs(solution.y - true) / size).max()
        assert worst > 0.7e-4 if caught else worst < 1.5e-4
        outcomes.add(bool(caught))
    assert outcomes == {True, False}


@pytest.mark.parametrize(
    ("rate", "start", "kink"),
    [
        ("step(t - 1) - step(t - 1.01)", 1, 1),
        ("-abs(y) - 1", 1, math.log(2)),
        ("min(y, 2)", 1, math.log(2)),
    ],
)
def test_a_series_stops_holding_where_a_switch_is_thrown(rate, start, kink):
    with pytest.warns(hamc.ReachWarning, match="solve"):
        solution = hamc.parse(f"y' = {rate}\ny(0) = {start}").series(30)([0.5, 3])
    assert kink <= solution.reach < kink + 0.03


def test_rounding_and_blow_up_limit_the_reach():
    assert hamc.parse("y' = -30*y\ny(0) = 1").series(300).reach() < 1
    assert 0.5 < hamc.parse("y' = y^2\ny(0) = 1").series(50).reach() < 1


def test_the_reach_is_found_from_any_distance(sir):
    with pytest.warns(hamc.ReachWarning):
        assert sir.series(20)(1e30).reach == pytest.approx(sir.series(20).reach(), rel=1e-3)


def test_an_exact_series_has_no_limit():
    assert hamc.parse("y' = 2*t\ny(0) = 1").series(2).reach() == math.inf


def test_false_doubts_do_not_hide_a_bad_set():
    model = hamc.parse(HARMLESS_SWITCH)
    params = {"c": [0.5] * 20 + [9], "k": [0] * 20 + [1]}  # a harmless switch, or a real error
    with pytest.warns(hamc.ReachWarning, match="set 20"):
        model.series(3)(1, params=params)


def test_one_bad_set_in_a_batch_is_found(sir):
    betas = np.full(1000, 0.01)
    betas[617] = 0.2
    with pytest.warns(hamc.ReachWarning, match="set 617"):
        sir.series(20)(2, params={"beta": betas})


def test_no_doubtful_set_goes_unchecked_in_a_large_batch():
    model = hamc.parse(HARMLESS_SWITCH)
    params = {"c": np.full(5000, 0.5), "k": np.zeros(5000)}
    assert model.series(3)(1, params=params).reach == math.inf
    for bad in (1234, 4999):
        with pytest.warns(hamc.ReachWarning, match=f"set {bad}"):
            model.series(3)(1, params=params | {"k": 1.0 * (np.arange(5000) == bad)})


def test_a_set_with_no_series_is_the_one_named(sir):
    for betas in ([0.01, 1e200], [0.01] * 30 + [1e200] * 2):
        with pytest.warns(hamc.ReachWarning, match=f"t = 0 in set {betas.index(1e200)}"):
            sir.series(20)(1, params={"beta": betas})


IMPORTS = """
    dS/dt = -0.1*S*I/people/unit
    dI/dt = (0.1*S*I/people - I/2 + arrivals)/unit
    S(0) = people
    I(0) = 0
    people = 1e9
    arrivals = 0.01
    unit = 1
"""


@pytest.mark.parametrize("amount", [1e-60, 1e-18, 1, 1e18])
@pytest.mark.parametrize("unit", [1e-18, 1, 1e18])
def test_a_small_state_beside_a_huge_one_has_its_own_reach_in_any_units(amount, unit):
    series = hamc.parse(IMPORTS).series(10)
    params = {"people": 1e9 * amount, "arrivals": 0.01 * amount, "unit": unit}

    def excess(t):  # I is 1 - exp(-0.4 t) times a constant, and the series is its Taylor polynomial
        partial = sum((-0.4 * t) ** n / math.factorial(n) for n in range(11))
        return abs(partial - math.exp(-0.4 * t)) + 1e-4 * math.expm1(-0.4 * t)

    true = brentq(excess, 1, 12)
    assert series(0.99 * true * unit, params=params).reach == math.inf
    assert series.reach(params=params) / unit == pytest.approx(true, rel=1e-3)
    for given in (params, params | {"arrivals": [0, 0.01 * amount]}):
        with pytest.warns(hamc.ReachWarning):
            assert series(12 * unit, params=given).reach / unit == pytest.approx(true, rel=1e-3)


def test_states_that_start_at_zero_stay_there_or_cross_it_raise_no_warning():
    model = hamc.parse("x' = pi*v\nv' = -pi*x\nz' = z*x\nx(0) = 0\nv(0) = 1\nz(0) = 0")
    for t in ([0, 1e-200, 1e-9, 0.5, 1], [2], [4], np.linspace(0, 4, 33)):
        solution = model.series(70)(t, params={"v(0)": 1e-20})
        assert_allclose(solution["x"], 1e-20 * np.sin(np.pi * np.array(t)), atol=1e-28)
        assert model.series(70)(t, params={"v(0)": [1, 1e-20]}).reach == math.inf


def warns(series, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return series(*arguments, **options), bool(caught)


@pytest.mark.parametrize("method", ["ham", "dtm", "vim"])
def test_leaving_an_unstable_equilibrium_is_warned_of(method):
    # The slow decay has the larger residual at first, which must not hide the other.
    model = hamc.parse("u' = u*(u - 1)\nw' = -w/2000\nu(0) = 0.5\nw(0) = 1")
    generator, outcomes = np.random.default_rng(2), set()
    for _ in range(100):
        order, gap = int(generator.integers(2, 9)), 2.0 ** -generator.integers(10, 47)
        t = generator.uniform(0.2, 1.1) * -math.log(gap)
        hbar = generator.choice([-1, -0.9]) if method == "ham" else -1
        start = [1, 1 - gap] if generator.integers(2) else 1 - gap
        solution, warned = warns(model.series(order, method), t, hbar, {"u(0)": start})
        true = (1 - gap) / (1 - gap + gap * math.exp(t))
        error = max(
            abs(solution["u"].flat[-1] - true), abs(solution["w"].flat[0] - math.exp(-t / 2000))
        )
        assert error > 0.5e-4 if warned else error < 1.1e-4
        outcomes.add(warned)
    assert outcomes == {True, False}


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("a", [0.3, 0.7, 1, 1.6, 2])
def test_so_is_leaving_one_at_any_order_of_derivative(a, order):
    model = hamc.parse("D^a u = u - 1\nu(0) = 1\nu'(0) = 0\na = 2")
    solution, _ = warns(model.series(order), 22, params={"a": a, "u(0)": 1 + 2.0**-40})
    # The departure is a Mittag-Leffler function, which tends to exp(t)/a.
    assert solution.reach == pytest.approx(math.log(1e-4 * a * 2**40), abs=0.01)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_so_is_leaving_a_saddle_whose_states_drive_each_other_unequally(order):
    model = hamc.parse("x' = (y - 1)/100\ny' = 100*(x - 1)\nx(0) = 1\ny(0) = 1")
    with pytest.warns(hamc.ReachWarning):
        solution = model.series(order)(17, params={"y(0)": 1 + 2.0**-34})
    assert solution.reach == pytest.approx(math.acosh(1e-4 * 2**34), abs=0.01)


def test_exported_c_doubts_what_python_warns_of_and_trusts_the_start(tmp_path):
    for text, order, early, late in (
        (IMPORTS, 10, 2, 12),
        ("u' = u*(u - 1)\nu(0) = 0.999999999", 2, 5, 20),
    ):
        hamc.parse(text).export(tmp_path / str(order), order, name="u")
        program = tmp_path / str(order) / "example"
        subprocess.run(
            ["gcc", "u.c", "example.c", "-lm", "-o", program], cwd=program.parent, check=True
        )
        for end, said in ((early, b""), (late, b"some values may be far from the solution\n")):
            run = subprocess.run([program, "series", str(end)], capture_output=True, check=True)
            assert run.stderr == said


@pytest.mark.parametrize(
    "pulse",
    [
        "step(cos(2*pi*(t - c)/365) - 0.999)",
        "max(0, 1 - abs(t - c)/2)",
        "step((t - c)*(c + 2 - t))",
        "exp(-(t - c)^2)",
        "(tanh(5*(t - c)) - tanh(5*(t - c - 2)))",
        "1/(1 + (t - c)^20)",
    ],
)
def test_a_pulse_between_two_samples_ends_the_reach(pulse):
    series = hamc.parse(f"u' = -1e-4*u - 0.2*u*{pulse}\nu(0) = 1\nc = 100").series(4)
    for centre in np.random.default_rng(0).uniform(30, 300, 6):
        with pytest.warns(hamc.ReachWarning):
            assert series([365, 730], params={"c": centre}).reach < centre + 1
