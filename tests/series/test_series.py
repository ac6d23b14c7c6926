import itertools
import math
import random

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hamc
from oracles import REFERENCE, literal_ham, literal_vim, read_rows, relaxation, system_text

TIMES = [0, 1e-20, 0.05, 0.3, 0.7]


def test_all_of_ridas_tables(sir):
    rows, series = read_rows(REFERENCE / "papers" / "sir_tables.csv"), sir.series(3)
    assert len(rows) == 234
    for row in rows:
        params = {name: float(row[name]) for name in ("alpha1", "alpha2", "alpha3")}
        found = series(float(row["t"]), params=params, rtol=0)[row["state"]][0]
        assert found == pytest.approx(float(row["computed"]), rel=1e-12)


def test_all_of_al_smadi_and_gumahs_values_and_residuals(load):
    rows = read_rows(REFERENCE / "papers" / "seir_series.csv")
    assert len(rows) == 160
    for row in rows:
        series = load(row["model"]).series(6, operator=float(row["operator"]))
        call = float(row["t"]), float(row["hbar"]), {"mu": float(row["mu"])}
        value, residual = series(*call, rtol=0), series.residual(*call)
        assert value[row["state"]][0] == pytest.approx(float(row["value"]), rel=1e-12)
        assert residual[row["state"]][0] == pytest.approx(float(row["residual"]), rel=1e-5, abs=0)


@pytest.mark.parametrize("order", [0.3, 0.5, 0.9, 1])
def test_mittag_leffler(order):
    series = hamc.parse("D^a y = -y\ny(0) = 1\na = 1").series(80)
    found = series(TIMES, params={"a": order})["y"]
    assert_allclose(found, [relaxation(order, 1, t) for t in TIMES], 1e-14)


CLOSED_FORMS = {  # name: rate, y(0), solution
    "logistic": ("logistic*(1 - logistic)", 0.25, lambda t: 1 / (1 + 3 * np.exp(-t))),
    "th": ("1 - th^2", 0, np.tanh),
    "th_p": ("1 - th_p^p", 0, np.tanh),
    "lg": ("exp(-lg)", 0, lambda t: np.log1p(t)),
    "root": ("1/(2*root)", 2, lambda t: np.sqrt(4 + t)),
    "square": ("2*sqrt(square)", 1, lambda t: (1 + t) ** 2),
    "gompertz": ("gompertz*log(gompertz)", 2, lambda t: 2 ** np.exp(t)),
    "gd": ("cos(gd)", 0, lambda t: np.arctan(np.sinh(t))),
    "tn": ("1/tan(tn)", 1, lambda t: np.arccos(math.cos(1) * np.exp(-t))),
    "sh": ("1/tanh(sh)", 2, lambda t: np.arccosh(math.cosh(2) * np.exp(t))),
    "pw": ("pw^(-3/2)", 1, lambda t: (1 + 2.5 * t) ** 0.4),
    "kink": ("min(abs(kink), 9) - max(kink, -7)", -1, lambda t: -np.exp(-2 * t)),
}


def test_closed_forms_through_every_recurrence():
    lines = [f"{y}' = {rate}\n{y}(0) = {start}" for y, (rate, start, _) in CLOSED_FORMS.items()]
    t = np.linspace(0, 0.2, 70)
    solution = hamc.parse("\n".join([*lines, "p = 2"])).series(50)(t)
    for name, (_, _, closed) in CLOSED_FORMS.items():
        assert_allclose(solution[name], closed(t), 1e-14, err_msg=name)


def test_the_vector_log_and_exp_over_their_whole_range():
    t, power = 10 ** np.random.default_rng(0).uniform(-15, 300, 5000), 0.7
    found = hamc.parse(f"D^{power} y = 1\ny(0) = 0").series(1)(t, rtol=0)["y"]
    error = np.abs(found * math.gamma(1 + power) / t**power - 1)
    assert (error < 1e-15 + 3e-16 * np.abs(np.log(t))).all()  # a rounding of the log, no more


