"""The solver's promise over seeded families of problems, against closed forms and other solvers.

A warning is an error in these tests, so each also shows that a healthy solve is quiet.
"""

import math
import warnings
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import hamc
from oracles import by_scipy, endemic_shares

RTOL = 1e-10
FIFTY_YEARS = np.linspace(0, 18250, 201)[1:]


def assert_promised(found, true, rtol=RTOL, where=True):
    """Each value is within 100 tolerances, as a share of its state's largest size."""
    error = np.abs(found - true) / np.abs(true).max(axis=-1, keepdims=True)
    assert error.max(initial=0, where=where) <= 100 * rtol


# ---- Endemic diseases ----


def random_disease(seed, sets):
    generator = np.random.default_rng(seed)
    recovery = generator.uniform(0.04, 0.15, sets)
    return {
        "seed": 10 ** generator.uniform(-9, -2, sets),
        "contact": recovery * 10 ** generator.uniform(0.2, 1.2, sets),
        "recovery": recovery,
        "life": 365 * generator.uniform(30, 80, sets),
    }


@pytest.fixture(scope="module")
def diseases():
    """The parameters of many sets, and their true shares."""
    params = random_disease(0, 24)
    true = endemic_shares(FIFTY_YEARS, **params)
    assert 1e-290 < true.min() < 1e-200
    return params, true


def one_of(params, index):
    return {name: column[index] for name, column in params.items()}


def test_endemic_sir(load, diseases):
    params, true = diseases
    found = load("endemic").solve(FIFTY_YEARS, params | {"people": 1}).y
    assert_promised(found, true)
    assert_allclose(found, true, 1e-7)  # the troughs have digits of their own


def test_endemic_seir():
    model = hamc.parse("""
        dS/dt = (1 - S)/life - contact*S*I
        dE/dt = contact*S*I - E*(onset + 1/life)
        dI/dt = onset*E - I*(recovery + 1/life)
        S(0) = 1 - seed
        E(0) = 0
        I(0) = seed
        seed = 0.01
        contact = 0.5
        onset = 0.2
        recovery = 0.1
        life = 25550
    """)
    params = random_disease(1, 12) | {"onset": np.linspace(0.1, 0.5, 12)}
    seed, contact, recovery, life, onset = params.values()

    def rates(_, s, ratio, log_i):  # ratio = E/I
        return (
            (1 - s) / life - contact * s * np.exp(np.minimum(log_i, 1)),
            contact * s - ratio * (onset * (1 + ratio) - recovery),
            onset * ratio - recovery - 1 / life,
        )

    true = by_scipy(rates, [1 - seed, 0 * seed, np.log(seed)], FIFTY_YEARS)
    true[:, 2] = np.exp(true[:, 2])
    true[:, 1] *= true[:, 2]
    assert 1e-290 < true.min() < 1e-100
    found = model.solve(FIFTY_YEARS, params).y
    assert_promised(found, true)
    assert_allclose(found, true, 1e-7)


@pytest.mark.parametrize("people", 10.0 ** np.arange(-18, 19, 6))
@pytest.mark.parametrize("day", [1e-18, 1, 86400, 1e18])
def test_the_units_of_amount_and_time_do_not_matter(load, diseases, people, day):
    params, true = diseases
    scaled = params | {name: params[name] / day for name in ("contact", "recovery")}
    scaled |= {"life": params["life"] * day, "people": people}
    found = load("endemic").solve(FIFTY_YEARS * day, scaled).y / people
    assert_promised(found, true)
    assert_allclose(found, true, 1e-7)


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-8])
def test_a_loose_tolerance_is_met_or_warned_of_and_leaves_nothing_negative(load, diseases, rtol):
    params, true = diseases
    for index, shares in enumerate(true):
        solution = solve_or_warn(load("endemic"), FIFTY_YEARS, one_of(params, index), rtol)
        assert solution.y.min() >= 0
        assert_promised(solution.y, 100 * shares, rtol, solution.t <= solution.reach)


def test_a_state_that_decays_past_the_smallest_number_is_never_negative(load):
    params = random_disease(3, 20) | {"contact": 0.01, "recovery": np.geomspace(0.05, 50, 20)}
    solution = load("endemic").solve(FIFTY_YEARS, params)
    assert solution.y.min() >= 0
    assert solution["I"][:, -1].max() < 1e-290


