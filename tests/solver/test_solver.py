import math
import random
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import hamc
from oracles import reference_solution, relaxation, scaled_error

UNEQUAL = {"alpha1": 0.95, "alpha2": 0.8, "alpha3": 0.7}


@pytest.mark.parametrize(
    ("file", "params"),
    [
        ("sir", {}),
        ("sir_0.95_0.8_0.7", UNEQUAL),
        ("seir", {}),
        ("seir_0.75", {"mu": 0.75}),
        ("lockdown", {}),
        ("seasonal", {}),
        ("brusselator", {}),
        ("stiff", {}),
    ],
)
def test_the_reference_solutions(load, file, params):
    t, true = reference_solution(file)
    model = load(file.partition("_")[0])
    assert scaled_error(model.solve(t, params).y, true) < 1e-9
    dense = model.solve(t[-1], params)
    assert scaled_error(dense(t[::-1])[:, ::-1], true) < 1e-9
    assert scaled_error(np.transpose([dense(time) for time in t]), true) < 1e-9
    assert dense.stats["pieces"] < 1000


@pytest.mark.parametrize("a", [0.1, 0.25, 0.5, 0.9, 1])
def test_diethelms_equation(load, a):
    t = np.linspace(0, 1, 21)
    true = t**8 - 3 * t ** (4 + a / 2) + 9 / 4 * t**a
    assert scaled_error(load("diethelm").solve(t, {"a": a}).y, true) < 1e-10


@pytest.fixture(scope="module")
def decay():
    return hamc.parse("D^a y = -r*y\ny(0) = 1\ny'(0) = 0\na = 1.5\nr = 1")


@pytest.mark.filterwarnings("ignore:the order of y")
@pytest.mark.parametrize(
    "a", [1e-6, 0.01, *np.round(np.arange(0.1, 2, 0.1), 1), 1 - 1e-9, 1 + 1e-9, 2]
)
def test_mittag_leffler_decay(decay, a):
    t = [0, 1e-6, 0.1, 1, 10]
    for rate in (1, 30, 1e6) if a <= 1 else (1,):
        solution = decay.solve(t, {"a": a, "r": rate})
        assert_allclose(solution["y"], [relaxation(a, rate, time) for time in t], 1e-9, 1e-11)
        assert solution.stats["pieces"] < 300


def test_an_order_that_falls_below_an_initial_value_says_so(decay):
    with pytest.warns(hamc.HamcWarning, match=r"y'\(0\) is not used"):
        found = decay.solve(1, {"a": [0.5 - 1e-9, 0.5, 0.5 + 1e-9], "r": 30, "y'(0)": 7})["y"][:, 0]
    assert found[1] == pytest.approx(0.018795888861416751, rel=1e-10)
    assert_allclose(found, found[1], 1e-8)


def test_scipy_at_order_one(load):
    def rates(t, u):
        s, i, r = u
        force = 1.2 * (1 + 0.3 * math.cos(2 * math.pi * t / 52)) * i / (1 + 2 * i)
        return [0.01 - (force + 0.01) * s + 0.05 * r, force * s - 0.41 * i, 0.4 * i - 0.06 * r]

    model = hamc.parse(load("seasonal").text.replace("D^0.9", "D^1").replace("D^0.8", "D^1"))
    t = np.linspace(0, 520, 53)
    true = solve_ivp(rates, (0, 520), [0.95, 0.05, 0], "DOP853", t, rtol=1e-13, atol=1e-15).y
    assert scaled_error(model.solve(t).y, true) < 1e-10


# u = 1 + c t^p + d t^q and v = 2 + k t^r solve this, whatever the parameters.
MANUFACTURED = (
    """
D^a u = c*Gamma(p + 1)/Gamma(p + 1 - a)*t^(p - a) + d*Gamma(q + 1)/Gamma(q + 1 - a)*t^(q - a) +
        stiffness*(U - u) + sin(v) - sin(V)
D^b v = k*Gamma(r + 1)/Gamma(r + 1 - b)*t^(r - b) + (U*V - u*v)/(1 + U*V)
U = 1 + c*t^p + d*t^q
V = 2 + k*t^r
u(0) = 1
v(0) = 2
v'(0) = 0
"""
    + "\n".join(f"{name} = 1.5" for name in "bcdkpqr")
    + "\na = 1\nstiffness = 1"
)


