"""Ordinary models on which a solver is apt to go wrong in silence, or to stop for no reason.

A warning is an error in these tests, so each also shows that a healthy solve is quiet.
"""

import math
import platform
import re
import subprocess
import sys
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, special

import hamc
from oracles import ROOT, by_scipy, endemic_shares, model_path

DIGITS = 1e-8
DECADES = [10_000, 15_000]
DIMER = "dc/dt = -k*c*c/c0\nc(0) = c0\nc0 = 1e-15\nk = 0.3"  # c = c0/(1 + k t)
ZIG = [sys.executable, "-m", "ziglang", "cc"]


@pytest.fixture(scope="module")
def second_waves():
    return 100 * endemic_shares(DECADES, 0.01, 0.5, 0.1, 25550)


# ---- Small states ----


def test_a_second_wave_comes_when_it_should(cli, second_waves):
    run = cli("solve", model_path("endemic"), "--at 10000,15000")
    assert (run.code, run.err) == (0, "")
    assert_allclose(run.columns["S"], [32.7609778759, 20.8025160778], DIGITS)
    assert_allclose([run.columns[name] for name in "SIR"], second_waves, DIGITS)


def test_the_error_after_a_trough_is_estimated(load, second_waves):
    solution = load("endemic").solve(DECADES, error=True)
    assert (np.abs(solution.error) < DIGITS * second_waves).all()


@pytest.mark.parametrize("atol", [1e-13, 5e-13, 1e-12, 2e-12, 1e-11])
def test_an_atol_that_spoils_the_answer_is_heeded_with_a_warning(load, atol):
    """A value between the times is a new solve. Up to the reach, it is right or it warns anew."""
    model = load("endemic")
    with pytest.warns(hamc.HamcWarning, match="trusted only up to t = "):
        solution = model.solve([50, *DECADES], atol=atol, check=True)
    assert 50 < solution.reach < DECADES[1]
    assert_allclose(solution(1000), model.solve(1000).y[:, 0], 0, 1e-6)
    for t in solution.reach - np.array([0, 60, 600]):
        with warnings.catch_warnings(record=True, action="always") as said:
            error = np.abs(solution(t) - model.solve(t).y[:, 0]).max()
        assert error < 1e-6 or "trusted only up to" in str(said[0].message)


def test_influenza_with_lifelong_immunity(load):
    model, t = load("seir"), [3650, 7300, 10950, 18250]
    alpha, gamma, kappa, sigma, r = map(model.params.get, ["alpha", "gamma", "kappa", "sigma", "r"])
    beta = np.array([model.params["beta"], 1.2, 2.6])

    def rates(_, s, ratio, log_i):  # ratio = E/I
        i = np.exp(np.minimum(log_i, 1))
        growth = sigma * ratio - (alpha + gamma + r) + alpha * i
        return (
            (alpha - beta) * s * i + r * (1 - s),
            beta * s - ratio * (sigma + kappa + r - alpha * i + growth),
            growth,
        )

    s, ratio, log_i = by_scipy(rates, np.outer([0.9999, 0, math.log(1e-4)], [1, 1, 1]), t).swapaxes(
        0, 1
    )
    assert s[0, 0] == pytest.approx(0.0544989704, abs=1e-10)
    solution = model.solve(t, {"delta": 0, "beta": beta})
    assert_allclose(solution["S"], s, DIGITS)
    assert_allclose(solution["I"], np.exp(log_i), DIGITS)
    assert_allclose(solution["E"], ratio * np.exp(log_i), DIGITS)


def test_three_species_that_displace_each_other_in_turn():
    model = hamc.parse("""
        rock' = rock*(1 - rock - 0.8*paper - 1.3*scissors)
        paper' = paper*(1 - paper - 0.8*scissors - 1.3*rock)
        scissors' = scissors*(1 - scissors - 0.8*rock - 1.3*paper)
        rock(0) = 0.6
        paper(0) = 0.6
        scissors(0) = 0.1
    """)
    harm = np.array([[1, 0.8, 1.3], [1.3, 1, 0.8], [0.8, 1.3, 1]])
    logs = by_scipy(
        lambda _, *u: 1 - harm @ np.exp(np.minimum(u, 1)), np.log([0.6, 0.6, 0.1]), [3000]
    )
    assert_allclose(np.exp(logs[:, 0]), [7.88e-114, 2.94e-12, 1], 2e-3)
    assert_allclose(model.solve(3000).y, np.exp(logs), DIGITS)