def test_no_integer_division_or_overflow():
    model = hamc.parse("y' = 1/2 - y/3 + t^(3/2)\ny(0) = 0\nz' = -z^2/N\nz(0) = N\nN = 8000000000")
    t = np.array([0.1, 0.4])
    assert_allclose(model.series(40)(t).y, model.solve(t, rtol=1e-12).y, 1e-11)
    assert_allclose(model.series(40)(t)["z"], 8e9 / (1 + t), 1e-14)


def test_functions_of_time_belong_to_the_first_term():
    model = hamc.parse("y' = cos(t)\ny(0) = 0\nz' = z*cos(t)\nz(0) = 1")
    t = np.array([0.5, 1.0])
    assert_allclose(model.series(1)(t, rtol=0).y, [np.sin(t), 1 + np.sin(t)], 1e-14)
    assert_allclose(model.series(20)(t)["z"], np.exp(np.sin(t)), 1e-13)


def test_a_function_of_a_state_that_starts_moving():
    model = hamc.parse("D^1.6 x = -sin(x)\nx(0) = 0.5\nx'(0) = 1")
    assert_allclose(model.series(12)(TIMES).y, model.solve(TIMES, rtol=1e-12).y, 1e-11)


def random_system(seed):
    generator = random.Random(seed)
    count = generator.randint(2, 3)

    def monomial():
        factors = generator.choices(range(count), k=generator.randint(0, 3))
        return round(generator.uniform(-1, 1), 2), generator.choice([0, 0, 0, 1, 0.5]), factors

    orders = [
        generator.choice([1, 0.5, 1.4, round(generator.uniform(0.2, 1), 3)]) for _ in range(count)
    ]
    guesses = [
        {0: round(generator.uniform(-1, 1), 2)} | ({1: 0.5} if a > 1 else {}) for a in orders
    ]
    hbars = [round(generator.uniform(-1.3, -0.4), 2) for _ in orders]
    return [[monomial() for _ in range(3)] for _ in orders], orders, guesses, hbars


def values(sums, times=TIMES):
    return [[total(t) for t in times] for total in sums]


@pytest.mark.parametrize("seed", range(6))
def test_random_systems_follow_the_literal_recursion(seed):
    system, orders, guesses, hbars = random_system(seed)
    series = hamc.parse(system_text(system, orders, guesses)).series(4)
    for each in (hbars, [hbars[0]] * len(hbars), [-1] * len(hbars)):
        sums = literal_ham(system, orders, guesses, 4, each)
        assert_allclose(series(TIMES, each, rtol=0).y, values(sums), 1e-12, 1e-14)
    slopes = values([total.caputo(1) for total in sums], TIMES[2:])
    assert_allclose(series.derivative(TIMES[2:], rtol=0).y, slopes, 1e-11, 1e-14)


PREDATION = [[(1, 0, [0]), (-0.5, 0, [0, 1])], [(0.3, 0, [0, 1]), (-0.8, 0, [1]), (0.1, 1, [])]]
ORDERS, STARTS = [0.9, 0.75], [{0: 2}, {0: 1}]


@pytest.fixture(scope="module")
def predation():
    return hamc.parse(system_text(PREDATION, ORDERS, STARTS))


@pytest.mark.parametrize(
    ("choices", "literal"),
    [
        ({"operator": 1}, {"operators": [1, 1]}),
        ({"operator": [0.85, 1.2]}, {"operators": [0.85, 1.2]}),
        ({"auxiliary": "1 + t^0.5/2"}, {"auxiliary": {0: 1, 0.5: 0.5}}),
        ({"guess": {"u0": "2 + t^a0 - t^2"}}, {"guesses": [{0: 2, 0.9: 1, 2: -1}, {0: 1}]}),
        (
            {"operator": 1, "auxiliary": "2*t", "guess": {"u1": "u1(0)*(1 - t)^2"}},
            {"operators": [1, 1], "auxiliary": {1: 2}, "guesses": [{0: 2}, {0: 1, 1: -2, 2: 1}]},
        ),
    ],
)
def test_each_freedom_against_the_literal_recursion(predation, choices, literal):
    sums = literal_ham(
        PREDATION, ORDERS, order=4, hbars=[-0.8, -1.1], **{"guesses": STARTS} | literal
    )
    found = predation.series(4, **choices)(TIMES, [-0.8, -1.1], rtol=0)
    assert_allclose(found.y, values(sums), 1e-12)