def test_a_wave_does_not_depend_on_the_other_times_asked_for(load, diseases):
    (params, true), generator = diseases, np.random.default_rng(4)
    for index, shares in enumerate(true):
        chosen = generator.choice(len(FIFTY_YEARS), generator.integers(1, 4))
        t = [*FIFTY_YEARS[chosen], *10 ** generator.uniform(-6, 4.3, generator.integers(3))]
        found = load("endemic").solve(t, one_of(params, index)).y[:, : len(chosen)]
        assert_allclose(found, 100 * shares[:, chosen], 1e-7)


# ---- Pulses ----


def softplus(x):
    return np.logaddexp(0, 4 * x) / 4


def on_support(area):
    return lambda x: area(np.clip(x, -1, 1))


# Each shape in X = (time - centre)/width, with its integral.
SHAPES = {
    "box": ("step(1 - X^2)", on_support(lambda x: x)),
    "gate": ("step(X + 1)*step(1 - X)", on_support(lambda x: x)),
    "cap": ("max(0, 1 - X^2)", on_support(lambda x: x - x**3 / 3)),
    "tent": ("(1 - abs(X) + abs(1 - abs(X)))/2", on_support(lambda x: x - x * abs(x) / 2)),
    "soliton": ("(1 - tanh(X)^2)", np.tanh),
    "logistic": (
        "1/(1 + exp(-4*(X + 1)))/(1 + exp(4*(X - 1)))",
        lambda x: (
            (softplus(np.minimum(x, 20) + 1) - softplus(np.minimum(x, 20) - 1)) / -math.expm1(-8)
        ),
    ),
    "gaussian": ("exp(-X^2)", lambda x: math.sqrt(math.pi) / 2 * special.erf(x)),
    "lorentzian": ("1/(1 + X^2)", np.arctan),
    "power": ("1/(1 + X^20)", lambda x: x * special.hyp2f1(1, 0.05, 1.05, -(x**20))),
}


@cache
def pulses(time):
    """All shapes in one model. Until it is set, each has no area and is flat and far away."""
    terms, lines = [], ["dose(0) = 0"]
    for name, (shape, _) in SHAPES.items():
        x = f"(({time} - {name}_centre)/{name}_width)"
        terms.append(f"{name}_area/{name}_width*{shape.replace('X', x)}")
        lines += [f"{name}_area = 0", f"{name}_centre = -2e12", f"{name}_width = 1e12"]
    if time != "t":
        lines += [f"{time}' = 1", f"{time}(0) = 0"]
    return hamc.parse("\n".join([f"dose' = {' + '.join(terms)}", *lines]))


def random_pulses(shape):
    """The range, centre and width of each, with the parameters and the true dose by time."""
    generator, integral = np.random.default_rng(list(shape.encode())), SHAPES[shape][1]
    for index, share in enumerate(np.geomspace(1e-5, 1e-2, 12)):
        end, start = 10 ** generator.uniform(-1, 4), index % 2
        centre, width = end * generator.uniform(0.05, 0.95), end * share / 2

        def true(t, start=start, centre=centre, width=width):
            return start + integral((np.array(t) - centre) / width) - integral(-centre / width)

        params = {f"{shape}_area": 1, f"{shape}_centre": centre, f"{shape}_width": width}
        yield end, centre, width, params | {"dose(0)": start}, true


@pytest.mark.parametrize("rtol", [RTOL, 1e-5])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("time", ["t", "clock"])
def test_no_pulse_is_stepped_over(time, shape, rtol):
    for end, _, _, params, true in random_pulses(shape):
        assert_promised(pulses(time).solve(end, params, rtol=rtol)["dose"], true([end]), rtol)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("time", ["t", "clock"])
def test_a_pulse_does_not_depend_on_the_other_times_asked_for(time, shape):
    for end, centre, width, params, true in random_pulses(shape):
        for others in (centre + width * np.linspace(-2, 2, 6), [1e-7 * end, 3 * end]):
            t = [end, *others]
            assert_promised(pulses(time).solve(t, params)["dose"], true(t))


@pytest.mark.parametrize("time", ["t", "clock"])
def test_seasons_sharpened_by_a_high_power(time):
    model = hamc.parse(f"""
        dose' = ((1 + cos(2*pi*({time} - peak)/365))/2)^power
        clock' = 1
        dose(0) = 1
        clock(0) = 0
        peak = 0
        power = 1
    """)
    generator = np.random.default_rng(5)
    for power in np.geomspace(10, 1e5, 9).round():
        years = generator.integers(1, 51)
        found = model.solve(365 * years, {"power": power, "peak": generator.uniform(0, 365)})
        true = 1 + 365 * years * special.beta(power + 0.5, 0.5) / math.pi
        assert_allclose(found["dose"], true, 100 * RTOL)


# ---- Errors that grow ----


