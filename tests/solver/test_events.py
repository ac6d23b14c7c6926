"""Events, choices, tables and functions with jumps, against closed forms."""

import math
import pickle
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import hamc
from oracles import EXAMPLES, relaxation


def times_of(solution):
    return [event.time for event in solution.events]


@pytest.mark.parametrize("a", [1, 0.7])
def test_doses_add_up_and_count_at_their_own_time(a):
    model = hamc.parse(f"D^{a} x = -x; x(0) = 1\nevery 0.1 from 0.1 until 0.7: x = x + 2")
    t = np.array([0.05, 0.3, 0.35, 0.7, 2])
    doses = np.arange(1, 8) / 10
    true = [
        relaxation(a, 1, x) + sum(2 * relaxation(a, 1, x - d) for d in doses[doses <= x]) for x in t
    ]
    found = model.solve(t)
    assert_allclose(found["x"], true, rtol=1e-9)
    assert_allclose(model.solve(2)(t, "x"), true, rtol=1e-9)
    assert_allclose(model.solve(0.3).y, true[1], rtol=1e-9)
    assert_allclose(times_of(found), doses)


def test_a_ball_bounces_until_it_chatters():
    model = hamc.parse("x'' = -2; x(0) = 1; x'(0) = 0; e = 0.5\nwhen x < 0: x' = -e*x'")
    assert_allclose(times_of(model.solve(2.8)), [1, 2, 2.5, 2.75], rtol=1e-10)
    for e in (0.5, 0.9, 0.01):
        with pytest.warns(hamc.HamcWarning, match="without end"):
            found = model.solve(30, {"e": [e]})
        assert found.stats["time"][0] == pytest.approx((1 + e) / (1 - e), rel=1e-4)


def test_events_set_parameters_for_one_set_only():
    model = hamc.parse("""
        x' = k*x; x(0) = 1; k = 1; top = 2; rate = k*x
        when x > top: k = -k
        when x < 1/2: k = -k""")
    found = model.solve([1, 3], {"top": [2, 2, 100]})
    true = [[4 / math.e, math.exp(3) / 16]] * 2 + [[math.e, math.exp(3)]]
    assert_allclose(found["x"], true, rtol=1e-9)
    assert_allclose(found["rate"][0], found["x"][0] * [-1, 1])
    assert [len(events) for events in found.events] == [2, 2, 0]


def test_the_order_of_events():
    found = hamc.parse("""
        x' = 0; y' = 0; z' = 0; x(0) = 1; y(0) = 2; z(0) = 0
        when t >= 1: x = y, y = x
        when t == 1: x = 10*x
        when x > 15 and not y > 1: z = z + 1
        when t >= 0: z = 100
        every 5 from 0: z = z + 0.5""").solve([0, 1])
    assert found.y.tolist() == [[1, 20], [2, 1], [0.5, 1.5]]


@pytest.mark.parametrize(
    "event",
    ["when x > 1: x = 1 - 1e-13", "when x > 1: x = 0\nwhen x < 0.5: x = 2", "every 1e-15: x = 0"],
)
def test_endless_events_are_an_error(event):
    with pytest.raises(hamc.ComputationError, match="without end"):
        hamc.parse(f"x' = 1; x(0) = 0.7\n{event}").solve(10)


@pytest.mark.parametrize("period", [1, 0.1, 0.7])
def test_a_remainder_is_zero_once_in_each_period(period):
    model = hamc.parse("x' = 0; x(0) = 0; p = 1\nwhen t % p == 0: x = x + 1")
    assert model.solve(100.5 * period, {"p": period}).y == 100


def test_a_branch_may_be_undefined_past_its_switch():
    model = hamc.parse("x' = -1; y' = if(x > 0, x*log(x), 0); x(0) = 1; y(0) = 0")
    x = np.linspace(0.5, 1.5, 21)
    true = x**2 * (np.log(x) / 2 - 1 / 4)
    assert_allclose(model.solve(3, {"x(0)": x})["y"][:, 0], true, rtol=1e-9)


def test_events_on_the_command_line(cli):
    code, out, _ = cli(
        "solve", EXAMPLES / "language/thresholds.ham", "--to 100 --events --show I,Rt"
    )
    header, first, *_ = (line.split(",") for line in out.splitlines())
    assert (code, header, first[3]) == (0, ["t", "I", "Rt", "event"], "when I > 500: beta = 0.08")
    assert float(first[1]) == pytest.approx(500, rel=1e-9)
    assert float(first[2]) < 0.8


@pytest.mark.parametrize("end", [200, 263, 340])
def test_the_row_of_an_event_has_the_values_after_it(cli, end):
    path = EXAMPLES / "language/thresholds.ham"
    _, out, err = cli("solve", path, f"--to {end} --events --show I,Rt,S")
    rows = [line.split(",") for line in out.splitlines()[1:]]
    assert len(rows) >= 6
    assert not err
    for _, ill, rt, susceptible, event in rows:
        level, beta = (500, 0.08) if ">" in event else (100, 0.3)
        assert_allclose([float(ill), float(rt)], [level, beta * float(susceptible) / 2000], 1e-8)


def test_an_event_that_breaks_an_invariant_is_named():
    model = hamc.parse("x' = -x; y' = x; x(0) = 1; y(0) = 0; 0 = x + y - 1\nevery 1: x = x/2")
    with pytest.warns(hamc.HamcWarning, match="not kept by the event"):
        model.check()