@pytest.mark.parametrize("method", ["adm", "hpm", "ladm"])
def test_the_relatives_are_ham_at_minus_one(predation, method):
    sums = literal_ham(PREDATION, ORDERS, STARTS, 5, [-1, -1])
    assert_allclose(predation.series(5, method)(TIMES, rtol=0).y, values(sums), 1e-13)


def test_vim_gives_the_true_iterates(predation):
    sums = literal_vim(PREDATION, ORDERS, [2, 1], 3)
    assert_allclose(predation.series(3, "vim")(TIMES, rtol=0).y, values(sums), 1e-13)


def test_dtm_is_cut_by_power(predation):
    sums = literal_ham(PREDATION, ORDERS, STARTS, 5, [-1, -1])
    for total in sums:
        total.terms = {p: c for p, c in total.terms.items() if p <= 5 * 0.75}
    assert_allclose(predation.series(5, "dtm")(TIMES, rtol=0).y, values(sums), 1e-13)
    airy = hamc.parse("x'' = t*x\nx(0) = 1\nx'(0) = 1").series(6, "dtm")
    assert airy(1, rtol=0)["x"] == pytest.approx(2 + 1 / 6 + 1 / 12 + 1 / 180)


def test_vims_limit(sir):
    assert sir.series(10, "vim")(1)["x"] == pytest.approx(sir.solve(1)["x"], rel=1e-10)
    with pytest.raises(hamc.InputError, match="order 10"):
        sir.series(11, "vim")(1)


def test_derivatives_at_zero(sir):
    assert_allclose(sir.series(3).derivative(0, 3).y[:, 0], [0.1683, -0.16902, 0.00072])
    singular = sir.series(3).derivative(0, params={"alpha1": 0.5}).y[:, 0]
    assert_allclose(singular, [-np.inf, 2.7, 0.3])


def test_a_batch_equals_single_calls(sir):
    generator, series, t = np.random.default_rng(0), sir.series(8), np.linspace(0, 1, 19)
    params = {"beta": generator.uniform(0.005, 0.02, 21), "alpha2": np.repeat([1, 0.8, 0.9], 7)}
    hbars = generator.uniform(-1.1, -0.9, (21, 3))
    hbars[:5] = -0.95
    for call in (series.residual, lambda *arguments: series(*arguments, rtol=0)):
        batch = call(t, hbars, params).y
        for i in range(21):
            single = call(t, hbars[i], {name: column[i] for name, column in params.items()})
            assert_allclose(batch[i], single.y, 1e-13, 1e-14)


def test_each_call_gets_its_own_values(sir):
    series, fresh = sir.series(6), lambda: sir.series(6)
    for hbar, beta, alpha in itertools.product(
        [-1.0, -0.7, [-1, -0.9, -0.8]], [0.01, 0.02], [1, 0.6]
    ):
        call = [0.5, 1.0], hbar, {"beta": beta, "alpha1": alpha}
        assert_array_equal(series(*call, rtol=0).y, fresh()(*call, rtol=0).y)
        assert_array_equal(series.residual(*call).y, fresh().residual(*call).y)


def test_threads_and_long_arrays_change_nothing(sir):
    series, t, params = sir.series(20), np.linspace(0, 2, 300_001), {"alpha1": 0.9}
    found = series(t, params=params, threads=2).y
    assert_array_equal(found, series(t, params=params, threads=1).y)
    assert_allclose(found[:, ::50_000], series(t[::50_000], params=params).y, 1e-15)


def test_many_unrelated_orders_at_a_high_order(sir):
    params = {"alpha1": 0.9513, "alpha2": 0.8147, "alpha3": 0.7029}
    assert_allclose(sir.series(30)([1, 2], params=params).y, sir.solve([1, 2], params).y, 1e-10)
    with pytest.raises(hamc.InputError, match="limit of 100,000 terms"):
        sir.series(1000)(1, params=params)