@pytest.mark.parametrize("seed", [1e-14, 1e-30])
def test_an_outbreak_from_a_tiny_seed(load, seed):
    params, t = {"seed": seed, "contact": 0.5, "recovery": 0.2, "life": 1e300}, [100, 230, 365]
    found = load("endemic").solve(t, params | {"people": 1})
    assert_allclose(found.y[:2], endemic_shares(t, **params)[:2], DIGITS)


def test_batches_and_sweeps_keep_their_small_states(load):
    model, contacts = load("endemic"), np.linspace(0.4, 0.9, 6)
    true = 100 * endemic_shares(DECADES, np.full(6, 0.01), contacts, 0.1, 25550)
    assert true.min() < 1e-50
    assert_allclose(model.solve(DECADES, {"contact": contacts}, threads=2).y, true, DIGITS)
    swept = [part.y for part in model.sweep(DECADES, {"contact": contacts})]
    assert_allclose(np.concatenate(swept), true, DIGITS)


@pytest.mark.parametrize("amount", [1e-15, 1e-18])
def test_a_reaction_among_tiny_amounts(amount):
    assert_allclose(hamc.parse(DIMER).solve(100, {"c0": amount})["c"], amount / 31, DIGITS)


@pytest.mark.parametrize("tolerances", [{}, {"rtol": 1e-11, "atol": 1e-40}])
@pytest.mark.parametrize("amount", [1e-15, 1e-18])
def test_a_rate_is_fitted_to_tiny_amounts(amount, tolerances):
    t = np.linspace(5, 100, 20)
    shares = (1 + 0.01 * np.cos(t)) / (1 + 0.45 * t)
    best = optimize.brentq(lambda k: (shares - 1 / (1 + k * t)) @ (t / (1 + k * t) ** 2), 0.3, 0.6)
    fit = hamc.parse(DIMER).fit((t, amount * shares), "k", "c", params={"c0": amount}, **tolerances)
    assert fit.params["k"] == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("rtol", [1e-10, 1e-6])
def test_a_saturated_enzyme_uses_up_its_substrate_and_no_more(rtol):
    model = hamc.parse("ds/dt = -s/(s + half)\ns(0) = 1\nhalf = 1e-6")
    midway, end = model.solve([0.5, 3], rtol=rtol)["s"]
    assert_allclose(midway, 1e-6 * special.wrightomega(0.5e6 + math.log(1e6)), 100 * rtol)
    assert 0 <= end < 1e-100


# ---- Brief features ----


def test_one_imported_case_starts_an_epidemic():
    model = hamc.parse("""
        dS/dt = -0.3*S*I/1e5
        dI/dt = 0.3*S*I/1e5 - I/10 + arrivals
        arrivals = 2*max(1 - 2*abs(t - 120), 0)
        S(0) = 1e5
        I(0) = 0
    """)

    def rates(arrivals):
        return lambda t, s, i: (-3e-6 * s * i, 3e-6 * s * i - i / 10 + arrivals(t))

    rising = by_scipy(rates(lambda t: 4 * t), [1e5, 0], [0.5])[:, 0]
    arrived = by_scipy(rates(lambda t: 2 - 4 * t), rising, [0.5])[:, 0]
    true = by_scipy(rates(lambda t: 0), arrived, [180 - 120.5, 365 - 120.5])
    assert true[0, 0] == pytest.approx(37831.7839, abs=1e-4)
    solution = model.solve([180, 365], error=True)
    assert_allclose(solution.y, true, DIGITS)
    assert (np.abs(solution.error) < DIGITS * true).all()


def test_a_campaign_of_one_week_in_ten_years(cli, write):
    file = write("""
        dU/dt = -U*effort/10
        effort = 0.5*tanh(20*(t - opening)) + 0.5*tanh(20*(opening + 7 - t))
        U(0) = 1
        opening = 3136
    """)
    for option in ("", "--max-step 2"):
        run = cli("solve", file, "--at 3200,3650", option)
        assert (run.code, run.err) == (0, "")
        assert_allclose(run.columns["U"], math.exp(-0.7), DIGITS)