@pytest.mark.filterwarnings("ignore:the order of v")
@pytest.mark.parametrize("digits", range(4, 12))
def test_the_true_error_stays_within_ten_tolerances(digits):
    model, generator, rtol = hamc.parse(MANUFACTURED), random.Random(digits), 10.0**-digits
    for _ in range(40):
        a, b = generator.choice([1, generator.uniform(0.05, 1)]), generator.uniform(0.05, 1.9)
        params = {name: generator.uniform(0.1, 2) for name in "cdk"}
        params |= {"a": a, "b": b, "stiffness": 10 ** generator.uniform(-1, 5)}
        params |= {"p": a, "q": a + generator.uniform(0, 2), "r": b + generator.uniform(0, 1)}
        t = np.sort(
            10 ** generator.uniform(-1, 1.3)
            * np.array([generator.random() ** 3 for _ in range(12)])
        )
        solution = model.solve(t, params, rtol=rtol, atol=rtol / 100)
        assert_allclose(solution.y, [solution["U"], solution["V"]], 10 * rtol, err_msg=str(params))


def test_looser_tolerances_are_cheaper_and_the_estimate_sees_their_error(sir):
    t, true = reference_solution("sir_0.95_0.8_0.7")
    loose, tight = sir.solve(t, UNEQUAL, rtol=1e-4, error=True), sir.solve(t, UNEQUAL)
    assert loose.stats["evaluations"] < tight.stats["evaluations"]
    assert np.abs(loose.error - (loose.y - true)).max() < 0.05 * np.abs(loose.y - true).max()


def test_small_values_beside_large_ones_keep_their_digits():
    model = hamc.parse("y' = 3*t^2\ny(0) = 0")
    assert_allclose(model.solve([1e-3, 1, 1e12], atol=0)["y"], [1e-9, 1, 1e36], 1e-10)
    assert model.solve(1e12)(1, "y") == pytest.approx(1, rel=1e-10)
    t = np.linspace(0, 300, 61)
    assert_allclose(hamc.parse("y' = -y\ny(0) = 1").solve(t, atol=0)["y"], np.exp(-t), 1e-9)


def ramp(t, power):
    return np.maximum(t, 0) ** power / math.gamma(1 + power)


@pytest.mark.parametrize("a", [0.1, 0.5, 1])
def test_switches_and_kinks_in_time(a):
    model = hamc.parse(
        "D^a y = step(t - 2) - step(t - 2.001) - 3*step(5 - t)\nD^a z = max(0, t - 3.3)\n"
        "y(0) = 0\nz(0) = 0\na = 1"
    )
    t = np.array([1, 2, 2 + 1e-9, 2.0005, 3.3, 4, 5, 5.1, 10])
    y = ramp(t - 2, a) - ramp(t - 2.001, a) + 3 * (ramp(t - 5, a) - ramp(t, a))
    assert scaled_error(model.solve(t, {"a": a}).y, [y, ramp(t - 3.3, 1 + a)]) < 1e-10
    assert scaled_error(model.solve(10, {"a": a})(t), [y, ramp(t - 3.3, 1 + a)]) < 1e-10


@pytest.mark.parametrize(
    ("equation", "end", "true"),
    [
        ("y' = step(sin(2*pi*t/7))", 700, 350),
        ("y' = step(sin(t) - 0.9999)", 20 * math.pi, 20 * math.acos(0.9999)),
        ("y' = step(sin(t) - 0.9999)", 2000 * math.pi, 2000 * math.acos(0.9999)),
        ("y' = exp(-100*(t - 50)^2)", 100, math.sqrt(math.pi) / 10),
        ("y' = 1 + step(-y)", 3, 3),
        ("D^0.5 y = 1 + step(y - 2/sqrt(pi))", 5, (5**0.5 + 2) / math.gamma(1.5)),
        ("y'' = 1 - 2*step(y - 0.5)\ny'(0) = 0", 42, 1),
        ("y' = 1/sqrt(t)", 4, 4),
        ("D^0.7 y = t^-0.3", 2, math.gamma(0.7) / math.gamma(1.4) * 2**0.4),
        ("D^0.5 y = 1 - y^(3/2) + (t^0.5/Gamma(1.5))^(3/2)", 4, 2 / math.gamma(1.5)),
    ],
)
def test_right_hand_sides_that_are_not_smooth(equation, end, true):
    assert hamc.parse(f"{equation}\ny(0) = 0").solve(end)["y"][0] == pytest.approx(true, rel=1e-9)


def test_a_tiny_order_takes_the_root_that_time_leads_to():
    model = hamc.parse("D^0.01 y = 5*y*(1 - y)\ny(0) = 0.01")
    assert model.solve(10)["y"][0] == pytest.approx(0.808, abs=1e-3)  # y - 0.01 = 1.03 f(y)