KNOTS = np.linspace(-1, 9, 200)
VALUES = np.random.default_rng(0).normal(size=200)
RATES = {
    "t % 1.5 + floor(t)^2 - ceil(t/2)": lambda t: t % 1.5 + math.floor(t) ** 2 - math.ceil(t / 2),
    "sign(sin(3*t)) + mod(-t, 2)": lambda t: np.sign(math.sin(3 * t)) + -t % 2,
    "floor(4*cos(x)) + floor(x)": lambda t: math.floor(4 * math.cos(t)) + math.floor(t),
    "ln(1 + t) + log10(2 + x) + sinh(t/3) - cosh(x/2)": lambda t: (
        math.log1p(t) + math.log10(2 + t) + math.sinh(t / 3) - math.cosh(t / 2)
    ),
    "asin(t/9) + acos(x/8) + erf(x - 3) + atan(50*(t - 2))": lambda t: (
        math.asin(t / 9) + math.acos(t / 8) + math.erf(t - 3) + math.atan(50 * (t - 2))
    ),
    "if(x > 2, sqrt(x - 2), 1) + if(k > 0, x/k, 3) + (1 < t <= 2 or t > 5)": lambda t: (
        (math.sqrt(t - 2) if t > 2 else 1) + 3 + (1 < t <= 2 or t > 5)
    ),
    "steps(x, 1: 2, 3: -1) + linear(t, k + 1: 0, 4: k + 3)": lambda t: (
        (2 if t < 3 else -1) + np.interp(t, [1, 4], [0, 3])
    ),
    f"linear(t, {', '.join(f'{x}: {y}' for x, y in zip(KNOTS, VALUES, strict=True))})": lambda t: (
        np.interp(t, KNOTS, VALUES)
    ),
}


def test_rates_with_jumps_and_kinks_against_quadrature():
    lines = (f"y{n}' = {rate}; y{n}(0) = 0" for n, rate in enumerate(RATES))
    found = hamc.parse("\n".join(["x' = 1; x(0) = 0; k = 0", *lines])).solve(7)
    crossings = np.arccos(np.arange(-4, 5) / 4)
    breaks = np.r_[
        KNOTS,
        np.arange(15) / 2,
        np.arange(7) * np.pi / 3,
        crossings,
        2 * np.pi - crossings,
        2 * np.pi + crossings,
    ]
    breaks = np.unique(breaks.clip(0, 7).round(14))
    for value, rate in zip(found.y[1:, 0], RATES.values(), strict=True):
        parts = (quad(rate, a, b, epsabs=1e-12)[0] for a, b in pairwise(breaks))
        assert value == pytest.approx(sum(parts), rel=1e-9)


def test_a_table_is_found_beside_the_model_and_travels_with_it(write):
    data = write("Datum;Wert\n2020-03-01;0,5\n2020-03-03;1,5\n", "in.csv")
    path = write('x\' = linear(t, "in.csv", "wert"); x(0) = 0')
    model = hamc.load(path)
    assert_allclose(model.solve(3).y, 3.5)
    write("t,wert\n0,2\n", "in.csv")
    assert_allclose(hamc.load(path).solve(3).y, 6)
    data.unlink()
    assert_allclose(pickle.loads(pickle.dumps(model)).with_params({"x(0)": 1}).solve(3).y, 4.5)


@pytest.mark.parametrize(("first", "times"), [(0.25, [6.25, 8.25]), (1, [5, 7, 9])])
def test_a_schedule_that_began_before_the_start(first, times):
    model = hamc.parse("x' = 0; x(5) = 0; first = 0\nevery 2 from first: x = x + 1")
    found = model.solve(10, {"first": first})
    assert (times_of(found), found.y.item()) == (times, len(times))


def test_many_events_at_known_times_fire_in_order():
    """They are shuffled in the file, some share a time, and some set a parameter."""
    random = np.random.default_rng(3)
    days, sizes = random.integers(-2, 30, 60).tolist(), random.integers(1, 99, 60).tolist()
    heads = "when t >= {}", "when {} < t", "when t == d + {}", "every 99 from {}"
    bodies = "x = x + {}", "x = x*{}/50 + t", "k = {}/1000"
    lines = [
        f"{heads[n % 4].format(day)}: {bodies[n % 3].format(size)}"
        for n, (day, size) in enumerate(zip(days, sizes, strict=True))
    ]
    model = hamc.parse("x' = -rate*x; rate = 2*k; x(0) = 1; k = 0.1; d = 0\n" + "\n".join(lines))
    due = [(day, n % 4 == 1, n) for n, day in enumerate(days) if day >= (n % 2 == 0)]
    x, k, now = 1.0, 0.1, 0
    for day, _, n in sorted(due):
        x, now = x * math.exp(-2 * k * (day - now)), day
        x, k = [(x + sizes[n], k), (x * sizes[n] / 50 + day, k), (x, sizes[n] / 1000)][n % 3]
    found = model.solve(30)
    assert [event.text for event in found.events] == [lines[n] for *_, n in sorted(due)]
    assert_allclose(found.y, x * math.exp(-2 * k * (30 - now)), rtol=1e-9)


def test_an_event_at_a_known_time_keeps_its_side_of_that_time():
    model = hamc.parse(
        "x' = 0; y' = 1; x(0) = 1; y(0) = 1; rate = 1; later = 1\n"
        "when t > 1/rate: x = 2*x\n"
        "when t >= later and y > 0: x = x + 1\n"
        "when t >= 3*later: later = later + 1"
    )
    assert model.solve([1, 2])["x"].tolist() == [2, 4]
    assert model.solve([1, 2], {"rate": 0})["x"].tolist() == [2, 2]
    assert_allclose(times_of(model.solve(10)), [1, 1, 3, 6, 9])