@pytest.mark.parametrize(
    ("rate", "named"),
    [
        ("1 - y^(3/2)", r"y\^\(3/2\)"),
        ("1/y", "division by y"),
        ("Gamma(y + 1)", "Gamma"),
        ("t^-0.3", "negative"),
    ],
)
def test_what_has_no_series_is_named(rate, named):
    with pytest.raises(hamc.ComputationError, match=f"cannot expand .*{named}.*solve"):
        hamc.parse(f"D^0.5 y = {rate}\ny(0) = 0").series(5)(0.1)


@pytest.mark.parametrize(
    ("choices", "said"),
    [
        ({"guess": {"u0": "2.5 + t"}}, "breaks the initial values"),
        ({"guess": {"u0": "2 + 1/t"}}, "breaks the initial values"),
        ({"guess": {"u0": "2*exp(t)"}}, "sum of powers of t"),
        ({"guess": {"v": "2"}}, "unknown state 'v'"),
        ({"auxiliary": "u0"}, "sum of powers of t"),
        ({"auxiliary": "t - t"}, "must not be 0"),
        ({"operator": 0.3}, "break the initial values"),
        ({"operator": 0}, "above 0"),
        ({"method": "adm", "operator": 1}, "only with the method ham"),
        ({"method": "hamm"}, "Did you mean 'ham'"),
    ],
)
def test_bad_freedoms(predation, choices, said):
    with pytest.raises(hamc.InputError, match=said):
        predation.series(5, **choices)(0.1)


@pytest.mark.parametrize("seed", range(10))
def test_a_batch_is_its_single_calls_however_its_sets_share_their_orders(sir, seed):
    generator = np.random.default_rng(seed)
    sets = int(generator.integers(30, 90))
    orders = np.repeat(generator.choice([1.0, 0.9, 0.75], 3), [sets - 20, 17, 3])
    params = {"beta": generator.uniform(0.005, 0.02, sets), "N2": generator.uniform(5, 15, sets)}
    params |= dict.fromkeys(["alpha1", "alpha2", "alpha3"][: 1 + seed % 3], orders)
    t = generator.permutation([0, 1e-40, 0.3, 0.7, 1, 1.1])[: 1 + seed % 6]
    hbar = [-1.0, -0.8, [-0.9, -1.0, -1.1]][seed // 2 % 3]
    series = sir.series(12 if seed % 3 == 2 else 8)
    batch = series(t, hbar, params, rtol=0).y
    for n in generator.permutation(sets):
        single = series(t, hbar, {name: column[n] for name, column in params.items()}, rtol=0)
        np.testing.assert_allclose(batch[n], single.y, 1e-14)


@pytest.mark.parametrize("t", [0, 1e-40, 0.7])
@pytest.mark.parametrize("alpha2", [1, 0.8])
def test_the_check_of_a_batch_leaves_its_values_alone(sir, t, alpha2):
    params = {"beta": np.linspace(0.005, 0.02, 43), "alpha2": alpha2}
    checked, plain = (sir.series(12)(t, params=params, rtol=rtol).y for rtol in (1e-4, 0))
    np.testing.assert_allclose(checked, plain, 1e-15)


@pytest.mark.parametrize("order", [0, 1, 2, 7, 20])
def test_one_order_takes_a_shorter_way_to_the_same_terms(order):
    """A further state with another order makes the series take the general way."""
    text = (
        "D^a x = -k*x*y + sin(y)/(1 + x^2); D^a y = x^p - y; x(0) = 1; y(0) = 0.5\n"
        "a = 0.8; k = 1; p = 1.5"
    )
    sets = {"k": np.random.default_rng(order).uniform(0.5, 2, 61)}
    short, general = (
        hamc.parse(text + more).series(order)(0.1, params=sets, rtol=0).y[:, :2]
        for more in ("", "; z' = -z; z(0) = 1")
    )
    assert short == pytest.approx(general, rel=1e-13)