@pytest.mark.parametrize("rtol", [1e-10, 1e-6])
@pytest.mark.parametrize(("period", "level", "cycles"), [(365, 0.99, 50), (1, 0, 365)])
def test_the_errors_of_many_kinks_do_not_add_up(period, level, cycles, rtol):
    model = hamc.parse(
        "sum' = max(cos(2*pi*t/period) - level, 0)\nsum(0) = 0\nperiod = 1\nlevel = 0"
    )
    angle = math.acos(level)
    true = cycles * period * (math.sin(angle) - level * angle) / math.pi
    found = model.solve(cycles * period, {"period": period, "level": level}, rtol=rtol)
    assert_allclose(found["sum"], true, 100 * rtol)


def test_a_peak_that_barely_passes_the_beds():
    model = hamc.parse("""
        dS/dt = -S*I/2
        dI/dt = S*I/2 - I/5
        dunmet/dt = max(I - beds, 0)
        S(0) = 0.999
        I(0) = 0.001
        unmet(0) = 0
        beds = 0.2338
    """)

    def excess(s):  # I is a function of S, and dt = -2 dS/(S I)
        return 1 - s + 0.4 * math.log(s / 0.999) - 0.2338

    ends = optimize.brentq(excess, 0.3, 0.4), optimize.brentq(excess, 0.4, 0.5)
    true, _ = integrate.fixed_quad(
        np.vectorize(lambda s: 2 * excess(s) / (s * (excess(s) + 0.2338))), *ends, n=12
    )
    assert true == pytest.approx(1.96e-5, rel=3e-3)
    assert_allclose(model.solve(200)["unmet"], true, DIGITS)


@pytest.mark.parametrize(("length", "rtol"), [(0.01, 1e-10), (7, 1e-10), (7, 1e-3)])
def test_a_dose_in_a_window_that_one_step_opens_and_closes(length, rtol):
    model = hamc.parse(
        "given' = step((3000 + length - t)*(t - 3000))/length\ngiven(0) = 0\nlength = 1"
    )
    assert_allclose(model.solve(3650, {"length": length}, rtol=rtol)["given"], 1, 100 * rtol)


@pytest.mark.parametrize("rtol", [1e-10, 1e-6])
def test_the_days_above_a_threshold_far_below_the_peak(rtol):
    model = hamc.parse("""
        dS/dt = 0.001*(1e9 - S - I) - S*I/2e9
        dI/dt = S*I/2e9 - I/5
        days' = step(I - 10)
        S(0) = 999999999
        I(0) = 1
        days(0) = 0
    """)

    def rates(_, u):  # of S/1e9 and log(I/10)
        i = 1e-8 * math.exp(min(u[1], 20))
        return 0.001 * (1 - u[0] - i) - u[0] * i / 2, u[0] / 2 - 0.2

    start, tight = [1 - 1e-9, math.log(0.1)], {"rtol": 3e-14, "atol": 1e-14}
    found = integrate.solve_ivp(
        rates, (0, 3000), start, "DOP853", events=lambda _, u: u[1], **tight
    )
    true = np.diff([*found.t_events[0], 3000])[::2].sum()
    assert true == pytest.approx(2444.5627, abs=1e-4)
    assert_allclose(model.solve(3000, rtol=rtol)["days"], true, 100 * rtol)


def test_no_step_is_longer_than_max_step(sir):
    solution = sir.solve(100, max_step=0.25)
    assert solution.stats["pieces"] >= 400
    assert_allclose(solution.y, sir.solve(100).y, DIGITS)


# ---- Chaos ----


def test_chaos_comes_with_a_warning_that_names_the_time(load, cli):
    with pytest.warns(hamc.HamcWarning, match="trusted only up to t = ") as caught:
        solution = load("lorenz").solve([1, 60])
    named = float(re.search(r"up to t = (\d+\.?\d*)", str(caught[0].message))[1])
    assert 0.99 * solution.reach <= named <= solution.reach < 45
    assert np.isfinite(solution.y).all()
    run = cli("solve", model_path("lorenz"), "--at 60")
    assert run.code == 0
    assert "trusted only up to t = " in run.err