def solve_or_warn(model, t, params, rtol):
    """The solution, which warns exactly if its reach falls short."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solution = model.solve(t, params, rtol=rtol)
    assert all("trusted only up to t = " in str(warning.message) for warning in caught)
    assert bool(caught) == (solution.reach < max(t))
    return solution


def lorenz_by_taylor(start, steps=2000, order=24):
    """At t = 1/50, 2/50, ..., by Taylor's method in long doubles. Starts may come as columns."""
    c, found = np.zeros((order + 1, *np.shape(start)), np.longdouble), []
    c[0] = start
    for _ in range(steps):
        for k in range(order):
            (x, y, z), (xy, xz) = c[k], (c[: k + 1, :1] * c[k::-1, 1:]).sum(axis=0)
            c[k + 1] = np.array([10 * (y - x), 28 * x - xz - y, xy - 8 * z / 3]) / (50 * (k + 1))
        c[0] = c[::-1].sum(axis=0)
        found.append(c[0].astype(float))
    return np.arange(1, steps + 1) / 50, np.array(found).T


lorenz_path = cache(lorenz_by_taylor)


@pytest.mark.parametrize("rtol", [1e-4, 1e-7, RTOL, 1e-12])
@pytest.mark.parametrize("start", [(1, 1, 1), (-5.5, 3.25, 30)])
def test_chaos_is_right_up_to_the_time_named(load, start, rtol):
    t, true = lorenz_path(start)
    params = dict(zip(["x(0)", "y(0)", "z(0)"], start, strict=True))
    for count in (250, 750, 1250, 2000):
        solution = solve_or_warn(load("lorenz"), t[:count], params, rtol)
        assert_promised(solution.y, true[:, :count], rtol, solution.t <= solution.reach)
        assert solution.reach > 2


@pytest.mark.parametrize("phase", [0, 0.5, np.pi / 2])
def test_a_repelling_path_with_a_delay_that_starts_at_rest_or_at_0(phase):
    model = hamc.parse(
        "x' = 2*(x(t - 1) - cos(t - 1 + p)) - sin(t + p)\n"
        "x(0) = cos(p); x(t < 0) = cos(t + p); p = 0"
    )
    t = np.arange(1.0, 27)
    solution = solve_or_warn(model, t, {"p": phase}, RTOL)
    assert_promised(solution["x"], np.cos(t + phase), RTOL, t <= solution.reach)
    assert solution.reach > 10


def test_no_start_of_a_chaotic_flow_slips_past_the_check(load):
    """Where the answer and one check happen to be off alike."""
    starts = np.random.default_rng(0).uniform(0.5, 10, (3, 200)).round(2)
    t, true = lorenz_by_taylor(starts, 1100, 20)
    for start, path in zip(starts.T.tolist(), true[..., 7::8], strict=True):
        params = dict(zip(["x(0)", "y(0)", "z(0)"], start, strict=True))
        solution = solve_or_warn(load("lorenz"), t[7::8], params, RTOL)
        assert_promised(solution.y, path, RTOL, solution.t <= solution.reach)


@pytest.mark.parametrize("rtol", [1e-5, RTOL])
def test_a_path_that_repels_its_neighbours_is_right_up_to_the_time_named(rtol):
    model = hamc.parse("u' = k*(u - 2 - sin(w*t)) + w*cos(w*t)\nu(0) = 2\nk = 1\nw = 1")
    generator, outcomes = np.random.default_rng(6), set()
    for growth in np.linspace(-20, 60, 33):
        end = 10 ** generator.uniform(-1, 3)
        t, w = np.linspace(0, end, 101), generator.uniform(1, 50) / end
        solution = solve_or_warn(model, t, {"k": growth / end, "w": w}, rtol)
        assert_promised(solution["u"], 2 + np.sin(w * t), rtol, t <= solution.reach)
        assert solution.reach >= end or solution.reach * growth / end > 2
        outcomes.add(solution.reach < end)
    assert outcomes == {False, True}


@pytest.mark.parametrize("rtol", [1e-5, RTOL])
def test_leaving_an_unstable_equilibrium_is_right_up_to_the_time_named(rtol):
    model, t = hamc.parse("u' = u*(u - 1)\nu(0) = 0.5"), np.linspace(0, 50, 201)
    for gap in 2.0 ** -np.arange(2, 50, 3):
        solution = solve_or_warn(model, t, {"u(0)": 1 - gap}, rtol)
        true = (1 - gap) / (1 - gap + gap * np.exp(t))
        assert_promised(solution["u"], true, rtol, t <= solution.reach)
        assert solution.reach > (50 if gap > 0.01 else 2)