def test_a_stiff_system_of_many_states():
    """The heat equation on 30 points, started in its slowest mode."""
    n, angle = 30, math.pi / 31
    rates = (f"D^0.8 u{i} = 1e4*(u{i - 1} - 2*u{i} + u{i + 1})" for i in range(1, n + 1))
    starts = (f"u{i}(0) = sin({i}*pi/{n + 1})" for i in range(1, n + 1))
    model = hamc.parse("\n".join([*rates, *starts, "u0 = 0", f"u{n + 1} = 0"]))
    decay = relaxation(0.8, 2e4 * (1 - math.cos(angle)), 5)
    solution = model.solve(5)
    assert_allclose(solution.y[:, 0], decay * np.sin(angle * np.arange(1, n + 1)), 1e-8)
    assert solution.stats["factorisations"] > 0


def test_van_der_pols_stiff_oscillator():
    model = hamc.parse("x' = v\nv' = 1000*(1 - x^2)*v - x\nx(0) = 2\nv(0) = 0")

    def rates(_, u):
        return [u[1], 1000 * (1 - u[0] ** 2) * u[1] - u[0]]

    true = solve_ivp(rates, (0, 1000), [2, 0], "Radau", rtol=1e-10, atol=1e-12).y[:, -1]
    solution = model.solve(1000)
    assert_allclose(solution.y[:, 0], true, 1e-7)
    assert solution.stats["pieces"] < 300


@pytest.mark.parametrize(
    ("equation", "said"),
    [
        ("y' = y^2", "blows up near t = 1, in y"),
        ("D^0.5 y = y^2", "blows up near t = 0.176"),
        ("y' = sqrt(1.5 - t)", "NaN or infinite near t = 1.5"),
        ("y' = min(log(y - 2), 1)", "NaN or infinite near t = 0"),
        ("y' = step(sqrt(1.5 - t) + 1)", "NaN or infinite near t = 1.5"),
        ("y' = 1 - 2*step(y - 1.5)", "back and forth without end near t = 0.5"),
    ],
)
def test_failures_give_the_time_and_the_cause(equation, said):
    with pytest.raises(hamc.ComputationError, match=said):
        hamc.parse(f"{equation}\ny(0) = 1").solve(2)


def test_an_unreachable_tolerance(sir):
    with pytest.raises(hamc.ComputationError, match="tolerance cannot be reached"):
        sir.solve(1, rtol=1e-17, atol=0)


def test_a_failure_in_a_batch_loses_nothing_else():
    with pytest.warns(hamc.HamcWarning, match="1 of 3 sets failed.*Set 1"):
        solution = hamc.parse("y' = y^2\ny(0) = 1").solve([0.5, 2], {"y(0)": [0.25, 1, -1]})
    assert_allclose(solution["y"], [[2 / 7, 0.5], [2, np.nan], [-2 / 3, -1 / 3]], 1e-10)
    assert solution.success.tolist() == [True, False, True]
    assert solution.status[1] == "the solution blows up near t = 1"


def test_batches_and_threads_give_identical_results(sir):
    t, generator = np.linspace(0, 50, 11), np.random.default_rng(0)
    params = {
        "beta": generator.uniform(0, 0.05, 200),
        "alpha1": generator.choice([1, 0.7, 0.4], 200),
    }
    singly = [sir.solve(t, {name: v[i] for name, v in params.items()}).y for i in range(200)]
    assert_array_equal(sir.solve(t, params, threads=1).y, singly)
    assert_array_equal(sir.solve(t, params, threads=2).y, singly)


def test_the_work_grows_in_proportion_to_the_horizon(load):
    short, long = (load("seasonal").solve(end).stats["evaluations"] for end in (5200, 52_000))
    assert long < 12 * short


def test_named_expressions_and_pandas(load):
    solution = load("lockdown").solve([10, 30], {"beta": [0.5, 1.0]})
    assert_allclose(solution["contact"], [[0.5, 0.2], [1, 0.4]])
    assert_allclose(solution(20.5, "N"), solution(20.5)[:, :3].sum(axis=1))
    frame = solution.to_pandas("N")
    assert list(frame.columns) == ["S", "I", "R", "D", "N"]
    assert frame.loc[(1, 30), "I"] == solution["I"][1, 1]
    with pytest.raises(hamc.InputError, match="past the solution's end"):
        solution(31)


@pytest.mark.parametrize("params", ["None", "{'k': [1] * 200}"])
def test_ctrl_c_ends_a_long_solve(params):
    script = (
        "import hamc; model = hamc.parse(\"x'' = -k*x\\nx(0) = 1\\nx'(0) = 0\\nk = 1\")\n"
        f"model.solve(1); print(flush=True); model.solve(1e12, {params}, threads=2)"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        process.stdout.readline()
        time.sleep(0.3)
        process.send_signal(signal.SIGINT)
        try:
            assert b"KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()