def test_a_chaotic_set_in_a_batch_is_warned_of(load):
    with pytest.warns(hamc.HamcWarning, match="trusted only up to t = "):
        solution = load("lorenz").solve(60, {"rho": [2, 28, 5]})
    assert solution.success.tolist() == [True, False, True]


# ---- Nothing changes behind the user ----


@pytest.mark.parametrize("method", ["solve", "series"])
@pytest.mark.parametrize("is_batch", [False, True])
def test_a_solution_keeps_its_values_when_the_callers_arrays_change(load, method, is_batch):
    model = load("endemic")
    evaluate = model.solve if method == "solve" else model.series(12)

    def arguments():
        return np.array([0.25, 0.5, 1]), np.array([0.4, 0.5] if is_batch else 0.4)

    (t, contact), (kept_t, kept_contact) = arguments(), arguments()
    solution = evaluate(t, params={"contact": contact})
    untouched = evaluate(kept_t, params={"contact": kept_contact})
    t /= 8
    contact *= 2
    assert_array_equal(solution.t, kept_t)
    assert_array_equal(solution.params["contact"], kept_contact)
    assert_array_equal(solution["infections"], untouched["infections"])
    assert_array_equal(solution([0.3, 0.9]), untouched([0.3, 0.9]))


# ---- Exported C ----

SOLVE_TO = """
#include "u.h"
#include <stdio.h>
#include <stdlib.h>

int main(int argc, char **argv) {
    double t = atof(argv[argc - 1]), y[U_STATES];
    u_solve_work *work = u_solve_init(malloc(u_solve_size()), u_solve_size());
    const u_status status = u_solve(work, NULL, NULL, NULL, &t, 1, y, NULL);
    puts(status == U_OK ? "ok" : status == U_UNTRUSTED ? "untrusted" : "failed");
    printf("%.17g", y[0]);
    return 0;
}
"""

INITIALISE = """
#include "sir.h"
#include <stdio.h>
#include <stdlib.h>

int main(void) {
    const size_t size = sir_solve_size() + 100000;
    printf("%s ", sir_solve_init(malloc(size), size) ? "accepted" : "refused");
    printf("%s", sir_series_init(malloc(size), size) ? "accepted" : "refused");
    return 0;
}
"""


def output_of(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()


@pytest.fixture
def exported(load, tmp_path, write):
    """Builds a model's export. The result maps a time to the status and the first state."""

    def build(name):
        folder, program = tmp_path / "u", tmp_path / "solve"
        load(name).export(folder, name="u")
        sources = folder / "u.c", write(SOLVE_TO, "main.c")
        output_of("gcc", "-DU_NO_SERIES", f"-I{folder}", *sources, "-lm", "-o", program)
        return lambda t: output_of(program, str(t))

    return build


def test_exported_c_says_when_it_cannot_be_trusted(exported):
    solve_to = exported("lorenz")
    assert solve_to(2)[0] == "ok"
    status, x = solve_to(60)
    assert status == "untrusted"
    assert abs(float(x)) < 25


def test_exported_c_keeps_its_small_states(exported, second_waves):
    status, susceptible = exported("endemic")(DECADES[1])
    assert status == "ok"
    assert_allclose(float(susceptible), second_waves[0, 1], DIGITS)


@pytest.mark.parametrize(
    "compiler",
    [
        pytest.param(["gcc", "-O1", "-funsafe-math-optimizations"], id="gcc"),
        pytest.param([*ZIG, "-O1", "-funsafe-math-optimizations"], id="clang"),
        pytest.param(
            ["gcc", "-O1", "-mfpmath=387"],
            id="x87",
            marks=pytest.mark.skipif(platform.machine() != "x86_64", reason="needs an x87"),
        ),
    ],
)
def test_an_export_built_with_broken_arithmetic_is_refused(compiler, tmp_path, write):
    folder, program = ROOT / "generated" / "sir", tmp_path / "initialise"
    command = [*compiler, f"-I{folder}", folder / "sir.c", write(INITIALISE, "main.c")]
    built = subprocess.run([*command, "-lm", "-o", program], capture_output=True, text=True)
    if built.returncode:
        assert "#error" in built.stderr
    else:
        assert output_of(program) == ["refused", "refused"]
